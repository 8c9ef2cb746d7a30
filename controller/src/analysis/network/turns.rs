//! A `tdma` step: how long its rounds were, how often they were put off, and who was in the team.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::{Airtime, Figures, Meter, Metrics, Setting, in_seconds, seconds};
use crate::analysis::json::six_decimals;
use crate::recording::{Packet, Turn};
use crate::support::mean::Mean;
use crate::support::problem::Result;

/// The meter of a `tdma` step. It needs only the nodes' reports of their turns, and no packets.
pub struct Turns;

#[derive(Serialize)]
struct TdmaMetrics {
    #[serde(serialize_with = "six_decimals")]
    mean_round_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    mean_shift_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    longest_shift_s: Option<f64>,
    /// How many turns were put off by as much as the bound allows.
    rounds_at_bound: u64,
    team_changes: u64,
    /// How many different teams there were at the end.
    teams: usize,
    #[serde(flatten)]
    airtime: Airtime,
    nodes: Vec<NodeMetrics>,
    /// How many turns all nodes took together.
    #[serde(skip)]
    turns: u64,
    #[serde(skip)]
    team_sizes: Vec<u32>,
}

/// A node's state at its last turn.
#[derive(Serialize)]
struct NodeMetrics {
    node: String,
    slot: u32,
    team: Vec<String>,
    hears: Vec<String>,
}

/// Returns the nodes of a set that has one bit for each node.
pub fn members(set: u32) -> impl Iterator<Item = usize> {
    (0..32).filter(move |node| set >> node & 1 == 1)
}

impl Meter for Turns {
    fn add(&mut self, _: &Setting, _: &Packet) {}

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        Ok(metrics(setting)?.figures())
    }
}

fn metrics(setting: &Setting) -> Result<TdmaMetrics> {
    let mut latest = BTreeMap::<usize, Turn>::new();
    let mut round = Mean::default();
    let mut shift = Mean::default();
    let mut longest_shift = None;
    let mut rounds_at_bound = 0;
    let mut team_changes = 0;
    for (_, turn) in setting.view.turns(0)? {
        if !setting.includes(turn.stamp) {
            continue;
        }
        let previous = latest
            .insert(turn.stamp.node, turn)
            .filter(|previous| previous.stamp.seq.wrapping_add(1) == turn.stamp.seq);
        if let Some(previous) = previous {
            // A change of team moves the node's slot, so that round has no ordinary length.
            if previous.team == turn.team {
                round.add(Some(
                    turn.stamp.time.since(previous.stamp.time).as_secs_f64(),
                ));
            } else {
                team_changes += 1;
            }
        }
        shift.add(Some(turn.shift.as_secs_f64()));
        longest_shift = longest_shift.max(Some(turn.shift));
        rounds_at_bound += u64::from(turn.delay > turn.shift);
    }

    let mut teams: Vec<u32> = latest.values().map(|turn| turn.team).collect();
    teams.sort_unstable();
    teams.dedup();
    let names = |set: u32| members(set).filter_map(|node| setting.name(node)).collect();
    let node_metrics = |(node, turn): (&usize, &Turn)| NodeMetrics {
        node: setting.view.nodes[*node].name.clone(),
        slot: turn.slot,
        team: names(turn.team),
        hears: names(turn.heard),
    };
    Ok(TdmaMetrics {
        mean_round_s: round.mean(),
        mean_shift_s: shift.mean(),
        longest_shift_s: in_seconds(longest_shift),
        rounds_at_bound,
        team_changes,
        teams: teams.len(),
        airtime: setting.total_airtime(Duration::ZERO),
        nodes: latest.iter().map(node_metrics).collect(),
        turns: shift.count,
        team_sizes: teams.iter().map(|team| team.count_ones()).collect(),
    })
}

impl Metrics for TdmaMetrics {
    fn end_to_end(&self) -> Option<(u64, u64)> {
        None
    }

    fn lines(&self) -> Vec<String> {
        let sizes: Vec<String> = self.team_sizes.iter().map(u32::to_string).collect();
        vec![
            format!(
                "a round took {}; frames were put off by {}, at most by {}, and {} of {} by the \
                 whole bound",
                seconds(self.mean_round_s),
                seconds(self.mean_shift_s),
                seconds(self.longest_shift_s),
                self.rounds_at_bound,
                self.turns
            ),
            format!(
                "nodes in the team at the end: {}; it changed {} times in all; airtime {}",
                sizes.join(" and "),
                self.team_changes,
                seconds(Some(self.airtime.total_s))
            ),
        ]
    }
}
