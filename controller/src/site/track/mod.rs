//! Where a node has been: its fixes, from a receiver or a file, and the positions between them.

mod gpx;
mod lines;

use std::ops::RangeInclusive;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::support::problem::{Problem, Result, Source};

/// Positions are always interpolated between fixes that are at most this far apart.
const ALWAYS_JOINED_US: i64 = 10_000_000;
/// Positions are never interpolated between fixes that are further apart than this.
const NEVER_JOINED_US: i64 = 120_000_000;
/// A fix that is not joined to the next gives the position for this long before and after it.
const FRESH_US: u64 = 1_000_000;
/// This many steps on each side of a step decide what is usual there.
const NEIGHBOURS: usize = 4;

/// A time, and the position at that time.
pub type Fix = (UtcTime, Position);

/// A node's fixes, in order of time.
#[derive(Debug, Clone, Default)]
pub struct Track(Vec<Fix>);

/// A file's fixes, and how many entries had none.
#[derive(Default)]
struct Entries {
    fixes: Vec<Fix>,
    without_fix: usize,
    damaged: usize,
    notes: Vec<String>,
}

impl Track {
    /// Reads GPX, NMEA 0183 or gpsd's JSON, by the content. NMEA with no date is placed within half
    /// a day of `near`.
    pub fn parse(source: &Source, near: Option<UtcTime>, notes: &mut Vec<String>) -> Result<Self> {
        let Entries {
            fixes,
            without_fix,
            damaged,
            notes: mut more,
        } = if is_xml(source) {
            gpx::read(source)?
        } else {
            lines::read(source, near)?
        };
        if without_fix > 0 {
            more.push(format!(
                "{without_fix} entries have no fix, and are left out"
            ));
        }
        if damaged > 0 {
            more.push(format!(
                "{damaged} entries are damaged or have no time, and are left out"
            ));
        }
        if fixes.is_empty() {
            more.insert(0, format!("{} has no position with a time", source.name));
            let problem = Problem::new(more.join("; "));
            return Err(
                problem.fix("give a recorded GPX track, or NMEA with RMC, GGA or GLL sentences")
            );
        }
        notes.extend(
            more.into_iter()
                .map(|note| format!("{}: {note}", source.name)),
        );
        Ok(fixes.into_iter().collect())
    }

    /// Whether a file is meant as a track.
    pub fn is_one(source: &Source) -> bool {
        let has_readings = || {
            source
                .text
                .lines()
                .take(2000)
                .any(|line| line.to_lowercase().contains("rssi"))
        };
        if is_xml(source) {
            source.text.contains("<gpx")
        } else {
            !has_readings() && lines::has_positions(source)
        }
    }

    /// Returns all fixes, in order of time.
    pub fn fixes(&self) -> &[Fix] {
        &self.0
    }

    /// Returns the times of the first and the last fix.
    pub fn times(&self) -> Option<RangeInclusive<UtcTime>> {
        Some(self.0.first()?.0..=self.0.last()?.0)
    }

    /// Returns the fixes up to and including a time.
    pub fn until(&self, time: UtcTime) -> &[Fix] {
        &self.0[..self.0.partition_point(|(known, _)| *known <= time)]
    }

    /// Adds a fix, in place of any with the same time.
    pub fn add(&mut self, fix: Fix) {
        match self.0.binary_search_by_key(&fix.0, |(time, _)| *time) {
            Ok(place) => self.0[place] = fix,
            Err(place) => self.0.insert(place, fix),
        }
    }

    /// Returns the position at a time, or `None` if no fix is near enough.
    pub fn at(&self, time: UtcTime) -> Option<Position> {
        let next = self.until(time).len();
        let before = next.checked_sub(1).map(|last| self.0[last]);
        let after = self.0.get(next).copied();
        if let Some(((from, here), (to, there))) =
            before.zip(after).filter(|_| self.is_joined(next))
        {
            return Some(here.towards(
                there,
                time.micros_since(from) as f64 / to.micros_since(from) as f64,
            ));
        }
        before
            .into_iter()
            .chain(after)
            .find(|(known, _)| known.0.abs_diff(time.0) <= FRESH_US)
            .map(|(_, fix)| fix)
    }

    /// Whether the fix at `place` follows the one before it without a hole. A plotter may log only
    /// now and then, so a step may be up to three times the median of those around it.
    pub fn is_joined(&self, place: usize) -> bool {
        let step = |place: usize| self.0[place].0.micros_since(self.0[place - 1].0);
        if step(place) <= ALWAYS_JOINED_US {
            return true;
        }
        let around =
            place.saturating_sub(NEIGHBOURS).max(1)..self.0.len().min(place + NEIGHBOURS + 1);
        let mut steps: Vec<i64> = around.map(step).collect();
        steps.sort_unstable();
        let median = steps[(steps.len() - 1) / 2];
        step(place) <= median.saturating_mul(3).min(NEVER_JOINED_US)
    }
}

impl FromIterator<Fix> for Track {
    fn from_iter<Fixes: IntoIterator<Item = Fix>>(fixes: Fixes) -> Self {
        let mut fixes: Vec<Fix> = fixes.into_iter().collect();
        fixes.sort_by_key(|(time, _)| *time);
        fixes.dedup_by_key(|(time, _)| *time);
        Self(fixes)
    }
}

fn is_xml(source: &Source) -> bool {
    source.text.trim_start().starts_with('<')
}
