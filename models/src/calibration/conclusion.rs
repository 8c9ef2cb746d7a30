//! Runs a calibration, and decides which of its estimates count as found.

use super::data::{LinkData, Site, Unknown};
use super::folds::{Refits, blocks, redundancy};
use super::intervals::{AS_GOOD, Intervals};
use super::likelihood::{FLOOR, FLOOR_SCATTER, OFFSET};
use super::problem::{Problem, Solution};
use super::search::{optima, ranked};
use super::track::{LAG, Track};
use crate::propagation::Model;

/// A figure counts as found if its interval is narrower than this.
const FOUND_HEIGHT_M: f64 = 0.4;
const FOUND_LAG_MIN: f64 = 40.0;
const FOUND_REFLECTION: f64 = 0.3;
const FOUND_OFFSET_DB: f64 = 4.0;
const FOUND_FLOOR_DB: f64 = 6.0;
/// No level is claimed more closely than this, since radios report whole decibels.
const LEAST_MARGIN_DB: f64 = 0.25;
/// The search tries thousands of patterns. One of them lowers the cost of noise by up to about this.
const LUCK: f64 = 8.0;
/// Two estimates that are correlated more than this can stand in for each other.
const ENTANGLED: f64 = 0.85;
const ENTANGLED_WITH_OFFSET: f64 = 0.5;

/// One estimate.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    pub value: f64,
    /// With 95 % confidence.
    pub interval: [f64; 2],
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

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkFindings {
    /// In decibels.
    pub offset: Finding,
    /// In dBm. `None` unless it was found.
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
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Calibration {
    pub shared: Vec<(Unknown, Finding)>,
    /// In the order in which the links were given.
    pub links: Vec<LinkFindings>,
    /// If the fit does not predict held-out readings better than free space, no shared figure is found.
    pub beats_free_space: bool,
    /// The offsets go with the plan's figures for what was not found, and not with the best guess at them.
    pub keeps_the_plan: bool,
    pub confusions: Vec<Confusion>,
    /// An interval was widened for a surge that the readings cannot show.
    pub allows_for_weather: bool,
}

/// A solution, with how it does on held-out readings.
struct Tested {
    solution: Solution,
    refits: Refits,
}

impl Tested {
    fn new(problem: &Problem, solution: Solution, free: &[bool]) -> Self {
        Self { refits: Refits::new(problem, &solution, free), solution }
    }

    /// With the plan's heights, tide and reflection.
    fn as_planned(problem: &Problem, with_floors: bool) -> Self {
        let mut free = problem.all_free();
        free[..problem.unknowns.len()].fill(false);
        for link in (0..problem.tracks.len()).filter(|_| !with_floors) {
            free[problem.own(link, FLOOR)] = false;
            free[problem.own(link, FLOOR_SCATTER)] = false;
        }
        let start = problem.start(&problem.planned_shared(), if with_floors { 0.5 } else { 0.0 });
        Self::new(problem, problem.refine(start, &free), &free)
    }
}

/// Fits all links at once. `None` if there is no link, or one has no reading.
pub fn calibrate(site: &Site, links: &[LinkData]) -> Option<Calibration> {
    if links.is_empty() || links.iter().any(|link| link.samples.iter().all(|sample| sample.reading().is_none())) {
        return None;
    }
    let tracks = links.iter().zip(blocks(links)).map(|(link, blocks)| Track::new(site, link, blocks));
    let (problem, optima) = solve(&Problem::new(site, links, tracks.collect()));
    let best = Tested::new(&problem, optima[0].clone(), &problem.all_free());
    let intervals = Intervals::new(site, &problem, &optima, &best.refits);

    let mut free_space = problem.clone();
    free_space.model = Model::FreeSpace;
    let simplest = Tested::as_planned(&free_space, false);
    let has_floors = problem.highest_floors.iter().any(Option::is_some);
    let levelled = has_floors.then(|| Tested::as_planned(&free_space, true));
    let is_beaten = |fit: &Tested, rival: &Tested| {
        fit.refits.beats(&rival.refits) && problem.cost(&fit.solution) + LUCK < free_space.cost(&rival.solution)
    };

    let mut found: Vec<bool> =
        (0..problem.parameters.len()).map(|place| is_narrow(&problem, &intervals, place)).collect();
    let mut held = hold_the_rest(&problem, &best.solution, &found);
    let chosen = held.as_ref().unwrap_or(&best);
    let beats_free_space = [&simplest].into_iter().chain(&levelled).all(|rival| is_beaten(chosen, rival));
    if !beats_free_space {
        found[..problem.unknowns.len()].fill(false);
        let has_found_floors = (0..links.len()).any(|link| found[problem.own(link, FLOOR)]);
        held = Some(Tested::as_planned(&problem, has_found_floors));
    }
    let chosen = held.as_ref().unwrap_or(&best);
    let offset_only = Tested::as_planned(&problem, false);

    let finding = |place: usize| {
        let value = chosen.solution.values[place];
        let [low, high] = intervals.with_weather[place];
        Finding { value, interval: [low.min(value), high.max(value)], is_found: found[place] }
    };
    let shared = |(place, unknown): (usize, &Unknown)| match beats_free_space {
        true => (*unknown, finding(place)),
        false => (*unknown, Finding { interval: problem.parameters[place].bounds, ..finding(place) }),
    };
    let link = |link: usize| {
        let rmse = [chosen, &offset_only, &simplest].map(|tested| tested.refits.rmse(link));
        let held_out = (|| Some(HeldOut { fit: rmse[0]?, offset_only: rmse[1]?, free_space: rmse[2]? }))();
        let predicts = held_out.is_some_and(|held_out| held_out.fit < held_out.free_space);
        let mut offset = finding(problem.own(link, OFFSET));
        if !links[link].gain_is_known {
            offset = offset.with_least_margin();
            // Where the signal does not change, every model predicts it as well as any other.
            offset.is_found &= held_out.is_some_and(|held_out| held_out.fit < held_out.free_space + LEAST_MARGIN_DB);
        }
        let floor = Some(finding(problem.own(link, FLOOR))).filter(|floor| floor.is_found && predicts);
        let noise_floor = floor.zip(problem.highest_floors[link]).map(|(floor, highest)| floor.in_dbm(highest));
        LinkFindings { offset, noise_floor: noise_floor.map(Finding::with_least_margin), held_out }
    };
    let is_widened = |place: usize| found[place] && intervals.with_weather[place] != intervals.measured[place];
    Some(Calibration {
        shared: problem.unknowns.iter().enumerate().map(shared).collect(),
        links: (0..links.len()).map(link).collect(),
        beats_free_space,
        keeps_the_plan: held.is_some(),
        confusions: confusions(&problem, &intervals, &found),
        allows_for_weather: (0..problem.unknowns.len()).any(is_widened),
    })
}

/// The problem as it is weighted in the end, and its optima with the best first.
fn solve<'a>(problem: &Problem<'a>) -> (Problem<'a>, Vec<Solution>) {
    let optima = optima(problem);
    let mut weighted = problem.with_tracks(|track| track.within_tide(problem.guess(track, &optima[0].values)[LAG]));
    for link in 0..weighted.tracks.len() {
        weighted.tracks[link].redundancy = redundancy(&weighted, link, &optima[0]);
    }
    let free = weighted.all_free();
    let optima = ranked(&weighted, optima.into_iter().map(|start| weighted.refine(start, &free)).collect());
    (weighted, optima)
}

