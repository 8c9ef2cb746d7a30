//! One attempt at a fit: its best solution, its intervals, and which parameters the readings
//! determine.

use super::data::{Site, Unknown};
use super::intervals::Intervals;
use super::likelihood::{FLOOR, OFFSET};
use super::problem::{Problem, Solution};
use super::search::ranked;
use super::validated::Validated;

/// A figure counts as found if its interval is narrower than this.
const FOUND_HEIGHT_M: f64 = 0.4;
const FOUND_LAG_MIN: f64 = 40.0;
const FOUND_REFLECTION: f64 = 0.3;
const FOUND_OFFSET_DB: f64 = 4.0;
const FOUND_FLOOR_DB: f64 = 6.0;
/// A fit whose cost is within this of the best is as good.
const AS_GOOD: f64 = 4.0;
/// The steps in which other strengths of the reflection are tried.
const REFLECTION_STEP: f64 = 0.1;

/// The best solution of a problem, and how well the readings determine it.
pub struct Attempt<'a> {
    /// The problem that was solved. It fits noise floors only if the readings call for them.
    pub problem: Problem<'a>,
    pub best: Validated,
    pub intervals: Intervals,
    /// For each parameter, whether the readings pin it down.
    pub found: Vec<bool>,
    /// The fit with the plan's values for what was not found. It is `None` if all was found, or if
    /// those values fit the readings worse.
    pub held: Option<Validated>,
    /// A strong reflection over a noise floor fits as well as a weaker one without.
    pub floor_mimics_reflection: bool,
}

impl<'a> Attempt<'a> {
    /// Solves the problem. `starts` has one solution near each local minimum that is worth
    /// refining.
    pub fn new(site: &Site, problem: &Problem<'a>, starts: &[Solution]) -> Self {
        let mut optima = refined_optima(problem, starts);
        let mut rivals = optima.clone();
        let mut simplest = problem.clone();
        if problem.has_floors() {
            rivals.extend(other_reflections(problem, &optima[0]));
            let no_floors = problem.without_floors();
            let optima_without_floors = refined_optima(&no_floors, &optima);
            rivals.extend(optima_without_floors.clone());
            if no_floors.cost(&optima_without_floors[0]) < problem.cost(&optima[0]) + AS_GOOD {
                simplest = no_floors;
                optima = optima_without_floors;
            }
        }
        let best = Validated::new(&simplest, optima.swap_remove(0), &simplest.all_free());
        let least_cost = rivals
            .iter()
            .map(|rival| problem.cost(rival))
            .fold(best.cost, f64::min);
        rivals.retain(|rival| problem.cost(rival) < least_cost + AS_GOOD);

        let floor_mimics_reflection = problem
            .reflection_place()
            .filter(|_| problem.has_floors())
            .is_some_and(|place| {
                rivals.iter().any(|rival| {
                    rival.values[place] > best.solution.values[place] + FOUND_REFLECTION
                })
            });
        Self {
            floor_mimics_reflection,
            ..Self::about(site, simplest, best, &rivals)
        }
    }

    /// Finds the intervals around `best`. `rivals` are other solutions that fit as well.
    pub fn about(site: &Site, problem: Problem<'a>, best: Validated, rivals: &[Solution]) -> Self {
        let intervals = Intervals::new(site, &problem, &best, rivals);
        let found = Vec::from_iter(
            (0..problem.parameters.len()).map(|place| is_narrow(&problem, &intervals, place)),
        );
        let held = hold_the_rest(&problem, &best, &found);
        Self {
            problem,
            best,
            intervals,
            found,
            held,
            floor_mimics_reflection: false,
        }
    }

    /// Returns the fit whose values are to be reported.
    pub fn chosen(&self) -> &Validated {
        self.held.as_ref().unwrap_or(&self.best)
    }
}

/// Refines each start to its local minimum, and returns those with the best first.
fn refined_optima(problem: &Problem, starts: &[Solution]) -> Vec<Solution> {
    let free = problem.all_free();
    ranked(
        problem,
        starts
            .iter()
            .map(|start| problem.refine(start.clone(), &free))
            .collect(),
    )
}

/// The best solutions with a weaker and with a stronger reflection, for as long as they fit as
/// well.
///
/// A noise floor fills the nulls just as a weak reflection does. So the cost has a long, bent
/// valley, whose length the curvature at one point does not show.
fn other_reflections(problem: &Problem, best: &Solution) -> Vec<Solution> {
    let Some(place) = problem.reflection_place() else {
        return Vec::new();
    };
    let mut free = problem.all_free();
    free[place] = false;
    let most_cost = problem.cost(best) + AS_GOOD;
    let walk = |step: f64| {
        let next = |last: &Solution| {
            let mut start = last.clone();
            start.values[place] = (last.values[place] + step).clamp(0.0, 1.0);
            let has_moved = start.values[place] != last.values[place];
            has_moved
                .then(|| problem.refine(start, &free))
                .filter(|next| problem.cost(next) < most_cost)
        };
        Vec::from_iter(std::iter::successors(next(best), next))
    };
    [walk(-REFLECTION_STEP), walk(REFLECTION_STEP)].concat()
}

/// Whether the data pin a parameter down. A link's scatter is always fitted, so it counts as pinned
/// down.
fn is_narrow(problem: &Problem, intervals: &Intervals, place: usize) -> bool {
    let [low, high] = intervals.measured[place];
    let bounds = problem.parameters[place].bounds;
    // An interval that ends at the edge of the search may go on beyond it.
    let is_inside = bounds[0] < low && high < bounds[1];
    match problem.unknowns.get(place) {
        Some(Unknown::Height(_)) => is_inside && high - low < FOUND_HEIGHT_M,
        Some(Unknown::Lag) => is_inside && high - low < FOUND_LAG_MIN,
        Some(Unknown::Reflection) => high - low < FOUND_REFLECTION,
        None => match (place - problem.unknowns.len()) % 4 {
            OFFSET => high - low < FOUND_OFFSET_DB,
            FLOOR => bounds[0] < low && 10.0 * (high / low).log10() < FOUND_FLOOR_DB,
            _ => true,
        },
    }
}

/// Fits again with the plan's figures for what was not found, so that noise does not move the
/// offsets.
fn hold_the_rest(problem: &Problem, best: &Validated, found: &[bool]) -> Option<Validated> {
    let mut free = problem.all_free();
    let mut start = best.solution.clone();
    for place in (0..problem.unknowns.len()).filter(|place| !found[*place]) {
        free[place] = false;
        start.values[place] = problem.parameters[place].planned;
    }
    if free == problem.all_free() {
        return None;
    }
    let held = problem.refine(start, &free);
    (problem.cost(&held) < best.cost + AS_GOOD).then(|| Validated::new(problem, held, &free))
}
