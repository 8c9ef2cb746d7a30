//! Finds the local minima of the cost. A fade repeats, so there are many.

use super::data::Unknown;
use super::problem::{HEIGHT_REACH, LAG_REACH, Problem, Solution};
use super::trace::{REFLECTION, Trace};
use crate::propagation::Model;
use crate::statistics::BoxPlot;
use crate::units::Metres;

/// The coarse search uses this many samples over all links, and between these many of one link.
const COARSE_SAMPLES: usize = 1000;
const COARSE_SAMPLES_EACH: [usize; 2] = [40, 500];
/// How many of the grid's best points are refined, and how many of the minima are kept.
const STARTS: usize = 6;
const KEPT: usize = 4;
/// The grid has this many steps from one fade to the next, and between these many either way from
/// the plan.
const STEPS_IN_A_FRINGE: f64 = 6.0;
const STEPS: [f64; 2] = [6.0, 40.0];
/// The grid is scored with this reflection, which keeps the nulls' places and softens their depth.
const SOFT_REFLECTION: f64 = 0.7;
/// The floors that each start is tried with, as shares of the highest.
const FLOORS: [f64; 2] = [0.0, 0.5];

/// Returns the distinct local minima that were found, the best first.
pub fn optima(problem: &Problem) -> Vec<Solution> {
    let most = (COARSE_SAMPLES / problem.traces.len())
        .clamp(COARSE_SAMPLES_EACH[0], COARSE_SAMPLES_EACH[1]);
    let coarse = problem.with_traces(|trace| thinned(trace, most));
    let free = problem.all_free();
    let floors = if problem.has_floors() {
        &FLOORS[..]
    } else {
        &FLOORS[..1]
    };
    let mut found = Vec::new();
    for shared in Grid::new(&coarse)
        .starts()
        .into_iter()
        .chain([problem.planned_shared()])
    {
        found.extend(
            floors
                .iter()
                .map(|floor| coarse.refine(coarse.start(&shared, *floor), &free)),
        );
    }
    let mut distinct: Vec<Solution> = Vec::new();
    for solution in ranked(&coarse, found) {
        let is_new = distinct
            .iter()
            .all(|known| separation(problem, &known.values, &solution.values) > 0.02);
        if is_new && distinct.len() < KEPT {
            distinct.push(solution);
        }
    }
    ranked(
        problem,
        distinct
            .into_iter()
            .map(|start| problem.refine(start, &free))
            .collect(),
    )
}

/// Sorts solutions by their cost, the least first.
pub fn ranked(problem: &Problem, solutions: Vec<Solution>) -> Vec<Solution> {
    let mut costed: Vec<_> = solutions
        .into_iter()
        .map(|solution| (problem.cost(&solution), solution))
        .collect();
    costed.sort_by(|one, other| one.0.total_cmp(&other.0));
    costed.into_iter().map(|(_, solution)| solution).collect()
}

/// Keeps about `most` samples. They are picked by multiples of the golden ratio, so that no period
/// in the plan biases the choice.
fn thinned<'a>(trace: &Trace<'a>, most: usize) -> Trace<'a> {
    let share = most as f64 / trace.readings().count().max(1) as f64;
    trace.filtered(|place, _| (place as f64 * 0.618_033_988_749_895).fract() < share)
}

/// The greatest difference in a height or the lag, as a share of its reach.
fn separation(problem: &Problem, one: &[f64], other: &[f64]) -> f64 {
    let difference = |(place, unknown): (usize, &Unknown)| match unknown {
        Unknown::Height(_) => (one[place] - other[place]).abs() / HEIGHT_REACH,
        Unknown::Lag => (one[place] - other[place]).abs() / LAG_REACH,
        Unknown::Reflection => 0.0,
    };
    problem
        .unknowns
        .iter()
        .enumerate()
        .map(difference)
        .fold(0.0, f64::max)
}

/// Scores heights and lags by how well the readings follow their fades, whatever the fades' depth.
struct Grid<'a> {
    problem: &'a Problem<'a>,
    /// For each trace, the signal of each sample in free space.
    free_space: Vec<Vec<f64>>,
    /// The places of the heights among the unknowns.
    heights: Vec<usize>,
    height_errors: Vec<f64>,
    lags: Vec<f64>,
}

