//! Dijkstra's algorithm over an atlas.

use super::atlas::{Atlas, Edge, Vertex};
use crate::routing::MOST_NODES;
use crate::routing::message::{LONGEST_ROUTE, Route};

/// Gives the cost of a path that is extended by one link. It takes the cost so far, the link's
/// start with its vertex, the link, and its end. The result is never less than the cost so far, and
/// infinity forbids the link.
pub type Extend<'a> = &'a dyn Fn(f32, (u8, &Vertex), &Edge, &Vertex) -> f32;

/// What a link in doubt adds to a path.
pub const LAST_RESORT: f32 = 1000.0;

/// What the search knows of the way to one node.
#[derive(Clone, Copy)]
struct Label {
    cost: f32,
    /// The node before it on the cheapest way so far.
    previous: u8,
    hops: u8,
    is_final: bool,
}

impl Label {
    const UNREACHED: Self = Self {
        cost: f32::INFINITY,
        previous: 0,
        hops: 0,
        is_final: false,
    };
}

fn place(node: u8) -> usize {
    usize::from(node) % MOST_NODES
}

/// Follows the labels back from the goal. Returns `None` if the route is too long for a header.
fn trace_back(labels: &[Label; MOST_NODES], start: u8, goal: u8) -> Option<Route> {
    let mut route = Route::new();
    route.push(goal).ok()?;
    while let Some(&last) = route.last().filter(|last| **last != start) {
        route.push(labels[place(last)].previous).ok()?;
    }
    route.reverse();
    Some(route)
}

/// Returns the cheapest route and its cost. Of equal routes it takes that through the lower
/// addresses.
pub fn cheapest(
    atlas: &dyn Atlas,
    nodes: u8,
    [start, goal]: [u8; 2],
    extend: Extend,
) -> Option<(Route, f32)> {
    let mut labels = [Label::UNREACHED; MOST_NODES];
    labels[place(start)].cost = 0.0;
    loop {
        let mut cost = f32::INFINITY;
        let mut nearest = None;
        for (label, node) in labels.iter().zip(0..nodes) {
            if !label.is_final && label.cost < cost {
                cost = label.cost;
                nearest = Some(node);
            }
        }
        let node = nearest?;
        if node == goal {
            return Some((trace_back(&labels, start, goal)?, cost));
        }
        labels[place(node)].is_final = true;
        let hops = labels[place(node)].hops + 1;
        let Some(from) = atlas.vertex(node) else {
            continue;
        };
        let mut lists_goal = false;
        let mut relax = |edge: Edge| {
            let label = &mut labels[place(edge.to)];
            let is_open = !label.is_final && edge.to < nodes && usize::from(hops) < LONGEST_ROUTE;
            if is_open && let Some(to) = atlas.vertex(edge.to) {
                let cost = extend(cost, (node, &from), &edge, &to);
                if cost < label.cost {
                    *label = Label {
                        cost,
                        previous: node,
                        hops,
                        is_final: false,
                    };
                }
            }
        };
        atlas.edges(node, &mut |edge| {
            lists_goal |= edge.to == goal;
            relax(edge);
        });
        // Where rows are too short for all neighbours, it may be that none has room for the goal.
        if !lists_goal {
            atlas.edges(goal, &mut |edge| {
                if edge.to == node {
                    relax(Edge { to: goal, ..edge });
                }
            });
        }
    }
}

fn doubt(edge: &Edge) -> f32 {
    if edge.quality > 0.0 { 0.0 } else { LAST_RESORT }
}

/// The cost of a link, between the nodes at its ends.
type Weigh<'a> = &'a dyn Fn((u8, &Vertex), &Edge, &Vertex) -> f32;

/// Returns the route with the least sum of link weights, avoiding doubtful links if it can.
pub fn lightest(atlas: &dyn Atlas, nodes: u8, ends: [u8; 2], weigh: Weigh) -> Option<Route> {
    let (route, _) = cheapest(atlas, nodes, ends, &|cost, from, edge, to| {
        cost + doubt(edge) + weigh(from, edge, to)
    })?;
    Some(route)
}

/// Returns the route with the fewest hops, avoiding doubtful links if it can.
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
        // The way around the weak nodes may have been too long for a header.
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
