//! The `tdma` mode, in which the nodes take turns in a round.

use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::{MOST_IN_A_TEAM, team_frame_size};
use tidelab_proto::host::link;

use crate::plan::Node;
use crate::plan::findings::Findings;
use crate::plan::network::mode::{
    Context, NetworkMode, Objection, StageView, StepView, Traffic, lengthen_interval,
};
use crate::plan::section::Section;
use crate::support::problem::Result;
use crate::support::screen::brief_span as span;

pub const KEYS: [&str; 3] = ["round", "bound", "forget"];

/// The settings of a `tdma` step.
#[derive(Debug, Clone)]
pub struct Tdma {
    /// The time in which every node sends once.
    pub round: Duration,
    /// The most that a node may delay its frame, as a share of a slot.
    bound: f64,
    /// A node that is silent for this many rounds is forgotten.
    forget: u32,
    nodes: usize,
}

impl Tdma {
    /// Returns the size of a frame, which must have room for the table of the team.
    fn frame_size(&self, size: usize) -> usize {
        size.max(team_frame_size(self.nodes))
    }
}

impl NetworkMode for Tdma {
    fn keys() -> &'static [&'static str] {
        &KEYS
    }

    fn read(section: &Section, nodes: &[Node]) -> Result<Self> {
        if nodes.len() > MOST_IN_A_TEAM {
            let problem = section.problem(format!(
                "`tdma` takes {MOST_IN_A_TEAM} nodes, and the plan has {}",
                nodes.len()
            ));
            return Err(problem.fix("take fewer, or use `tsch`"));
        }
        let field = section.require("round", "\"200 ms\"")?;
        let round: Duration = field.quantity()?;
        if !(10..=3_600_000).contains(&round.as_millis()) {
            return Err(field
                .problem("it must be from 10 ms to an hour")
                .fix("check the unit"));
        }
        Ok(Self {
            round,
            bound: section
                .optional("bound", |bound| bound.number(0.0..=1.0))?
                .unwrap_or(0.5),
            forget: section
                .optional("forget", |forget| forget.integer(1..=200))?
                .unwrap_or(5),
            nodes: nodes.len(),
        })
    }

    /// A node's frames are at least half a round apart.
    fn rounds(&self, _context: &Context, length: Duration) -> Result<u128, Objection> {
        Ok(length.as_micros().div_ceil(self.round.as_micros() / 2))
    }

    fn config(&self, context: &Context, stage: &StageView, _node: usize) -> link::config::Mode {
        link::config::Mode::Tdma(link::Tdma {
            round_us: micros(self.round),
            bound: self.bound as f32,
            forget: self.forget,
            nodes: self.nodes as u32,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: self.frame_size(context.size) as u32,
        })
    }

    fn traffic(&self, context: &Context, _node: usize) -> Traffic {
        Traffic {
            period: self.round,
            sizes: vec![self.frame_size(context.size)],
        }
    }

    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings) {
        let plan = context.plan;
        let size = self.frame_size(context.size);
        let flights = || (0..self.nodes).map(|node| plan.flight(node, size));
        let on_air = flights()
            .map(|flight| flight.airtime)
            .max()
            .unwrap_or_default();
        let whole = flights()
            .map(|flight| flight.delay + flight.airtime + flight.report + flight.deaf)
            .max()
            .unwrap_or_default();
        let slot = self.round / self.nodes as u32;
        let fix = format!(
            "set `round` to \"{} ms\" or more",
            (2 * whole * self.nodes as u32).as_millis() + 1
        );
        if slot < on_air {
            let what = format!(
                "a frame is on air for {}, and a slot has {}",
                span(on_air),
                span(slot)
            );
            findings.impossible.push(step.problem(plan, what).fix(fix));
        } else if slot < 2 * whole {
            let what = format!(
                "a frame may take {}, which is over half of a slot of {}",
                span(whole),
                span(slot)
            );
            let name = step.name;
            findings
                .warnings
                .push(format!("step {name}: timing is tight: {what}; {fix}"));
        }
    }

    fn describe(&self, context: &Context) -> String {
        let size = self.frame_size(context.size);
        format!(
            "all nodes share a round of {}, {size} bytes",
            span(self.round)
        )
    }

    fn duty_cycle_fix(&self, legal_period: Duration) -> String {
        lengthen_interval(legal_period)
    }
}
