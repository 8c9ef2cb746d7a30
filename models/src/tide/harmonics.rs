//! Harmonic prediction, after Schureman's *Manual of Harmonic Analysis and Prediction of Tides*
//! (1958).

use std::ops::Range;

use super::astronomy::{Longitudes, Orbit};
use super::cosines::Cosines;
use super::years::Years;
use super::{Constituent, MICROS_PER_HOUR};
use crate::time::UtcTime;
use crate::units::Metres;

/// One constituent at one place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Harmonic {
    /// The constituent, such as M2.
    pub constituent: &'static Constituent,
    /// Half of the constituent's range at this place.
    pub amplitude: Metres,
    /// The lag behind the equilibrium tide at Greenwich, in degrees.
    pub phase: f64,
}

/// When the nodal corrections are taken. Constituents are predicted as they were analysed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Corrections {
    /// They are taken at the middle of each year, as NOAA does. Levels then step by some
    /// millimetres at New Year.
    #[default]
    Yearly,
    /// They are taken every five days.
    Continuous,
}

/// Predicts levels from constituents, and caches the cosines of each year.
#[derive(Debug)]
pub struct Harmonics {
    harmonics: Vec<Harmonic>,
    parts: i64,
    years: Years<Vec<Part>>,
}

/// The tide of part of a year, as plain cosines.
#[derive(Debug)]
struct Part {
    start: UtcTime,
    /// The level in metres, as a function of the hours since `start`.
    cosines: Cosines,
}

impl Harmonics {
    pub fn new(mut harmonics: Vec<Harmonic>, corrections: Corrections) -> Self {
        harmonics.retain(|harmonic| harmonic.amplitude.0 != 0.0);
        Self {
            harmonics,
            parts: if corrections == Corrections::Yearly {
                1
            } else {
                73
            },
            years: Years::default(),
        }
    }

    pub fn level(&self, time: UtcTime) -> f64 {
        self.years.with(
            time,
            |year| self.year(year),
            |parts| {
                let part = &parts[parts
                    .partition_point(|part| part.start <= time)
                    .saturating_sub(1)];
                let hours = time.micros_since(part.start) as f64 / MICROS_PER_HOUR;
                part.cosines.at(hours)
            },
        )
    }

    fn year(&self, year: Range<UtcTime>) -> Vec<Part> {
        let length = year.end.micros_since(year.start) / self.parts;
        let part = |start: UtcTime| {
            let longitudes = Longitudes::at(start);
            let orbit = Orbit::at(start.offset(length / 2));
            let cosine = |harmonic: &Harmonic| {
                let (factor, argument) = harmonic.constituent.equilibrium(&longitudes, &orbit);
                let speed = harmonic.constituent.speed().to_radians();
                [
                    factor * harmonic.amplitude.0,
                    speed,
                    argument - harmonic.phase.to_radians(),
                ]
            };
            Part {
                start,
                cosines: Cosines::new(&Vec::from_iter(self.harmonics.iter().map(cosine))),
            }
        };
        (0..self.parts)
            .map(|place| part(year.start.offset(place * length)))
            .collect()
    }
}
