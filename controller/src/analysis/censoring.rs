//! What a radio cannot tell: how weak a lost packet was, or what lay beyond the end of its scale.

use tidelab_models::statistics::{Cell, Scale};
use tidelab_models::units::Dbm;

use super::clipping::PILE_DB;
use super::compare::Link;
use crate::recording::measured;
use crate::recording::{Outcome, Packet};

/// A real radio starts to lose packets within this many decibels of its nominal sensitivity.
pub const NEAR_SENSITIVITY: f64 = 6.0;

/// What one packet says of the signal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Evidence {
    Reading(f64),
    /// A reading at the bottom (0) or the top (1) of the scale.
    Clipped(f64, usize),
    Lost,
}

/// One receiver's, as its readings show them.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub scale: Scale,
    clipped: [bool; 2],
    /// The signal came down to the radio's sensitivity.
    pub loses_weak: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            scale: Scale {
                floor: -200.0,
                ceiling: 200.0,
            },
            clipped: [false; 2],
            loses_weak: false,
        }
    }
}

impl Limits {
    pub fn of(link: &Link, sensitivity: Option<Dbm>) -> Self {
        let mut limits = Self::default();
        if let Some((weakest, Dbm(nominal))) = link.weakest.zip(sensitivity) {
            limits.loses_weak = weakest < nominal + NEAR_SENSITIVITY
                && (link.tally.lost > 0 || !link.tally.loss_is_known());
            // A radio that hears a little more or less than it should shows its own limit.
            let half_step = if link.has_fine_signal { 0.125 } else { 0.5 };
            let shows_its_own =
                (weakest - nominal).abs() > half_step && weakest < nominal + NEAR_SENSITIVITY;
            limits.scale.floor = if shows_its_own {
                weakest - half_step
            } else {
                nominal
            };
        }
        match link.clipping.level() {
            Some(level) if link.clipping.weakest() == Some(level) => {
                (limits.scale.floor, limits.clipped[0]) = ((level + PILE_DB) as f64 + 0.5, true);
            }
            Some(level) => {
                (limits.scale.ceiling, limits.clipped[1]) = ((level - PILE_DB) as f64 - 0.5, true)
            }
            None => {}
        }
        limits
    }

    pub fn clips(&self) -> bool {
        self.clipped.contains(&true)
    }

    /// With the packet's RSSI taken for its signal.
    pub fn evidence(&self, packet: &Packet) -> Option<Evidence> {
        self.evidence_of(measured(packet.rssi), packet.outcome)
    }

    pub fn evidence_of(&self, signal: Option<Dbm>, outcome: Outcome) -> Option<Evidence> {
        match signal {
            Some(Dbm(reading)) if self.clipped[0] && reading < self.scale.floor => {
                Some(Evidence::Clipped(reading, 0))
            }
            Some(Dbm(reading)) if self.clipped[1] && reading > self.scale.ceiling => {
                Some(Evidence::Clipped(reading, 1))
            }
            Some(Dbm(reading)) => Some(Evidence::Reading(reading)),
            None => (outcome == Outcome::Lost).then_some(Evidence::Lost),
        }
    }
}

impl Evidence {
    pub fn reading(self) -> Option<f64> {
        match self {
            Self::Reading(reading) | Self::Clipped(reading, _) => Some(reading),
            Self::Lost => None,
        }
    }

    /// `shift` is added to a reading.
    pub fn add_to(self, cell: &mut Cell, shift: f64) {
        match self {
            Self::Reading(reading) => cell.add_reading(reading + shift, 1.0),
            Self::Clipped(_, end) => cell.clipped[end] += 1.0,
            Self::Lost => cell.lost += 1.0,
        }
    }
}
