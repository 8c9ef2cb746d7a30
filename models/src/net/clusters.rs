//! Spectral clustering, after Ng, Jordan and Weiss.

use fastrand::Rng;

use super::Graph;
use super::centrality::leading;

/// How many times k-means is started. The best result is kept.
const STARTS: usize = 8;
const ITERATIONS: usize = 50;

/// Divides the nodes into `count` clusters, and returns the sorted members of each. A cluster may
/// be empty.
pub fn clusters(graph: &Graph, count: usize, seed: u64) -> Vec<Vec<usize>> {
    if count < 2 || graph.nodes().is_empty() {
        return vec![graph.nodes().collect()];
    }
    let degree = |node: usize| graph.neighbours(node).len() as f64;
    // Its largest eigenvalues are the smallest of the normalised Laplacian.
    let mut points = leading(graph, count, |one, other| {
        1.0 / (degree(one) * degree(other)).sqrt()
    });
    for point in &mut points {
        let length = point
            .iter()
            .map(|part| part * part)
            .sum::<f64>()
            .sqrt()
            .max(1e-12);
        for part in point.iter_mut() {
            *part /= length;
        }
    }
    let mut random = Rng::with_seed(seed);
    let tries = (0..STARTS).map(|_| k_means(&points, count, &mut random));
    let (_, labels) = tries
        .min_by(|one, other| one.0.total_cmp(&other.0))
        .unwrap_or_default();
    (0..count)
        .map(|cluster| {
            graph
                .nodes()
                .filter(|node| labels[*node] == cluster)
                .collect()
        })
        .collect()
}

/// Returns the squared distance to the nearest centre, and that centre's index.
fn nearest(point: &[f64], centres: &[Vec<f64>]) -> (f64, usize) {
    let distance = |centre: &Vec<f64>| {
        centre
            .iter()
            .zip(point)
            .map(|(one, other)| (one - other).powi(2))
            .sum::<f64>()
    };
    centres
        .iter()
        .map(distance)
        .zip(0..)
        .min_by(|one, other| one.0.total_cmp(&other.0))
        .unwrap_or((1.0, 0))
}

/// The sum of squares, and each point's cluster. It starts as k-means++ does.
fn k_means(points: &[Vec<f64>], count: usize, random: &mut Rng) -> (f64, Vec<usize>) {
    let mut centres = Vec::new();
    while centres.len() < count {
        let weights: Vec<f64> = points
            .iter()
            .map(|point| nearest(point, &centres).0)
            .collect();
        let mut left = random.f64() * weights.iter().sum::<f64>();
        let drawn = weights.iter().position(|weight| {
            left -= weight;
            left < 0.0
        });
        centres.push(points[drawn.unwrap_or(0)].clone());
    }
    let mut labels = Vec::new();
    let mut spread = 0.0;
    for _ in 0..ITERATIONS {
        let (distances, nearest): (Vec<f64>, Vec<usize>) =
            points.iter().map(|point| nearest(point, &centres)).unzip();
        spread = distances.iter().sum();
        if std::mem::replace(&mut labels, nearest) == labels {
            break;
        }
        for (cluster, centre) in centres.iter_mut().enumerate() {
            let members = || {
                points
                    .iter()
                    .zip(&labels)
                    .filter(|(_, label)| **label == cluster)
            };
            for (axis, part) in centre
                .iter_mut()
                .enumerate()
                .filter(|_| members().next().is_some())
            {
                *part =
                    members().map(|(point, _)| point[axis]).sum::<f64>() / members().count() as f64;
            }
        }
    }
    (spread, labels)
}
