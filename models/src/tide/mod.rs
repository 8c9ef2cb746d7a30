//! Harmonic tide prediction, after Schureman's *Manual of Harmonic Analysis and Prediction of
//! Tides* (1958) and with the conventions of NOAA's own predictions.

mod astronomy;
mod constituents;

use std::sync::{Arc, OnceLock};

use chrono::{DateTime, Datelike, NaiveDate};

pub use constituents::Constituent;

use self::astronomy::{Longitudes, Orbit};
use crate::time::UtcTime;
use crate::units::Metres;

const MICROS_PER_HOUR: f64 = 3.6e9;
/// The years whose terms are kept once they have been worked out.
const CACHED_YEARS: std::ops::Range<i32> = 1900..2100;

/// One constituent at one place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Harmonic {
    pub constituent: &'static Constituent,
    pub amplitude: Metres,
    /// The lag behind the equilibrium tide at Greenwich, in degrees.
    pub phase: f64,
}

/// The tide of one place.
#[derive(Debug, Clone)]
pub struct Tide {
    harmonics: Vec<Harmonic>,
    lag_micros: i64,
    scale: f64,
    years: Arc<[OnceLock<Year>]>,
}

/// The tide of one calendar year, as plain cosines. NOAA takes the nodal corrections at the
/// middle of the year and holds them, so levels step by some millimetres at New Year.
#[derive(Debug)]
struct Year {
    start: UtcTime,
    /// Amplitude in metres, speed in radians an hour, and phase at `start` in radians.
    cosines: Vec<[f64; 3]>,
}

impl Tide {
    pub fn new(harmonics: Vec<Harmonic>) -> Self {
        let years = CACHED_YEARS.map(|_| OnceLock::new()).collect();
        Self { harmonics, lag_micros: 0, scale: 1.0, years }
    }

    /// The same tide, arriving later and with its range multiplied: a gauge's, up an estuary.
    pub fn adapted(self, lag_micros: i64, scale: f64) -> Self {
        Self { lag_micros, scale, ..self }
    }

    /// The water level above mean sea level.
    pub fn level(&self, time: UtcTime) -> Metres {
        let time = time.offset(self.lag_micros.saturating_neg());
        let year = DateTime::from_timestamp_micros(time.0).map_or(0, |date| date.year());
        let cached = usize::try_from(year - CACHED_YEARS.start).ok().and_then(|index| self.years.get(index));
        let level = match cached {
            Some(cell) => cell.get_or_init(|| self.year(year)).level(time),
            None => self.year(year).level(time),
        };
        Metres(self.scale * level)
    }

    fn year(&self, year: i32) -> Year {
        let new_year = |year| {
            let day = NaiveDate::from_ymd_opt(year, 1, 1).unwrap_or_default();
            UtcTime(day.and_time(Default::default()).and_utc().timestamp_micros())
        };
        let start = new_year(year);
        let middle = start.offset(new_year(year + 1).micros_since(start) / 2);
        let longitudes = Longitudes::at(start);
        let orbit = Orbit::at(middle);
        let cosine = |harmonic: &Harmonic| {
            let (factor, argument) = harmonic.constituent.equilibrium(&longitudes, &orbit);
            let speed = harmonic.constituent.speed().to_radians();
            [factor * harmonic.amplitude.0, speed, argument - harmonic.phase.to_radians()]
        };
        let present = self.harmonics.iter().filter(|harmonic| harmonic.amplitude.0 != 0.0);
        Year { start, cosines: present.map(cosine).collect() }
    }
}

impl Year {
    fn level(&self, time: UtcTime) -> f64 {
        let hours = time.micros_since(self.start) as f64 / MICROS_PER_HOUR;
        let height = |[amplitude, speed, phase]: &[f64; 3]| amplitude * (speed * hours + phase).cos();
        self.cosines.iter().map(height).sum()
    }
}
