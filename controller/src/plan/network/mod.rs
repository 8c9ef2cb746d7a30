//! The steps in which all nodes run a protocol among themselves, with one file for each mode.

mod beacon;
pub mod routing;
mod superframe;
mod tdma;
pub mod tsch;

use std::time::Duration;

use tidelab_agent::drivers::Family;
use tidelab_models::radio::Radio;
use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link::config::Mode;

pub use self::beacon::Beacon;
use self::routing::Routing;
pub use self::superframe::Superframe;
pub use self::tdma::Tdma;
use self::tsch::{Planned, Tsch};
use super::check::Findings;
use super::section::Section;
use super::timeline::Stage;
use super::{Node, Plan, Step};
use crate::support::problem::Result;

type Reader = fn(&Section, &[Node]) -> Result<Protocol>;

/// Each mode with its own keys.
pub const MODES: [(&str, &[&str], Reader); 5] = [
    ("beacon", &beacon::KEYS, |section, _| {
        beacon::read(section).map(Protocol::Beacon)
    }),
    ("superframe", &superframe::KEYS, |section, nodes| {
        superframe::read(section, nodes).map(Protocol::Superframe)
    }),
    ("tsch", &tsch::KEYS, |section, nodes| {
        tsch::read(section, nodes).map(|tsch| Protocol::Tsch(tsch.into()))
    }),
    ("tdma", &tdma::KEYS, |section, nodes| {
        tdma::read(section, nodes).map(Protocol::Tdma)
    }),
    ("routing", &routing::KEYS, |section, nodes| {
        routing::read(section, nodes).map(|it| Protocol::Routing(it.into()))
    }),
];

#[derive(Debug, Clone)]
pub struct Network {
    pub mode: &'static str,
    pub protocol: Protocol,
    pub duration: Duration,
    /// Of a node's own frame, or in `tsch` and `routing` of the data in one.
    pub size: usize,
}

#[derive(Debug, Clone)]
pub enum Protocol {
    Beacon(Beacon),
    Superframe(Superframe),
    Tsch(Box<Tsch>),
    Tdma(Tdma),
    Routing(Box<Routing>),
}

impl Network {
    pub(super) fn read(
        section: &Section,
        mode: usize,
        nodes: &[Node],
        duration: Duration,
    ) -> Result<Self> {
        let (mode, _, read) = MODES[mode];
        if let Some(sketch) = nodes
            .iter()
            .find(|node| node.driver.family == Family::Lines)
        {
            let problem = section.problem(format!(
                "all nodes take part in `{mode}`, and {} is a sketch",
                sketch.name
            ));
            return Err(problem.fix("give the sketch a plan of its own"));
        }
        let size = section.optional("size", |size| {
            size.integer(MIN_SIZE as u32..=MAX_SIZE as u32)
        })?;
        Ok(Self {
            mode,
            protocol: read(section, nodes)?,
            duration,
            size: size.map_or(MIN_SIZE, |size| size as usize),
        })
    }

    /// Of a `tsch` stage.
    pub fn planned(&self) -> Option<&Planned> {
        if let Protocol::Tsch(tsch) = &self.protocol {
            tsch.planned.as_deref()
        } else {
            None
        }
    }

    /// What a stage's agents load into its nodes.
    pub(super) fn dispatches(&self) -> &[Dispatch] {
        match &self.protocol {
            Protocol::Routing(routing) => &routing.forecasts,
            _ => self.planned().map_or(&[], |planned| &planned.schedules),
        }
    }

    /// How many packet numbers a stage of this length needs. Or what is wrong, and what to do.
    pub(super) fn rounds(
        &self,
        plan: &Plan,
        radio: &Radio,
        length: Duration,
    ) -> Result<u32, (String, &'static str)> {
        let rounds = match &self.protocol {
            Protocol::Beacon(beacon) => beacon.rounds(length),
            Protocol::Superframe(superframe) => superframe.rounds(radio, length),
            Protocol::Tsch(tsch) => tsch.slots(plan, radio, self.size)?.rounds(length),
            Protocol::Tdma(tdma) => tdma.rounds(length),
            Protocol::Routing(routing) => routing.timers(plan, radio).rounds(length)?,
        };
        Ok(rounds.try_into().unwrap_or(u32::MAX))
    }

