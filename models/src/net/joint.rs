//! The default search. It puts gateways near the traffic, spreads the load over routes, and tests
//! each choice by building its schedule.

use super::edf::{self, Bottleneck, Failure};
use super::{Design, Flow, Graph, Room, Route};

/// How many sets of gateways are tried.
const GATEWAY_SETS: usize = 4;
/// How many routings are tried for each set of gateways.
const ROUTINGS: usize = 5;
/// The cost of a hop to an idle node.
const HOP: f64 = 1000.0;
/// What a node that is busy in every slot costs, in hops. The cost rises with the fourth power of
/// the load.
const FULL: f64 = 12.0;
/// What a node costs more each time that it has made the schedule fail, in hops.
const FAILURE_PENALTY: f64 = 1.5;

/// Returns whether the flows are too many even for gateways that receive in every slot.
pub fn is_overloaded(flows: &[Flow], gateways: usize, room: &Room) -> bool {
    flows.iter().map(|flow| room.share(flow)).sum::<f64>()
        > gateways as f64 * room.capacity() + 1e-9
}

/// The set that greedily shortens the routes most, and then those that differ from it in one node.
pub fn candidates(graph: &Graph, flows: &[Flow], free: &[usize], count: usize) -> Vec<Vec<usize>> {
    let hops: Vec<_> = free.iter().map(|node| graph.hops(*node)).collect();
    let total: f64 = flows.iter().map(|flow| 1.0 / f64::from(flow.period)).sum();
    let cost = |set: &[usize]| {
        let nearest = |flow: &Flow| {
            set.iter()
                .filter_map(|place| hops[*place][flow.source])
                .min()
                .map_or(1e9, f64::from)
        };
        let length: f64 = flows
            .iter()
            .map(|flow| nearest(flow) / f64::from(flow.period))
            .sum();
        // A relay needs two slots for each packet, so a gateway with few neighbours starves.
        let narrowness: f64 = set
            .iter()
            .map(|place| 2.0 / (graph.neighbours(free[*place]).len() as f64).max(0.1))
            .sum();
        length + narrowness * total / count as f64
    };
    let ranked = |sets: &mut dyn Iterator<Item = Vec<usize>>| {
        let mut sets: Vec<_> = sets.map(|set| (cost(&set), set)).collect();
        sets.sort_by(|one, other| one.0.total_cmp(&other.0));
        sets.into_iter().map(|(_, set)| set)
    };
    let mut best = Vec::new();
    for _ in 0..count {
        let mut sets = (0..free.len())
            .filter(|place| !best.contains(place))
            .map(|place| [&best[..], &[place]].concat());
        best = ranked(&mut sets).next().unwrap_or_default();
    }
    let outsiders = (0..free.len()).filter(|place| !best.contains(place));
    let swap = |place: usize, at: usize| [&best[..at], &[place], &best[at + 1..]].concat();
    let swaps = outsiders.flat_map(|place| (0..count).map(move |at| swap(place, at)));
    let sets = ranked(&mut [best.clone()].into_iter().chain(swaps)).take(GATEWAY_SETS);
    sets.map(|set| set.into_iter().map(|place| free[place]).collect())
        .collect()
}

/// Routes the fastest flows first, and then all again for as long as the schedule fails.
pub fn balance(graph: &Graph, flows: &[Flow], gateways: Vec<usize>, room: &Room) -> Design {
    let mut order = Vec::from_iter(0..flows.len());
    let mut routes = vec![Route::new(); flows.len()];
    order.sort_by_key(|flow| flows[*flow].period);
    let mut loads = vec![0.0; graph.nodes().len()];
    let mut penalties = vec![0.0; graph.nodes().len()];
    for flow in flows {
        loads[flow.source] += room.share(flow);
    }
    let slots: Vec<f64> = graph
        .nodes()
        .map(|node| if gateways.contains(&node) { 1.0 } else { 2.0 })
        .collect();
    let mut routings_left = if is_overloaded(flows, gateways.len(), room) {
        1
    } else {
        ROUTINGS
    };
    loop {
        for &flow in &order {
            let share = room.share(&flows[flow]);
            for node in routes[flow].iter().skip(1) {
                loads[*node] -= share * slots[*node];
            }
            routes[flow] = graph.cheapest(flows[flow].source, &gateways, |_, node| {
                let load = (loads[node] + share * slots[node]) / room.capacity();
                (HOP * (1.0 + penalties[node] + FULL * load.min(100.0).powi(4))) as u64
            });
            for node in routes[flow].iter().skip(1) {
                loads[*node] += share * slots[*node];
            }
        }
        routings_left -= 1;
        match edf::build(flows, &routes, room) {
            Err(Failure {
                bottleneck: Bottleneck::Node(node, _),
                ..
            }) if routings_left > 0 => penalties[node] += FAILURE_PENALTY,
            Err(failure) if !matches!(failure.bottleneck, Bottleneck::NoRoute) => {
                let failed = Design {
                    gateways,
                    routes,
                    outcome: Err(failure),
                };
                return retry_without_detours(graph, flows, room, failed);
            }
            outcome => {
                return Design {
                    gateways,
                    routes,
                    outcome,
                };
            }
        }
    }
}

/// Tries the shortest routes in place of a failed design's, and keeps that design if they fail too.
/// Detours cost cells, which are scarce with short periods and few channels.
fn retry_without_detours(graph: &Graph, flows: &[Flow], room: &Room, failed: Design) -> Design {
    let routes = super::routes::by_hops(graph, flows, &failed.gateways);
    match edf::build(flows, &routes, room) {
        Ok(table) => Design {
            gateways: failed.gateways,
            routes,
            outcome: Ok(table),
        },
        Err(_) => failed,
    }
}
