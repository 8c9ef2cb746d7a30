//! Success, throughput and delay of a star or a three-level tree whose routers share the children
//! evenly.

use super::{Timing, contention};

/// The shape and the traffic of a star or a tree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tree {
    pub timing: Timing,
    /// The number of the coordinator's children, and the number of the other nodes.
    pub levels: [usize; 2],
    /// How many of the coordinator's children are routers.
    pub routers: usize,
    /// The size of one node's frame.
    pub bytes: usize,
    /// The size of a beacon.
    pub beacon_bytes: usize,
    /// A router's frame stays the same size whatever it carries.
    pub aggregates: bool,
}

/// What a [`Tree`] should deliver.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Expectation {
    /// The chance that a reading reaches the coordinator.
    pub success: f64,
    pub bits_per_second: f64,
    /// The mean delay of the readings that arrive, in seconds from the coordinator's beacon.
    pub delay: Option<f64>,
    /// The chance that a router has an active part.
    pub active_part: f64,
}

impl Tree {
    /// Predicts the tree's success, throughput and delay.
    pub fn expectation(&self) -> Expectation {
        let [first, second] = self.levels.map(|count| count as f64);
        let routers = self.routers.max(1) as f64;
        let active_part =
            (f64::from(self.timing.router_parts()) / routers).min(self.routers.min(1) as f64);
        // Where the children do not divide evenly, some routers have one more.
        let arrivals = |children: usize| children as f64 * self.star(children, self.bytes).success;
        let fewer = (second / routers) as usize;
        let more = (second / routers).fract();
        let gathered = (1.0 - more) * arrivals(fewer) + more * arrivals(fewer + 1);
        let growth = if self.aggregates || active_part == 0.0 {
            1.0
        } else {
            1.0 + gathered
        };
        let grown = self.bytes as f64 * growth;
        let top = self.star(self.levels[0], grown.round() as usize);
        let relayed = active_part * routers * gathered;
        let interval = self.timing.beacon_interval() as f64 / 1e6;
        let readings = top.success * (first + relayed);
        Expectation {
            success: readings / (first + second).max(1.0),
            bits_per_second: readings * 8.0 * self.bytes as f64 / interval,
            delay: top
                .delay
                .map(|delay| delay + interval * relayed / (first + relayed)),
            active_part,
        }
    }

    fn star(&self, nodes: usize, bytes: usize) -> super::Contention {
        contention(&self.timing, nodes, bytes, self.beacon_bytes)
    }
}
