//! The link cost of Hayrapetyan and Markosyan, their equation 1, and their adaptive weights.

use super::atlas::{Atlas, Edge, Vertex};
use super::forecast::AMPLE_MARGIN;

pub const LEAST_QUALITY: f32 = 0.3;
/// The paper gives this for energy at 10 %, and says that the others are alike.
const MOST_SCALE: f32 = 2.5;

/// The weights of energy, distance, quality, load, congestion and the tidal margin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Weights(pub [f32; 6]);

impl Weights {
    /// Returns the cost of a link whose predicted `margin` is so many decibels.
    pub fn cost(&self, from: &Vertex, edge: &Edge, to: &Vertex, margin: u8) -> f32 {
        let terms = [
            1.0 / to.energy.max(0.01),
            libm::sqrtf(from.squared_distance(to)) / 100.0,
            1.0 / edge.quality.max(LEAST_QUALITY),
            2.0 * to.load,
            edge.congestion,
            f32::from(AMPLE_MARGIN) / f32::from(margin.max(1)) - 1.0,
        ];
        terms
            .iter()
            .zip(&self.0)
            .map(|(term, weight)| term * weight)
            .sum()
    }

    /// Each weight grows as the network's mean of its term passes a threshold. Then they sum to 1
    /// again.
    pub fn adapted(mut self, atlas: &dyn Atlas, nodes: u8) -> Self {
        let mut sums = [0.0; 4];
        let mut counts = [0.0f32; 2];
        for node in 0..nodes {
            let Some(vertex) = atlas.vertex(node) else {
                continue;
            };
            sums[0] += vertex.energy;
            sums[2] += vertex.load;
            counts[0] += 1.0;
            atlas.edges(node, &mut |edge| {
                sums[1] += edge.quality;
                sums[3] += edge.congestion;
                counts[1] += 1.0;
            });
        }
        // Each has its weight, its threshold, and the mean at which it has grown most.
        let rules = [
            (0, 0.6, 0.1),
            (2, 0.6, LEAST_QUALITY),
            (3, 0.4, 1.0),
            (4, 0.3, 1.0),
        ];
        for (place, &(weight, threshold, worst)) in rules
            .iter()
            .enumerate()
            .filter(|(place, _)| counts[place % 2] > 0.0)
        {
            let need = (sums[place] / counts[place % 2] - threshold) / (worst - threshold);
            self.0[weight] *= 1.0 + (MOST_SCALE - 1.0) * need.clamp(0.0, 1.0);
        }
        let sum = self.0.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        for weight in &mut self.0 {
            *weight /= sum;
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::super::Place;
    use super::*;

    const PAPERS: Weights = Weights([0.3, 0.2, 0.2, 0.2, 0.1, 0.0]);

    struct Even(f32);

    impl Atlas for Even {
        fn vertex(&self, _: u8) -> Option<Vertex> {
            Some(Vertex {
                energy: self.0,
                load: 0.1,
                place: None,
            })
        }

        fn edges(&self, _: u8, each: &mut dyn FnMut(Edge)) {
            each(Edge {
                to: 0,
                quality: 0.9,
                congestion: 0.1,
            });
        }
    }

    /// By hand: 0.3 / 0.6 + 0.2 × 100 / 100 + 0.2 / 0.5 + 0.2 × 0.25 × 2 + 0.1 × 0.4.
    #[test]
    fn a_link_costs_what_the_equation_gives() {
        let from = Vertex {
            energy: 0.1,
            load: 0.9,
            place: Some(Place(0xFFF0_0005)),
        };
        let to = Vertex {
            energy: 0.6,
            load: 0.25,
            place: Some(Place(0x0018_0023)),
        };
        let cost = PAPERS.cost(
            &from,
            &Edge {
                to: 1,
                quality: 0.5,
                congestion: 0.4,
            },
            &to,
            3,
        );
        assert!((cost - 1.24).abs() < 1e-5, "{cost}");
    }

    /// At 10 % it is 2.5 times 0.3, over a sum of 1.45.
    #[test]
    fn the_weight_of_energy_grows_from_60_percent_down() {
        let weights =
            [0.9, 0.6, 0.35, 0.1, 0.05].map(|energy| PAPERS.adapted(&Even(energy), 3).0[0]);
        let expected = [0.3, 0.3, 0.525 / 1.225, 0.75 / 1.45, 0.75 / 1.45];
        assert!(
            weights
                .iter()
                .zip(expected)
                .all(|(weight, expected)| (weight - expected).abs() < 1e-5),
            "{weights:?}"
        );
    }
}
