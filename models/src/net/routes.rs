//! The thesis's two ways to route: by hop count, and by minimal overlap.

use std::collections::HashMap;

use super::demand::{overlap, overlaps};
use super::{Flow, Graph, Route};

/// The most iterations of minimal-overlap routing, which the thesis calls k_max.
const ITERATIONS: usize = 100;
/// The weight of a link that no routes share. It allows fractions in whole numbers.
const ONE: u64 = 1000;

/// Routes each flow to its nearest gateway.
pub fn by_hops(graph: &Graph, flows: &[Flow], gateways: &[usize]) -> Vec<Route> {
    flows
        .iter()
        .map(|flow| graph.cheapest(flow.source, gateways, |_, _| 1))
        .collect()
}

/// Routes the flows with minimal overlap, by the thesis's algorithm 2. In each iteration, a link
/// that two routes share gains their overlap times ψ, which is the graph's density as in the
/// thesis's experiments.
pub fn by_overlap(graph: &Graph, flows: &[Flow], gateways: &[usize]) -> Vec<Route> {
    let psi = (2 * ONE * graph.links().count() as u64 / (graph.nodes().len().max(1) as u64).pow(2))
        .max(1);
    let mut routes = by_hops(graph, flows, gateways);
    let mut gained = HashMap::new();
    let mut best = (overlaps(&routes), routes.clone());
    let link = |one: usize, other: usize| (one.min(other), one.max(other));
    for _ in 0..ITERATIONS {
        if best.0 == 0 {
            break;
        }
        for (one, other) in routes
            .iter()
            .enumerate()
            .flat_map(|(place, one)| routes[..place].iter().map(move |it| (one, it)))
        {
            for hop in one
                .windows(2)
                .filter(|hop| hop.iter().all(|node| other.contains(node)))
            {
                *gained.entry(link(hop[0], hop[1])).or_insert(0) +=
                    psi * overlap(one, other) as u64;
            }
        }
        let weight = |one, other| ONE + gained.get(&link(one, other)).unwrap_or(&0);
        routes = flows
            .iter()
            .map(|flow| graph.cheapest(flow.source, gateways, weight))
            .collect();
        let count = overlaps(&routes);
        if count < best.0 {
            best = (count, routes.clone());
        }
    }
    best.1
}
