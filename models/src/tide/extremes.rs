//! High and low waters.

use std::ops::RangeInclusive;

use super::{HOUR, MINUTE};
use crate::time::UtcTime;
use crate::units::Metres;

/// The time between the levels in which extremes are sought, in microseconds.
pub const STRIDE: i64 = 6 * MINUTE;
/// How far beyond the wanted times the search reaches, in microseconds. An extreme can be
/// recognised only after the water has moved away from it.
pub const MARGIN: i64 = 50 * HOUR;
/// A rise or fall of fewer metres is a stand of the tide. This is NOAA's tenth of a foot.
const LEAST_TURN: f64 = 0.03;

/// A high water or a low water.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Extreme {
    /// When the tide turns.
    pub time: UtcTime,
    /// The water level at that time, above mean sea level.
    pub level: Metres,
    /// This is true for a high water, and false for a low water.
    pub is_high: bool,
}

/// Returns the multiples of [`STRIDE`] between two times. A fixed grid makes the extremes
/// independent of the span that is asked for.
pub fn grid(from: UtcTime, to: UtcTime) -> impl Iterator<Item = UtcTime> {
    (-(-from.0).div_euclid(STRIDE)..=to.0.div_euclid(STRIDE)).map(|place| UtcTime(place * STRIDE))
}

/// Returns the difference between the highest and the lowest level.
pub fn range(levels: &[f64]) -> f64 {
    levels.iter().copied().fold(f64::MIN, f64::max)
        - levels.iter().copied().fold(f64::MAX, f64::min)
}

/// Finds the extremes of a smooth curve, to the second. Some lie outside `times`.
pub fn of_curve(times: &RangeInclusive<UtcTime>, level: impl Fn(UtcTime) -> f64) -> Vec<Extreme> {
    let times: Vec<UtcTime> =
        grid(times.start().offset(-MARGIN), times.end().offset(MARGIN)).collect();
    let levels: Vec<f64> = times.iter().map(|time| level(*time)).collect();
    let extreme = |(place, is_high)| {
        let time = vertex(&times, &levels, place);
        Extreme {
            time,
            level: Metres(level(time)),
            is_high,
        }
    };
    turns(&levels, LEAST_TURN.min(range(&levels) / 10.0))
        .into_iter()
        .map(extreme)
        .collect()
}

/// The time of the top of the parabola through a turn and its neighbours.
pub fn vertex(times: &[UtcTime], levels: &[f64], place: usize) -> UtcTime {
    let [before, at, after] = [place - 1, place, place + 1].map(|place| levels[place]);
    let strides = (before - after) / (2.0 * (before - 2.0 * at + after));
    times[place].offset((strides.clamp(-1.0, 1.0) * STRIDE as f64 / 1e6).round() as i64 * 1_000_000)
}

/// Returns each index at which the levels turn by more than `least`, and whether it is a high. The
/// first and the last index are never among them.
pub fn turns(levels: &[f64], least: f64) -> Vec<(usize, bool)> {
    let mut found = Vec::new();
    let mut highest = 0;
    let mut lowest = 0;
    let mut rising = None;
    for (place, &level) in levels.iter().enumerate() {
        if level > levels[highest] {
            highest = place;
        }
        if level < levels[lowest] {
            lowest = place;
        }
        if rising != Some(false) && level < levels[highest] - least {
            found.extend(rising.map(|_| (highest, true)));
            rising = Some(false);
            lowest = place;
        } else if rising != Some(true) && level > levels[lowest] + least {
            found.extend(rising.map(|_| (lowest, false)));
            rising = Some(true);
            highest = place;
        }
    }
    found
}
