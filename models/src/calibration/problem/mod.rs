//! The parameters of a fit, and their cost over all links.

mod descent;

use std::collections::BTreeSet;

use nalgebra::{SVector, Vector4};

use super::data::{LinkData, Observation, Site, Unknown};
use super::likelihood::{FLOOR, FLOOR_SCATTER, OFFSET, Receiver, SCATTER, Term};
use super::trace::{Guess, Trace};
use crate::propagation::Model;
use crate::statistics::BoxPlot;

/// How far either way a height error is searched for in metres, and a lag in minutes.
pub const HEIGHT_REACH: f64 = 2.0;
pub const LAG_REACH: f64 = 180.0;
const LEAST_CHANCE: f64 = 1e-6;

/// One number that is fitted.
#[derive(Debug, Clone, Copy)]
pub struct Parameter {
    /// Its value by the plan.
    pub planned: f64,
    pub bounds: [f64; 2],
    /// The standard deviation of a weak belief in the planned value. It settles what the data leave
    /// open.
    prior: f64,
}

/// A value for each parameter: the shared ones first, and then four for each link.
#[derive(Debug, Clone)]
pub struct Solution {
    pub values: Vec<f64>,
    chance_losses: Vec<f64>,
}

/// All that is to be fitted: the links' samples, the model, and the parameters with their bounds.
#[derive(Clone)]
pub struct Problem<'a> {
    pub model: Model,
    pub traces: Vec<Trace<'a>>,
    pub unknowns: Vec<Unknown>,
    pub parameters: Vec<Parameter>,
    /// For each trace, the floor in dBm when its figure is 1.
    pub highest_floors: Vec<Option<f64>>,
    /// The samples in these blocks do not count.
    pub held_out: std::ops::Range<usize>,
    reflection: f64,
}

/// A [`Term`]'s vector over a link's four shared figures and its four own.
pub type Expanded = SVector<f64, 8>;

impl Parameter {
    fn new(planned: f64, bounds: [f64; 2], prior: f64) -> Self {
        Self {
            planned,
            bounds,
            prior,
        }
    }

    pub fn is_known(&self) -> bool {
        self.bounds[0] == self.bounds[1]
    }
}

/// What a link's prediction depends on, in the order of a [`Guess`].
fn unknowns_of(trace: &Trace) -> [Unknown; 4] {
    [
        Unknown::Height(trace.ends[0]),
        Unknown::Height(trace.ends[1]),
        Unknown::Lag,
        Unknown::Reflection,
    ]
}

fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    BoxPlot::of(&Vec::from_iter(values)).quartiles
}

impl<'a> Problem<'a> {
    pub fn new(site: &Site, links: &[LinkData], traces: Vec<Trace<'a>>) -> Self {
        let mut unknowns = BTreeSet::new();
        for trace in &traces {
            let is_open = |end: usize| trace.is_fixed(end) && !site.masts[trace.ends[end]].is_known;
            let open = [
                is_open(0),
                is_open(1),
                trace.is_tidal() && !site.tide_is_known,
                !site.reflection_is_known,
            ];
            unknowns.extend(
                unknowns_of(trace)
                    .into_iter()
                    .zip(open)
                    .filter(|(_, open)| *open)
                    .map(|(it, _)| it),
            );
        }
        let shared = |unknown: &Unknown| match unknown {
            Unknown::Height(_) => {
                Parameter::new(0.0, [-HEIGHT_REACH, HEIGHT_REACH], HEIGHT_REACH / 2.0)
            }
            Unknown::Lag => Parameter::new(0.0, [-LAG_REACH, LAG_REACH], LAG_REACH / 2.0),
            Unknown::Reflection => Parameter::new(site.reflection, [0.0, 1.0], 1.0),
        };
        let mut parameters: Vec<Parameter> = unknowns.iter().map(shared).collect();
        let mut highest_floors = Vec::new();
        for (link, trace) in links.iter().zip(&traces) {
            // Half of the readings cannot lie well under the floor.
            let highest = link
                .noise
                .map(|noise| noise.highest.0.min(quartiles(trace.readings())[1] + 1.0));
            let lowest = link.noise.and_then(|noise| noise.lowest).zip(highest);
            let least_floor = lowest.map_or(0.0, |(lowest, highest)| {
                10f64.powf((lowest.0 - highest) / 10.0).min(0.1)
            });
            let only_if = |is_open: bool, bounds| if is_open { bounds } else { [0.0; 2] };
            parameters.extend([
                Parameter::new(0.0, only_if(!link.gain_is_known, [-300.0, 300.0]), 100.0),
                Parameter::new(
                    least_floor,
                    only_if(highest.is_some(), [least_floor, 1.0]),
                    1.0,
                ),
                Parameter::new(1.0, [-3.0, 4.0], 10.0),
                Parameter::new(0.0, only_if(highest.is_some(), [-3.0, 1.0]), 1.0),
            ]);
            highest_floors.push(highest);
        }
        Self {
            model: Model::Intertidal,
            traces,
            unknowns: unknowns.into_iter().collect(),
            parameters,
            highest_floors,
            held_out: 0..0,
            reflection: site.reflection,
        }
    }

