//! Where a node has been: its fixes, from a receiver or a file, and the positions between them.

mod gpx;
mod lines;

use std::ops::RangeInclusive;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::support::problem::{Problem, Result, Source};

/// Fixes this far apart are always joined, and those further apart than the second never are.
const JOINED_US: [i64; 2] = [10_000_000, 120_000_000];
/// Otherwise a fix holds for this long either way.
const FRESH_US: u64 = 1_000_000;
/// How many steps between fixes, either side of one, say what is usual there.
const NEIGHBOURS: usize = 4;

pub type Fix = (UtcTime, Position);

/// In order of time.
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
    /// GPX, NMEA 0183 or gpsd's JSON, by the content. NMEA with no date is put within half a day of
    /// `near`.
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
        more.extend(
            (without_fix > 0)
                .then(|| format!("{without_fix} entries have no fix, and are left out")),
        );
        more.extend(
            (damaged > 0).then(|| {
                format!("{damaged} entries are damaged or have no time, and are left out")
            }),
        );
        if fixes.is_empty() {
            let problem = Problem::new(
                [
                    vec![format!("{} has no position with a time", source.name)],
                    more,
                ]
                .concat()
                .join("; "),
            );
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

    pub fn fixes(&self) -> &[Fix] {
        &self.0
    }

    pub fn times(&self) -> Option<RangeInclusive<UtcTime>> {
        Some(self.0.first()?.0..=self.0.last()?.0)
    }

    /// Those up to a time.
    pub fn until(&self, time: UtcTime) -> &[Fix] {
        &self.0[..self.0.partition_point(|(known, _)| *known <= time)]
    }

    /// It takes the place of any with the same time.
    pub fn add(&mut self, fix: Fix) {
        match self.0.binary_search_by_key(&fix.0, |(time, _)| *time) {
            Ok(place) => self.0[place] = fix,
            Err(place) => self.0.insert(place, fix),
        }
    }

    /// `None` where the nearest fixes are stale.
    pub fn at(&self, time: UtcTime) -> Option<Position> {
        let next = self.until(time).len();
        let (before, after) = (
            next.checked_sub(1).map(|last| self.0[last]),
            self.0.get(next).copied(),
        );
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

    /// Whether a fix follows the one before it without a hole. A plotter may log only now and then.
    pub fn is_joined(&self, place: usize) -> bool {
        let step = |place: usize| self.0[place].0.micros_since(self.0[place - 1].0);
        step(place) <= JOINED_US[0] || {
            let around =
                place.saturating_sub(NEIGHBOURS).max(1)..self.0.len().min(place + NEIGHBOURS + 1);
            let mut steps: Vec<i64> = around.map(step).collect();
            steps.sort_unstable();
            step(place)
                <= steps[(steps.len() - 1) / 2]
                    .saturating_mul(3)
                    .min(JOINED_US[1])
        }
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
