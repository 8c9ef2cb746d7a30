//! Sets a link's measured fades against the predicted ones. A fade is a departure from free space.

use crate::support::mean::Mean;

/// A prediction has turned once it has come back this far from a peak or a null.
const TURN_DB: f64 = 3.0;
/// A prediction with fewer turns is a trend, whose timing proves nothing.
const LEAST_TURNS: u32 = 2;
const LEAST_PACKETS: u64 = 30;
const LEAST_CORRELATION: f64 = 0.5;
/// Measured fades that are within this factor of the predicted ones have the right depth.
const DEPTH_FACTOR: f64 = 1.5;
/// A prediction with a smaller standard deviation, in decibels, has no fades.
const FLAT_DB: f64 = 0.5;

/// Running sums of a link's measured and predicted fades.
#[derive(Debug, Clone, Default)]
pub struct Fades {
    measured: Mean,
    predicted: Mean,
    differences: Mean,
    /// The latest peak or null of the prediction so far, and whether it is a peak.
    extreme: Option<(f64, bool)>,
    turns: u32,
}

/// Fades that come when a model says, with another depth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct WrongDepth {
    pub correlation: f64,
    /// The measured depth over the predicted one, both in decibels.
    pub ratio: f64,
}

impl Fades {
    /// Adds a reading and its prediction, both in decibels over free space.
    #[inline]
    pub fn add(&mut self, measured: f64, predicted: f64) {
        self.measured.add(Some(measured));
        self.predicted.add(Some(predicted));
        self.differences.add(Some(measured - predicted));
        let (extreme, is_peak) = self.extreme.get_or_insert((predicted, true));
        let way_back = if *is_peak {
            *extreme - predicted
        } else {
            predicted - *extreme
        };
        if way_back > TURN_DB {
            *is_peak = !*is_peak;
            self.turns += 1;
        }
        if !(0.0..=TURN_DB).contains(&way_back) {
            *extreme = predicted;
        }
    }

    /// Whether the model predicts any fade on the link.
    pub fn are_predicted(&self) -> bool {
        self.predicted
            .variance()
            .is_some_and(|variance| variance >= FLAT_DB * FLAT_DB)
    }

    /// Returns how the fades compare, if their timing agrees with the model and their depth does
    /// not.
    pub fn wrong_depth(&self) -> Option<WrongDepth> {
        let measured = self.measured.variance()?;
        let predicted = self.predicted.variance()?;
        let covariance = (measured + predicted - self.differences.variance()?) / 2.0;
        let correlation = covariance / (measured * predicted).sqrt();
        let ratio = covariance / predicted;
        let is_timed = self.turns >= LEAST_TURNS
            && self.measured.count >= LEAST_PACKETS
            && correlation >= LEAST_CORRELATION;
        let is_as_deep = (1.0 / DEPTH_FACTOR..=DEPTH_FACTOR).contains(&ratio);
        (is_timed && !is_as_deep).then_some(WrongDepth { correlation, ratio })
    }
}
