//! The water of one place: its level at any time, from constituents or from a table.

mod astronomy;
mod constituents;
mod cosines;
mod extremes;
pub mod fit;
mod harmonics;
mod levels;
mod nodal;
mod subordinate;
mod years;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use constituents::Constituent;
pub use extremes::Extreme;
pub use harmonics::{Corrections, Harmonic};
pub use levels::Levels;
pub use subordinate::{Offset, Offsets};

use self::harmonics::Harmonics;
use self::subordinate::Subordinate;
use crate::propagation::intertidal::Profile;
use crate::time::UtcTime;
use crate::units::Metres;

const MICROS_PER_HOUR: f64 = 3.6e9;
const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;

/// The tide of one place. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Tide {
    source: Arc<Source>,
    lag_micros: i64,
    scale: f64,
    profiles: Arc<[Profile]>,
}

#[derive(Debug)]
enum Source {
    Harmonics(Harmonics),
    Subordinate(Subordinate),
    /// With the height of mean sea level in the table.
    Table(Levels, f64),
}

impl Tide {
    /// With NOAA's conventions.
    pub fn new(harmonics: Vec<Harmonic>) -> Self {
        Self::with_corrections(harmonics, Corrections::Yearly)
    }

    pub fn with_corrections(harmonics: Vec<Harmonic>, corrections: Corrections) -> Self {
        Self::of(Source::Harmonics(Harmonics::new(harmonics, corrections)))
    }

    /// The tide of a station that NOAA gives only as offsets from this one's high and low waters.
    pub fn subordinate(self, offsets: Offsets) -> Self {
        Self::of(Source::Subordinate(Subordinate::new(self, offsets)))
    }

    /// `mean` is the height of mean sea level above the table's datum.
    pub fn from_levels(levels: Levels, mean: Metres) -> Self {
        Self::of(Source::Table(levels, mean.0))
    }

    fn of(source: Source) -> Self {
        Self {
            source: source.into(),
            lag_micros: 0,
            scale: 1.0,
            profiles: [].into(),
        }
    }

    /// The same tide, arriving later and with its range multiplied: a gauge's, up an estuary.
    pub fn adapted(self, lag_micros: i64, scale: f64) -> Self {
        Self {
            lag_micros,
            scale,
            ..self
        }
    }

    /// Its lag in microseconds, and its scale.
    pub fn adaptation(&self) -> (i64, f64) {
        (self.lag_micros, self.scale)
    }

    /// Whether its levels are computed from constituents, and so know nothing of the weather.
    pub fn is_harmonic(&self) -> bool {
        !matches!(*self.source, Source::Table(..))
    }

    /// The same tide, over ground that it floods and lays bare.
    pub fn over(self, profiles: Vec<Profile>) -> Self {
        Self {
            profiles: profiles.into(),
            ..self
        }
    }

    pub fn profiles(&self) -> &[Profile] {
        &self.profiles
    }

    /// The water level above mean sea level. Where a table has none, it is the table's nearest; ask
    /// [`known_level`](Self::known_level) wherever a figure depends on it.
    pub fn level(&self, time: UtcTime) -> Metres {
        let time = time.offset(self.lag_micros.saturating_neg());
        let unscaled = match &*self.source {
            Source::Harmonics(harmonics) => harmonics.level(time),
            Source::Subordinate(station) => station.level(time),
            Source::Table(levels, mean) => {
                levels.at(time).unwrap_or_else(|| levels.nearest(time)) - mean
            }
        };
        Metres(self.scale * unscaled)
    }

    /// `None` outside a table, and in its gaps.
    pub fn known_level(&self, time: UtcTime) -> Option<Metres> {
        match &*self.source {
            Source::Table(levels, mean) => Some(Metres(
                self.scale * (levels.at(time.offset(self.lag_micros.saturating_neg()))? - mean),
            )),
            _ => Some(self.level(time)),
        }
    }

    /// The parts of `times` in which the level is known, in order.
    pub fn covered(&self, times: RangeInclusive<UtcTime>) -> Vec<RangeInclusive<UtcTime>> {
        let Source::Table(levels, _) = &*self.source else {
            return vec![times];
        };
        let (from, to) = times.into_inner();
        let within = |span: RangeInclusive<UtcTime>| {
            span.start().offset(self.lag_micros).max(from)
                ..=span.end().offset(self.lag_micros).min(to)
        };
        levels
            .spans()
            .map(within)
            .filter(|span| !span.is_empty())
            .collect()
    }

    /// The high and low waters, in order.
    pub fn extremes(&self, times: RangeInclusive<UtcTime>) -> Vec<Extreme> {
        let earlier = |time: &UtcTime| time.offset(self.lag_micros.saturating_neg());
        let times = earlier(times.start())..=earlier(times.end());
        let (found, mean) = match &*self.source {
            Source::Harmonics(harmonics) => (
                extremes::of_curve(&times, |time| harmonics.level(time)),
                0.0,
            ),
            Source::Subordinate(station) => (station.extremes(&times), 0.0),
            Source::Table(levels, mean) => (levels.extremes(&times), *mean),
        };
        let adapt = |extreme: Extreme| Extreme {
            time: extreme.time.offset(self.lag_micros),
            level: Metres(self.scale * (extreme.level.0 - mean)),
            ..extreme
        };
        found
            .into_iter()
            .filter(|extreme| times.contains(&extreme.time))
            .map(adapt)
            .collect()
    }
}
