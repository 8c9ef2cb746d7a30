//! LEACH-C's choice of cluster heads: among the nodes with at least the mean energy, those that
//! leave the least sum of squared distances. It is greedy where Heinzelman's anneals. There is no
//! base station: each source chooses from the link state that it has.

use super::atlas::Atlas;
use crate::routing::MOST_NODES;

/// The head of this node's cluster, where `share` of the nodes are heads.
pub fn head(atlas: &dyn Atlas, nodes: u8, own: u8, share: f32) -> u8 {
    let vertices = || (0..nodes).filter_map(|node| Some((node, atlas.vertex(node)?)));
    let (count, energy) = vertices().fold((0.0, 0.0), |(count, sum), (_, vertex)| {
        (count + 1.0, sum + vertex.energy)
    });
    // For each node, the squared distance to its head.
    let mut costs = [f32::MAX / 1000.0; MOST_NODES];
    let mut head = own;
    for _ in 0..((share * count + 0.5) as u8).max(1) {
        let mut least = f32::INFINITY;
        let mut best = None;
        for (node, candidate) in
            vertices().filter(|(_, vertex)| vertex.energy + 1e-4 >= energy / count)
        {
            let cost = vertices()
                .map(|(it, vertex)| costs[usize::from(it)].min(vertex.squared_distance(&candidate)))
                .sum();
            if cost < least {
                least = cost;
                best = Some((node, candidate));
            }
        }
        let Some((chosen, candidate)) = best else {
            break;
        };
        for (node, vertex) in vertices() {
            let cost = &mut costs[usize::from(node)];
            let own_cost = vertex.squared_distance(&candidate);
            if own_cost < *cost {
                *cost = own_cost;
                if node == own {
                    head = chosen;
                }
            }
        }
    }
    head
}
