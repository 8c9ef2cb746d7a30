//! A table of water levels, and what lies between its rows.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use super::extremes::{self, MARGIN};
use super::{Extreme, HOUR};
use crate::time::UtcTime;
use crate::units::Metres;

/// A gap no longer than this is interpolated, which is accurate to about 1 % of the tide's range.
const BRIDGED: i64 = 2 * HOUR;
/// The usual least time and the greatest time between a high and a low water.
const BETWEEN_EXTREMES: [i64; 2] = [7 * HOUR / 2, 18 * HOUR];
/// A measured level is averaged over this many strides either way, so that a wave is no high water.
const SMOOTHING: usize = 5;

/// A table of water levels: either a series of measurements, or a list of high and low waters.
#[derive(Debug, Clone)]
pub struct Levels {
    rows: Vec<(UtcTime, f64)>,
    /// For each row but the last, whether the level is known from it to the next.
    joined: Vec<bool>,
    step: i64,
    is_high_and_low: bool,
}

impl Levels {
    /// Makes a table from rows in any order. Of rows with the same time, the first counts. Returns
    /// `None` for fewer than two different times.
    pub fn new(rows: impl IntoIterator<Item = (UtcTime, Metres)>) -> Option<Self> {
        let mut rows: Vec<_> = rows
            .into_iter()
            .map(|(time, level)| (time, level.0))
            .collect();
        rows.sort_by_key(|(time, _)| *time);
        rows.dedup_by_key(|(time, _)| *time);
        let steps: Vec<i64> = rows
            .windows(2)
            .map(|pair| pair[1].0.micros_since(pair[0].0))
            .collect();
        let mut sorted = steps.clone();
        sorted.sort_unstable();
        let step = *sorted.get(sorted.len().saturating_sub(1) / 2)?;
        let inner = rows
            .windows(3)
            .map(|three| (three[1].1 - three[0].1) * (three[2].1 - three[1].1) <= 0.0);
        let turns: Vec<bool> = [true].into_iter().chain(inner).chain([true]).collect();
        // Levels taken by the clock can alternate too, but the tide's own turns are never evenly
        // spaced.
        let is_even = steps.len() > 2
            && 2 * steps.iter().filter(|other| **other == step).count() > steps.len()
            && step % HOUR == 0;
        let is_high_and_low = (BETWEEN_EXTREMES[0]..=BETWEEN_EXTREMES[1]).contains(&step)
            && 4 * turns.iter().filter(|turns| **turns).count() >= 3 * turns.len()
            && !is_even;
        let joins = |(place, &length): (usize, &i64)| {
            if is_high_and_low {
                length <= BETWEEN_EXTREMES[1] && turns[place] && turns[place + 1]
            } else {
                length <= BRIDGED.max(step + step / 2)
            }
        };
        Some(Self {
            joined: steps.iter().enumerate().map(joins).collect(),
            rows,
            step,
            is_high_and_low,
        })
    }

    /// Returns each row's time and its level in metres, in order of time.
    pub fn rows(&self) -> &[(UtcTime, f64)] {
        &self.rows
    }

    /// The usual time between rows, in microseconds.
    pub fn step(&self) -> i64 {
        self.step
    }

    /// Whether its rows are high and low waters.
    pub fn is_high_and_low(&self) -> bool {
        self.is_high_and_low
    }

    /// Returns the times from the first row to the last.
    pub fn times(&self) -> RangeInclusive<UtcTime> {
        self.rows[0].0..=self.rows[self.rows.len() - 1].0
    }

    /// Returns the stretches of time between the table's gaps.
    pub fn spans(&self) -> impl Iterator<Item = RangeInclusive<UtcTime>> {
        let mut first = 0;
        (0..self.rows.len())
            .filter(|last| self.joined.get(*last) != Some(&true))
            .map(move |last| {
                self.rows[std::mem::replace(&mut first, last + 1)].0..=self.rows[last].0
            })
    }

