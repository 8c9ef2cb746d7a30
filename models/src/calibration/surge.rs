//! How far a surge could move each estimate. To the signal, higher water is the same as a lower
//! antenna.

use std::collections::BTreeMap;

use super::equations::Inverse;
use super::likelihood::OFFSET;
use super::problem::{Expanded, Problem, Solution};
use super::trace::SURGE;

/// The time over which the weather's effect on the level changes, in hours.
const WEATHER_HOURS: f64 = 36.0;

/// What one block of time says of the water level.
#[derive(Default)]
struct Block {
    /// The time of its first sample, in hours since 1970.
    hours: f64,
    /// The cost's gradient over the level, and the information on the level.
    gradient: f64,
    information: f64,
    /// How the gradient over each parameter changes with the level.
    coupling: Vec<f64>,
}

pub struct Surge {
    /// For each block, its time in hours and how far each parameter moves for a metre of surge in
    /// it.
    responses: Vec<(f64, Vec<f64>)>,
    /// How far the level seems to wander from the tide, beyond what noise explains: a deviation in
    /// metres.
    pub seen: f64,
}

impl Surge {
    pub fn new(problem: &Problem, solution: &Solution, inverse: &Inverse) -> Self {
        let mut blocks = BTreeMap::<usize, Block>::new();
        let free = problem.all_free();
        for (link, trace) in problem
            .traces
            .iter()
            .enumerate()
            .filter(|(_, trace)| trace.is_tidal())
        {
            let slopes = trace.slopes(problem.model, problem.guess(trace, &solution.values), SURGE);
            let expand = problem.expander(link, solution, &free);
            problem.each_term(link, solution, |sample, term| {
                let block = blocks.entry(trace.blocks[sample]).or_insert_with(|| Block {
                    hours: trace.samples[sample]
                        .time
                        .map_or(0.0, |time| time.0 as f64 / 3.6e9),
                    coupling: vec![0.0; free.len()],
                    ..Block::default()
                });
                let by_level = slopes[sample] / trace.redundancy;
                block.gradient += term.gradient[OFFSET] * by_level;
                let mut coupling = Expanded::zeros();
                for root in term.information {
                    block.information += root[OFFSET].powi(2) * slopes[sample] * by_level;
                    coupling += expand(sample, root) * (root[OFFSET] * by_level);
                }
                problem.add_to(&mut block.coupling, link, &coupling);
            });
        }
        let sum = |term: fn(&Block) -> f64| blocks.values().map(term).sum::<f64>();
        // The moment estimate of DerSimonian and Laird, for the variance between the blocks' own
        // levels.
        let scatter = sum(|block| block.gradient.powi(2) / block.information.max(1e-9));
        let excess = (scatter - blocks.len() as f64) / sum(|block| block.information).max(1e-9);
        Self {
            responses: blocks
                .values()
                .map(|block| (block.hours, inverse.times(&block.coupling)))
                .collect(),
            seen: excess.max(0.0).sqrt(),
        }
    }

    /// The variance that a surge with this deviation, in metres, adds to a parameter.
    pub fn variance(&self, parameter: usize, deviation: f64) -> f64 {
        let mut variance = 0.0;
        for (one_time, one) in &self.responses {
            for (other_time, other) in &self.responses {
                let correlation = (-(one_time - other_time).abs() / WEATHER_HOURS).exp();
                variance += one[parameter] * other[parameter] * correlation;
            }
        }
        variance.max(0.0) * deviation * deviation
    }
}
