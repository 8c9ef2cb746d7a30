//! How much each node transmits.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::{UtcTime, micros};

use crate::plan::network::Network;
use crate::plan::timeline::{Schedule, Stage};
use crate::plan::{Mode, Plan, Step};

pub(super) const HOUR: Duration = Duration::from_secs(3600);

/// How often a node sends at the most, and for how long each time.
#[derive(Clone, Copy)]
pub(super) struct Round {
    pub every: Duration,
    pub airtime: Duration,
}

/// A span of time in which a node sends in regular rounds.
struct Sending {
    start: UtcTime,
    end: UtcTime,
    round: Round,
}

/// Returns the size of the largest frame that a node sends, or `None` if it sends nothing.
pub(super) fn largest_frame(plan: &Plan, node: usize) -> Option<usize> {
    let size = |step: &Step| match &step.mode {
        Mode::Ping(ping) => ping.involves(node).then_some(ping.size),
        Mode::Network(network) => network.traffic(plan, &step.radio, node).largest_frame(),
        Mode::Listen(..) => None,
    };
    plan.steps.iter().filter_map(size).max()
}

/// Returns a node's round in a network.
pub(super) fn network_round(plan: &Plan, network: &Network, radio: &Radio, node: usize) -> Round {
    let traffic = network.traffic(plan, radio, node);
    Round {
        every: traffic.period,
        airtime: total_airtime(plan, radio, node, &traffic.sizes),
    }
}

fn total_airtime(plan: &Plan, radio: &Radio, node: usize, sizes: &[usize]) -> Duration {
    sizes
        .iter()
        .map(|size| plan.flight_on(radio, node, *size).airtime)
        .sum()
}

impl Sending {
    /// Returns what a node sends throughout a stage.
    fn regular(plan: &Plan, stage: &Stage, node: usize) -> Option<Self> {
        if let Some(network) = &stage.network {
            return Some(Self {
                start: stage.start,
                end: stage.end,
                round: network_round(plan, network, &stage.radio, node),
            });
        }
        let ping = stage.ping.as_ref().filter(|ping| ping.involves(node))?;
        let frames = if ping.from == node { ping.to.len() } else { 1 };
        Some(Self {
            start: stage.start,
            end: (stage.start + ping.every.saturating_mul(stage.rounds)).min(stage.end),
            round: Round {
                every: ping.every,
                airtime: plan.flight_on(&stage.radio, node, ping.size).airtime * frames as u32,
            },
        })
    }

    /// Returns what a node sends only while a stage's network forms, as one round at the start.
    fn forming(plan: &Plan, stage: &Stage, node: usize) -> Option<Self> {
        let sizes = stage.network.as_ref()?.forming_frames(plan, &stage.radio);
        if sizes.is_empty() {
            return None;
        }
        Some(Self {
            start: stage.start,
            end: stage.start.offset(1).min(stage.end),
            round: Round {
                every: HOUR,
                airtime: total_airtime(plan, &stage.radio, node, &sizes),
            },
        })
    }

    /// Returns the most airtime that can fall into the hour that begins at `from`.
    fn airtime_in_hour(&self, from: UtcTime) -> Duration {
        let overlap = self.end.min(from + HOUR).since(self.start.max(from));
        let rounds = overlap.as_micros().div_ceil(self.round.every.as_micros());
        self.round
            .airtime
            .saturating_mul(rounds.try_into().unwrap_or(u32::MAX))
    }
}

/// Returns the most that a node transmits in any hour of a schedule.
pub(super) fn busiest_hour(plan: &Plan, schedule: &Schedule, node: usize) -> Duration {
    let mut spans = Vec::new();
    for stage in &schedule.stages {
        spans.extend(Sending::forming(plan, stage, node));
        spans.extend(Sending::regular(plan, stage, node));
    }
    let airtime_from = |from: UtcTime| {
        let first = spans.partition_point(|span| span.end <= from);
        spans[first..]
            .iter()
            .take_while(|span| span.start < from + HOUR)
            .map(|span| span.airtime_in_hour(from))
            .sum()
    };
    // The busiest hour starts with a span or ends with one.
    spans
        .iter()
        .flat_map(|span| [span.start, span.end.offset(-micros(HOUR))])
        .map(airtime_from)
        .max()
        .unwrap_or_default()
}
