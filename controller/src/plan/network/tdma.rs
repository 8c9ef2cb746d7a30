//! A `tdma` step: the round, and how far a node may put its frame off.

use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::{MOST_IN_A_TEAM, team_frame_size};
use tidelab_proto::host::link;

use crate::plan::check::Findings;
use crate::plan::section::Section;
use crate::plan::timeline::Stage;
use crate::plan::{Node, Plan, Step};
use crate::support::problem::Result;
use crate::support::screen::brief_span as span;

pub const KEYS: [&str; 3] = ["round", "bound", "forget"];

#[derive(Debug, Clone)]
pub struct Tdma {
    pub round: Duration,
    /// As a share of a slot.
    bound: f64,
    /// In rounds.
    forget: u32,
    nodes: usize,
}

pub fn read(section: &Section, nodes: &[Node]) -> Result<Tdma> {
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
    Ok(Tdma {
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

impl Tdma {
    /// With the team's table.
    pub(super) fn size(&self, size: usize) -> usize {
        size.max(team_frame_size(self.nodes))
    }

    /// A node's frames are at least half a round apart.
    pub(super) fn rounds(&self, length: Duration) -> u128 {
        length.as_micros().div_ceil(self.round.as_micros() / 2)
    }

    pub(super) fn config(&self, stage: &Stage, size: usize) -> link::config::Mode {
        link::config::Mode::Tdma(link::Tdma {
            round_us: micros(self.round),
            bound: self.bound as f32,
            forget: self.forget,
            nodes: self.nodes as u32,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: self.size(size) as u32,
        })
    }

    pub(super) fn check(&self, plan: &Plan, step: &Step, size: usize, findings: &mut Findings) {
        let flights = || (0..self.nodes).map(|node| plan.flight(node, self.size(size)));
        let on_air = flights()
            .map(|flight| flight.airtime)
            .max()
            .unwrap_or_default();
        let whole = flights()
            .map(|flight| flight.delay + flight.airtime + flight.report + flight.deaf)
            .max()
            .unwrap_or_default();
        let (name, slot) = (&step.name, self.round / self.nodes as u32);
        let fix = format!(
            "set `round` to \"{} ms\" or more",
            (2 * whole * self.nodes as u32).as_millis() + 1
        );
        if slot < on_air {
            let message = format!(
                "step {name}: a frame is on air for {}, and a slot has {}",
                span(on_air),
                span(slot)
            );
            findings
                .impossible
                .push(plan.problem(&step.place, message).fix(fix));
        } else if slot < 2 * whole {
            let what = format!(
                "a frame may take {}, which is over half of a slot of {}",
                span(whole),
                span(slot)
            );
            findings
                .warnings
                .push(format!("step {name}: timing is tight: {what}; {fix}"));
        }
    }

    pub(super) fn describe(&self) -> String {
        format!("all nodes share a round of {}", span(self.round))
    }
}
