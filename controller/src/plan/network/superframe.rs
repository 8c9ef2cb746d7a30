//! The `superframe` mode, in which the nodes form a star or a tree under a coordinator, as in IEEE
//! 802.15.4 with beacons.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::superframe::{HIGHEST_ORDER, Timing};
use tidelab_models::time::micros;
use tidelab_node::LARGEST_BEACON;
use tidelab_proto::host::link;

use crate::plan::Node;
use crate::plan::durations::{CRYSTAL, LEAD};
use crate::plan::findings::Findings;
use crate::plan::network::mode::{
    Context, NetworkMode, Objection, StageView, StepView, Traffic, lengthen_interval,
};
use crate::plan::nodes::find;
use crate::plan::section::{Field, Section};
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

/// The settings of a `superframe` step.
#[derive(Debug, Clone)]
pub struct Superframe {
    /// The index of the node at the root of the tree.
    pub coordinator: usize,
    /// The beacon order and the superframe order.
    pub orders: [u32; 2],
    /// The most levels that the tree may have, with the coordinator's. A star has two.
    pub levels: u32,
    /// The nodes that may be routers, or `None` if any may.
    routers: Option<Vec<usize>>,
    /// Whether a router merges its children's data into one frame of the step's `size`.
    pub aggregate: bool,
}

fn length(micros: i64) -> Duration {
    Duration::from_micros(micros.unsigned_abs())
}

impl Superframe {
    /// Returns the lengths of the superframe's parts on a radio.
    pub fn timing(&self, radio: &Radio) -> Timing {
        Timing::new(radio.modulation, self.orders[0], self.orders[1])
    }

    /// Returns whether a node may become a router.
    pub fn may_route(&self, node: usize) -> bool {
        self.levels > 2
            && self
                .routers
                .as_ref()
                .is_none_or(|routers| routers.contains(&node))
    }
}

impl NetworkMode for Superframe {
    fn keys() -> &'static [&'static str] {
        &KEYS
    }

    fn read(section: &Section, nodes: &[Node]) -> Result<Self> {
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
        Ok(Self {
            coordinator,
            orders,
            levels: section
                .optional("levels", |levels| levels.integer(2..=16))?
                .unwrap_or(3),
            routers: section.optional("routers", names)?,
            aggregate: section.optional("aggregate", Field::flag)?.unwrap_or(false),
        })
    }

    /// Only whole beacon intervals count.
    fn rounds(&self, context: &Context, room: Duration) -> Result<u128, Objection> {
        let usable = room.saturating_sub(LEAD + room / CRYSTAL);
        let interval = length(self.timing(context.radio).beacon_interval());
        Ok(usable.as_micros() / interval.as_micros())
    }

    fn config(&self, context: &Context, stage: &StageView, node: usize) -> link::config::Mode {
        link::config::Mode::Superframe(link::Superframe {
            coordinator: self.coordinator as u32,
            beacon_order: self.orders[0],
            superframe_order: self.orders[1],
            levels: self.levels,
            routes: self.may_route(node),
            aggregate: self.aggregate,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: context.size as u32,
            lead_us: micros(LEAD),
        })
    }

    fn traffic(&self, context: &Context, node: usize) -> Traffic {
        let Context {
            plan, radio, size, ..
        } = *context;
        let timing = self.timing(radio);
        let forwarded = (size * (plan.nodes.len() - 1))
            .min(radio.modulation.max_payload())
            .max(size);
        let sizes = if node == self.coordinator {
            vec![LARGEST_BEACON]
        } else if !self.may_route(node) || timing.router_parts() == 0 {
            vec![size]
        } else {
            vec![
                LARGEST_BEACON,
                if self.aggregate { size } else { forwarded },
            ]
        };
        Traffic {
            period: length(timing.beacon_interval()),
            sizes,
        }
    }

    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings) {
        let plan = context.plan;
        for node in plan.nodes.iter().filter(|node| !node.is_deployed) {
            if let Some(why) = why_timing_is_loose(node) {
                let what = format!(
                    "node {} cannot keep a superframe's timing: {why}",
                    node.name
                );
                let problem = plan.problem(&node.place, what);
                findings
                    .impossible
                    .push(problem.fix("use a RAK4631 with tidelab's firmware"));
            }
        }
        let timing = self.timing(context.radio);
        if timing.first_period(LARGEST_BEACON) + 2 > timing.last_period(context.size) {
            let what = format!(
                "an active part of {} has no room for a beacon and a frame",
                span(length(timing.active_part()))
            );
            let problem = step.problem(plan, what);
            findings
                .impossible
                .push(problem.fix("raise `superframe_order`, or lower `size`"));
        }
        let parts = timing.router_parts();
        let routers = self.routers.as_ref().map_or(0, Vec::len);
        if routers > parts as usize {
            findings.warnings.push(format!(
                "step {}: {routers} routers have {parts} active parts, so some get no children; \
                 raise `beacon_order`",
                step.name
            ));
        }
    }

    fn describe(&self, context: &Context) -> String {
        let name = &context.plan.nodes[self.coordinator].name;
        let timing = self.timing(context.radio);
        let every = span(length(timing.beacon_interval()));
        let active = span(length(timing.active_part()));
        let shape = match timing.router_parts() {
            parts if parts == 0 || self.levels == 2 => "a star".into(),
            parts => format!("up to {} levels and {parts} routers", self.levels),
        };
        let size = context.size;
        format!("{name} beacons every {every}, active for {active}; {shape}, {size} bytes")
    }

    fn duty_cycle_fix(&self, legal_period: Duration) -> String {
        lengthen_interval(legal_period)
    }
}

/// Says why a node cannot send at an exact time, or returns `None` if it can.
fn why_timing_is_loose(node: &Node) -> Option<String> {
    match (node.driver.name, node.model) {
        (_, Some("esp32c3")) => Some("an ESP32-C3's WiFi stack chooses when it sends".into()),
        (_, Some("qemu")) => Some("under QEMU a node runs whenever its host lets it".into()),
        ("tidelab" | "auto", _) => None,
        _ => Some(format!(
            "a {} sends whenever its host and its own firmware get to it",
            node.driver.device
        )),
    }
}
