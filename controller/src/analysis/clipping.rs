//! Notices a receiver whose readings no longer follow the signal.

use std::ops::RangeInclusive;

use tidelab_models::units::Dbm;

use super::shelf::{Shelf, nearest};

/// A LoRa chip's SNR levels off from about here.
pub const SATURATED_SNR: f64 = 9.0;
/// Readings this close to the weakest or the strongest count as piled up there.
pub const PILE_DB: i64 = 2;
/// A pile holds at least this share of the readings.
const LEAST_SHARE: f64 = 0.2;
/// A radio that clips reads this share of its packets at the very end of its scale.
const LEAST_EDGE_SHARE: f64 = 0.1;
/// Readings that level off softly, at a noise floor, must span this much.
const LEAST_RANGE_DB: i64 = 12;
/// A pile holds at least this many readings.
const LEAST_COUNT: u64 = 20;
/// Over the pile, the prediction moves this much at least.
const LEAST_SPREAD_DB: f64 = 6.0;
/// Readings that end this near to the sensitivity end because weaker packets are lost.
const AT_SENSITIVITY_DB: f64 = 1.5;

/// A histogram of one link's readings, with what was predicted for them.
#[derive(Debug, Clone, Default)]
pub struct Clipping {
    /// The readings, by their level in whole dBm.
    levels: Shelf<Level>,
    pub(super) sensitivity: Option<Dbm>,
}

/// The readings of one whole dBm.
#[derive(Debug, Clone, Default)]
struct Level {
    count: u64,
    least_predicted: f64,
    most_predicted: f64,
}

impl Clipping {
    /// Adds a reading and its prediction, both in dBm.
    pub fn add(&mut self, measured: f64, predicted: f64) {
        let new = || Level {
            count: 0,
            least_predicted: predicted,
            most_predicted: predicted,
        };
        let level = self.levels.entry(nearest(measured), new);
        level.count += 1;
        level.least_predicted = level.least_predicted.min(predicted);
        level.most_predicted = level.most_predicted.max(predicted);
    }

    /// Returns the weakest reading, in whole dBm.
    pub fn weakest(&self) -> Option<i64> {
        self.levels.iter().next().map(|(level, _)| level.into())
    }

    /// Returns the end of the scale, in dBm, at which readings pile up while the prediction moves
    /// on.
    pub fn level(&self) -> Option<i64> {
        let weakest = self.weakest()?;
        let strongest = i64::from(self.levels.iter().next_back()?.0);
        // A fifth of any narrow spread of readings lies near its end. So a pile counts only if the
        // readings span a wide range, or end abruptly.
        let levels_off = strongest - weakest >= LEAST_RANGE_DB || self.has_hard_edge(weakest, 1);
        let is_cut_off = self
            .sensitivity
            .is_some_and(|limit| (weakest as f64 - limit.0).abs() <= AT_SENSITIVITY_DB);
        if levels_off && !is_cut_off && self.is_piled(weakest) {
            return Some(weakest);
        }
        (self.has_hard_edge(strongest, -1) && self.is_piled(strongest)).then_some(strongest)
    }

    fn within(&self, range: RangeInclusive<i64>) -> impl Iterator<Item = &Level> {
        self.levels
            .iter()
            .filter(move |(dbm, _)| range.contains(&i64::from(*dbm)))
            .map(|(_, level)| level)
    }

    fn count(&self, range: RangeInclusive<i64>) -> u64 {
        self.within(range).map(|level| level.count).sum()
    }

    fn share(&self, levels: RangeInclusive<i64>) -> f64 {
        self.count(levels) as f64 / self.count(i64::MIN..=i64::MAX) as f64
    }

    /// Returns whether the last value of the scale was read more often than the one `inward` of it.
    fn has_hard_edge(&self, end: i64, inward: i64) -> bool {
        let at_the_end = self.share(end..=end);
        at_the_end >= LEAST_EDGE_SHARE && at_the_end > self.share(end + inward..=end + inward)
    }

    fn is_piled(&self, end: i64) -> bool {
        let pile = end - PILE_DB..=end + PILE_DB;
        let mut least = f64::MAX;
        let mut most = f64::MIN;
        for level in self.within(pile.clone()) {
            least = least.min(level.least_predicted);
            most = most.max(level.most_predicted);
        }
        self.count(pile.clone()) >= LEAST_COUNT
            && self.share(pile) >= LEAST_SHARE
            && most - least >= LEAST_SPREAD_DB
    }
}
