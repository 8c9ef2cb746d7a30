//! A solution together with its cross-validation.

use super::folds::Refits;
use super::problem::{Problem, Solution};

/// A solution, with how it does on held-out readings.
pub struct Validated {
    pub solution: Solution,
    pub cost: f64,
    pub refits: Refits,
}

impl Validated {
    /// Cross-validates a solution, refitting the parameters that are `free`.
    pub fn new(problem: &Problem, solution: Solution, free: &[bool]) -> Self {
        Self {
            refits: Refits::new(problem, &solution, free),
            cost: problem.cost(&solution),
            solution,
        }
    }

    /// Fits with the plan's heights, tide and reflection held fixed.
    pub fn as_planned(problem: &Problem) -> Self {
        Self::from_the_plan(&problem.with_planned_geometry().with_planned_reflection())
    }

    /// Finds the local minimum that lies downhill from the plan's values.
    pub fn from_the_plan(problem: &Problem) -> Self {
        let free = problem.all_free();
        let start = problem.start(&problem.planned_shared(), 0.5);
        Self::new(problem, problem.refine(start, &free), &free)
    }
}
