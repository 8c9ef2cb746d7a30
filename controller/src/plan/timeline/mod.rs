//! A plan's stages: the spans of time in which every node keeps one config.

mod preflight;
mod shares;

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::script;
use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Route, Rule};

use super::network::Network;
use super::network::tsch::Planned;
use super::schedule::LONGEST;
use super::{Length, Mode, Ping, Plan, Step};

pub const PREFLIGHT: &str = "pre-flight";
/// Every node has its config by then, before the first request of a step.
pub(super) const LEAD: Duration = Duration::from_millis(200);
/// For serial lines and a busy host, in each direction.
pub(super) const HANDLING: Duration = Duration::from_millis(100);
/// A node's crystal is taken to be within one part in this many.
pub(super) const CRYSTAL: u32 = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Preflight,
    /// A step, or one of its windows. One with no length only marks where a rest ends.
    Step,
    /// The wait for a key before this step.
    Prompt(usize),
    /// Nodes with no agent are told to take a step's settings, for this long from the stage's end.
    Orders {
        step: usize,
        lease: Duration,
    },
}

/// A span of time in which every node keeps one config.
#[derive(Debug, Clone)]
pub struct Stage {
    /// `None` outside the steps.
    pub step: Option<usize>,
    pub start: UtcTime,
    pub end: UtcTime,
    pub ping: Option<Ping>,
    pub network: Option<Network>,
    /// The node that sketches hear.
    pub source: Option<usize>,
    pub first_seq: u32,
    pub rounds: u32,
    /// The longest time from a packet's sending to the report of its reception.
    pub flight: Duration,
    pub role: Role,
    pub radio: Radio,
    pub rule: Rule,
    /// By how much it has missed its step's `start`.
    pub late: Duration,
}

#[derive(Debug, Clone)]
pub struct Schedule {
    pub stages: Vec<Stage>,
}

impl Plan {
    /// The most that a node may send in an hour.
    pub fn airtime_limit(&self) -> Option<Duration> {
        Some(Duration::from_secs(3600).mul_f64(self.region?.band(&self.radio)?.duty_cycle?))
    }

    /// Whether a node sends on its own, as a sketch does, and no agent has it.
    pub fn is_on_its_own(&self, node: usize) -> bool {
        let heard =
            |step: &Step| matches!(step.mode, Mode::Listen(_, source) if source == Some(node));
        let pings = |step: &Step| matches!(&step.mode, Mode::Ping(ping) if ping.from == node || ping.to.contains(&node));
        self.nodes[node].port.is_none()
            && self.steps.iter().any(heard)
            && !self.steps.iter().any(pings)
    }

    /// The nodes with no agent that a step takes off their own settings.
    pub fn leased(&self, step: &Step) -> Vec<usize> {
        let targets = step
            .ping()
            .filter(|_| step.radio != self.radio)
            .into_iter()
            .flat_map(|ping| &ping.to);
        targets
            .copied()
            .filter(|node| self.nodes[*node].is_deployed)
            .collect()
    }

    /// How many rounds a step has, and how long it lasts. Its last reply falls within it.
    pub(super) fn rounds(&self, ping: &Ping) -> (u32, Duration) {
        let round = ping.lead() + (ping.every - ping.slot()) + self.exchange(ping) + HANDLING;
        match ping.length {
            Length::Count(count) => {
                let nominal = ping.every.saturating_mul(count).min(2 * LONGEST);
                (
                    count,
                    nominal.max(nominal - ping.every + round + nominal / CRYSTAL),
                )
            }
            Length::Duration(duration) => {
                let spare = duration.checked_sub(round + duration / CRYSTAL);
                let count = spare.map_or(0, |spare| spare.as_micros() / ping.every.as_micros() + 1);
                (count.try_into().unwrap_or(u32::MAX), duration)
            }
        }
    }

    /// The same for `count` rounds, or for as many as there is `room` for.
    pub(super) fn rounds_within(&self, ping: &Ping, count: u32, room: Duration) -> (u32, Duration) {
        let [fitted, counted] = [Length::Duration(room), Length::Count(count)].map(|length| {
            self.rounds(&Ping {
                length,
                ..ping.clone()
            })
        });
        if count <= fitted.0 {
            (count, counted.1.min(room))
        } else {
            fitted
        }
    }
}

