//! The `routing` mode, in which a routing protocol carries flows of packets over several hops.
//!
//! A key that belongs to another protocol is ignored, so that a sweep can vary `protocol`.

mod flows;
mod forecast;
mod protocols;
mod released;
mod timers;
mod traffic;

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::routing::{LONGEST_MS, LONGEST_TIMER_MS, MOST_NODES, Place};
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link::{self, Forager, RoutingProtocol};

pub use self::flows::Flow;
pub use self::released::add_forecasts;
pub use self::timers::Timers;
use crate::plan::Node;
use crate::plan::findings::Findings;
use crate::plan::network::mode::{
    Context, NetworkMode, Objection, StageView, StepView, TimedStage, Traffic,
};
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;
use crate::support::screen::{brief_span as span, counted};

/// The keys of a `routing` step.
pub const KEYS: [&str; 13] = [
    "protocol",
    "flows",
    "weights",
    "adaptive",
    "load_step",
    "heads",
    "forager",
    "scout_cache",
    "cache",
    "advert",
    "route_life",
    "patience",
    "warm_up",
];
const FORAGERS: [(&str, Forager); 5] = [
    ("lifetime", Forager::Lifetime),
    ("basic", Forager::Basic),
    ("delay", Forager::Delay),
    ("throughput", Forager::Throughput),
    ("energy", Forager::Energy),
];
/// The criteria of `multi-criteria`, each with the weight that its paper gives it.
const WEIGHTS: [(&str, f64); 6] = [
    ("energy", 0.3),
    ("distance", 0.2),
    ("quality", 0.2),
    ("load", 0.2),
    ("congestion", 0.1),
    ("tide", 0.0),
];
/// The index of the tide in [`WEIGHTS`].
const TIDE_WEIGHT: usize = 5;

/// The settings of a `routing` step. A timer that is `None` is derived from the radio.
#[derive(Debug, Clone)]
pub struct Routing {
    protocol: RoutingProtocol,
    /// The flows, sorted by source.
    pub flows: Vec<Flow>,
    weights: Vec<f32>,
    adapts: bool,
    load_step: f64,
    heads: f64,
    forager: Forager,
    caches_scouts: bool,
    cache: Option<Duration>,
    advert: Option<Duration>,
    life: Option<Duration>,
    patience: Option<Duration>,
    warm_up: Option<Duration>,
    /// The predicted margins of the links. They are empty except in a stage whose protocol weighs
    /// the tide.
    pub forecasts: Arc<[Dispatch]>,
}

/// Reads the keys of a `routing` step.
pub fn read(section: &Section, nodes: &[Node]) -> Result<Routing> {
    if !(2..=MOST_NODES).contains(&nodes.len()) {
        let problem = section.problem(format!(
            "`routing` takes 2 to {MOST_NODES} nodes, and the plan has {}",
            nodes.len()
        ));
        return Err(problem.fix(if nodes.len() < 2 {
            "add a second node"
        } else {
            "split the network"
        }));
    }
    let weights = section.optional("weights", |field| weights(field, nodes))?;
    Ok(Routing {
        protocol: section
            .require("protocol", "\"aodv\"")?
            .choice(&protocols::choices())?,
        flows: flows::read(section, nodes)?,
        weights: weights.unwrap_or(WEIGHTS.iter().map(|(_, weight)| *weight as f32).collect()),
        adapts: section.optional("adaptive", Field::flag)?.unwrap_or(false),
        load_step: section
            .optional("load_step", |step| step.number(0.0..=1.0))?
            .unwrap_or(0.05),
        heads: section
            .optional("heads", |share| share.number(0.0..=1.0))?
            .unwrap_or(0.05),
        forager: section
            .optional("forager", |field| field.choice(&FORAGERS))?
            .unwrap_or(Forager::Lifetime),
        caches_scouts: section
            .optional("scout_cache", Field::flag)?
            .unwrap_or(true),
        cache: section.optional("cache", timer)?,
        advert: section.optional("advert", timer)?,
        life: section.optional("route_life", timer)?,
        patience: section.optional("patience", timer)?,
        warm_up: section.optional("warm_up", Field::pause)?,
        forecasts: Arc::default(),
    })
}

fn timer(field: &Field) -> Result<Duration> {
    let time: Duration = field.quantity()?;
    if !(100..=LONGEST_TIMER_MS.into()).contains(&time.as_millis()) {
        return Err(field
            .problem("it must be from 100 ms to a day")
            .fix("check the unit"));
    }
    Ok(time)
}

fn weights(field: &Field, nodes: &[Node]) -> Result<Vec<f32>> {
    let section = field
        .section("weights = { energy = 0.3, … }".into())?
        .with_keys(&WEIGHTS.map(|(key, _)| key))?;
    if let Some(field) = section
        .get("tide")
        .filter(|_| nodes.iter().any(|node| node.fleet.is_some()))
    {
        return Err(field
            .problem("only the simulator knows where a fleet is")
            .fix("take this weight out"));
    }
    let weight = |&(key, default): &(&str, f64)| {
        Ok(section
            .optional(key, |it| it.number(0.0..=1.0))?
            .unwrap_or(default) as f32)
    };
    let weights = WEIGHTS.iter().map(weight).collect::<Result<Vec<_>>>()?;
    if !weights.iter().any(|weight| *weight > 0.0) {
        return Err(field
            .problem("all are 0")
            .fix("for the fewest hops, take protocol = \"hop-count\""));
    }
    Ok(weights)
}

/// Converts a time to milliseconds, up to the most that a node can count.
fn millis(time: Duration) -> u32 {
    time.as_millis().min(LONGEST_MS.into()) as u32
}