    /// Interpolates the level in metres: by half a cosine between high and low waters, and
    /// otherwise by a cubic. Returns `None` outside the table and in its gaps.
    pub fn at(&self, time: UtcTime) -> Option<f64> {
        let place = self
            .rows
            .partition_point(|(known, _)| *known <= time)
            .checked_sub(1)?;
        let (start, first) = self.rows[place];
        if start == time {
            return Some(first);
        }
        let (end, last) = *self.rows.get(place + 1).filter(|_| self.joined[place])?;
        let length = end.micros_since(start) as f64;
        let share = time.micros_since(start) as f64 / length;
        if self.is_high_and_low {
            return Some(first + (last - first) * (1.0 - (PI * share).cos()) / 2.0);
        }
        // The slope at each end is taken from a row about one interval further out. A closer row
        // would let noise decide it.
        let slope = |near: (UtcTime, f64), far: (UtcTime, f64), outer: Option<&(UtcTime, f64)>| {
            let between = |one: (UtcTime, f64), other: (UtcTime, f64)| {
                (other.1 - one.1) / other.0.micros_since(one.0) as f64
            };
            outer
                .filter(|outer| outer.0.0.abs_diff(near.0.0) as f64 <= 2.5 * length)
                .map_or(last - first, |&outer| {
                    let reach = outer.0.0.abs_diff(near.0.0) as f64;
                    length * (between(near, far) * reach + between(outer, near) * length)
                        / (reach + length)
                })
        };
        let half = length as i64 / 2;
        let latest_before = start.offset(-half).min(start.offset(-1));
        let earliest_after = end.offset(half.max(1));
        let before = self.rows[..self.rows.partition_point(|row| row.0 <= latest_before)].last();
        let after = self
            .rows
            .get(self.rows.partition_point(|row| row.0 < earliest_after));
        let leaving = slope((start, first), (end, last), before);
        let arriving = slope((end, last), (start, first), after);
        let bulge =
            (1.0 - share) * (leaving - (last - first)) - share * (arriving - (last - first));
        Some(first + share * (last - first) + share * (1.0 - share) * bulge)
    }

    pub(super) fn nearest(&self, time: UtcTime) -> f64 {
        let next = self.rows.partition_point(|(known, _)| *known <= time);
        let around = &self.rows[next.saturating_sub(1)..(next + 1).min(self.rows.len())];
        around
            .iter()
            .min_by_key(|(known, _)| known.0.abs_diff(time.0))
            .map_or(0.0, |(_, level)| *level)
    }

    /// Returns the high and low waters. Some lie outside `times`.
    pub(super) fn extremes(&self, times: &RangeInclusive<UtcTime>) -> Vec<Extreme> {
        if self.is_high_and_low {
            let extreme = |(place, &(time, level)): (usize, &(UtcTime, f64))| {
                let around = &self.rows[place.saturating_sub(1)..(place + 2).min(self.rows.len())];
                let mean = around.iter().map(|(_, level)| level).sum::<f64>() / around.len() as f64;
                Extreme {
                    time,
                    level: Metres(level),
                    is_high: level > mean,
                }
            };
            return self.rows.iter().enumerate().map(extreme).collect();
        }
        let from = times.start().offset(-MARGIN);
        let to = times.end().offset(MARGIN);
        self.spans()
            .flat_map(|span| self.measured_extremes(from.max(*span.start()), to.min(*span.end())))
            .collect()
    }

    fn measured_extremes(&self, from: UtcTime, to: UtcTime) -> Vec<Extreme> {
        let (times, levels): (Vec<_>, Vec<_>) = extremes::grid(from, to)
            .filter_map(|time| Some((time, self.at(time)?)))
            .unzip();
        let mean = |around: &[f64]| around.iter().sum::<f64>() / around.len() as f64;
        let smooth: Vec<f64> = levels.windows(2 * SMOOTHING + 1).map(mean).collect();
        let extreme = |(place, is_high)| {
            let time = extremes::vertex(&times[SMOOTHING..], &smooth, place);
            Some(Extreme {
                time,
                level: Metres(self.at(time)?),
                is_high,
            })
        };
        extremes::turns(&smooth, extremes::range(&smooth) / 40.0)
            .into_iter()
            .filter_map(extreme)
            .collect()
    }
}
