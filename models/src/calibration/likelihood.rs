//! How likely one observation is, given the predicted signal and the figures of its link.
//!
//! A reading is normal about signal plus noise, apart from a few outliers. Of a packet that is lost
//! or clipped, only a bound is known.

use std::f64::consts::{LN_10, TAU};

use nalgebra::Vector4;

use super::data::Observation;
use crate::statistics::tail;

/// The share of readings that are expected to be outliers, and the range in decibels over which
/// those are spread.
const OUTLIERS: f64 = 0.02;
const OUTLIER_RANGE_DB: f64 = 60.0;
/// Whole-decibel readings scatter this much at the least.
const ROUNDING_DB: f64 = 0.29;
/// 10 log₁₀ x is this times ln x.
const DECIBELS: f64 = 10.0 / LN_10;

/// The index of the offset among a link's own parameters. The offset adds to the signal, so a slope
/// at this index is also the slope over the signal.
pub const OFFSET: usize = 0;
/// The noise power, as a share of the most that it can be.
pub const FLOOR: usize = 1;
/// The natural logarithm of the signal's scatter in decibels.
pub const SCATTER: usize = 2;
/// What is added to that for readings at the floor. Fading hardly moves those.
pub const FLOOR_SCATTER: usize = 3;

/// One link's own figures.
#[derive(Debug, Clone, Copy)]
pub struct Receiver {
    pub figures: Vector4<f64>,
    /// The floor in dBm when its figure is 1. `None` if the readings are of the signal alone.
    pub highest_floor: Option<f64>,
    /// The share of packets that is lost whatever their strength.
    pub chance_loss: f64,
}

/// One observation's part in the negative log-likelihood.
pub struct Term {
    pub cost: f64,
    pub gradient: Vector4<f64>,
    /// Its information is the sum of these vectors' outer products.
    pub information: [Vector4<f64>; 2],
    /// The probability that it is a packet that was lost by chance.
    pub lost_by_chance: f64,
}

/// A normal distribution in dBm, with the slopes of its mean and of the logarithm of its deviation.
struct Normal {
    mean: f64,
    deviation: f64,
    mean_slopes: Vector4<f64>,
    deviation_slopes: Vector4<f64>,
}

impl Receiver {
    /// The usual reading in dBm, for a prediction that has no offset yet.
    pub fn expected(&self, predicted: f64) -> f64 {
        self.normal(predicted, self.highest_floor).mean
    }

    pub fn term(&self, predicted: f64, observation: Observation) -> Term {
        let reading = || self.normal(predicted, self.highest_floor);
        let mut term = match observation {
            Observation::Reading(value) => reading().at(value.0),
            Observation::Under(bound) => reading().beyond(bound.0, 1.0, OUTLIERS / 2.0),
            Observation::Over(bound) => reading().beyond(bound.0, -1.0, OUTLIERS / 2.0),
            Observation::Lost {
                sensitivity,
                least_snr,
            } => return self.loss(predicted, sensitivity.0, least_snr.0),
        };
        term.cost -= (1.0 - self.chance_loss).ln();
        Term {
            lost_by_chance: 0.0,
            ..term
        }
    }

    fn loss(&self, predicted: f64, sensitivity: f64, least_snr: f64) -> Term {
        let mut signal = self.normal(predicted, None);
        let share = self.figures[FLOOR];
        let over_noise = self
            .highest_floor
            .map(|highest| highest + DECIBELS * share.ln() + least_snr);
        let raised = over_noise.filter(|raised| *raised > sensitivity);
        if raised.is_some() {
            // A higher bound does what a weaker signal does.
            signal.mean_slopes[FLOOR] = -DECIBELS / share;
        }
        signal.beyond(raised.unwrap_or(sensitivity), 1.0, self.chance_loss)
    }