impl Stage {
    /// `plan` has its radio.
    pub(super) fn new(plan: &Plan, role: Role, mode: &Mode, rule: Rule) -> Self {
        let (ping, source) = match mode {
            Mode::Listen(_, source) => (None, source.filter(|_| role == Role::Step)),
            Mode::Ping(ping) => (Some(ping.clone()), None),
            Mode::Network(_) => (None, None),
        };
        let network = if let (Mode::Network(network), Role::Step) = (mode, role) {
            Some(network.clone())
        } else {
            None
        };
        let slowest = |network: &Network| {
            let sizes = |node| {
                network
                    .traffic(plan, &plan.radio, node)
                    .1
                    .into_iter()
                    .max()
                    .map(move |size| (node, size))
            };
            let flights = || {
                (0..plan.nodes.len())
                    .filter_map(sizes)
                    .map(|(node, size)| plan.flight(node, size))
            };
            Some(
                flights().map(|it| it.delay + it.airtime).max()?
                    + flights().map(|it| it.report).max()?,
            )
        };
        let one_way = |ping: &Ping| {
            let links = ping
                .to
                .iter()
                .flat_map(|&to| [(ping.from, to), (to, ping.from)]);
            links.map(|link| plan.one_way(link, ping.size)).max()
        };
        let flight = ping
            .as_ref()
            .and_then(one_way)
            .or(network.as_ref().and_then(slowest))
            .unwrap_or_default()
            + HANDLING;
        let (start, end, late) = Default::default();
        Self {
            step: None,
            start,
            end,
            ping,
            network,
            source,
            first_seq: 0,
            rounds: 0,
            flight,
            role,
            radio: plan.radio,
            rule,
            late,
        }
    }

    pub fn name<'a>(&self, plan: &'a Plan) -> &'a str {
        match (self.step, self.role) {
            (Some(step), _) => &plan.steps[step].name,
            (_, Role::Prompt(_)) => "prompt",
            (_, Role::Orders { .. }) => "orders",
            _ => PREFLIGHT,
        }
    }

    pub fn mode(&self) -> &'static str {
        self.network.as_ref().map_or(
            if self.ping.is_some() {
                "ping"
            } else {
                "listen"
            },
            |network| network.mode,
        )
    }
}

impl Ping {
    /// From one request to the next.
    pub fn slot(&self) -> Duration {
        self.every / self.to.len() as u32
    }

    fn lead(&self) -> Duration {
        LEAD.min(self.every / 4)
    }
}

impl Schedule {
    pub fn rules(&self) -> Vec<Rule> {
        self.stages.iter().map(|stage| stage.rule.clone()).collect()
    }

    pub(super) fn with_times(&self, times: Vec<Range<UtcTime>>) -> Self {
        let timed = |(stage, Range { start, end }): (&Stage, _)| Stage {
            start,
            end,
            ..stage.clone()
        };
        Self {
            stages: self.stages.iter().zip(times).map(timed).collect(),
        }
    }

    /// For a forecast: with each key pressed within a minute, and each route sailed at its speed.
    pub fn expected(&self) -> Self {
        let mut schedule = self.with_times(script::expected_times(
            &self.rules(),
            &[],
            UtcTime(i64::MIN),
        ));
        for Stage {
            ping,
            start,
            end,
            rounds,
            ..
        } in schedule.stages.iter_mut().filter(|it| it.network.is_none())
        {
            let begun = ping.as_ref().map_or(0, |ping| {
                end.since(*start)
                    .as_micros()
                    .div_ceil(ping.every.as_micros())
            });
            *rounds = begun.min((*rounds).into()) as u32;
        }
        schedule
    }

    /// Each with the first stage in which it is sailed.
    pub fn routes<'a>(&'a self, plan: &Plan) -> Vec<(&'a Stage, Route)> {
        let route = |stage: &'a Stage| {
            let Stage { step, rule, .. } = stage;
            Some((
                stage,
                Route {
                    cue: rule.cue?,
                    ..plan.steps[(*step)?].route.clone()?
                },
            ))
        };
        let mut routes: Vec<(&Stage, Route)> = self.stages.iter().filter_map(route).collect();
        routes.dedup_by_key(|(_, route)| route.cue);
        routes
    }

    /// Of its `tsch` stages.
    pub fn planned(&self) -> impl Iterator<Item = &Planned> {
        self.stages
            .iter()
            .filter_map(|stage| stage.network.as_ref()?.planned())
    }

    pub fn start(&self) -> UtcTime {
        self.stages[0].start
    }

    pub fn end(&self) -> UtcTime {
        self.stages[self.stages.len() - 1].end
    }
}