    pub(super) fn config(&self, plan: &Plan, stage: &Stage, node: usize) -> Mode {
        match &self.protocol {
            Protocol::Beacon(beacon) => beacon.config(stage, self.size),
            Protocol::Superframe(superframe) => superframe.config(stage, self.size, node),
            Protocol::Tsch(_) => self
                .planned()
                .and_then(|it| it.slotting.settings)
                .map_or(Mode::Listen(Default::default()), Mode::Tsch),
            Protocol::Tdma(tdma) => tdma.config(stage, self.size),
            Protocol::Routing(routing) => routing.config(plan, stage, node),
        }
    }

    /// What a node sends once, as the network forms.
    pub(super) fn opening(&self, plan: &Plan, radio: &Radio) -> Vec<usize> {
        let Protocol::Tsch(tsch) = &self.protocol else {
            return Vec::new();
        };
        tsch.slots(plan, radio, self.size)
            .map(|slots| Tsch::forming(&slots))
            .unwrap_or_default()
    }

    /// How often a node sends at the most, and the largest that its frames then are.
    pub(super) fn traffic(
        &self,
        plan: &Plan,
        radio: &Radio,
        node: usize,
    ) -> (Duration, Vec<usize>) {
        match &self.protocol {
            Protocol::Tsch(tsch) => tsch
                .slots(plan, radio, self.size)
                .map_or((self.duration, Vec::new()), |slots| {
                    tsch.traffic(&slots, node)
                }),
            _ if plan.nodes[node].is_deployed => (self.duration, Vec::new()),
            Protocol::Beacon(beacon) => (beacon.shortest(), vec![self.size]),
            Protocol::Superframe(superframe) => superframe.traffic(plan, radio, node, self.size),
            Protocol::Tdma(tdma) => (tdma.round, vec![tdma.size(self.size)]),
            Protocol::Routing(routing) => routing.traffic(plan, radio, node),
        }
    }

    /// `plan` has the step's radio.
    pub(super) fn check(&self, plan: &Plan, step: &Step, findings: &mut Findings) {
        let alone = plan
            .nodes
            .iter()
            .filter(|node| node.is_deployed && self.mode != "tsch");
        findings.warnings.extend(alone.map(|node| {
            format!(
                "node {} has no agent, so it sits out `{}`",
                node.name, self.mode
            )
        }));
        match &self.protocol {
            Protocol::Beacon(beacon) => beacon.check(plan, step, self.size, findings),
            Protocol::Superframe(superframe) => superframe.check(plan, step, self.size, findings),
            Protocol::Tsch(tsch) => {
                tsch.slots(plan, &plan.radio, self.size)
                    .iter()
                    .for_each(|slots| tsch.check(plan, step, slots, findings));
            }
            Protocol::Tdma(tdma) => tdma.check(plan, step, self.size, findings),
            Protocol::Routing(routing) => routing.check(plan, step, self.duration, findings),
        }
    }

    pub fn describe(&self, plan: &Plan, radio: &Radio) -> String {
        let (what, size) = match &self.protocol {
            Protocol::Beacon(beacon) => (beacon.describe(), self.size),
            Protocol::Superframe(superframe) => (superframe.describe(plan, radio), self.size),
            Protocol::Tsch(tsch) => (
                tsch.slots(plan, radio, self.size)
                    .map(|slots| tsch.describe(&slots))
                    .unwrap_or_default(),
                self.size,
            ),
            Protocol::Tdma(tdma) => (tdma.describe(), tdma.size(self.size)),
            Protocol::Routing(routing) => return routing.describe(&routing.timers(plan, radio)),
        };
        format!("{what}, {size} bytes")
    }
}
