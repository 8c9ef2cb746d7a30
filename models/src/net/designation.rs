//! Which nodes become gateways.

use fastrand::Rng;

use super::{Flow, Graph, Planner, centrality, clusters, demand, joint, routes};

/// How gateways are chosen. All ways but `Joint` and `Random` take one from each spectral cluster.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Designation {
    /// Gateways are placed near the traffic, and others are tried if those cannot be scheduled.
    #[default]
    Joint,
    Degree,
    Closeness,
    Betweenness,
    Eigenvector,
    MinimalOverlap,
    Random,
    /// Each cluster's node with the least demand, by [`demand::ratio`], is taken.
    Best,
    /// Each cluster's node with the greatest demand is taken.
    Worst,
}

impl Designation {
    /// Each designation, with its name in a plan.
    pub const NAMES: [(&'static str, Self); 9] = [
        ("joint", Self::Joint),
        ("degree", Self::Degree),
        ("closeness", Self::Closeness),
        ("betweenness", Self::Betweenness),
        ("eigenvector", Self::Eigenvector),
        ("minimal-overlap", Self::MinimalOverlap),
        ("random", Self::Random),
        ("best", Self::Best),
        ("worst", Self::Worst),
    ];

    /// Sets of `count` of the `free` nodes, to be tried in turn.
    pub(super) fn choose(
        self,
        graph: &Graph,
        flows: &[Flow],
        free: &[usize],
        count: usize,
        planner: &Planner,
    ) -> Vec<Vec<usize>> {
        let mut chosen = Vec::new();
        match self {
            Self::Joint => return joint::candidates(graph, flows, free, count),
            Self::Random => {
                chosen.extend(free);
                Rng::with_seed(planner.seed).shuffle(&mut chosen);
                chosen.truncate(count);
            }
            _ => {
                let best = |members: &[usize], taken: &[usize]| {
                    let scores = self
                        .scores(graph, flows, members, planner)
                        .into_iter()
                        .zip(members.iter().copied());
                    let open =
                        scores.filter(|(_, node)| free.contains(node) && !taken.contains(node));
                    // Of nodes with equal scores, the first is taken.
                    open.reduce(|best, other| {
                        if other.0 > best.0 + 1e-12 {
                            other
                        } else {
                            best
                        }
                    })
                    .map(|(_, node)| node)
                };
                for members in clusters(graph, count, planner.seed) {
                    chosen.extend(best(&members, &chosen));
                }
                // A cluster may be all sources.
                for _ in chosen.len()..count {
                    chosen.extend(best(&Vec::from_iter(graph.nodes()), &chosen));
                }
            }
        }
        vec![chosen]
    }

    /// Scores each member of a cluster as its gateway. Higher is better.
    fn scores(
        self,
        graph: &Graph,
        flows: &[Flow],
        members: &[usize],
        planner: &Planner,
    ) -> Vec<f64> {
        let own: Vec<Flow> = flows
            .iter()
            .copied()
            .filter(|flow| members.contains(&flow.source))
            .collect();
        let score = |&node: &usize| {
            let routes = routes::by_hops(graph, &own, &[node]);
            let score = match self {
                Self::MinimalOverlap => 1.0 / (1.0 + demand::overlaps(&routes) as f64),
                Self::Worst => demand::ratio(&own, &routes, planner.room.channels),
                _ => -demand::ratio(&own, &routes, planner.room.channels),
            };
            // A flow with no route overlaps with nothing, so it must be penalised.
            score - 1e9 * routes.iter().filter(|route| route.is_empty()).count() as f64
        };
        match self {
            Self::Degree => centrality::degree(&graph.part(members)),
            Self::Closeness => centrality::closeness(&graph.part(members)),
            Self::Betweenness => centrality::betweenness(&graph.part(members)),
            Self::Eigenvector => centrality::eigenvector(&graph.part(members)),
            _ => members.iter().map(score).collect(),
        }
    }
}
