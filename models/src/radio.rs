//! What tidelab needs to know of any radio: airtime, noise, sensitivity and capture.

use core::time::Duration;

use crate::lora::Lora;
use crate::units::{Db, Dbm, Hertz};

/// A receiver's noise figure. Real parts differ from it by 1 to 3 dB.
const NOISE_FIGURE: Db = Db(6.0);

/// How a radio sends its bits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Modulation {
    /// LoRa, with these settings.
    Lora(Lora),
    /// ESP-NOW frames at 1 Mbit/s.
    Wifi,
    /// O-QPSK at 2.4 GHz.
    Ieee802154,
}

/// The settings of a radio.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Radio {
    pub frequency: Hertz,
    /// The transmit power at the antenna connector.
    pub power: Dbm,
    pub modulation: Modulation,
}

impl Modulation {
    /// Returns the width of the channel.
    pub fn bandwidth(&self) -> Hertz {
        match self {
            Self::Lora(lora) => lora.bandwidth,
            Self::Wifi => Hertz(22e6),
            Self::Ieee802154 => Hertz(2e6),
        }
    }

    /// The most bytes that one frame carries.
    pub fn max_payload(&self) -> usize {
        match self {
            Self::Lora(_) => 255,
            Self::Wifi => 250,
            Self::Ieee802154 => 125,
        }
    }

    /// Returns the time on air of a frame with so many bytes of payload.
    pub fn airtime(&self, bytes: usize) -> Duration {
        match self {
            Self::Lora(lora) => lora.airtime(bytes),
            // A long preamble, then 43 bytes of action frame around the payload.
            Self::Wifi => Duration::from_micros(192 + 8 * (43 + bytes as u64)),
            // 6 bytes of PHY header and 2 of FCS, at 32 µs a byte.
            Self::Ieee802154 => Duration::from_micros(32 * (8 + bytes as u64)),
        }
    }

    /// Returns the thermal noise in the channel, plus a typical receiver's noise figure.
    pub fn noise_floor(&self) -> Dbm {
        Dbm(-174.0 + 10.0 * libm::log10(self.bandwidth().0)) + NOISE_FIGURE
    }

    /// The weakest signal that is received.
    pub fn sensitivity(&self) -> Dbm {
        match self {
            Self::Lora(lora) => self.noise_floor() + lora.snr_floor(),
            // Round figures for today's chips; the standards ask for less.
            Self::Wifi | Self::Ieee802154 => Dbm(-97.0),
        }
    }

    /// How much stronger than `interferer` a packet must be to survive it.
    pub fn capture_threshold(&self, interferer: &Modulation) -> Db {
        match (self, interferer) {
            (Self::Lora(wanted), Self::Lora(other)) => wanted.capture_threshold(other),
            _ => Db(6.0),
        }
    }
}

impl Radio {
    /// Whether this radio can demodulate what `sender` transmits.
    pub fn hears(&self, sender: &Radio) -> bool {
        let same_modulation = match (self.modulation, sender.modulation) {
            // The coding rate is in the header, and any preamble will do.
            (Modulation::Lora(ours), Modulation::Lora(theirs)) => {
                ours.bandwidth == theirs.bandwidth
                    && ours.spreading_factor == theirs.spreading_factor
            }
            (ours, theirs) => ours == theirs,
        };
        same_modulation && self.separation(sender) < self.modulation.bandwidth().0 / 10.0
    }

    /// Whether the two radios' channels share any spectrum.
    pub fn overlaps(&self, other: &Radio) -> bool {
        let widths = self.modulation.bandwidth().0 + other.modulation.bandwidth().0;
        self.separation(other) < widths / 2.0
    }

    fn separation(&self, other: &Radio) -> f64 {
        (self.frequency.0 - other.frequency.0).abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The SX1276's figures at 125 kHz, as ns-3's LoRaWAN module has them.
    #[test]
    fn lora_sensitivity_is_within_a_decibel_of_the_datasheet() {
        for (spreading_factor, datasheet) in (7..).zip([-124, -127, -130, -133, -135, -137]) {
            let lora = Modulation::Lora(Lora {
                bandwidth: Hertz(125e3),
                spreading_factor,
                coding_rate: 5,
                preamble: 8,
            });
            let error = lora.sensitivity() - Dbm(datasheet.into());
            assert!(error.0.abs() <= 1.0, "SF{spreading_factor}: {error:?}");
        }
    }

    #[test]
    fn the_longest_802154_frame_takes_the_standards_4256_microseconds() {
        let radio = Modulation::Ieee802154;
        assert_eq!(radio.airtime(radio.max_payload()).as_micros(), 4256);
    }
}
