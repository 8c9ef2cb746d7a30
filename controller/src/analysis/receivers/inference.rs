//! Infers what a receiver means by RSSI, from how its RSSI and SNR move together.
//!
//! Each meaning implies a noise floor for each packet: the signal less the SNR. Under the right
//! meaning that floor stays where it is while the signal fades.

use tidelab_models::chip::RssiMeaning;
use tidelab_models::statistics::BoxPlot;
use tidelab_models::units::{Db, Dbm};

use crate::support::mean::Mean;

/// No chip's SNR is saturated under this, in decibels.
pub const WEAK_SNR: f64 = 3.0;
/// The movement counts with this many weak packets, whose SNRs have this standard deviation.
const LEAST_PACKETS: usize = 10;
const LEAST_SPREAD_DB: f64 = 1.5;
/// No more of a receiver's weak packets are kept.
const MOST_PACKETS: usize = 4096;
/// A meaning is clearly better than another if it leaves under this share of the other's variance.
const CLEARLY: f64 = 0.8;
/// A stated meaning is contradicted if its floor moves this many decibels for each decibel of SNR.
const CONTRADICTING_SLOPE: f64 = 0.6;
/// The level counts only if the two meanings put the floor this far apart.
const LEAST_SEPARATION_DB: f64 = 4.0;

/// An even selection of one receiver's packets whose SNR is not saturated.
#[derive(Debug, Clone, Default)]
pub struct WeakPackets {
    kept: Vec<(Dbm, Db)>,
    seen: usize,
    /// One in 2 to the power of this is kept.
    thinned: u32,
}

impl WeakPackets {
    pub fn add(&mut self, rssi: Dbm, snr: Db) {
        if snr.0 >= WEAK_SNR {
            return;
        }
        if self.seen.trailing_zeros() >= self.thinned {
            self.kept.push((rssi, snr));
        }
        self.seen += 1;
        if self.kept.len() > MOST_PACKETS {
            self.kept = self.kept.iter().step_by(2).copied().collect();
            self.thinned += 1;
        }
    }

    fn floors(&self, meaning: RssiMeaning) -> impl Iterator<Item = f64> {
        self.kept
            .iter()
            .map(move |&(rssi, snr)| (meaning.signal(rssi, snr) - snr).0)
    }

    fn snrs(&self) -> impl Iterator<Item = f64> {
        self.kept.iter().map(|(_, snr)| snr.0)
    }

    /// Returns the median noise floor in dBm that a meaning implies.
    pub fn floor(&self, meaning: RssiMeaning) -> Option<f64> {
        (!self.kept.is_empty())
            .then(|| BoxPlot::of(&Vec::from_iter(self.floors(meaning))).quartiles[1])
    }

    fn shows_movement(&self) -> bool {
        self.kept.len() >= LEAST_PACKETS && variance(self.snrs()).sqrt() >= LEAST_SPREAD_DB
    }

    /// Returns the meaning under which the floor moves least, or `None` if the SNR itself moves too
    /// little.
    pub fn by_movement(&self) -> Option<RssiMeaning> {
        if !self.shows_movement() {
            return None;
        }
        let floor_variance = |meaning| variance(self.floors(meaning));
        let is_added = floor_variance(RssiMeaning::NegativeSnrAdded)
            < CLEARLY * floor_variance(RssiMeaning::Signal);
        let corrected = if is_added {
            RssiMeaning::NegativeSnrAdded
        } else {
            RssiMeaning::Signal
        };
        Some(
            if floor_variance(RssiMeaning::SignalPlusNoise) <= floor_variance(corrected) {
                RssiMeaning::SignalPlusNoise
            } else {
                corrected
            },
        )
    }

    /// Returns the meaning that puts the floor nearest to that of an ideal site. This is the weaker
    /// evidence.
    pub fn by_level(&self, nominal_floor: Dbm) -> Option<RssiMeaning> {
        let uncorrected = self.floor(RssiMeaning::SignalPlusNoise)?;
        let corrected = self.floor(RssiMeaning::Signal)?;
        let is_uncorrected =
            (uncorrected - nominal_floor.0).abs() < (corrected - nominal_floor.0).abs();
        let meaning = if is_uncorrected {
            RssiMeaning::SignalPlusNoise
        } else {
            RssiMeaning::Signal
        };
        ((corrected - uncorrected).abs() >= LEAST_SEPARATION_DB).then_some(meaning)
    }

    /// Returns whether the floor that a meaning implies follows the SNR, which a real floor does
    /// not.
    pub fn contradicts(&self, meaning: RssiMeaning) -> bool {
        if !self.shows_movement() {
            return false;
        }
        let of_snr = variance(self.snrs());
        let of_sum = variance(
            self.floors(meaning)
                .zip(self.snrs())
                .map(|(floor, snr)| floor + snr),
        );
        let covariance = (of_sum - of_snr - variance(self.floors(meaning))) / 2.0;
        (covariance / of_snr).abs() > CONTRADICTING_SLOPE
    }
}

fn variance(values: impl Iterator<Item = f64>) -> f64 {
    let mut sums = Mean::default();
    for value in values {
        sums.add(Some(value));
    }
    sums.variance().unwrap_or(0.0)
}
