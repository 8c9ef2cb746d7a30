//! What a radio cannot tell: how weak a lost packet was, or what lay beyond the end of its scale.

use tidelab_models::statistics::{Cell, Scale};
use tidelab_models::units::Dbm;

use super::clipping::{Clipping, PILE_DB};
use crate::recording::{Outcome, Packet, measured};

/// A real radio starts to lose packets within this many decibels of its nominal sensitivity.
pub const NEAR_SENSITIVITY: f64 = 6.0;

/// What one packet says of the signal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Evidence {
    /// A reading within the scale, in dBm.
    Reading(f64),
    /// A reading at the bottom (0) or the top (1) of the scale.
    Clipped(f64, usize),
    Lost,
}

/// The limits of what one receiver can report, as its readings show them.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub scale: Scale,
    /// Whether the radio clips at the bottom of its scale, and at the top.
    clipped: [bool; 2],
    /// Whether the signal came down to the radio's sensitivity.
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
    /// Ends the scale where the readings pile up, if they do.
    pub(super) fn allow_for(&mut self, clipping: &Clipping) {
        let Some(level) = clipping.level() else {
            return;
        };
        if clipping.weakest() == Some(level) {
            self.scale.floor = (level + PILE_DB) as f64 + 0.5;
            self.clipped[0] = true;
        } else {
            self.scale.ceiling = (level - PILE_DB) as f64 - 0.5;
            self.clipped[1] = true;
        }
    }

    /// Returns whether the radio clips at either end of its scale.
    pub fn clips(&self) -> bool {
        self.clipped.contains(&true)
    }

    /// Classifies a packet, with its RSSI taken for its signal.
    pub fn evidence(&self, packet: &Packet) -> Option<Evidence> {
        self.evidence_of(measured(packet.rssi), packet.outcome)
    }

    /// Classifies a packet. Returns `None` if it has no signal and is not known to be lost.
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
    /// Returns the reading in dBm, clipped or not.
    pub fn reading(self) -> Option<f64> {
        match self {
            Self::Reading(reading) | Self::Clipped(reading, _) => Some(reading),
            Self::Lost => None,
        }
    }

    /// Counts the packet in a cell. `shift` is added to a reading, in dB.
    pub fn add_to(self, cell: &mut Cell, shift: f64) {
        match self {
            Self::Reading(reading) => cell.add_reading(reading + shift, 1.0),
            Self::Clipped(_, end) => cell.clipped[end] += 1.0,
            Self::Lost => cell.lost += 1.0,
        }
    }
}
