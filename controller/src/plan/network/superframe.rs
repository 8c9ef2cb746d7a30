//! A `superframe` step: the coordinator, the two orders, and who may be a router.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::superframe::{HIGHEST_ORDER, Timing};
use tidelab_models::time::micros;
use tidelab_node::LARGEST_BEACON;
use tidelab_proto::host::link;

use crate::plan::check::Findings;
use crate::plan::nodes::find;
use crate::plan::section::{Field, Section};
use crate::plan::timeline::{CRYSTAL, LEAD, Stage};
use crate::plan::{Node, Plan, Step};
use crate::support::problem::Result;
use crate::support::screen::brief_span as span;

pub const KEYS: [&str; 6] = [
    "coordinator",
    "beacon_order",
    "superframe_order",
    "levels",
    "routers",
    "aggregate",
];

#[derive(Debug, Clone)]
pub struct Superframe {
    pub coordinator: usize,
    /// The beacon order and the superframe order.
    pub orders: [u32; 2],
    pub levels: u32,
    /// `None`: any node.
    routers: Option<Vec<usize>>,
    pub aggregate: bool,
}

pub fn read(section: &Section, nodes: &[Node]) -> Result<Superframe> {
    let field = section.require("coordinator", &format!("{:?}", nodes[0].name))?;
    let coordinator = find(nodes, &field, field.text()?)?;
    if nodes[coordinator].is_deployed {
        return Err(field
            .problem("a node with no agent only replies to pings")
            .fix("name one that has an agent"));
    }
    let beacon_order = section
        .require("beacon_order", "6")?
        .integer(0..=HIGHEST_ORDER)?;
    let field = section.require("superframe_order", "3")?;
    let orders = [beacon_order, field.integer(0..=HIGHEST_ORDER)?];
    if orders[1] > orders[0] {
        let problem = field.problem("the active part is longer than the beacon interval");
        return Err(problem.fix(format!(
            "make it {beacon_order} or less, or raise `beacon_order`"
        )));
    }
    let names = |field: &Field| {
        field
            .texts()?
            .into_iter()
            .map(|name| find(nodes, field, name))
            .collect()
    };
    Ok(Superframe {
        coordinator,
        orders,
        levels: section
            .optional("levels", |levels| levels.integer(2..=16))?
            .unwrap_or(3),
        routers: section.optional("routers", names)?,
        aggregate: section.optional("aggregate", Field::flag)?.unwrap_or(false),
    })
}

fn length(micros: i64) -> Duration {
    Duration::from_micros(micros.unsigned_abs())
}

impl Superframe {
    pub fn timing(&self, radio: &Radio) -> Timing {
        Timing::new(radio.modulation, self.orders[0], self.orders[1])
    }

    pub fn may_route(&self, node: usize) -> bool {
        self.levels > 2
            && self
                .routers
                .as_ref()
                .is_none_or(|routers| routers.contains(&node))
    }

    /// Whole beacon intervals.
    pub(super) fn rounds(&self, radio: &Radio, room: Duration) -> u128 {
        room.saturating_sub(LEAD + room / CRYSTAL).as_micros()
            / length(self.timing(radio).beacon_interval()).as_micros()
    }

    pub(super) fn config(&self, stage: &Stage, size: usize, node: usize) -> link::config::Mode {
        link::config::Mode::Superframe(link::Superframe {
            coordinator: self.coordinator as u32,
            beacon_order: self.orders[0],
            superframe_order: self.orders[1],
            levels: self.levels,
            routes: self.may_route(node),
            aggregate: self.aggregate,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: size as u32,
            lead_us: micros(LEAD),
        })
    }

    pub(super) fn traffic(
        &self,
        plan: &Plan,
        radio: &Radio,
        node: usize,
        size: usize,
    ) -> (Duration, Vec<usize>) {
        let timing = self.timing(radio);
        let carried = (size * (plan.nodes.len() - 1))
            .min(radio.modulation.max_payload())
            .max(size);
        let sizes = match node == self.coordinator {
            true => vec![LARGEST_BEACON],
            false if !self.may_route(node) || timing.router_parts() == 0 => vec![size],
            false => vec![LARGEST_BEACON, if self.aggregate { size } else { carried }],
        };
        (length(timing.beacon_interval()), sizes)
    }

    pub(super) fn check(&self, plan: &Plan, step: &Step, size: usize, findings: &mut Findings) {
        for node in plan.nodes.iter().filter(|node| !node.is_deployed) {
            let why = match (node.driver.name, node.model) {
                (_, Some("esp32c3")) => "an ESP32-C3's WiFi stack chooses when it sends".into(),
                (_, Some("qemu")) => "under QEMU a node runs whenever its host lets it".into(),
                ("tidelab" | "auto", _) => continue,
                _ => format!(
                    "a {} sends whenever its host and its own firmware get to it",
                    node.driver.device
                ),
            };
            let problem = plan.problem(
                &node.place,
                format!(
                    "node {} cannot keep a superframe's timing: {why}",
                    node.name
                ),
            );
            findings
                .impossible
                .push(problem.fix("use a RAK4631 with tidelab's firmware"));
        }
        let (name, timing) = (&step.name, self.timing(&plan.radio));
        if timing.first_period(LARGEST_BEACON) + 2 > timing.last_period(size) {
            let message = format!(
                "step {name}: an active part of {} has no room for a beacon and a frame",
                span(length(timing.active_part()))
            );
            findings.impossible.push(
                plan.problem(&step.place, message)
                    .fix("raise `superframe_order`, or lower `size`"),
            );
        }
        let (parts, routers) = (
            timing.router_parts(),
            self.routers.as_ref().map_or(0, Vec::len),
        );
        findings.warnings.extend((routers > parts as usize).then(|| {
            format!("step {name}: {routers} routers have {parts} active parts, so some get no children; raise `beacon_order`")
        }));
    }

    pub(super) fn describe(&self, plan: &Plan, radio: &Radio) -> String {
        let (name, timing) = (&plan.nodes[self.coordinator].name, self.timing(radio));
        let [every, active] =
            [timing.beacon_interval(), timing.active_part()].map(|time| span(length(time)));
        let shape = match timing.router_parts() {
            parts if parts == 0 || self.levels == 2 => "a star".into(),
            parts => format!("up to {} levels and {parts} routers", self.levels),
        };
        format!("{name} beacons every {every}, active for {active}; {shape}")
    }
}
