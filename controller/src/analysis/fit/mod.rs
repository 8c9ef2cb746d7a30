//! Calibrates a plan from its measurements: gain offsets, antenna heights and the tide's lag.
//! docs/results.md gives the method.

mod folds;
mod search;
mod show;
mod track;

use nalgebra::{DMatrix, DVector};

use self::folds::folds;
use self::search::{Search, Unknown};
use self::track::Track;
use super::compare::Link;
use super::predict::Predictor;
use crate::problem::{Problem, Result};
use crate::recording::View;

/// The normal distribution's 95 %.
const NORMAL: f64 = 1.96;
/// A figure counts as found if half its interval is under this: metres, minutes and decibels.
const FOUND: (f64, f64, f64) = (0.2, 20.0, 2.0);
/// A fit whose log-likelihood is within this of the best is as good.
const AS_GOOD: f64 = 3.0;
/// Two estimates that are correlated more than this can stand in for each other.
const ENTANGLED: f64 = 0.85;
const LEAST_READINGS: f64 = 10.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// With 95 % confidence.
    pub interval: [f64; 2],
    pub is_found: bool,
}

#[derive(Debug, Clone)]
pub struct LinkFit {
    /// Its place among the comparison's links.
    pub link: usize,
    pub name: String,
    pub offset: Estimate,
    /// On held-out blocks of time: of the fit, and of an offset alone.
    pub holdout_rmse: Option<[f64; 2]>,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub model: &'static str,
    pub links: Vec<LinkFit>,
    /// In metres, for each fixed node.
    pub heights: Vec<(String, Estimate)>,
    /// In minutes. `None` where no tide moves a link.
    pub lag: Option<Estimate>,
    /// What the data leave open.
    pub notes: Vec<String>,
}

pub fn fit(view: &View, predictor: &Predictor, links: &[Link]) -> Result<Fit> {
    let mut tracks = track::tracks(view, predictor, links)?;
    tracks.retain(|track| track.readings() >= LEAST_READINGS);
    let Some(plan) = predictor.plan.as_ref().filter(|_| !tracks.is_empty()) else {
        let problem = Problem::new(format!("--fit finds no link with {LEAST_READINGS} readings that it can predict"));
        return Err(
            problem.fix("give a plan with both nodes' heights, their positions, and a tide that covers the dates")
        );
    };
    let (search, optima) = solve(Search::new(tracks));
    let covariance = search
        .information(&optima[0])
        .try_inverse()
        .unwrap_or_else(|| DMatrix::from_element(optima[0].len(), optima[0].len(), f64::MAX));
    let rivals: Vec<_> = optima.iter().filter(|rival| search.cost(rival) < search.cost(&optima[0]) + AS_GOOD).collect();
    let all = folds(&search, &optima[0], &vec![true; optima[0].len()]);
    let estimate = |(place, unknown): (usize, &Unknown)| {
        let half = (NORMAL * covariance[(place, place)].sqrt()).max(all.unknowns[place]);
        let estimate = Estimate::new(
            optima[0][place],
            half,
            rivals.iter().map(|rival| rival[place]),
            if *unknown == Unknown::Lag { FOUND.1 } else { FOUND.0 },
        );
        Estimate { is_found: estimate.is_found && estimate.value.abs() < 1.4 * unknown.reach(), ..estimate }
    };
    let mut estimates: Vec<Estimate> = search.unknowns.iter().enumerate().map(estimate).collect();
    let mut notes = Vec::new();
    if !follows_the_signal(&search, &optima[0]) && estimates.iter().any(|estimate| estimate.is_found) {
        notes
            .push("even when fitted, the model does not follow the signal, so its heights and lag mean nothing".into());
        estimates.iter_mut().for_each(|estimate| estimate.is_found = false);
    }

    // What is not found stays as planned, unless the data object, so that noise does not move the offsets.
    let free: Vec<bool> = estimates.iter().map(|estimate| estimate.is_found).collect();
    let held = free.contains(&false).then(|| {
        search.refine(optima[0].map_with_location(|place, _, value| if free[place] { value } else { 0.0 }), &free)
    });
    let held = held.filter(|held| !notes.is_empty() || search.cost(held) < search.cost(&optima[0]) + AS_GOOD);
    let (values, scores) = held.as_ref().map_or((&optima[0], None), |held| (held, Some(folds(&search, held, &free))));
    estimates.iter_mut().zip(values).for_each(|(estimate, value)| *estimate = estimate.at(*value));

    let unknown_name = |unknown: &Unknown| match unknown {
        Unknown::Height(node) => format!("the height of {}", plan.nodes[*node].name),
        Unknown::Lag => "the tide's lag".into(),
    };
    let (mut fits, mut with_offset) = (Vec::new(), vec![false; estimates.len()]);
    for (place, track) in search.tracks.iter().enumerate() {
        let spread = |values: &DVector<f64>| track.spread(&track.predicted(search.guess(track, values)));
        let Some((best, shown)) = spread(&optima[0]).zip(spread(values)) else { continue };
        let mean = search.slopes(track, &optima[0]).mean;
        let (shared, own) = (&covariance * &mean, best.deviation.powi(2) * track.redundancy / track.readings());
        let deviation = (own + mean.dot(&shared)).sqrt();
        let others = rivals.iter().filter_map(|rival| Some(spread(rival)?.offset));
        let offset =
            Estimate::new(best.offset, (NORMAL * deviation).max(all.offsets[place]), others, FOUND.2).at(shown.offset);
        for (unknown, entangled) in with_offset.iter_mut().enumerate() {
            *entangled |=
                !offset.is_found && shared[unknown].abs() > 0.5 * deviation * covariance[(unknown, unknown)].sqrt();
        }
        let (link, holdout_rmse) = (&links[track.link], scores.as_ref().unwrap_or(&all).rmse[place]);
        fits.push(LinkFit { link: track.link, name: format!("{} → {}", link.tx, link.rx), offset, holdout_rmse });
    }
    let is_open = notes.is_empty();
    for (place, unknown) in
        search.unknowns.iter().enumerate().filter(|(place, _)| is_open && !estimates[*place].is_found)
    {
        let is_entangled = |other: &usize| {
            *other != place
                && covariance[(place, *other)].abs()
                    > ENTANGLED * (covariance[(place, place)] * covariance[(*other, *other)]).sqrt()
        };
        let others = (0..estimates.len()).filter(is_entangled).map(|other| unknown_name(&search.unknowns[other]));
        let others: Vec<String> = others.chain(with_offset[place].then(|| "a gain offset".into())).collect();
        notes.push(match &others[..] {
            [] => format!("the data cannot tell {}: too wide a range of it fits as well", unknown_name(unknown)),
            _ => format!("the data cannot tell {} apart from {}", unknown_name(unknown), others.join(" or ")),
        });
    }
    if free.contains(&false) {
        let basis = if held.is_some() {
            "take the plan's figure for what is not found"
        } else {
            "hold only together with the best guess at the rest"
        };
        notes.push(format!("the offsets {basis}; a link that crosses a fade, on the flood and on the ebb, tells more"));
    }
    let named = search.unknowns.iter().zip(&estimates);
    let height = |(unknown, estimate): (&Unknown, &Estimate)| {
        if let Unknown::Height(node) = unknown { Some((plan.nodes[*node].name.clone(), *estimate)) } else { None }
    };
    Ok(Fit {
        model: predictor.model().name(),
        links: fits,
        heights: named.clone().filter_map(height).collect(),
        lag: named.clone().find(|(unknown, _)| **unknown == Unknown::Lag).map(|(_, estimate)| *estimate),
        notes,
    })
}