impl<'a> Grid<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let planned = problem.planned_shared();
        let free_space = |trace: &Trace| {
            trace
                .signals(Model::FreeSpace, problem.guess(trace, &planned))
                .to_vec()
        };
        let is_height = |place: &usize| matches!(problem.unknowns[*place], Unknown::Height(_));
        let heights: Vec<usize> = (0..problem.unknowns.len()).filter(is_height).collect();
        let step = problem.traces.iter().map(fringe).fold(f64::MAX, f64::min) / STEPS_IN_A_FRINGE;
        let rate = problem.traces.iter().map(fastest_tide).fold(1e-9, f64::max);
        Self {
            problem,
            free_space: problem.traces.iter().map(free_space).collect(),
            height_errors: if heights.is_empty() {
                vec![0.0]
            } else {
                steps(HEIGHT_REACH, step)
            },
            // Where both ends are fixed, the tide moves the pattern twice as fast.
            lags: if problem.unknowns.contains(&Unknown::Lag) {
                steps(LAG_REACH, step / rate / 2.0)
            } else {
                vec![0.0]
            },
            heights,
        }
    }

    /// Returns the best grid points that lie well apart. All heights are varied together, and if
    /// there are just two, each is also varied alone.
    fn starts(&self) -> Vec<Vec<f64>> {
        let mut movers = vec![&self.heights[..]];
        if self.heights.len() == 2 {
            movers.extend(self.heights.chunks(1));
        }
        let lag_place = self
            .problem
            .unknowns
            .iter()
            .position(|unknown| *unknown == Unknown::Lag);
        let mut scored = Vec::new();
        for lag in &self.lags {
            for error in &self.height_errors {
                for places in &movers {
                    let mut shared = self.problem.planned_shared();
                    for place in *places {
                        shared[*place] = *error;
                    }
                    if let Some(place) = lag_place {
                        shared[place] = *lag;
                    }
                    scored.push((self.cost(&shared, None), shared));
                }
            }
        }
        scored.sort_by(|one, other| one.0.total_cmp(&other.0));
        let mut starts: Vec<Vec<f64>> = Vec::new();
        for (_, shared) in scored {
            if starts.len() < STARTS
                && starts
                    .iter()
                    .all(|start| separation(self.problem, start, &shared) > 0.12)
            {
                starts.push(shared);
            }
        }
        starts
            .into_iter()
            .map(|start| self.search_each_height(start))
            .collect()
    }

    /// Improves a start by searching each height in turn, if there are more than two. It also puts
    /// the reflection in the middle of its range.
    fn search_each_height(&self, mut shared: Vec<f64>) -> Vec<f64> {
        let in_turn = if self.heights.len() > 2 {
            self.heights.repeat(2)
        } else {
            Vec::new()
        };
        for place in in_turn {
            let mut tried = shared.clone();
            let costs = self
                .height_errors
                .iter()
                .copied()
                .chain([shared[place]])
                .map(|error| {
                    tried[place] = error;
                    (self.cost(&tried, Some(place)), error)
                });
            shared[place] = costs
                .min_by(|one, other| one.0.total_cmp(&other.0))
                .map_or(0.0, |(_, error)| error);
        }
        if let Some(place) = self.problem.reflection_place() {
            shared[place] = 0.5;
        }
        shared
    }

    /// Scores a grid point. If `changed` names an unknown, only the links that depend on it count.
    fn cost(&self, shared: &[f64], changed: Option<usize>) -> f64 {
        let mut cost = separation(self.problem, shared, &self.problem.planned_shared()).powi(2);
        for (trace, free_space) in self.problem.traces.iter().zip(&self.free_space) {
            if changed.is_some() && !self.problem.places(trace).contains(&changed) {
                continue;
            }
            let mut guess = self.problem.guess(trace, shared);
            guess[REFLECTION] = SOFT_REFLECTION;
            let signals = trace.signals(self.problem.model, guess);
            let fades = trace.samples.iter().zip(signals.iter()).zip(free_space);
            cost += regression_cost(fades.filter_map(|((sample, signal), free)| {
                Some((signal - free, sample.reading()? - free))
            }));
        }
        cost
    }
}

/// The negative log-likelihood of a straight line through pairs of a predicted and a measured fade.
fn regression_cost(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let mut sums = [0.0; 6];
    for (x, y) in pairs {
        for (sum, term) in sums.iter_mut().zip([1.0, x, y, x * x, x * y, y * y]) {
            *sum += term;
        }
    }
    let count = sums[0].max(1.0);
    let [_, x, y, xx, xy, yy] = sums.map(|sum| sum / count);
    let predicted = xx - x * x + 1e-9;
    let covariance = xy - x * y;
    // Measured fades are never upside down, nor much deeper than those of a strong reflection.
    let slope = (covariance / predicted).clamp(0.0, 2.0);
    let left = yy - y * y - 2.0 * slope * covariance + slope * slope * predicted;
    count / 2.0 * left.max(0.01).ln()
}

/// Even steps from `-reach` to `reach`, of about `step`.
fn steps(reach: f64, step: f64) -> Vec<f64> {
    let count = (reach / step).clamp(STEPS[0], STEPS[1]) as i32;
    (-count..=count)
        .map(|place| reach * f64::from(place) / f64::from(count))
        .collect()
}

/// Returns the change of one height, in metres, that moves the pattern from one fade to the next.
/// It is the lower quartile over the samples.
fn fringe(trace: &Trace) -> f64 {
    let levels = trace.levels(0.0);
    let fringes = trace
        .samples
        .iter()
        .zip(levels.iter())
        .filter_map(|(sample, level)| {
            let path = sample.hop.path(Metres(*level))?;
            let tallest = path.tx_height.0.max(path.rx_height.0).max(0.1);
            Some(sample.hop.channel.frequency.wavelength().0 * path.distance.0 / (2.0 * tallest))
        });
    BoxPlot::of(&Vec::from_iter(fringes)).quartiles[0]
}

/// Returns the fastest rise or fall of the water during a trace, in metres a minute.
fn fastest_tide(trace: &Trace) -> f64 {
    let minutes = 30.0;
    let before = trace.levels(minutes);
    let changes = before
        .iter()
        .zip(trace.levels(0.0).iter())
        .map(|(before, now)| (now - before).abs())
        .fold(0.0, f64::max);
    changes / minutes
}
