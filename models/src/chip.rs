//! What a LoRa receiver means by RSSI, and how to get the signal's own power from it.
//!
//! LoRa is received below the noise. A chip measures all the power in its channel, so its RSSI
//! levels off at the noise floor while the signal fades on. The SNR says how much of that power is
//! signal.

use crate::units::{Db, Dbm};

/// A family of LoRa chips, as a plan or a driver names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Chip {
    /// An SX126x, an LLCC68 or an STM32WL.
    Sx126x,
    /// An SX127x, such as the SX1276.
    Sx127x,
    /// A gateway's concentrator.
    Sx130x,
    /// An SX127x under RNode firmware, which has a formula of its own.
    RnodeSx127x,
    /// Any radio whose RSSI is the signal alone.
    Corrected,
}

/// How a reported RSSI comes about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RssiMeaning {
    /// All the power in the channel. Semtech's drivers report this for an SX126x (`RssiPkt`) and an
    /// SX130x (`rssic`), and arduino-LoRa does for an SX127x.
    SignalPlusNoise,
    /// That power, plus the SNR when the SNR is negative. Semtech's driver and RadioLib report this
    /// for an SX127x. At an SNR of 0 dB it is still 3 dB above the signal.
    NegativeSnrAdded,
    /// RNode's `sx127x::packetRssi`. It adds a negative SNR too. Otherwise it applies the chip's
    /// slope to the value in dBm, where Semtech applies it to the register, and so reads about 10
    /// dB lower.
    RnodeSx127x,
    /// The signal alone.
    Signal,
}

/// The RSSI in dBm at which an SX1276's register is zero. Below 820 MHz it is 7 dB less, which
/// changes what follows from it here by under 0.5 dB.
const SX127X_ZERO: f64 = -157.0;
/// Decibels for each step of that register, as in Semtech's driver.
const SX127X_SLOPE: f64 = 17.0 / 16.0;
/// What RNode firmware multiplies the value in dBm by.
const RNODE_FACTOR: f64 = 1.066;

impl Chip {
    /// Every family.
    pub const ALL: &[Self] = &[
        Self::Sx126x,
        Self::Sx127x,
        Self::Sx130x,
        Self::RnodeSx127x,
        Self::Corrected,
    ];

    /// Returns the family's name in a plan.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sx126x => "sx126x",
            Self::Sx127x => "sx127x",
            Self::Sx130x => "sx130x",
            Self::RnodeSx127x => "rnode-sx127x",
            Self::Corrected => "corrected",
        }
    }

    /// Finds a family by its name in a plan.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|chip| chip.name() == name)
    }

    /// What its RSSI means under its maker's driver.
    pub fn usual_meaning(self) -> RssiMeaning {
        match self {
            Self::Sx126x | Self::Sx130x => RssiMeaning::SignalPlusNoise,
            Self::Sx127x => RssiMeaning::NegativeSnrAdded,
            Self::RnodeSx127x => RssiMeaning::RnodeSx127x,
            Self::Corrected => RssiMeaning::Signal,
        }
    }
}

impl RssiMeaning {
    /// Returns the name by which this meaning is printed.
    pub fn name(self) -> &'static str {
        match self {
            Self::SignalPlusNoise => "signal-plus-noise",
            Self::NegativeSnrAdded => "negative-snr-added",
            Self::RnodeSx127x => "rnode-sx127x",
            Self::Signal => "signal",
        }
    }

    /// The signal's own power, for an SNR that is not saturated.
    #[inline]
    pub fn signal(self, rssi: Dbm, snr: Db) -> Dbm {
        match self {
            Self::Signal => rssi,
            _ => self.before_noise_is_removed(rssi, snr) + signal_share(snr),
        }
    }

    /// The RSSI with the firmware's own arithmetic undone. Where the SNR is saturated, the noise is
    /// negligible and this is the signal.
    #[inline]
    pub fn before_noise_is_removed(self, rssi: Dbm, snr: Db) -> Dbm {
        match self {
            Self::SignalPlusNoise | Self::Signal => rssi,
            Self::NegativeSnrAdded => rssi - Db(snr.0.min(0.0)),
            Self::RnodeSx127x => {
                // The firmware rounds towards zero, both the SNR and the product.
                let whole_snr = libm::trunc(snr.0);
                let unscaled = if whole_snr < 0.0 {
                    rssi.0 - whole_snr
                } else {
                    (rssi.0 - 0.5) / RNODE_FACTOR
                };
                Dbm(SX127X_ZERO + SX127X_SLOPE * (unscaled - SX127X_ZERO))
            }
        }
    }
}

/// The signal's share of signal plus noise: SNR − 10 log₁₀(1 + 10^(SNR/10)).
#[inline]
fn signal_share(snr: Db) -> Db {
    let decibels_per_neper = 10.0 / core::f64::consts::LN_10;
    Db(-decibels_per_neper * libm::log1p(libm::exp(-snr.0 / decibels_per_neper)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_signal(meaning: RssiMeaning, (rssi, snr): (f64, f64), expected: f64, tolerance: f64) {
        let signal = meaning.signal(Dbm(rssi), Db(snr)).0;
        assert!(
            (signal - expected).abs() < tolerance,
            "{signal} from {rssi} dBm and {snr} dB"
        );
    }

    /// Over noise of -117 dBm, signals of -127, -117 and -111 dBm sum to -116.586, -113.990 and
    /// -110.027.
    #[test]
    fn the_noise_is_taken_out_of_a_sum_of_powers() {
        for (signal, sum) in [(-127.0, -116.586), (-117.0, -113.990), (-111.0, -110.027)] {
            let snr: f64 = signal + 117.0;
            assert_signal(RssiMeaning::SignalPlusNoise, (sum, snr), signal, 0.001);
            assert_signal(
                RssiMeaning::NegativeSnrAdded,
                (sum + snr.min(0.0), snr),
                signal,
                0.001,
            );
            assert_signal(RssiMeaning::Signal, (signal, snr), signal, 0.001);
        }
    }

    /// Worked by hand from both sources. A register of 48 is -106 dBm to Semtech's driver. RNode
    /// makes it -116 at an SNR of 8 dB, and -119 at an SNR of -10.5 dB.
    #[test]
    fn an_rnodes_sx127x_gives_the_signal_that_semtechs_driver_would() {
        assert_signal(RssiMeaning::RnodeSx127x, (-116.0, 8.0), -106.64, 0.5);
        assert_signal(RssiMeaning::RnodeSx127x, (-119.0, -10.5), -116.87, 0.01);
    }
}
