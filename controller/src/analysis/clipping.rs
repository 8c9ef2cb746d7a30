//! Notices a receiver whose readings no longer follow the signal.

use super::shelf::{Shelf, nearest};

/// A LoRa chip's SNR levels off from about here.
pub const SATURATED_SNR: f64 = 9.0;
/// Readings this close to the weakest or the strongest count as piled up there.
pub const PILE_DB: i64 = 2;
const LEAST_SHARE: f64 = 0.2;
const LEAST_COUNT: u64 = 20;
/// Over the pile, the prediction moves this much at least.
const LEAST_SPREAD_DB: f64 = 6.0;

/// For each whole dBm that was read: how often, and the least and the most that was predicted.
#[derive(Debug, Clone, Default)]
pub struct Clipping(Shelf<(u64, f64, f64)>);

impl Clipping {
    pub fn add(&mut self, measured: f64, predicted: f64) {
        let (count, least, most) = self.0.entry(nearest(measured), || (0, predicted, predicted));
        (*count, *least, *most) = (*count + 1, least.min(predicted), most.max(predicted));
    }

    pub fn weakest(&self) -> Option<i64> {
        self.0.iter().next().map(|(level, _)| level.into())
    }

    /// The end of the scale at which readings pile up while the prediction moves on.
    pub fn level(&self) -> Option<i64> {
        let all: u64 = self.0.iter().map(|(_, (count, ..))| count).sum();
        let is_piled = |end: &i64| {
            let pile =
                self.0.iter().filter(|(level, _)| (i64::from(*level) - end).abs() <= PILE_DB).map(|(_, bin)| *bin);
            let (count, least, most) = pile.reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2))).unwrap_or_default();
            count >= LEAST_COUNT && count as f64 >= LEAST_SHARE * all as f64 && most - least >= LEAST_SPREAD_DB
        };
        [self.0.iter().next(), self.0.iter().next_back()]
            .into_iter()
            .flatten()
            .map(|(level, _)| level.into())
            .find(is_piled)
    }
}
