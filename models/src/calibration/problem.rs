//! The parameters of a fit, their cost over all links, and the way downhill from a start.

use std::collections::BTreeSet;

use nalgebra::{SVector, Vector4};

use super::data::{LinkData, Observation, Site, Unknown};
use super::equations::{Information, LinkInformation};
use super::likelihood::{FLOOR, FLOOR_SCATTER, OFFSET, Receiver, SCATTER, Term};
use super::track::{Guess, Track};
use crate::propagation::Model;
use crate::statistics::BoxPlot;

/// How far either way a height error is searched for in metres, and a lag in minutes.
pub const HEIGHT_REACH: f64 = 2.0;
pub const LAG_REACH: f64 = 180.0;
const MOST_ROUNDS: usize = 60;
/// A round that lowers the cost by less than this is the last.
const SETTLED: f64 = 0.002;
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

#[derive(Clone)]
pub struct Problem<'a> {
    pub model: Model,
    pub tracks: Vec<Track<'a>>,
    pub unknowns: Vec<Unknown>,
    pub parameters: Vec<Parameter>,
    /// For each track, the floor in dBm when its figure is 1.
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
fn unknowns_of(track: &Track) -> [Unknown; 4] {
    [
        Unknown::Height(track.ends[0]),
        Unknown::Height(track.ends[1]),
        Unknown::Lag,
        Unknown::Reflection,
    ]
}

fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    BoxPlot::of(&Vec::from_iter(values)).quartiles
}

