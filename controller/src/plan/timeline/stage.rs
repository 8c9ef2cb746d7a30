//! A stage: a span of time in which every node keeps one config.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Rule;

use crate::plan::durations::HANDLING;
use crate::plan::network::Network;
use crate::plan::network::mode::StageView;
use crate::plan::{Mode, Ping, Plan};

/// The name of the stages that try each link before the first step.
pub const PREFLIGHT: &str = "pre-flight";

/// What a stage is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The stage tries some links before the first step.
    Preflight,
    /// The stage is a step, or one of its windows. One with no length only marks where a rest ends.
    Step,
    /// The stage waits for a key press before the step with this index.
    Prompt(usize),
    /// The stage tells the nodes with no agent to take a step's radio settings.
    Orders {
        /// The index of the step.
        step: usize,
        /// How long the nodes keep those settings, from the end of this stage.
        lease: Duration,
    },
}

/// A span of time in which every node keeps one config.
#[derive(Debug, Clone)]
pub struct Stage {
    /// The index of its step, or `None` outside the steps.
    pub step: Option<usize>,
    /// When it starts.
    pub start: UtcTime,
    /// When it ends.
    pub end: UtcTime,
    /// The requests and replies that it has, if any.
    pub ping: Option<Ping>,
    /// The protocol that all nodes run in it, if any.
    pub network: Option<Network>,
    /// The node that sketches hear.
    pub source: Option<usize>,
    /// Its first packet number.
    pub first_seq: u32,
    /// How many packet numbers it has.
    pub rounds: u32,
    /// The longest time from a packet's sending to the report of its reception.
    pub flight: Duration,
    /// What it is for.
    pub role: Role,
    /// The radio settings during it.
    pub radio: Radio,
    /// The rule by which the agents decide when it starts and ends.
    pub rule: Rule,
    /// By how much it has missed its step's `start`.
    pub late: Duration,
}

impl Stage {
    /// Makes a stage that has no step, times or packet numbers yet. `plan` must have its radio.
    pub(in crate::plan) fn new(plan: &Plan, role: Role, mode: &Mode, rule: Rule) -> Self {
        let mut stage = Self {
            step: None,
            start: UtcTime::default(),
            end: UtcTime::default(),
            ping: None,
            network: None,
            source: None,
            first_seq: 0,
            rounds: 0,
            flight: HANDLING,
            role,
            radio: plan.radio,
            rule,
            late: Duration::ZERO,
        };
        match mode {
            Mode::Listen(_, source) => stage.source = source.filter(|_| role == Role::Step),
            Mode::Ping(ping) => {
                stage.flight += longest_ping_flight(plan, ping).unwrap_or_default();
                stage.ping = Some(ping.clone());
            }
            Mode::Network(network) => {
                if role == Role::Step {
                    stage.flight += longest_network_flight(plan, network).unwrap_or_default();
                    stage.network = Some(network.clone());
                }
            }
        }
        stage
    }

    /// Returns its step's name, or else a word for its role.
    pub fn name<'a>(&self, plan: &'a Plan) -> &'a str {
        match (self.step, self.role) {
            (Some(step), _) => &plan.steps[step].name,
            (None, Role::Prompt(_)) => "prompt",
            (None, Role::Orders { .. }) => "orders",
            (None, Role::Preflight | Role::Step) => PREFLIGHT,
        }
    }

    /// Returns the name of its mode, as a plan writes it.
    pub fn mode(&self) -> &'static str {
        match (&self.network, &self.ping) {
            (Some(network), _) => network.mode,
            (None, Some(_)) => "ping",
            (None, None) => "listen",
        }
    }

    /// Returns what a network mode may know of the stage.
    pub(super) fn view(&self) -> StageView {
        StageView {
            step: self.step,
            first_seq: self.first_seq,
            rounds: self.rounds,
        }
    }
}

/// Returns the longest time from sending a request or a reply to the report of its reception.
fn longest_ping_flight(plan: &Plan, ping: &Ping) -> Option<Duration> {
    ping.to
        .iter()
        .flat_map(|&to| [(ping.from, to), (to, ping.from)])
        .map(|link| plan.one_way(link, ping.size))
        .max()
}

/// Returns the time from the slowest sender to the slowest receiver, each with its largest frame.
fn longest_network_flight(plan: &Plan, network: &Network) -> Option<Duration> {
    let flights: Vec<_> = (0..plan.nodes.len())
        .filter_map(|node| {
            let size = network.traffic(plan, &plan.radio, node).largest_frame()?;
            Some(plan.flight(node, size))
        })
        .collect();
    let sending = flights
        .iter()
        .map(|flight| flight.delay + flight.airtime)
        .max()?;
    let reporting = flights.iter().map(|flight| flight.report).max()?;
    Some(sending + reporting)
}
