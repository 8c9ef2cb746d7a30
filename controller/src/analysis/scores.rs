//! How well each model follows one link's readings, from sums that do not grow with their number.

use tidelab_models::propagation::Model;
use tidelab_models::statistics::{Cell, Spread, spread};
use tidelab_models::units::{Dbm, Metres};

use super::censoring::{Evidence, Limits};
use super::shelf::{Shelf, nearest};
use crate::support::mean::Mean;

/// The name of the model that is a line fitted to the readings, over the logarithm of distance.
pub const LOG_DISTANCE: &str = "log-distance";
/// Packets whose predictions round to one multiple of this share a cell.
const CELL_DB: f64 = 0.25;
/// An exponent needs distances that differ: by about a quarter, as a standard deviation in
/// decibels.
const LEAST_SPREAD_OF_DISTANCES: f64 = 1.0;
/// Losses and clipping are allowed for if this many plain readings are left.
const LEAST_READINGS: f64 = 10.0;

/// The mean and the root mean square of measured minus predicted, in dB.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Errors {
    pub bias: f64,
    pub rmse: f64,
    /// The path-loss exponent. Only the log-distance model has one.
    pub exponent: Option<f64>,
}

/// How well one model predicts one link.
#[derive(Debug, Clone, PartialEq)]
pub struct Score {
    pub name: &'static str,
    pub packets: u64,
    /// The correlation of the readings with the prediction. It is `None` if either is constant.
    pub correlation: Option<f64>,
    /// The errors over the packets that were received.
    pub received: Errors,
    /// The errors if no packet had been lost for its weakness, and none clipped. It is `None` if
    /// there is nothing to correct, or too little to go by.
    pub corrected: Option<Errors>,
}

/// Readings beside their predictions. The link budget is taken out of both, so that a change of
/// transmit power does not look like a change of the path.
#[derive(Debug, Clone, Default)]
struct Pairs {
    measured: Mean,
    predicted: Mean,
    errors: Mean,
    error_differences: Differences,
    /// For each link budget, the packets grouped by their prediction.
    cells: Vec<(f64, Shelf<Cell>)>,
}

/// The changes from each value to the next.
#[derive(Debug, Clone, Default)]
struct Differences {
    last: Option<f64>,
    changes: Mean,
}

impl Differences {
    #[inline]
    fn add(&mut self, value: f64) {
        self.changes
            .add(self.last.replace(value).map(|last| value - last));
    }

    /// Returns the standard deviation of independent values that would change so much.
    fn scatter(&self) -> Option<f64> {
        Some(self.changes.root_mean_square()? / 2f64.sqrt())
    }
}

/// Running sums of one link's readings against each model.
#[derive(Debug, Clone, Default)]
pub struct Scoring {
    models: Vec<(Model, Pairs)>,
    /// The readings, with -10 log₁₀ of the distance in place of a prediction.
    distances: Pairs,
    /// The last distance and -10 log₁₀ of it, which saves a logarithm for each packet.
    last_distance: (f64, f64),
    /// What the receiver would report of the present packet if the path lost nothing, in dBm.
    budget: f64,
    /// The readings less the budget.
    path_gains: Mean,
    gain_differences: Differences,
}

impl Score {
    /// Returns the corrected errors if there are any, and otherwise those of the received packets.
    pub fn best(&self) -> Errors {
        self.corrected.unwrap_or(self.received)
    }
}

impl Scoring {
    /// Sets the power and the gains of the packets that follow.
    #[inline]
    pub fn set_budget(&mut self, budget: Dbm) {
        self.budget = budget.0;
    }

    /// Returns the readings with the power and the gains taken out.
    pub fn path_gains(&self) -> Mean {
        self.path_gains
    }

    /// Adds a packet. Call it once for each packet, besides adding its predictions.
    #[inline]
    pub fn add_packet(&mut self, evidence: Evidence, distance: Option<Metres>) {
        if let Some(reading) = evidence.reading() {
            self.path_gains.add(Some(reading - self.budget));
            self.gain_differences.add(reading - self.budget);
        }
        if let Some(Metres(distance)) = distance.filter(|distance| distance.0 > 0.0) {
            if self.last_distance.0 != distance {
                self.last_distance = (distance, -10.0 * distance.log10());
            }
            self.distances
                .add(evidence, self.budget, self.last_distance.1);
        }
    }

    /// Adds what one model predicts of a packet.
    #[inline]
    pub fn add_prediction(&mut self, model: Model, evidence: Evidence, predicted: Dbm) {
        let place = self
            .models
            .iter()
            .position(|(known, _)| *known == model)
            .unwrap_or_else(|| {
                self.models.push((model, Pairs::default()));
                self.models.len() - 1
            });
        self.models[place]
            .1
            .add(evidence, self.budget, predicted.0 - self.budget);
    }

    /// Returns the sums of measured minus predicted for a model, in dB.
    pub fn errors(&self, model: Model) -> Mean {
        self.models
            .iter()
            .find(|(known, _)| *known == model)
            .map_or_else(Mean::default, |(_, pairs)| pairs.errors)
    }

