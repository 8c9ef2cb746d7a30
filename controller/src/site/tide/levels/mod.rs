//! Files of water levels, as agencies publish them. A reader for each form finds the rows and what
//! the file says of them. This module makes levels of those.

mod columns;
mod json;
mod remarks;
mod text;

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::tide::Levels;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{METRES_PER_FOOT, Metres};

use self::remarks::{Remarks, Zone};
use super::Hints;
use crate::support::input::table::{is_missing, number};
use crate::support::input::time::{local, standard_time};
use crate::support::input::times::Times;
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::span;

/// The world's greatest tide is 17 m.
const GREATEST_RANGE: f64 = 25.0;
/// A number such as -999 stands for no level if it is this far from the others, in metres.
const OUT_OF_PLACE: f64 = 8.0;

/// A file's levels, in metres above its own datum.
pub struct Record {
    pub levels: Levels,
    /// The name of the file's datum in capitals, if it gives one.
    pub datum: Option<String>,
    /// What was assumed or left out.
    pub notes: Vec<String>,
}

/// One row, as it is written.
struct Row {
    /// Such as "line 12".
    place: String,
    time: String,
    /// Empty if the file marks it as bad.
    level: String,
}

/// What the reader of one form found in a file.
struct Rows {
    rows: Vec<Row>,
    remarks: Remarks,
    notes: Vec<String>,
}

/// Reads a file of water levels. Returns `None` if it has no rows of times and numbers.
pub fn read(source: &Source, hints: &Hints) -> Option<Result<Record>> {
    let rows = if source.text.trim_start().starts_with(['{', '[']) {
        json::rows(source)
    } else {
        text::rows(source, hints)
    };
    Some(rows?.and_then(|rows| record(&source.name, rows, hints)))
}

impl Record {
    /// Returns the height of mean sea level above the file's datum, if the datum's name tells it.
    pub fn mean_level(&self) -> Option<Metres> {
        self.datum
            .as_deref()
            .filter(|datum| ["MSL", "MEAN SEA LEVEL"].contains(datum))
            .map(|_| Metres(0.0))
    }
}

/// Describes the time from the first level to the last, for a message.
pub fn time_span(levels: &Levels) -> String {
    let [from, to] = [levels.times().start(), levels.times().end()]
        .map(|time| local(*time, Tz::UTC, "%F %H:%M"));
    format!("{from} to {to} UTC")
}

/// The released name of [`time_span`].
pub use self::time_span as reach;