    fn normal(&self, predicted: f64, highest_floor: Option<f64>) -> Normal {
        let signal = predicted + self.figures[OFFSET];
        let mut mean = signal;
        let mut signal_share = 1.0;
        // The slope of the total power's logarithm, over the floor's figure.
        let mut by_floor = 0.0;
        if let Some(highest) = highest_floor {
            let power = ((signal - highest) / DECIBELS).exp().max(1e-12);
            let total = power + self.figures[FLOOR];
            mean = highest + DECIBELS * total.ln();
            signal_share = power / total;
            by_floor = 1.0 / total;
        }
        let noise_share = 1.0 - signal_share;
        let at_floor = self.figures[FLOOR_SCATTER];
        let fading = (2.0 * (self.figures[SCATTER] + noise_share * at_floor)).exp();
        let variance = fading + ROUNDING_DB * ROUNDING_DB;
        let scatter_slopes = Vector4::new(
            -at_floor * signal_share * noise_share / DECIBELS,
            at_floor * signal_share * by_floor,
            1.0,
            noise_share,
        );
        Normal {
            mean,
            deviation: variance.sqrt(),
            mean_slopes: Vector4::new(signal_share, DECIBELS * by_floor, 0.0, 0.0),
            deviation_slopes: scatter_slopes * (fading / variance),
        }
    }
}

impl Normal {
    fn at(&self, reading: f64) -> Term {
        let score = (reading - self.mean) / self.deviation;
        let regular =
            (1.0 - OUTLIERS) * (-score * score / 2.0).exp() / (self.deviation * TAU.sqrt());
        let density = regular + OUTLIERS / OUTLIER_RANGE_DB;
        let weight = regular / density;
        let by_mean = self.mean_slopes / self.deviation;
        Term {
            cost: -density.ln(),
            gradient: (self.deviation_slopes * (1.0 - score * score) - by_mean * score) * weight,
            information: [
                by_mean * weight.sqrt(),
                self.deviation_slopes * (2.0 * weight).sqrt(),
            ],
            lost_by_chance: 0.0,
        }
    }

    /// Returns the term for a value under the bound (`side` is 1) or over it (-1). `chance` is the
    /// probability that it appears so whatever the signal.
    fn beyond(&self, bound: f64, side: f64, chance: f64) -> Term {
        let score = side * (bound - self.mean) / self.deviation;
        let score_slopes =
            self.mean_slopes * (-side / self.deviation) - self.deviation_slopes * score;
        let (log_beyond, hazard) = tail(score);
        let probability = chance + (1.0 - chance) * log_beyond.exp();
        let by_chance = chance / probability;
        let pull = (1.0 - by_chance) * hazard;
        let curvature = pull * (pull + score).max(0.0);
        Term {
            cost: -probability.ln(),
            gradient: score_slopes * -pull,
            information: [score_slopes * curvature.sqrt(), Vector4::zeros()],
            lost_by_chance: by_chance,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Db, Dbm};

    #[test]
    fn each_gradient_is_the_slope_of_its_cost() {
        let figures = Vector4::new(-3.0, 0.4, 0.6, -0.5);
        let receiver = Receiver {
            figures,
            highest_floor: Some(-100.0),
            chance_loss: 0.1,
        };
        let lost = Observation::Lost {
            sensitivity: Dbm(-120.0),
            least_snr: Db(-2.0),
        };
        let level = Dbm(-102.0);
        for observation in [
            Observation::Reading(level),
            Observation::Under(level),
            Observation::Over(level),
            lost,
        ] {
            let term = receiver.term(-101.0, observation);
            for figure in [OFFSET, FLOOR, SCATTER, FLOOR_SCATTER] {
                let mut nudged = receiver;
                nudged.figures[figure] += 1e-7;
                let slope = (nudged.term(-101.0, observation).cost - term.cost) / 1e-7;
                assert!(
                    (slope - term.gradient[figure]).abs() < 1e-4,
                    "{observation:?}, figure {figure}"
                );
            }
        }
    }
}
