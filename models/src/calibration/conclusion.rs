//! Runs a calibration, and decides which of its estimates count as found.

use super::attempt::Attempt;
use super::data::{LinkData, Site, Unknown};
use super::folds::{blocks, redundancy};
use super::likelihood::{FLOOR, OFFSET};
use super::problem::{Problem, Solution};
use super::search::optima;
use super::trace::{LAG, Trace};
use super::validated::Validated;
use crate::propagation::Model;

/// No level is claimed more closely than this, since radios report whole decibels.
const LEAST_MARGIN_DB: f64 = 0.25;
/// The search tries thousands of patterns, so even on pure noise one of them lowers the cost by up
/// to about this much.
const GAIN_BY_CHANCE: f64 = 8.0;
/// With nothing searched for, a fit is much better than another if its held-out RMSE is under this
/// share of that one's.
const MUCH_BETTER: f64 = 0.75;
/// Two estimates that are correlated more than this can stand in for each other.
const CORRELATED: f64 = 0.85;
const CORRELATED_WITH_OFFSET: f64 = 0.5;

/// One estimate.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    pub value: f64,
    /// The 95 % confidence interval.
    pub interval: [f64; 2],
    /// Whether the interval is narrow enough for the value to be trusted.
    pub is_found: bool,
}

/// The RMSE in decibels of readings that each fit did not see.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct HeldOut {
    pub fit: f64,
    /// The plan's model, with only an offset fitted.
    pub offset_only: f64,
    /// Free space, with only an offset fitted.
    pub free_space: f64,
}

/// What was estimated for one link.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkFindings {
    /// What the readings have over the prediction, in decibels.
    pub offset: Finding,
    /// The noise floor in dBm, if it was found.
    pub noise_floor: Option<Finding>,
    pub held_out: Option<HeldOut>,
}

/// An unknown that was not found, with what could stand in for it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Confusion {
    pub unknown: Unknown,
    pub with: Vec<Unknown>,
    pub with_an_offset: bool,
    pub with_a_noise_floor: bool,
}

/// The result of [`calibrate`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Calibration {
    /// The estimate of each unknown that the links share.
    pub shared: Vec<(Unknown, Finding)>,
    /// The findings of each link, in the order in which the links were given.
    pub links: Vec<LinkFindings>,
    /// If the fit does not predict held-out readings better than free space, no shared figure is
    /// found.
    pub beats_free_space: bool,
    /// Whether the offsets assume the plan's values for what was not found, rather than the best
    /// estimates.
    pub keeps_the_plan: bool,
    pub confusions: Vec<Confusion>,
    /// An interval was widened for a surge that the readings cannot show.
    pub allows_for_weather: bool,
}

/// Fits all links at once. `None` if there is no link, or one has no reading.
pub fn calibrate(site: &Site, links: &[LinkData]) -> Option<Calibration> {
    let has_no_reading =
        |link: &LinkData| link.samples.iter().all(|sample| sample.reading().is_none());
    if links.is_empty() || links.iter().any(has_no_reading) {
        return None;
    }
    let traces = links
        .iter()
        .zip(blocks(links))
        .map(|(link, blocks)| Trace::new(site, link, blocks));
    let unweighted = Problem::new(site, links, traces.collect());
    let optima = optima(&unweighted);
    let problem = weighted(&unweighted, &optima[0]);
    let full = Attempt::new(site, &problem, &optima);

    let mut free_space = problem.clone();
    free_space.model = Model::FreeSpace;
    let simplest = Validated::as_planned(&free_space.without_floors());
    let beats_free_space = beats_free_space(full.chosen(), &free_space, &simplest);
    let offset_only = Validated::as_planned(&problem.without_floors());

    // Readings that cannot correct the site may still show a noise floor, with the site as planned.
    let floors_only = (!beats_free_space && problem.has_floors())
        .then(|| floors_alone(site, &problem, &simplest))
        .flatten();
    let (chosen, with_floors) = match &floors_only {
        Some(floors_only) => (floors_only.chosen(), Some(floors_only)),
        None if beats_free_space => (full.chosen(), Some(&full)),
        None => (&offset_only, None),
    };

    let fits = Fits {
        problem: &problem,
        full: &full,
        with_floors,
        chosen,
        offset_only: &offset_only,
        free_space: &simplest,
    };
    let shared = fits.shared_findings(beats_free_space);
    let is_found = |place: &usize| shared[*place].1.is_found;
    let is_widened =
        |place: usize| full.intervals.with_weather[place] != full.intervals.measured[place];
    Some(Calibration {
        links: links
            .iter()
            .enumerate()
            .map(|(link, data)| fits.link_findings(link, data))
            .collect(),
        beats_free_space,
        keeps_the_plan: with_floors
            .is_none_or(|attempt| attempt.held.is_some() || !beats_free_space),
        confusions: (0..shared.len())
            .filter(|place| !is_found(place))
            .map(|place| confusion(&full, place))
            .collect(),
        allows_for_weather: (0..shared.len()).filter(is_found).any(is_widened),
        shared,
    })
}

/// The fits from which each link's findings are drawn.
struct Fits<'a> {
    problem: &'a Problem<'a>,
    /// The attempt in which every unknown was free.
    full: &'a Attempt<'a>,
    /// The attempt that gives the noise floors, if any is trusted to.
    with_floors: Option<&'a Attempt<'a>>,
    /// The fit whose values are reported.
    chosen: &'a Validated,
    /// The plan's model, with only the offsets fitted.
    offset_only: &'a Validated,
    /// Free space, with only the offsets fitted.
    free_space: &'a Validated,
}

