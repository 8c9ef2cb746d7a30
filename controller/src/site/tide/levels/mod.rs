//! Files of water levels, as agencies publish them. A reader for each form finds the rows and what
//! the file says of them. This module makes levels of those.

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

struct Rows {
    rows: Vec<Row>,
    remarks: Remarks,
    notes: Vec<String>,
}

/// `None` if the file has no rows of times and numbers.
pub fn read(source: &Source, hints: &Hints) -> Option<Result<Record>> {
    let rows = if source.text.trim_start().starts_with(['{', '[']) {
        json::rows(source)
    } else {
        text::rows(source, hints)
    };
    Some(rows?.and_then(|rows| record(&source.name, rows, hints)))
}

impl Record {
    /// The height of mean sea level, if the datum tells it.
    pub fn mean_level(&self) -> Option<Metres> {
        self.datum
            .as_deref()
            .filter(|datum| ["MSL", "MEAN SEA LEVEL"].contains(datum))
            .map(|_| Metres(0.0))
    }
}

/// From its first row to its last, for a message.
pub fn reach(levels: &Levels) -> String {
    let [from, to] = [levels.times().start(), levels.times().end()]
        .map(|time| local(*time, Tz::UTC, "%F %H:%M"));
    format!("{from} to {to} UTC")
}

fn record(
    name: &str,
    Rows {
        rows,
        remarks,
        mut notes,
    }: Rows,
    hints: &Hints,
) -> Result<Record> {
    let problem = |what: String, fix: &str| Problem::new(format!("{name}: {what}")).fix(fix);
    let unit = remarks.unit.or(hints.unit).unwrap_or_else(|| {
        notes.push(
            "it names no unit, so levels are taken as metres; for feet, set the unit to ft".into(),
        );
        1.0
    });
    if hints.unit.is_some_and(|hint| hint != unit) {
        notes.push(format!(
            "it says that its levels are in {}, and that holds",
            if unit == METRES_PER_FOOT {
                "feet"
            } else {
                "metric units"
            }
        ));
    }
    let times =
        times(&rows, &remarks, hints.zone, &mut notes).map_err(|(what, fix)| problem(what, fix))?;

    let (mut read, mut missing, mut unread) = (Vec::new(), 0, Vec::new());
    for (row, time) in rows.iter().zip(times) {
        match (time, number(&row.level)) {
            (Some(time), Some(level)) if Some(level) != remarks.null => read.push((time, level)),
            (Some(_), level) if level.is_some() || is_missing(&row.level) => missing += 1,
            _ => unread.push(row),
        }
    }
    if let Some(Row { place, time, level }) = unread.first() {
        let first = format!("{place} has {time:?} and {level:?}");
        if unread.len() > read.len() {
            return Err(problem(
                format!("{first}, which are no time and level"),
                "write them as 2024-06-30 14:30 and 1.25",
            ));
        }
        notes.push(format!(
            "{} rows cannot be read and are left out; {first}",
            unread.len()
        ));
    }
    missing += drop_placeholders(&mut read, unit);
    notes.extend(
        (missing > 0)
            .then(|| format!("{missing} levels are missing or marked as bad, and are left out")),
    );

    read.sort_by_key(|(time, _)| *time);
    let clashes: Vec<UtcTime> = read
        .windows(2)
        .filter(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1)
        .map(|pair| pair[0].0)
        .collect();
    if let Some(first) = clashes.first() {
        let what = format!(
            "{} has two different levels",
            local(*first, Tz::UTC, "%F %H:%M")
        );
        return Err(problem(
            what,
            "keep one gauge in a file; if the clocks went back then, set the timezone",
        ));
    }
    let (low, high) = read
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), (_, level)| {
            (low.min(*level), high.max(*level))
        });
    if (high - low) * unit > GREATEST_RANGE {
        return Err(problem(
            format!("its levels run from {low} to {high}, which no tide does"),
            "set the unit, or delete the wrong rows",
        ));
    }
    let levels = Levels::new(
        read.into_iter()
            .map(|(time, level)| (time, Metres(level * unit))),
    );
    let levels = levels.ok_or_else(|| {
        problem(
            "it has fewer than two levels".into(),
            "check that it is the right file, and whole",
        )
    })?;
    notes.extend(shape(&levels));
    Ok(Record {
        levels,
        datum: remarks.datum,
        notes: notes
            .into_iter()
            .map(|note| format!("{name}: {note}"))
            .collect(),
    })
}

/// The error is what is wrong, and its fix.
fn times(
    rows: &[Row],
    remarks: &Remarks,
    hint: Option<Tz>,
    notes: &mut Vec<String>,
) -> Result<Vec<Option<UtcTime>>, (String, &'static str)> {
    let local = || {
        hint.or(remarks.station_zone).ok_or((
            "its times are local, and it does not say where".to_owned(),
            "set the timezone",
        ))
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
    let cells = || rows.iter().map(|row| row.time.clone());
    let doubt = |cell| {
        (
            format!("{cell:?} may have its day or its month first"),
            "write the dates as 2024-06-30",
        )
    };
    let mut clock = Times::new(cells(), zone, None).map_err(doubt)?;
    let (mut times, mut any_local) = (Vec::new(), false);
    for row in rows {
        clock.assumed_zone = false;
        times.push(
            clock
                .read(&row.time)
                .map(|time| match (remarks.zone, standard) {
                    _ if !clock.assumed_zone => time,
                    (Some(Zone::Offset(micros)), _) => time.offset(-micros),
                    (_, Some(zone)) => standard_time(time, zone),
                    _ => time,
                }),
        );
        any_local |= clock.assumed_zone;
    }
    notes.extend(match (remarks.zone, hint) {
        _ if !any_local => None,
        (None, None) => {
            Some("it names no time zone, so its times are taken as UTC; if they are not, set the timezone".into())
        }
        (None, Some(zone)) if zone != Tz::UTC => {
            Some(format!("it names no time zone, so its times are taken as {zone}"))
        }
        (Some(Zone::Standard), _) => standard.map(|zone| format!("its local standard time is taken as that of {zone}")),
        (Some(Zone::Local), _) => Some(format!("its local time is taken as {zone}")),
        _ => None,
    });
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
    let (before, mean) = (read.len(), if count > 0.0 { sum / count } else { 0.0 });
    read.retain(|(_, level)| !looks_like_one(*level) || (level - mean).abs() * unit < OUT_OF_PLACE);
    before - read.len()
}

fn shape(levels: &Levels) -> impl Iterator<Item = String> {
    let step = Duration::from_micros(levels.step().unsigned_abs());
    let gaps = levels.spans().count() - 1;
    [
        levels.is_high_and_low().then(|| {
            "it lists high and low waters, and levels between them follow a cosine".into()
        }),
        (!levels.is_high_and_low() && step.as_secs() > 3 * 3600).then(|| {
            format!(
                "its levels are {} apart, too far to follow a tide",
                span(step)
            )
        }),
        (gaps > 0).then(|| {
            format!("it has {gaps} gaps too long to bridge, in which the level is unknown")
        }),
    ]
    .into_iter()
    .flatten()
}
