//! Lowers the cost of a solution step by step, from its gradient and curvature.

use nalgebra::Vector4;

use super::{Expanded, LEAST_CHANCE, Problem, Solution};
use crate::calibration::equations::{Information, LinkInformation};
use crate::calibration::likelihood::OFFSET;

const MOST_ROUNDS: usize = 60;
/// A round that lowers the cost by less than this is the last.
const SETTLED: f64 = 0.002;

impl Problem<'_> {
    /// Gives a function that turns the vector of a sample's term into one over all of its link's
    /// figures.
    pub fn expander(
        &self,
        link: usize,
        solution: &Solution,
        free: &[bool],
    ) -> impl Fn(usize, Vector4<f64>) -> Expanded {
        let trace = &self.traces[link];
        let guess = self.guess(trace, &solution.values);
        let places = self.places(trace);
        let slopes: [Option<Vec<f64>>; 4] = std::array::from_fn(|figure| {
            places[figure]
                .filter(|place| free[*place])
                .map(|_| trace.slopes(self.model, guess, figure))
        });
        move |sample, own| {
            Expanded::from_fn(|row, _| match slopes.get(row) {
                Some(slopes) => slopes
                    .as_ref()
                    .map_or(0.0, |slopes| own[OFFSET] * slopes[sample]),
                None => own[row - 4],
            })
        }
    }

    /// Adds a vector over one link's figures to one over all parameters.
    pub fn add_to(&self, all: &mut [f64], link: usize, part: &Expanded) {
        let own = (0..4).map(|figure| Some(self.own(link, figure)));
        for (place, value) in self
            .places(&self.traces[link])
            .into_iter()
            .chain(own)
            .zip(part.iter())
        {
            if let Some(place) = place {
                all[place] += value;
            }
        }
    }

    /// The cost's gradient, and the information on the parameters.
    pub fn linearise(&self, solution: &Solution, free: &[bool]) -> (Vec<f64>, Information) {
        let priors: Vec<f64> = self
            .parameters
            .iter()
            .map(|parameter| parameter.prior.powi(-2))
            .collect();
        let pull = |place: usize| {
            (solution.values[place] - self.parameters[place].planned) * priors[place]
        };
        let mut gradient: Vec<f64> = (0..priors.len()).map(pull).collect();
        let mut links = Vec::new();
        for (link, trace) in self.traces.iter().enumerate() {
            let expand = self.expander(link, solution, free);
            let mut own_gradient = Expanded::zeros();
            let mut information = LinkInformation::zeros();
            self.each_term(link, solution, |sample, term| {
                own_gradient += expand(sample, term.gradient);
                for root in term.information.map(|root| expand(sample, root)) {
                    information += root * root.transpose();
                }
            });
            self.add_to(&mut gradient, link, &(own_gradient / trace.redundancy));
            links.push((self.places(trace), information / trace.redundancy));
        }
        (gradient, Information { links, priors })
    }

    /// One round of expectation and maximisation for the share of each link's packets that chance
    /// loses.
    fn update_chance_losses(&self, solution: &mut Solution) {
        for link in 0..self.traces.len() {
            if solution.chance_losses[link] <= LEAST_CHANCE {
                continue;
            }
            let mut count = 0.0;
            let mut lost = 0.0;
            self.each_term(link, solution, |_, term| {
                count += 1.0;
                lost += term.lost_by_chance;
            });
            solution.chance_losses[link] =
                (lost / f64::max(count, 1.0)).clamp(2.0 * LEAST_CHANCE, 0.999);
        }
    }

    /// Descends to the nearest local minimum by the Levenberg-Marquardt method. Only the parameters
    /// that are `free` move.
    pub fn refine(&self, mut solution: Solution, free: &[bool]) -> Solution {
        self.clamp(&mut solution.values);
        let mut cost = self.cost(&solution);
        let mut damping = 1e-3;
        for _ in 0..MOST_ROUNDS {
            let (gradient, information) = self.linearise(&solution, free);
            let can_move = |place: usize| {
                let bound = self.parameters[place].bounds[usize::from(gradient[place] < 0.0)];
                free[place] && solution.values[place] != bound
            };
            let moving: Vec<bool> = (0..free.len()).map(can_move).collect();
            while damping < 1e5 {
                let step = information
                    .invert(&moving, damping)
                    .map(|inverse| inverse.times(&gradient));
                let mut tried = solution.clone();
                for (value, step) in tried.values.iter_mut().zip(step.unwrap_or_default()) {
                    *value -= step;
                }
                self.clamp(&mut tried.values);
                if self.cost(&tried) < cost {
                    solution = tried;
                    damping = (damping / 10.0).max(1e-6);
                    break;
                }
                damping = (damping * 10.0).max(1e-3);
            }
            self.update_chance_losses(&mut solution);
            let before = std::mem::replace(&mut cost, self.cost(&solution));
            if before - cost < SETTLED {
                break;
            }
        }
        solution
    }
}