impl Routing {
    /// Returns the protocol's name in a plan.
    pub fn name(&self) -> &'static str {
        protocols::name(self.protocol)
    }

    fn is_proactive(&self) -> bool {
        protocols::is_proactive(self.protocol)
    }

    /// Returns whether the choice of routes depends on the predicted tide.
    fn weighs_tide(&self) -> bool {
        protocols::uses_weights(self.protocol) && self.weights[TIDE_WEIGHT] > 0.0
    }

    /// Returns the flows that begin at a node, as the node is told them.
    fn flows_from(&self, node: usize) -> Vec<link::Traffic> {
        let own = self.flows.iter().filter(|flow| flow.source == node);
        own.map(|flow| link::Traffic {
            target: flow.target.map(|target| target as u32),
            every_ms: millis(flow.every),
            size: flow.size as u32,
            asks: flow.asks,
        })
        .collect()
    }
}

impl NetworkMode for Routing {
    fn keys() -> &'static [&'static str] {
        &KEYS
    }

    fn read(section: &Section, nodes: &[Node]) -> Result<Self> {
        read(section, nodes)
    }

    fn rounds(&self, context: &Context, length: Duration) -> Result<u128, Objection> {
        self.timers(context.plan, context.radio).rounds(length)
    }

    fn config(&self, context: &Context, stage: &StageView, node: usize) -> link::config::Mode {
        let plan = context.plan;
        let timers = self.timers(plan, context.radio);
        let [from_ms, to_ms] = timers.traffic(timers.tick * stage.rounds).map(millis);
        let antennas = stage
            .step
            .map_or(&plan.scene.antennas[..], |step| &plan.steps[step].antennas);
        let latitude = (0..plan.nodes.len())
            .find_map(|node| plan.first_place(node))
            .map_or(0.0, |here| here.latitude);
        let east_scale = latitude.to_radians().cos() as f32;
        let here = antennas[node].position;
        link::config::Mode::Routing(link::Routing {
            protocol: self.protocol.into(),
            nodes: plan.nodes.len() as u32,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            tick_us: micros(timers.tick) as u32,
            room: timers.room as u32,
            frame_us: micros(timers.frame) as u32,
            ack_delay_us: micros(timers.ack_delay) as u32,
            ack_wait_us: micros(timers.ack_wait) as u32,
            slot_us: micros(timers.slot) as u32,
            pause_us: micros(timers.pause) as u32,
            jitter_ms: millis(timers.jitter),
            hop_ms: millis(timers.hop),
            life_ms: millis(timers.life),
            advert_ms: millis(timers.advert),
            rest_ms: millis(timers.rest),
            patience_ms: millis(timers.patience),
            cache_ms: millis(timers.cache),
            flows: self.flows_from(node),
            from_ms,
            to_ms,
            weights: self.weights.clone(),
            adapts: self.adapts,
            load_step: self.load_step as f32,
            heads: self.heads as f32,
            forager: self.forager.into(),
            caches_scouts: self.caches_scouts,
            swarm: timers.swarm,
            place: here.map(|here| Place::new(here.latitude, here.longitude, east_scale).0),
            east_scale,
            knows_all: false,
        })
    }

    fn traffic(&self, context: &Context, node: usize) -> Traffic {
        traffic::worst_case(self, context, node)
    }

    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings) {
        let plan = context.plan;
        let name = step.name;
        let timers = self.timers(plan, context.radio);
        let largest = timers.largest_packet;
        if let Some(flow) = self.flows.iter().find(|flow| flow.size > largest) {
            let what = format!(
                "a packet of {} bytes does not fit these radios' frames with its route",
                flow.size
            );
            let fix = format!("set `size` to {largest} or less");
            findings.impossible.push(step.problem(plan, what).fix(fix));
        }
        let [from, to] = timers.traffic(context.duration);
        if from >= to && !self.flows.is_empty() {
            let what = format!(
                "it ends before its flows begin, after {}",
                span(timers.warm_up)
            );
            let fix = "lengthen `duration`, or shorten `warm_up`";
            findings.impossible.push(step.problem(plan, what).fix(fix));
        }
        if let Some(flow) = self.flows.iter().find(|flow| flow.every < 2 * timers.frame) {
            findings.warnings.push(format!(
                "step {name}: timing is tight. One hop may take {}, and a flow sends every {}",
                span(timers.frame),
                span(flow.every)
            ));
        }
        if self.weighs_tide() && plan.scene.tide.is_none() {
            findings.warnings.push(format!(
                "step {name} has a weight for the tide and the site has none, so it weighs the \
                 margins at mean level"
            ));
        }
    }

    fn describe(&self, context: &Context) -> String {
        let timers = self.timers(context.plan, context.radio);
        let name = self.name();
        let flows = counted(self.flows.len(), "flow");
        let adverts = if self.is_proactive() {
            format!(", with adverts every {}", span(timers.advert))
        } else {
            String::new()
        };
        let start = if timers.warm_up.is_zero() {
            String::new()
        } else {
            format!(" from {} on", span(timers.warm_up))
        };
        format!("{name} carries {flows}{start}{adverts}")
    }

    fn duty_cycle_fix(&self, _legal_period: Duration) -> String {
        "slow the flows down, or lengthen `advert`".into()
    }

    fn prepare(&mut self, context: &Context, step: &StepView, stage: &TimedStage) -> Result<()> {
        if self.weighs_tide() {
            self.forecasts = forecast::dispatches(context.plan, step, stage);
        }
        Ok(())
    }

    fn dispatches(&self) -> &[Dispatch] {
        &self.forecasts
    }
}
