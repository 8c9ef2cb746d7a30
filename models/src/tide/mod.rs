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

/// The tide of one place, which gives the water level at any time.
///
/// It is predicted from harmonic constituents ([`new`](Self::new)), derived from another station's
/// tide ([`subordinate`](Self::subordinate)), or read from a table
/// ([`from_levels`](Self::from_levels)). All levels are above mean sea level. Clones are cheap.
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
    /// A table of levels, and the height of mean sea level above its datum in metres.
    Table(Levels, f64),
}

impl Tide {
    /// Predicts the tide from its constituents, with yearly nodal corrections as NOAA does.
    pub fn new(harmonics: Vec<Harmonic>) -> Self {
        Self::with_corrections(harmonics, Corrections::Yearly)
    }

    /// Predicts the tide from its constituents. `corrections` should be those with which the
    /// constituents were analysed.
    pub fn with_corrections(harmonics: Vec<Harmonic>, corrections: Corrections) -> Self {
        Self::of(Source::Harmonics(Harmonics::new(harmonics, corrections)))
    }

    /// Returns the tide of a subordinate station, which NOAA gives only as offsets from the high
    /// and low waters of this tide.
    pub fn subordinate(self, offsets: Offsets) -> Self {
        Self::of(Source::Subordinate(Subordinate::new(self, offsets)))
    }

    /// Takes the tide from a table. `mean` is the height of mean sea level above the table's datum.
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

    /// Returns the same tide, delayed by `lag_micros` microseconds and with its levels multiplied
    /// by `scale`. This carries a gauge's tide up an estuary, for example. It replaces any earlier
    /// lag and scale.
    pub fn adapted(self, lag_micros: i64, scale: f64) -> Self {
        Self {
            lag_micros,
            scale,
            ..self
        }
    }

    /// Returns the lag in microseconds and the scale, as set by [`adapted`](Self::adapted).
    pub fn adaptation(&self) -> (i64, f64) {
        (self.lag_micros, self.scale)
    }

    /// Returns whether the levels are predicted rather than read from a table. Predicted levels
    /// leave out the weather.
    pub fn is_harmonic(&self) -> bool {
        !matches!(*self.source, Source::Table(..))
    }

    /// Returns the same tide with profiles of the ground that it floods and lays bare.
    pub fn over(self, profiles: Vec<Profile>) -> Self {
        Self {
            profiles: profiles.into(),
            ..self
        }
    }

    /// Returns the terrain profiles that were given to [`over`](Self::over).
    pub fn profiles(&self) -> &[Profile] {
        &self.profiles
    }

    /// Returns the water level above mean sea level.
    ///
    /// Outside a table and in its gaps, this is the level of the nearest row. Use
    /// [`known_level`](Self::known_level) where such a guess would mislead.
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

    /// Returns the water level above mean sea level, or `None` outside a table and in its gaps.
    pub fn known_level(&self, time: UtcTime) -> Option<Metres> {
        match &*self.source {
            Source::Table(levels, mean) => Some(Metres(
                self.scale * (levels.at(time.offset(self.lag_micros.saturating_neg()))? - mean),
            )),
            _ => Some(self.level(time)),
        }
    }

    /// Returns the parts of `times` in which the level is known, in order of time.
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

    /// Returns the high and low waters within `times`, in order of time.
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
