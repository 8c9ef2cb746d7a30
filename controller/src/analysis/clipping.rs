//! Notices a receiver whose readings no longer follow the signal.

use std::ops::RangeInclusive;

use tidelab_models::units::Dbm;

use super::shelf::{Shelf, nearest};

/// A LoRa chip's SNR levels off from about here.
pub const SATURATED_SNR: f64 = 9.0;
/// Readings this close to the weakest or the strongest count as piled up there.
pub const PILE_DB: i64 = 2;
const LEAST_SHARE: f64 = 0.2;
/// A radio that clips reads this share of its packets at the very end of its scale.
const LEAST_EDGE_SHARE: f64 = 0.1;
/// Readings that level off softly, at a noise floor, must span this much.
const LEAST_RANGE_DB: i64 = 12;
const LEAST_COUNT: u64 = 20;
/// Over the pile, the prediction moves this much at least.
const LEAST_SPREAD_DB: f64 = 6.0;
/// Readings that end this near to the sensitivity end because weaker packets are lost.
const AT_SENSITIVITY_DB: f64 = 1.5;

#[derive(Debug, Clone, Default)]
pub struct Clipping {
    /// For each whole dBm that was read: how often, and the least and the most that was predicted.
    levels: Shelf<(u64, f64, f64)>,
    pub(super) sensitivity: Option<Dbm>,
}

impl Clipping {
    pub fn add(&mut self, measured: f64, predicted: f64) {
        let (count, least, most) = self
            .levels
            .entry(nearest(measured), || (0, predicted, predicted));
        (*count, *least, *most) = (*count + 1, least.min(predicted), most.max(predicted));
    }

    pub fn weakest(&self) -> Option<i64> {
        self.levels.iter().next().map(|(level, _)| level.into())
    }

    /// The end of the scale at which readings pile up while the prediction moves on.
    pub fn level(&self) -> Option<i64> {
        let weakest = self.weakest()?;
        let strongest = i64::from(self.levels.iter().next_back()?.0);
        // A fifth of any narrow spread of readings lies near its end, so a pile needs more to show
        // for it.
        let levels_off = strongest - weakest >= LEAST_RANGE_DB || self.has_hard_edge(weakest, 1);
        let is_cut_off = self
            .sensitivity
            .is_some_and(|limit| (weakest as f64 - limit.0).abs() <= AT_SENSITIVITY_DB);
        let bottom = Some(weakest).filter(|_| levels_off && !is_cut_off && self.is_piled(weakest));
        bottom.or(Some(strongest)
            .filter(|_| self.has_hard_edge(strongest, -1) && self.is_piled(strongest)))
    }

    fn count(&self, levels: RangeInclusive<i64>) -> u64 {
        self.levels
            .iter()
            .filter(|(level, _)| levels.contains(&i64::from(*level)))
            .map(|(_, (count, ..))| count)
            .sum()
    }

    fn share(&self, levels: RangeInclusive<i64>) -> f64 {
        self.count(levels) as f64 / self.count(i64::MIN..=i64::MAX) as f64
    }

    /// Whether the last value of the scale was read more often than the one `inward` of it.
    fn has_hard_edge(&self, end: i64, inward: i64) -> bool {
        let at_the_end = self.share(end..=end);
        at_the_end >= LEAST_EDGE_SHARE && at_the_end > self.share(end + inward..=end + inward)
    }

    fn is_piled(&self, end: i64) -> bool {
        let pile = end - PILE_DB..=end + PILE_DB;
        let bins = self
            .levels
            .iter()
            .filter(|(level, _)| pile.contains(&i64::from(*level)));
        let (least, most) = bins.fold((f64::MAX, f64::MIN), |(low, high), (_, bin)| {
            (low.min(bin.1), high.max(bin.2))
        });
        self.count(pile.clone()) >= LEAST_COUNT
            && self.share(pile) >= LEAST_SHARE
            && most - least >= LEAST_SPREAD_DB
    }
}