    pub fn with_traces(&self, change: impl Fn(&Trace<'a>) -> Trace<'a>) -> Self {
        Self {
            traces: self.traces.iter().map(change).collect(),
            ..self.clone()
        }
    }

    /// Returns the problem with each noise floor held at its lowest.
    pub fn without_floors(&self) -> Self {
        let places = |link: usize| [FLOOR, FLOOR_SCATTER].map(|figure| self.own(link, figure));
        self.holding((0..self.traces.len()).flat_map(places))
    }

    /// Returns the problem with the heights and the tide held as planned.
    pub fn with_planned_geometry(&self) -> Self {
        self.holding(
            (0..self.unknowns.len()).filter(|place| Some(*place) != self.reflection_place()),
        )
    }

    /// Returns the problem with the reflection held as planned.
    pub fn with_planned_reflection(&self) -> Self {
        self.holding(self.reflection_place().into_iter())
    }

    /// Returns the problem with the parameters at these indices held as planned.
    fn holding(&self, places: impl Iterator<Item = usize>) -> Self {
        let mut held = self.clone();
        for place in places {
            held.parameters[place].bounds = [self.parameters[place].planned; 2];
        }
        held
    }

    /// Whether a noise floor is fitted.
    pub fn has_floors(&self) -> bool {
        (0..self.traces.len()).any(|link| !self.parameters[self.own(link, FLOOR)].is_known())
    }

    /// Returns the reflection's index among the parameters, or `None` if it is known.
    pub fn reflection_place(&self) -> Option<usize> {
        self.unknowns.binary_search(&Unknown::Reflection).ok()
    }

    /// The place among the parameters of one of a link's own figures.
    pub fn own(&self, link: usize, figure: usize) -> usize {
        self.unknowns.len() + 4 * link + figure
    }

    /// Returns the index of each shared parameter that a link depends on, in the order of a
    /// [`Guess`].
    pub fn places(&self, trace: &Trace) -> [Option<usize>; 4] {
        unknowns_of(trace).map(|unknown| self.unknowns.binary_search(&unknown).ok())
    }

    /// Picks a link's inputs from `shared`, which starts with a value for each unknown.
    pub fn guess(&self, trace: &Trace, shared: &[f64]) -> Guess {
        let mut guess = [0.0, 0.0, 0.0, self.reflection, 0.0];
        for (figure, place) in guess.iter_mut().zip(self.places(trace)) {
            *figure = place.map_or(*figure, |place| shared[place]);
        }
        guess
    }

    pub fn receiver(&self, link: usize, solution: &Solution) -> Receiver {
        Receiver {
            figures: Vector4::from_column_slice(&solution.values[self.own(link, 0)..][..4]),
            highest_floor: self.highest_floors[link],
            chance_loss: solution.chance_losses[link],
        }
    }

    /// Which parameters can move at all.
    pub fn all_free(&self) -> Vec<bool> {
        self.parameters
            .iter()
            .map(|parameter| !parameter.is_known())
            .collect()
    }

    pub fn planned_shared(&self) -> Vec<f64> {
        self.parameters[..self.unknowns.len()]
            .iter()
            .map(|parameter| parameter.planned)
            .collect()
    }

    /// A start with these shared values. Each floor that can move starts at `floor`, as a share of
    /// its highest.
    pub fn start(&self, shared: &[f64], floor: f64) -> Solution {
        let mut solution = Solution {
            values: shared.to_vec(),
            chance_losses: Vec::new(),
        };
        for (link, trace) in self.traces.iter().enumerate() {
            let signals = trace.signals(self.model, self.guess(trace, shared));
            let pairs = trace.samples.iter().zip(signals.iter());
            let errors =
                quartiles(pairs.filter_map(|(sample, signal)| Some(sample.reading()? - signal)));
            let mut figures = [0.0; 4];
            figures[OFFSET] = errors[1];
            figures[FLOOR] = floor;
            figures[FLOOR_SCATTER] = 0.0;
            // A wide start keeps good readings from being taken for outliers.
            let known_offset = if self.parameters[self.own(link, OFFSET)].is_known() {
                errors[1].abs()
            } else {
                0.0
            };
            figures[SCATTER] = (errors[2] - errors[0] + known_offset + 1.0).ln();
            solution.values.extend(figures);
            let lost = trace
                .samples
                .iter()
                .filter(|sample| matches!(sample.observation, Observation::Lost { .. }));
            let share = lost.count() as f64 / trace.samples.len().max(1) as f64;
            solution.chance_losses.push((share / 2.0).max(LEAST_CHANCE));
        }
        self.clamp(&mut solution.values);
        solution
    }

    fn clamp(&self, values: &mut [f64]) {
        for (value, parameter) in values.iter_mut().zip(&self.parameters) {
            let [low, high] = parameter.bounds;
            *value = value.clamp(low, high);
        }
    }

    /// Visits the term of each of a link's samples that counts, with the sample's place.
    pub fn each_term(&self, link: usize, solution: &Solution, mut each: impl FnMut(usize, Term)) {
        let trace = &self.traces[link];
        let signals = trace.signals(self.model, self.guess(trace, &solution.values));
        let receiver = self.receiver(link, solution);
        for (place, sample) in trace.samples.iter().enumerate() {
            if !self.held_out.contains(&trace.blocks[place]) {
                each(place, receiver.term(signals[place], sample.observation));
            }
        }
    }

    /// The negative logarithm of the likelihood times the priors.
    pub fn cost(&self, solution: &Solution) -> f64 {
        let prior = |(parameter, value): (&Parameter, &f64)| {
            ((value - parameter.planned) / parameter.prior).powi(2)
        };
        let mut cost = self
            .parameters
            .iter()
            .zip(&solution.values)
            .map(prior)
            .sum::<f64>()
            / 2.0;
        for (link, trace) in self.traces.iter().enumerate() {
            self.each_term(link, solution, |_, term| {
                cost += term.cost / trace.redundancy
            });
        }
        cost
    }
}