impl Fits<'_> {
    /// Nothing is found, and each interval is the whole search, unless the fit beats free space.
    fn shared_findings(&self, beats_free_space: bool) -> Vec<(Unknown, Finding)> {
        let shared = |(place, unknown): (usize, &Unknown)| {
            let mut finding = Finding::new(self.full, self.chosen, place);
            if !beats_free_space {
                finding.interval = self.problem.parameters[place].bounds;
                finding.is_found = false;
            }
            (*unknown, finding)
        };
        self.problem
            .unknowns
            .iter()
            .enumerate()
            .map(shared)
            .collect()
    }

    fn held_out(&self, link: usize) -> Option<HeldOut> {
        Some(HeldOut {
            fit: self.chosen.refits.rmse(link)?,
            offset_only: self.offset_only.refits.rmse(link)?,
            free_space: self.free_space.refits.rmse(link)?,
        })
    }

    fn link_findings(&self, link: usize, data: &LinkData) -> LinkFindings {
        let held_out = self.held_out(link);
        let mut offset = Finding::new(self.full, self.chosen, self.problem.own(link, OFFSET));
        if !data.gain_is_known {
            offset = offset.with_least_margin();
            // Where the signal does not change, every model predicts it as well as any other.
            offset.is_found &= held_out
                .is_some_and(|held_out| held_out.fit < held_out.free_space + LEAST_MARGIN_DB);
        }
        let predicts = held_out.is_some_and(|held_out| held_out.fit < held_out.free_space);
        let noise_floor = self
            .with_floors
            .map(|attempt| Finding::new(attempt, self.chosen, self.problem.own(link, FLOOR)))
            .filter(|floor| floor.is_found && predicts)
            .zip(self.problem.highest_floors[link])
            .map(|(floor, highest)| floor.in_dbm(highest).with_least_margin());
        LinkFindings {
            offset,
            noise_floor,
            held_out,
        }
    }
}

/// Returns whether `fit` clearly beats free space, both without noise floors (`simplest`) and with.
fn beats_free_space(fit: &Validated, free_space: &Problem, simplest: &Validated) -> bool {
    let with_floors = free_space
        .has_floors()
        .then(|| Validated::as_planned(free_space));
    clearly_beats(fit, simplest) && with_floors.is_none_or(|rival| clearly_beats(fit, &rival))
}

/// Returns the problem with each link weighted down by how strongly its errors at `best` are
/// correlated.
fn weighted<'a>(problem: &Problem<'a>, best: &Solution) -> Problem<'a> {
    let mut weighted =
        problem.with_traces(|trace| trace.within_tide(problem.guess(trace, &best.values)[LAG]));
    for link in 0..weighted.traces.len() {
        weighted.traces[link].redundancy = redundancy(&weighted, link, best);
    }
    weighted
}

fn clearly_beats(fit: &Validated, rival: &Validated) -> bool {
    fit.refits.beats_by(&rival.refits, 1.0) && fit.cost + GAIN_BY_CHANCE < rival.cost
}

/// Fits only offsets and noise floors, with the site as planned. Returns `None` unless that
/// predicts held-out readings much better than both free space and a weaker reflection with no
/// floor.
fn floors_alone<'a>(
    site: &Site,
    problem: &Problem<'a>,
    simplest: &Validated,
) -> Option<Attempt<'a>> {
    let planned = problem.with_planned_geometry().with_planned_reflection();
    let with_floor = Validated::as_planned(&planned);
    let weakened = Validated::from_the_plan(&problem.with_planned_geometry().without_floors());
    let is_best = [simplest, &weakened]
        .into_iter()
        .all(|rival| with_floor.refits.beats_by(&rival.refits, MUCH_BETTER));
    is_best.then(|| {
        let planned = weighted(&planned, &with_floor.solution);
        let best = Validated::as_planned(&planned);
        Attempt::about(site, planned, best, &[])
    })
}

/// What could stand in for the unknown at this place.
fn confusion(attempt: &Attempt, place: usize) -> Confusion {
    let Attempt {
        problem,
        intervals,
        found,
        ..
    } = attempt;
    let is_correlated =
        |other: &usize| *other != place && intervals.correlation(place, *other) > CORRELATED;
    let mut offsets = (0..problem.traces.len()).map(|link| problem.own(link, OFFSET));
    Confusion {
        unknown: problem.unknowns[place],
        with: (0..problem.unknowns.len())
            .filter(is_correlated)
            .map(|other| problem.unknowns[other])
            .collect(),
        with_an_offset: offsets.any(|offset| {
            !found[offset] && intervals.correlation(place, offset) > CORRELATED_WITH_OFFSET
        }),
        with_a_noise_floor: attempt.floor_mimics_reflection
            && problem.reflection_place() == Some(place),
    }
}

impl Finding {
    /// Takes the value from `chosen`, and stretches the attempt's interval to hold it.
    fn new(attempt: &Attempt, chosen: &Validated, place: usize) -> Self {
        let value = chosen.solution.values[place];
        let [low, high] = attempt.intervals.with_weather[place];
        Self {
            value,
            interval: [low.min(value), high.max(value)],
            is_found: attempt.found[place],
        }
    }

    fn with_least_margin(self) -> Self {
        let [low, high] = self.interval;
        Self {
            interval: [
                low.min(self.value - LEAST_MARGIN_DB),
                high.max(self.value + LEAST_MARGIN_DB),
            ],
            ..self
        }
    }

    /// Converts a finding that is a share of the power `whole`, which is in dBm, to dBm.
    fn in_dbm(self, whole: f64) -> Self {
        let dbm = |share: f64| whole + 10.0 * share.max(1e-6).log10();
        Self {
            value: dbm(self.value),
            interval: self.interval.map(dbm),
            ..self
        }
    }
}