/// What is wrong with a file, and how to fix it.
type Fault = (String, &'static str);

/// Makes a record of the rows of the file `name`.
fn record(name: &str, rows: Rows, hints: &Hints) -> Result<Record> {
    let Rows {
        rows,
        remarks,
        mut notes,
    } = rows;
    let problem = |(what, fix): Fault| Problem::new(format!("{name}: {what}")).fix(fix);
    let unit = unit(&remarks, hints, &mut notes);
    let times = times(&rows, &remarks, hints.zone, &mut notes).map_err(problem)?;
    let read = numbers(&rows, times, remarks.null, unit, &mut notes).map_err(problem)?;
    let levels = checked_levels(read, unit).map_err(problem)?;
    notes.extend(spacing_notes(&levels));
    Ok(Record {
        levels,
        datum: remarks.datum,
        notes: notes
            .into_iter()
            .map(|note| format!("{name}: {note}"))
            .collect(),
    })
}

/// Returns the length of the levels' unit in metres. What the file says comes before the hint.
fn unit(remarks: &Remarks, hints: &Hints, notes: &mut Vec<String>) -> f64 {
    let Some(unit) = remarks.unit.or(hints.unit) else {
        notes.push(
            "it names no unit, so levels are taken as metres; for feet, set the unit to ft".into(),
        );
        return 1.0;
    };
    if hints.unit.is_some_and(|hint| hint != unit) {
        let name = if unit == METRES_PER_FOOT {
            "feet"
        } else {
            "metric units"
        };
        notes.push(format!(
            "it says that its levels are in {name}, so the unit that was set is ignored"
        ));
    }
    unit
}

/// Returns the time and the level, in the file's unit, of each row that has both. `null` is the
/// number that the file writes for no level.
fn numbers(
    rows: &[Row],
    times: Vec<Option<UtcTime>>,
    null: Option<f64>,
    unit: f64,
    notes: &mut Vec<String>,
) -> Result<Vec<(UtcTime, f64)>, Fault> {
    let mut read = Vec::new();
    let mut missing = 0;
    let mut unread = Vec::new();
    for (row, time) in rows.iter().zip(times) {
        match (time, number(&row.level)) {
            (Some(time), Some(level)) if Some(level) != null => read.push((time, level)),
            (Some(_), level) if level.is_some() || is_missing(&row.level) => missing += 1,
            _ => unread.push(row),
        }
    }
    if let Some(Row { place, time, level }) = unread.first() {
        let first = format!("{place} has {time:?} and {level:?}");
        if unread.len() > read.len() {
            let what = format!("{first}, which are no time and level");
            return Err((what, "write them as 2024-06-30 14:30 and 1.25"));
        }
        let count = unread.len();
        notes.push(format!(
            "{count} rows cannot be read and are left out; {first}"
        ));
    }
    missing += drop_placeholders(&mut read, unit);
    if missing > 0 {
        notes.push(format!(
            "{missing} levels are missing or marked as bad, and are left out"
        ));
    }
    Ok(read)
}

/// Sorts the levels, checks that they can be those of one tide, and converts them to metres.
fn checked_levels(mut read: Vec<(UtcTime, f64)>, unit: f64) -> Result<Levels, Fault> {
    read.sort_by_key(|(time, _)| *time);
    let clash = read
        .windows(2)
        .find(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1);
    if let Some(pair) = clash {
        let time = local(pair[0].0, Tz::UTC, "%F %H:%M");
        let fix = "keep one gauge in a file; if the clocks went back then, set the timezone";
        return Err((format!("{time} has two different levels"), fix));
    }
    let numbers = || read.iter().map(|(_, level)| *level);
    let low = numbers().fold(f64::MAX, f64::min);
    let high = numbers().fold(f64::MIN, f64::max);
    if (high - low) * unit > GREATEST_RANGE {
        let what = format!("its levels run from {low} to {high}, which no tide does");
        return Err((what, "set the unit, or delete the wrong rows"));
    }
    let metres = read
        .into_iter()
        .map(|(time, level)| (time, Metres(level * unit)));
    let fix = "check that it is the right file, and whole";
    Levels::new(metres).ok_or_else(|| ("it has fewer than two levels".into(), fix))
}

/// Reads each row's time. `hint` is the zone that the user gave.
fn times(
    rows: &[Row],
    remarks: &Remarks,
    hint: Option<Tz>,
    notes: &mut Vec<String>,
) -> Result<Vec<Option<UtcTime>>, Fault> {
    let local = || {
        let what = "its times are local, and it does not say where";
        hint.or(remarks.station_zone)
            .ok_or((what.to_owned(), "set the timezone"))
    };
    let zone = match remarks.zone {
        Some(Zone::Offset(_)) | Some(Zone::Standard) => Tz::UTC,
        Some(Zone::Named(zone)) => zone,
        Some(Zone::Local) => local()?,
        None => hint.unwrap_or(Tz::UTC),
    };
    let standard = (remarks.zone == Some(Zone::Standard))
        .then(local)
        .transpose()?;
    let cells = rows.iter().map(|row| row.time.clone());
    let mut clock = Times::new(cells, zone, None).map_err(|cell| {
        let what = format!("{cell:?} may have its day or its month first");
        (what, "write the dates as 2024-06-30")
    })?;
    let mut times = Vec::new();
    let mut any_local = false;
    for row in rows {
        clock.assumed_zone = false;
        let time = clock.read(&row.time);
        times.push(time.map(|time| match (remarks.zone, standard) {
            _ if !clock.assumed_zone => time,
            (Some(Zone::Offset(micros)), _) => time.offset(-micros),
            (_, Some(zone)) => standard_time(time, zone),
            _ => time,
        }));
        any_local |= clock.assumed_zone;
    }
    if any_local {
        notes.extend(match (remarks.zone, hint) {
            (None, None) => Some(
                "it names no time zone, so its times are taken as UTC; \
                 if they are not, set the timezone"
                    .into(),
            ),
            (None, Some(zone)) if zone != Tz::UTC => Some(format!(
                "it names no time zone, so its times are taken as {zone}"
            )),
            (Some(Zone::Standard), _) => {
                standard.map(|zone| format!("its local standard time is taken as that of {zone}"))
            }
            (Some(Zone::Local), _) => Some(format!("its local time is taken as {zone}")),
            _ => None,
        });
    }
    Ok(times)
}

/// Takes out the likes of -99, 9999 and -32767, and returns how many there were.
fn drop_placeholders(read: &mut Vec<(UtcTime, f64)>, unit: f64) -> usize {
    let looks_like_one = |level: f64| {
        [99.0, 999.0, 9999.0, 99_999.0, 999_999.0, 32_767.0, 32_768.0]
            .contains(&level.abs().trunc())
    };
    let (count, sum) = read
        .iter()
        .filter(|(_, level)| !looks_like_one(*level))
        .fold((0.0, 0.0), |sums, (_, level)| {
            (sums.0 + 1.0, sums.1 + level)
        });
    let before = read.len();
    let mean = if count > 0.0 { sum / count } else { 0.0 };
    read.retain(|(_, level)| !looks_like_one(*level) || (level - mean).abs() * unit < OUT_OF_PLACE);
    before - read.len()
}

/// Returns notes on levels that are far apart or have gaps.
fn spacing_notes(levels: &Levels) -> Vec<String> {
    let step = Duration::from_micros(levels.step().unsigned_abs());
    let gaps = levels.spans().count() - 1;
    let mut notes = Vec::new();
    if levels.is_high_and_low() {
        notes.push("it lists high and low waters, and levels between them follow a cosine".into());
    } else if step.as_secs() > 3 * 3600 {
        notes.push(format!(
            "its levels are {} apart, too far to follow a tide",
            span(step)
        ));
    }
    if gaps > 0 {
        notes.push(format!(
            "it has {gaps} gaps too long to bridge, in which the level is unknown"
        ));
    }
    notes
}
