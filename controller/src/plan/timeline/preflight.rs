//! Which links the pre-flight check tries.

use std::collections::HashSet;
use std::time::Duration;

use tidelab_node::frame::MIN_SIZE;

use crate::plan::durations::{HANDLING, LEAD};
use crate::plan::{Length, Mode, Ping, Plan, Step};

/// A network with more nodes than this gets no pre-flight check, which takes a second for each
/// node.
const MOST_TRIED: usize = 32;

impl Plan {
    /// Returns the pings of the pre-flight check: one exchange on each pair of nodes that the steps
    /// use. In a network, each node is paired with its nearest.
    pub fn preflight(&self) -> Vec<Ping> {
        let mut pings = Vec::new();
        let mut tried = HashSet::new();
        let pairs = |step: &Step| match &step.mode {
            Mode::Ping(ping) => vec![(ping.from, ping.to.clone())],
            Mode::Network(_) => self.nearest_pairs(),
            Mode::Listen(..) => Vec::new(),
        };
        for (from, mut to) in self.steps.iter().flat_map(pairs) {
            to.retain(|&to| tried.insert((from.min(to), from.max(to))));
            let mut trial = Ping {
                from,
                to,
                size: MIN_SIZE,
                length: Length::Count(1),
                every: Duration::ZERO,
            };
            trial.every =
                ((self.exchange(&trial) + 2 * HANDLING) * trial.to.len() as u32).max(4 * LEAD);
            if !trial.to.is_empty() {
                pings.push(trial);
            }
        }
        pings
    }

    /// Returns the nodes that have an agent. It returns none if the plan has a fleet or over `most`
    /// nodes.
    pub(in crate::plan) fn few_members(&self, most: usize) -> Vec<usize> {
        let is_few = self.nodes.len() <= most && self.nodes.iter().all(|node| node.fleet.is_none());
        (0..self.nodes.len())
            .filter(|node| is_few && !self.nodes[*node].is_deployed)
            .collect()
    }

    fn nearest_pairs(&self) -> Vec<(usize, Vec<usize>)> {
        let members = self.few_members(MOST_TRIED);
        let pair = |&from: &usize| {
            let distance = |to: &usize| {
                self.scene
                    .distance(from, *to)
                    .map_or(u64::MAX, |distance| distance.0 as u64)
            };
            let others = members.iter().copied().filter(|to| *to != from);
            (from, Vec::from_iter(others.min_by_key(distance)))
        };
        members.iter().map(pair).collect()
    }
}
