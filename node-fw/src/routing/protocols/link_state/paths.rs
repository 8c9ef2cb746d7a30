//! Dijkstra's algorithm over an atlas.

use super::atlas::{Atlas, Edge, Vertex};
use crate::routing::MOST_NODES;
use crate::routing::message::{LONGEST_ROUTE, Route};

/// The cost of a path, from that up to a link's start, the link's start and its vertex, the link,
/// and its end. It is never less than before. Infinity forbids the link.
pub type Extend<'a> = &'a dyn Fn(f32, (u8, &Vertex), &Edge, &Vertex) -> f32;

/// What a link in doubt adds to a path.
pub const LAST_RESORT: f32 = 1000.0;

/// With its cost. Of equal paths it takes that through the lower addresses.
pub fn cheapest(
    atlas: &dyn Atlas,
    nodes: u8,
    [start, goal]: [u8; 2],
    extend: Extend,
) -> Option<(Route, f32)> {
    let place = |node: u8| usize::from(node) % MOST_NODES;
    // For each node: its cost, the node before it, its hops, and whether that is final.
    let mut labels = [(f32::INFINITY, 0u8, 0u8, false); MOST_NODES];
    labels[place(start)].0 = 0.0;
    loop {
        let (mut cost, mut nearest) = (f32::INFINITY, None);
        for (&(own, .., is_final), node) in labels.iter().zip(0..nodes) {
            if !is_final && own < cost {
                (cost, nearest) = (own, Some(node));
            }
        }
        let node = nearest?;
        if node == goal {
            let mut route = Route::new();
            route.push(goal).ok()?;
            while let Some(&last) = route.last().filter(|last| **last != start) {
                route.push(labels[place(last)].1).ok()?;
            }
            route.reverse();
            return Some((route, cost));
        }
        labels[place(node)].3 = true;
        let (Some(from), hops) = (atlas.vertex(node), labels[place(node)].2 + 1) else {
            continue;
        };
        let mut lists_goal = false;
        let mut relax = |edge: Edge| {
            let label = &mut labels[place(edge.to)];
            let is_open = !label.3 && edge.to < nodes && usize::from(hops) < LONGEST_ROUTE;
            if let Some(to) = is_open.then(|| atlas.vertex(edge.to)).flatten() {
                let cost = extend(cost, (node, &from), &edge, &to);
                *label = if cost < label.0 {
                    (cost, node, hops, false)
                } else {
                    *label
                };
            }
        };
        atlas.edges(node, &mut |edge| {
            lists_goal |= edge.to == goal;
            relax(edge);
        });
        // Where rows are too short for all neighbours, it may be that none has room for the goal.
        if !lists_goal {
            atlas.edges(goal, &mut |edge| {
                _ = (edge.to == node).then(|| relax(Edge { to: goal, ..edge }))
            });
        }
    }
}

fn doubt(edge: &Edge) -> f32 {
    if edge.quality > 0.0 { 0.0 } else { LAST_RESORT }
}

/// The cost of a link, between the nodes at its ends.
type Weigh<'a> = &'a dyn Fn((u8, &Vertex), &Edge, &Vertex) -> f32;

pub fn lightest(atlas: &dyn Atlas, nodes: u8, ends: [u8; 2], weigh: Weigh) -> Option<Route> {
    Some(
        cheapest(atlas, nodes, ends, &|cost, from, edge, to| {
            cost + doubt(edge) + weigh(from, edge, to)
        })?
        .0,
    )
}

pub fn shortest(atlas: &dyn Atlas, nodes: u8, ends: [u8; 2]) -> Option<Route> {
    lightest(atlas, nodes, ends, &|_, _, _| 1.0)
}

/// Of the paths whose weakest relay is strongest, the shortest.
pub fn strongest(atlas: &dyn Atlas, nodes: u8, ends: [u8; 2]) -> Option<Route> {
    let weakness = |edge: &Edge, to: &Vertex| {
        doubt(edge)
            + if edge.to == ends[1] {
                0.0
            } else {
                1.0 - to.energy
            }
    };
    let Some((_, worst)) = cheapest(atlas, nodes, ends, &|cost, _, edge, to| {
        cost.max(weakness(edge, to))
    }) else {
        // Its way round the weak may have been too long for a header.
        return shortest(atlas, nodes, ends);
    };
    lightest(atlas, nodes, ends, &|_, edge, to| {
        if weakness(edge, to) <= worst {
            1.0
        } else {
            f32::INFINITY
        }
    })
}
