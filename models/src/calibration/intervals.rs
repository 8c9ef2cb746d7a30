//! The 95 % interval of each parameter.
//!
//! It is estimated twice: from the likelihood's curvature, and by refitting with stretches of time
//! left out. The wider one is widened again for a surge, and to take in any other solution that
//! fits as well.

use super::data::Site;
use super::problem::{Problem, Solution};
use super::surge::Surge;
use super::validated::Validated;

/// 95 % of a normal distribution lie within this many standard deviations.
const NORMAL: f64 = 1.96;

pub struct Intervals {
    /// For each parameter, the interval that the data alone give.
    pub measured: Vec<[f64; 2]>,
    /// For each parameter, the interval widened for a surge that the data cannot show.
    pub with_weather: Vec<[f64; 2]>,
    /// The covariance by the likelihood's curvature. It is empty if the curvature is singular.
    covariance: Vec<Vec<f64>>,
}

impl Intervals {
    /// Finds the intervals around `best`. `rivals` are other solutions that fit as well.
    pub fn new(site: &Site, problem: &Problem, best: &Validated, rivals: &[Solution]) -> Self {
        let Validated {
            solution: best,
            refits,
            ..
        } = best;
        let free = problem.all_free();
        let Some(inverse) = problem.linearise(best, &free).1.invert(&free, 0.0) else {
            let bounds: Vec<[f64; 2]> = problem
                .parameters
                .iter()
                .map(|parameter| parameter.bounds)
                .collect();
            return Self {
                measured: bounds.clone(),
                with_weather: bounds,
                covariance: Vec::new(),
            };
        };
        let covariance: Vec<Vec<f64>> = (0..free.len())
            .map(|parameter| inverse.column(parameter))
            .collect();
        let surge = Surge::new(problem, best, &inverse);
        let interval = |parameter: usize, surge_deviation: f64| {
            let by_noise =
                (NORMAL * covariance[parameter][parameter].sqrt()).max(refits.margin(parameter));
            let margin = by_noise.hypot(NORMAL * surge.variance(parameter, surge_deviation).sqrt());
            let values = rivals.iter().map(|rival| rival.values[parameter]);
            let [low, high] = problem.parameters[parameter].bounds;
            let least = values.clone().fold(best.values[parameter], f64::min);
            let most = values.fold(best.values[parameter], f64::max);
            [(least - margin).max(low), (most + margin).min(high)]
        };
        let all = |surge_deviation: f64| {
            let deviation = if site.tide_is_known {
                0.0
            } else {
                surge_deviation
            };
            (0..free.len())
                .map(|parameter| interval(parameter, deviation))
                .collect()
        };
        Self {
            measured: all(surge.seen),
            with_weather: all(surge.seen.max(site.surge.0)),
            covariance,
        }
    }

    /// Returns the absolute correlation of two parameters' estimates, from 0 to 1.
    pub fn correlation(&self, one: usize, other: usize) -> f64 {
        if self.covariance.is_empty() {
            return 0.0;
        }
        let variances = self.covariance[one][one] * self.covariance[other][other];
        if variances > 0.0 {
            self.covariance[one][other].abs() / variances.sqrt()
        } else {
            0.0
        }
    }
}
