//! How central each node is, scaled as NetworkX scales it.

use nalgebra::DMatrix;

use super::Graph;

fn others(graph: &Graph) -> f64 {
    graph.nodes().len().max(2) as f64 - 1.0
}

/// Returns the share of the other nodes that each node has as neighbours.
pub fn degree(graph: &Graph) -> Vec<f64> {
    graph
        .nodes()
        .map(|node| graph.neighbours(node).len() as f64 / others(graph))
        .collect()
}

/// Returns each node's closeness. If a node reaches only some of the others, its score is
/// multiplied by their share, after Wasserman and Faust.
pub fn closeness(graph: &Graph) -> Vec<f64> {
    let score = |node| {
        let hops: Vec<u32> = graph.hops(node).into_iter().flatten().collect();
        (hops.len() as f64 - 1.0).powi(2)
            / others(graph)
            / f64::from(hops.iter().sum::<u32>().max(1))
    };
    graph.nodes().map(score).collect()
}

/// Returns each node's betweenness, by Brandes's algorithm.
pub fn betweenness(graph: &Graph) -> Vec<f64> {
    let count = graph.nodes().len();
    let pairs = (others(graph) * (others(graph) - 1.0)).max(1.0);
    let mut scores = vec![0.0; count];
    for source in graph.nodes() {
        let hops = graph.hops(source);
        let mut order: Vec<usize> = graph
            .nodes()
            .filter(|node| *node != source && hops[*node].is_some())
            .collect();
        order.sort_by_key(|node| hops[*node]);
        let hops = &hops;
        let before = |node: usize| {
            graph
                .neighbours(node)
                .iter()
                .copied()
                .filter(move |other| hops[*other] < hops[node])
        };
        let mut paths = vec![0.0; count];
        let mut dependency = vec![0.0; count];
        paths[source] = 1.0;
        for &node in &order {
            paths[node] = before(node).map(|other| paths[other]).sum();
        }
        for &node in order.iter().rev() {
            for other in before(node) {
                dependency[other] += paths[other] / paths[node] * (1.0 + dependency[node]);
            }
            scores[node] += dependency[node] / pairs;
        }
    }
    scores
}

/// The adjacency matrix's principal eigenvector, of length 1.
pub fn eigenvector(graph: &Graph) -> Vec<f64> {
    leading(graph, 1, |_, _| 1.0)
        .into_iter()
        .map(|row| row[0].abs())
        .collect()
}

/// Each node's entries in the eigenvectors with the largest eigenvalues, of the adjacency matrix
/// with these weights.
pub(super) fn leading(
    graph: &Graph,
    count: usize,
    weight: impl Fn(usize, usize) -> f64,
) -> Vec<Vec<f64>> {
    let size = graph.nodes().len();
    if size == 0 {
        return Vec::new();
    }
    let mut matrix = DMatrix::zeros(size, size);
    for (one, other) in graph.links() {
        matrix[(one, other)] = weight(one, other);
        matrix[(other, one)] = weight(one, other);
    }
    let found = matrix.symmetric_eigen();
    let mut order = Vec::from_iter(0..size);
    order.sort_by(|one, other| found.eigenvalues[*other].total_cmp(&found.eigenvalues[*one]));
    let row = |node| {
        order
            .iter()
            .take(count)
            .map(|column| found.eigenvectors[(node, *column)])
            .collect()
    };
    graph.nodes().map(row).collect()
}