    /// The standard deviation from one packet to the next, which no model can follow.
    ///
    /// Where packets are far apart, the signal's own changes look like scatter. So it is never
    /// taken to be more than what a model leaves.
    pub fn scatter(&self) -> f64 {
        let left = self.models.iter().flat_map(|(_, pairs)| {
            [
                pairs.error_differences.scatter(),
                pairs.deviation_from_line(),
            ]
        });
        left.chain([self.gain_differences.scatter()])
            .flatten()
            .reduce(f64::min)
            .unwrap_or(0.0)
    }

    /// Returns the models' scores, the least RMSE first.
    pub fn ranking(&self, limits: &Limits) -> Vec<Score> {
        let physical = self
            .models
            .iter()
            .filter_map(|(model, pairs)| pairs.score(model.name(), limits));
        let mut scores: Vec<Score> = physical
            .chain(self.distances.log_distance(limits))
            .collect();
        scores.sort_by(|one, other| one.best().rmse.total_cmp(&other.best().rmse));
        scores
    }
}

impl Pairs {
    #[inline]
    fn add(&mut self, evidence: Evidence, budget: f64, predicted: f64) {
        if let Some(reading) = evidence.reading().map(|reading| reading - budget) {
            self.error_differences.add(reading - predicted);
            self.measured.add(Some(reading));
            self.predicted.add(Some(predicted));
            self.errors.add(Some(reading - predicted));
        }
        let cell = nearest(predicted / CELL_DB);
        let place = self
            .cells
            .iter()
            .rposition(|(known, _)| *known == budget)
            .unwrap_or_else(|| {
                self.cells.push((budget, Shelf::default()));
                self.cells.len() - 1
            });
        evidence.add_to(
            self.cells[place].1.entry(cell, Cell::default),
            f64::from(cell) * CELL_DB - predicted,
        );
    }

    /// Returns the readings' standard deviation about the best straight line over the predictions.
    fn deviation_from_line(&self) -> Option<f64> {
        Some((self.measured.variance()? * (1.0 - self.correlation()?.powi(2))).sqrt())
    }

    fn correlation(&self) -> Option<f64> {
        let [measured, predicted] = [self.measured.variance()?, self.predicted.variance()?];
        let covariance = (measured + predicted - self.errors.variance()?) / 2.0;
        (measured.min(predicted) > 1e-4)
            .then(|| (covariance / (measured * predicted).sqrt()).clamp(-1.0, 1.0))
    }

    /// Estimates the spread about the predictions times `slope`, allowing for losses and clipping.
    /// Returns `None` if there is nothing to allow for, or too little to go by.
    fn spread(&self, slope: f64, limits: &Limits) -> Option<Spread> {
        let mut cells = Vec::new();
        for (budget, shelf) in &self.cells {
            cells.extend(
                shelf
                    .iter()
                    .map(|(place, cell)| (budget + slope * f64::from(place) * CELL_DB, *cell)),
            );
        }
        let sum = |part: fn(&Cell) -> f64| cells.iter().map(|(_, cell)| part(cell)).sum::<f64>();
        let is_bounded = limits.clips() || limits.loses_weak && sum(|cell| cell.lost) > 0.0;
        (is_bounded && sum(|cell| cell.count) >= LEAST_READINGS)
            .then(|| spread(&cells, limits.scale, 1e-4))?
    }

    fn score(&self, name: &'static str, limits: &Limits) -> Option<Score> {
        let received = Errors {
            bias: self.errors.mean()?,
            rmse: self.errors.root_mean_square()?,
            exponent: None,
        };
        let errors = |spread: Spread| Errors {
            bias: spread.offset,
            rmse: spread.offset.hypot(spread.deviation),
            exponent: None,
        };
        let corrected = self.spread(1.0, limits).map(errors);
        Some(Score {
            name,
            packets: self.errors.count,
            correlation: self.correlation(),
            received,
            corrected,
        })
    }

    /// Scores the straight line through the readings, over the logarithm of distance.
    fn log_distance(&self, limits: &Limits) -> Option<Score> {
        let correlation = self.correlation()?;
        let variance = self.measured.variance()?;
        let distances = self
            .predicted
            .variance()
            .filter(|spread| spread.sqrt() >= LEAST_SPREAD_OF_DISTANCES && self.errors.count > 2)?;
        let exponent = correlation * (variance / distances).sqrt();
        let received = Errors {
            bias: 0.0,
            rmse: (variance * (1.0 - correlation * correlation)).sqrt(),
            exponent: Some(exponent),
        };
        let slope = self.likeliest_slope(exponent, limits);
        let corrected = self.spread(slope, limits).map(|spread| Errors {
            bias: 0.0,
            rmse: spread.deviation,
            exponent: Some(slope),
        });
        Some(Score {
            name: LOG_DISTANCE,
            packets: self.errors.count,
            correlation: Some(correlation.abs()),
            received,
            corrected,
        })
    }

    /// Searches near `guess` for the slope that fits best when losses and clipping are allowed for.
    fn likeliest_slope(&self, guess: f64, limits: &Limits) -> f64 {
        let cost = |slope| self.spread(slope, limits).map(|spread| spread.cost);
        let mut low = guess - 2.0;
        let mut high = guess + 6.0;
        while high - low > 1e-3 {
            let left = low + 0.45 * (high - low);
            let right = low + 0.55 * (high - low);
            if cost(left) < cost(right) {
                high = right;
            } else {
                low = left;
            }
        }
        low
    }
}
