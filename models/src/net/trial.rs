//! The thesis's random set-up: a connected graph, and flows with periods of 16 to 128 slots.

use fastrand::Rng;

use super::{Flow, Graph};

/// A random network with its flows.
pub struct Trial {
    pub graph: Graph,
    /// One flow from each node, in random order.
    flows: Vec<Flow>,
}

impl Trial {
    /// Draws a graph in which each pair of nodes is linked with this probability. Returns `None` if
    /// 10,000 draws give no connected graph.
    pub fn new(nodes: usize, probability: f64, seed: u64) -> Option<Self> {
        let mut random = Rng::with_seed(Rng::with_seed(seed).u64(..));
        let pairs = || (0..nodes).flat_map(|one| (0..one).map(move |other| (one, other)));
        let mut graphs =
            (0..10_000).map(|_| Graph::new(nodes, pairs().filter(|_| random.f64() < probability)));
        let graph = graphs.find(|graph| nodes > 0 && !graph.hops(0).contains(&None))?;
        let mut flows: Vec<Flow> = graph
            .nodes()
            .map(|source| Flow {
                source,
                period: 16 << random.u32(..4),
            })
            .collect();
        random.shuffle(&mut flows);
        Some(Self { graph, flows })
    }

    /// Returns the first `count` flows whose sources are not among the gateways.
    pub fn flows(&self, count: usize, gateways: &[usize]) -> Vec<Flow> {
        self.flows
            .iter()
            .copied()
            .filter(|flow| !gateways.contains(&flow.source))
            .take(count)
            .collect()
    }
}
