//! Regional limits on frequency, radiated power, duty cycle and dwell time.
//!
//! These are the common licence-free limits. National rules decide.

use core::time::Duration;

use crate::radio::Radio;
use crate::units::Dbm;

/// A set of licence-free bands, named as in LoRaWAN's regional parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Region {
    Eu868,
    Eu433,
    Us915,
    Au915,
    As923,
}

/// A stretch of spectrum under one set of limits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    pub low_mhz: f64,
    pub high_mhz: f64,
    pub max_eirp: Dbm,
    /// The share of any hour in which one transmitter may send.
    pub duty_cycle: Option<f64>,
    /// The longest single transmission.
    pub dwell: Option<Duration>,
    /// The narrowest channel that a transmitter which does not hop may use.
    pub min_bandwidth_khz: f64,
}

const fn band(low_mhz: f64, high_mhz: f64, max_eirp: f64, duty_cycle: Option<f64>) -> Band {
    Band {
        low_mhz,
        high_mhz,
        max_eirp: Dbm(max_eirp),
        duty_cycle,
        dwell: None,
        min_bandwidth_khz: 0.0,
    }
}

const DWELL: Option<Duration> = Some(Duration::from_millis(400));
const WORLD_2400: Band = band(2400.0, 2483.5, 20.0, None);

/// EN 300 220-2 bands K to Q. Its ERP limits are given as EIRP, 2.15 dB higher.
const EU868: &[Band] = &[
    band(863.0, 865.0, 16.15, Some(0.001)),
    band(865.0, 868.0, 16.15, Some(0.01)),
    band(868.0, 868.6, 16.15, Some(0.01)),
    band(868.7, 869.2, 16.15, Some(0.001)),
    band(869.4, 869.65, 29.15, Some(0.1)),
    band(869.7, 870.0, 16.15, Some(0.01)),
    WORLD_2400,
];
const EU433: &[Band] = &[band(433.05, 434.79, 12.15, Some(0.1)), WORLD_2400];
/// 47 CFR 15.247: 1 W into 6 dBi, and 500 kHz at least on a fixed channel.
const US915: &[Band] = &[
    Band {
        min_bandwidth_khz: 500.0,
        ..band(902.0, 928.0, 36.0, None)
    },
    Band {
        min_bandwidth_khz: 500.0,
        ..band(2400.0, 2483.5, 36.0, None)
    },
];
const AU915: &[Band] = &[band(915.0, 928.0, 30.0, None), WORLD_2400];
const AS923: &[Band] = &[
    Band {
        dwell: DWELL,
        ..band(915.0, 928.0, 16.0, Some(0.01))
    },
    WORLD_2400,
];

impl Region {
    /// Every region.
    pub const ALL: [Self; 5] = [
        Self::Eu868,
        Self::Eu433,
        Self::Us915,
        Self::Au915,
        Self::As923,
    ];

    /// Returns the region's name in a plan.
    pub fn name(self) -> &'static str {
        match self {
            Self::Eu868 => "EU868",
            Self::Eu433 => "EU433",
            Self::Us915 => "US915",
            Self::Au915 => "AU915",
            Self::As923 => "AS923",
        }
    }

    /// Returns the bands in which the region allows transmissions.
    pub fn bands(self) -> &'static [Band] {
        match self {
            Self::Eu868 => EU868,
            Self::Eu433 => EU433,
            Self::Us915 => US915,
            Self::Au915 => AU915,
            Self::As923 => AS923,
        }
    }

    /// The band that holds the radio's whole channel.
    pub fn band(self, radio: &Radio) -> Option<&'static Band> {
        // One hertz of slack, so that a channel may touch the band's edge.
        let half = radio.modulation.bandwidth().0 / 2.0 - 1.0;
        let low = radio.frequency.0 - half;
        let high = radio.frequency.0 + half;
        let holds = |band: &&Band| band.low_mhz * 1e6 <= low && high <= band.high_mhz * 1e6;
        self.bands().iter().find(holds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lora::Lora;
    use crate::radio::Modulation;
    use crate::units::Hertz;

    fn duty_cycle(megahertz: f64, kilohertz: f64) -> Option<f64> {
        let radio = Radio {
            frequency: Hertz(megahertz * 1e6),
            power: Dbm(14.0),
            modulation: Modulation::Lora(Lora {
                bandwidth: Hertz(kilohertz * 1e3),
                spreading_factor: 7,
                coding_rate: 5,
                preamble: 8,
            }),
        };
        Region::Eu868.band(&radio)?.duty_cycle
    }

    #[test]
    fn a_channel_must_lie_wholly_inside_one_band() {
        assert_eq!(duty_cycle(868.1, 125.0), Some(0.01));
        assert_eq!(duty_cycle(869.525, 250.0), Some(0.1));
        assert_eq!(duty_cycle(869.525, 500.0), None);
        assert_eq!(duty_cycle(868.0, 125.0), None);
        assert_eq!(duty_cycle(869.3, 125.0), None);
    }
}