/// Whether the data pin a parameter down. A link's scatter is always fitted, so it counts as pinned down.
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

/// Fits again with the plan's figures for what was not found, so that noise does not move the offsets.
/// `None` if the data object to that.
fn hold_the_rest(problem: &Problem, best: &Solution, found: &[bool]) -> Option<Tested> {
    let mut free = problem.all_free();
    let mut start = best.clone();
    let floors = (0..problem.tracks.len()).map(|link| problem.own(link, FLOOR));
    for place in (0..problem.unknowns.len()).chain(floors).filter(|place| !found[*place]) {
        free[place] = false;
        start.values[place] = problem.parameters[place].planned;
    }
    if free == problem.all_free() {
        return None;
    }
    let held = problem.refine(start, &free);
    (problem.cost(&held) < problem.cost(best) + AS_GOOD).then(|| Tested::new(problem, held, &free))
}

fn confusions(problem: &Problem, intervals: &Intervals, found: &[bool]) -> Vec<Confusion> {
    let places = 0..problem.unknowns.len();
    let confusion = |place: usize| {
        let others = places.clone().filter(|other| *other != place && intervals.correlation(place, *other) > ENTANGLED);
        let mut offsets = (0..problem.tracks.len()).map(|link| problem.own(link, OFFSET));
        Confusion {
            unknown: problem.unknowns[place],
            with: others.map(|other| problem.unknowns[other]).collect(),
            with_an_offset: offsets
                .any(|offset| !found[offset] && intervals.correlation(place, offset) > ENTANGLED_WITH_OFFSET),
        }
    };
    places.clone().filter(|place| !found[*place]).map(confusion).collect()
}

impl Finding {
    fn with_least_margin(self) -> Self {
        let [low, high] = self.interval;
        Self { interval: [low.min(self.value - LEAST_MARGIN_DB), high.max(self.value + LEAST_MARGIN_DB)], ..self }
    }

    /// For a power that is a share of `whole` dBm.
    fn in_dbm(self, whole: f64) -> Self {
        let dbm = |share: f64| whole + 10.0 * share.max(1e-6).log10();
        Self { value: dbm(self.value), interval: self.interval.map(dbm), ..self }
    }
}