impl<'a> Problem<'a> {
    pub fn new(site: &Site, links: &[LinkData], tracks: Vec<Track<'a>>) -> Self {
        let mut unknowns = BTreeSet::new();
        for track in &tracks {
            let is_open = |end: usize| track.is_fixed(end) && !site.masts[track.ends[end]].is_known;
            let open = [
                is_open(0),
                is_open(1),
                track.is_tidal() && !site.tide_is_known,
                !site.reflection_is_known,
            ];
            unknowns.extend(
                unknowns_of(track)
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
        for (link, track) in links.iter().zip(&tracks) {
            // Half of the readings cannot lie well under the floor.
            let highest = link
                .noise
                .map(|noise| noise.highest.0.min(quartiles(track.readings())[1] + 1.0));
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
            tracks,
            unknowns: unknowns.into_iter().collect(),
            parameters,
            highest_floors,
            held_out: 0..0,
            reflection: site.reflection,
        }
    }

    pub fn with_tracks(&self, change: impl Fn(&Track<'a>) -> Track<'a>) -> Self {
        Self {
            tracks: self.tracks.iter().map(change).collect(),
            ..self.clone()
        }
    }

    /// With each noise floor at its lowest.
    pub fn without_floors(&self) -> Self {
        let places = |link: usize| [FLOOR, FLOOR_SCATTER].map(|figure| self.own(link, figure));
        self.holding((0..self.tracks.len()).flat_map(places))
    }

    /// With the plan's heights and tide.
    pub fn with_planned_geometry(&self) -> Self {
        self.holding(
            (0..self.unknowns.len()).filter(|place| Some(*place) != self.reflection_place()),
        )
    }

    pub fn with_planned_reflection(&self) -> Self {
        self.holding(self.reflection_place().into_iter())
    }

    /// With the plan's values at these places.
    fn holding(&self, places: impl Iterator<Item = usize>) -> Self {
        let mut held = self.clone();
        for place in places {
            held.parameters[place].bounds = [self.parameters[place].planned; 2];
        }
        held
    }

    /// Whether a noise floor is fitted.
    pub fn has_floors(&self) -> bool {
        (0..self.tracks.len()).any(|link| !self.parameters[self.own(link, FLOOR)].is_known())
    }

    /// `None` if the reflection is known.
    pub fn reflection_place(&self) -> Option<usize> {
        self.unknowns.binary_search(&Unknown::Reflection).ok()
    }

    /// The place among the parameters of one of a link's own figures.
    pub fn own(&self, link: usize, figure: usize) -> usize {
        self.unknowns.len() + 4 * link + figure
    }

    pub fn places(&self, track: &Track) -> [Option<usize>; 4] {
        unknowns_of(track).map(|unknown| self.unknowns.binary_search(&unknown).ok())
    }

    /// `shared` starts with a value for each unknown.
    pub fn guess(&self, track: &Track, shared: &[f64]) -> Guess {
        let mut guess = [0.0, 0.0, 0.0, self.reflection, 0.0];
        for (figure, place) in guess.iter_mut().zip(self.places(track)) {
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
        for (link, track) in self.tracks.iter().enumerate() {
            let signals = track.signals(self.model, self.guess(track, shared));
            let pairs = track.samples.iter().zip(signals.iter());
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
            let lost = track
                .samples
                .iter()
                .filter(|sample| matches!(sample.observation, Observation::Lost { .. }));
            let share = lost.count() as f64 / track.samples.len().max(1) as f64;
            solution.chance_losses.push((share / 2.0).max(LEAST_CHANCE));
        }
        self.clamp(&mut solution.values);
        solution
    }

    fn clamp(&self, values: &mut [f64]) {
        for (
            value,
            Parameter {
                bounds: [low, high],
                ..
            },
        ) in values.iter_mut().zip(&self.parameters)
        {
            *value = value.clamp(*low, *high);
        }
    }

    /// Visits the term of each of a link's samples that counts, with the sample's place.
    pub fn each_term(&self, link: usize, solution: &Solution, mut each: impl FnMut(usize, Term)) {
        let track = &self.tracks[link];
        let signals = track.signals(self.model, self.guess(track, &solution.values));
        let receiver = self.receiver(link, solution);
        for (place, sample) in track.samples.iter().enumerate() {
            if !self.held_out.contains(&track.blocks[place]) {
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
        for (link, track) in self.tracks.iter().enumerate() {
            self.each_term(link, solution, |_, term| {
                cost += term.cost / track.redundancy
            });
        }
        cost
    }

    /// Gives a function that turns the vector of a sample's term into one over all of its link's
    /// figures.
    pub fn expander(
        &self,
        link: usize,
        solution: &Solution,
        free: &[bool],
    ) -> impl Fn(usize, Vector4<f64>) -> Expanded {
        let track = &self.tracks[link];
        let guess = self.guess(track, &solution.values);
        let places = self.places(track);
        let slopes: [Option<Vec<f64>>; 4] = std::array::from_fn(|figure| {
            places[figure]
                .filter(|place| free[*place])
                .map(|_| track.slopes(self.model, guess, figure))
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
            .places(&self.tracks[link])
            .into_iter()
            .chain(own)
            .zip(part.iter())
        {
            place.into_iter().for_each(|place| all[place] += value);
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
        for (link, track) in self.tracks.iter().enumerate() {
            let expand = self.expander(link, solution, free);
            let mut own_gradient = Expanded::zeros();
            let mut information = LinkInformation::zeros();
            self.each_term(link, solution, |sample, term| {
                own_gradient += expand(sample, term.gradient);
                for root in term.information.map(|root| expand(sample, root)) {
                    information += root * root.transpose();
                }
            });
            self.add_to(&mut gradient, link, &(own_gradient / track.redundancy));
            links.push((self.places(track), information / track.redundancy));
        }
        (gradient, Information { links, priors })
    }

    /// One round of expectation and maximisation for the share of each link's packets that chance
    /// loses.
    fn update_chance_losses(&self, solution: &mut Solution) {
        for link in 0..self.tracks.len() {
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

    /// Goes downhill to the bottom of the valley, by Levenberg and Marquardt. Only what is `free`
    /// moves.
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
                tried
                    .values
                    .iter_mut()
                    .zip(step.unwrap_or_default())
                    .for_each(|(value, step)| *value -= step);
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
