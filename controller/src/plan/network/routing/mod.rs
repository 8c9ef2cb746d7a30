//! A `routing` step's keys. One that is for another protocol is ignored, so that a sweep can vary
//! `protocol`.

mod flows;
mod forecast;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::routing::{LONGEST_MS, LONGEST_TIMER_MS, MOST_NODES, Place};
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link::{self, Forager, RoutingProtocol as Name};

pub use self::flows::Flow;
pub use self::forecast::add_forecasts;
pub use self::timers::Timers;
use crate::plan::check::Findings;
use crate::plan::section::{Field, Section};
use crate::plan::timeline::Stage;
use crate::plan::{Node, Plan, Step};
use crate::support::problem::Result;
use crate::support::screen::{brief_span as span, counted};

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
const PROTOCOLS: [(&str, Name); 8] = [
    ("multi-criteria", Name::MultiCriteria),
    ("hop-count", Name::HopCount),
    ("max-min-energy", Name::MaxMinEnergy),
    ("leach-c", Name::LeachC),
    ("aodv", Name::Aodv),
    ("dsr", Name::Dsr),
    ("dsdv", Name::Dsdv),
    ("beeadhoc", Name::Beeadhoc),
];
const FORAGERS: [(&str, Forager); 5] = [
    ("lifetime", Forager::Lifetime),
    ("basic", Forager::Basic),
    ("delay", Forager::Delay),
    ("throughput", Forager::Throughput),
    ("energy", Forager::Energy),
];
/// With the paper's values.
const WEIGHTS: [(&str, f64); 6] = [
    ("energy", 0.3),
    ("distance", 0.2),
    ("quality", 0.2),
    ("load", 0.2),
    ("congestion", 0.1),
    ("tide", 0.0),
];

#[derive(Debug, Clone)]
pub struct Routing {
    protocol: Name,
    /// In order of source.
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
    /// Only a stage has them, and only with a weight for the tide.
    pub forecasts: Arc<[Dispatch]>,
}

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
            .choice(&PROTOCOLS)?,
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
    let is_sound = |time: &Duration| (100..=LONGEST_TIMER_MS.into()).contains(&time.as_millis());
    let unsound = || {
        field
            .problem("it must be from 100 ms to a day")
            .fix("check the unit")
    };
    Some(field.quantity()?).filter(is_sound).ok_or_else(unsound)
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
    let weight = |&(key, usual): &(&str, f64)| {
        Ok(section
            .optional(key, |it| it.number(0.0..=1.0))?
            .unwrap_or(usual) as f32)
    };
    let weights = WEIGHTS.iter().map(weight).collect::<Result<Vec<_>>>()?;
    let are_zero = || {
        field
            .problem("all are 0")
            .fix("for the fewest hops, take protocol = \"hop-count\"")
    };
    Some(weights)
        .filter(|weights| weights.iter().any(|weight| *weight > 0.0))
        .ok_or_else(are_zero)
}

impl Routing {
    pub fn name(&self) -> &'static str {
        PROTOCOLS
            .iter()
            .find(|(_, protocol)| *protocol == self.protocol)
            .map_or("", |(name, _)| name)
    }

    /// It sends adverts whether or not there is traffic.
    fn is_proactive(&self) -> bool {
        ![Name::Aodv, Name::Dsr, Name::Beeadhoc].contains(&self.protocol)
    }

    pub(super) fn config(&self, plan: &Plan, stage: &Stage, node: usize) -> link::config::Mode {
        let (timers, millis) = (self.timers(plan, &stage.radio), |time: Duration| {
            time.as_millis().min(LONGEST_MS.into()) as u32
        });
        let [from_ms, to_ms] = timers.traffic(timers.tick * stage.rounds).map(millis);
        let antennas = stage
            .step
            .map_or(&plan.scene.antennas[..], |step| &plan.steps[step].antennas);
        let latitude = (0..plan.nodes.len())
            .find_map(|node| plan.first_place(node))
            .map_or(0.0, |here| here.latitude);
        let (east_scale, here) = (latitude.to_radians().cos() as f32, antennas[node].position);
        let traffic = |flow: &Flow| link::Traffic {
            target: flow.target.map(|target| target as u32),
            every_ms: millis(flow.every),
            size: flow.size as u32,
            asks: flow.asks,
        };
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
            flows: self
                .flows
                .iter()
                .filter(|flow| flow.source == node)
                .map(traffic)
                .collect(),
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

    /// `plan` has the step's radio.
    pub(super) fn check(
        &self,
        plan: &Plan,
        step: &Step,
        length: Duration,
        findings: &mut Findings,
    ) {
        let (name, timers) = (&step.name, self.timers(plan, &plan.radio));
        let problem = |what: String| plan.problem(&step.place, format!("step {name}: {what}"));
        if let Some(flow) = self
            .flows
            .iter()
            .find(|flow| flow.size > timers.largest_packet)
        {
            let what = format!(
                "a packet of {} bytes does not fit these radios' frames with its route",
                flow.size
            );
            findings.impossible.push(
                problem(what).fix(format!("set `size` to {} or less", timers.largest_packet)),
            );
        }
        let [from, to] = timers.traffic(length);
        if from >= to && !self.flows.is_empty() {
            let what = format!(
                "it ends before its flows begin, after {}",
                span(timers.warm_up)
            );
            findings
                .impossible
                .push(problem(what).fix("lengthen `duration`, or shorten `warm_up`"));
        }
        findings.warnings.extend(self.flows.iter().find(|flow| flow.every < 2 * timers.frame).map(|flow| {
            let (frame, every) = (span(timers.frame), span(flow.every));
            format!("step {name}: timing is tight. One hop may take {frame}, and a flow sends every {every}")
        }));
        let has_tide = plan.scene.tide.is_some();
        findings.warnings.extend((self.looks_ahead() && !has_tide).then(|| {
            format!(
                "step {name} has a weight for the tide and the site has none, so it weighs the margins at mean level"
            )
        }));
    }

    fn looks_ahead(&self) -> bool {
        self.protocol == Name::MultiCriteria && self.weights[5] > 0.0
    }

    pub(super) fn describe(&self, timers: &Timers) -> String {
        let (name, flows) = (self.name(), counted(self.flows.len(), "flow"));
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
}
