//! What a comparison finds of one link.

use tidelab_models::propagation::Model;
use tidelab_models::units::Dbm;

use super::censoring::{Limits, NEAR_SENSITIVITY};
use super::clipping::Clipping;
use super::receivers::Interpretation;
use super::scores::Score;
use super::tally::Tally;
use super::verdict::Verdict;
use crate::support::mean::Mean;

/// The packets from one node to another, and how well each model predicts them.
#[derive(Debug, Clone, Default)]
pub struct Link {
    pub tx: String,
    pub rx: String,
    pub tally: Tally,
    /// Measured minus predicted, for each of [`Model::ALL`].
    pub errors: [Mean; Model::ALL.len()],
    pub snr_saturated: u64,
    pub clipping: Clipping,
    /// The recording's numbers of `tx` and `rx`.
    pub ends: (usize, usize),
    /// The weakest reading, in dBm.
    pub weakest: Option<f64>,
    /// Whether its weak signals are derived from an SNR that comes in quarter decibels. Other
    /// readings come in whole ones.
    pub has_fine_signal: bool,
    pub limits: Limits,
    /// The models' scores, the best first.
    pub ranking: Vec<Score>,
    pub verdict: Option<Verdict>,
    /// How many packets came at times for which the tide's file has no level.
    pub without_level: u64,
    /// How many packets came while a moving node had no fix.
    pub without_position: u64,
    /// Whether its receiver has no agent, so that a loss is of the request or of the reply.
    pub is_round_trip: bool,
    /// The receiver's nominal sensitivity for the first packet.
    pub sensitivity: Option<Dbm>,
    /// Whether other packets had settings with another sensitivity.
    pub is_swept: bool,
    /// How its receiver's RSSI is read. `None` if the radios are not LoRa.
    pub receiver: Option<Interpretation>,
    /// Whether the plan gives its receiver an `rssi_offset`.
    pub has_rssi_offset: bool,
    /// The mean of the noise floors that its receiver measured while idle, in dBm.
    pub idle_noise: Option<f64>,
}

impl Link {
    /// Returns the level in dBm at which the RSSI piles up, if that seems to be a noise floor that
    /// no SNR corrects.
    pub fn levels_off_at(&self) -> Option<i64> {
        let is_noise = self.tally.snr.count == 0 && !self.limits.loses_weak;
        self.clipping
            .level()
            .filter(|level| is_noise && Some(*level) == self.clipping.weakest())
    }

    /// Returns the errors of each model that had a prediction for any packet.
    pub fn scores(&self) -> impl Iterator<Item = (Model, &Mean)> {
        Model::ALL
            .into_iter()
            .zip(&self.errors)
            .filter(|(_, errors)| errors.count > 0)
    }
}

impl Limits {
    /// Infers the limits of a link's receiver from its readings and its nominal sensitivity.
    pub fn of(link: &Link, sensitivity: Option<Dbm>) -> Self {
        let mut limits = Self::default();
        if let Some((weakest, Dbm(nominal))) = link.weakest.zip(sensitivity) {
            let is_near_sensitivity = weakest < nominal + NEAR_SENSITIVITY;
            let may_have_lost = link.tally.lost > 0 || !link.tally.loss_is_known();
            limits.loses_weak = is_near_sensitivity && may_have_lost;
            // A radio that hears a little more or less than it should shows its own limit.
            let half_step = if link.has_fine_signal { 0.125 } else { 0.5 };
            let shows_its_own = is_near_sensitivity && (weakest - nominal).abs() > half_step;
            limits.scale.floor = if shows_its_own {
                weakest - half_step
            } else {
                nominal
            };
        }
        limits.allow_for(&link.clipping);
        limits
    }
}