/// The search as it is weighted in the end, and its optima with the best first.
fn solve(search: Search) -> (Search, Vec<DVector<f64>>) {
    let optima = search.optima();
    let search = search.with_tracks(|track| {
        let guess = search.guess(track, &optima[0]);
        let mut track = track.within_tide(guess[2]);
        track.measure_redundancy(guess);
        track
    });
    let free = vec![true; search.unknowns.len()];
    let mut optima: Vec<_> = optima.into_iter().map(|start| search.refine(start, &free)).collect();
    optima.sort_by(|one, other| search.cost(one).total_cmp(&search.cost(other)));
    (search, optima)
}

/// Whether the fit accounts for half of what a constant for each link leaves, scatter aside.
fn follows_the_signal(search: &Search, values: &DVector<f64>) -> bool {
    let squares = |track: &Track| {
        let mut cells = track.predicted(search.guess(track, values));
        cells.retain(|(_, cell)| cell.count > 0.0);
        // Products of neighbours' errors keep what changes slowly, and lose the scatter.
        let slow = |level: fn(f64) -> f64| {
            let errors: Vec<f64> =
                cells.iter().map(|(predicted, cell)| cell.sum / cell.count - level(*predicted)).collect();
            let mean = errors.iter().sum::<f64>() / errors.len().max(1) as f64;
            errors.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum::<f64>()
        };
        [slow(|predicted| predicted), slow(|_| 0.0)]
    };
    let [left, whole] =
        search.tracks.iter().map(squares).fold([0.0; 2], |sums, more| [sums[0] + more[0], sums[1] + more[1]]);
    left < 0.5 * whole
}

impl Estimate {
    /// The interval also takes in the `rivals`.
    fn new(value: f64, half: f64, rivals: impl Iterator<Item = f64>, enough: f64) -> Self {
        let interval =
            rivals.fold([value - half, value + half], |[low, high], rival| [low.min(rival), high.max(rival)]);
        Self { value, interval, is_found: interval[1] - interval[0] < 2.0 * enough }
    }

    fn at(self, value: f64) -> Self {
        Self { value, interval: [self.interval[0].min(value), self.interval[1].max(value)], ..self }
    }
}
