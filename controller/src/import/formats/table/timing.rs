//! Finds the columns of a table that give its times, more by their cells than by their names.

use std::cmp::Reverse;

use chrono::{NaiveTime, TimeDelta};
use tidelab_models::time::UtcTime;

use crate::site::formats::clock::clock_time;
use crate::support::input::table::{Row, column, is_missing, number};
use crate::support::input::time::{Written, offset, time_of_day};
use crate::support::input::times::{epoch, serial, written};

/// The usual names of a time column. Among equally good columns, the earliest here is taken.
const USUAL: [&str; 13] = [
    "datetime",
    "timestamp",
    "time",
    "unixtime",
    "epoch",
    "times",
    "timems",
    "timestampms",
    "t",
    "ts",
    "tms",
    "ms",
    "seconds",
];
/// A number is taken for a time only if its column has a usual name, or one of these in it.
const HINTS: [&str; 12] = [
    "time", "date", "utc", "epoch", "unix", "stamp", "millis", "elapsed", "zeit", "datum", "hora",
    "fecha",
];
/// Parts of the names of times that are not a packet's time of arrival.
const OTHERS: [&str; 8] = [
    "air",
    "uncertain",
    "timeout",
    "trip",
    "delta",
    "start",
    "boot",
    "concentrator",
];

/// What a time column holds, from the least useful to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TimeKind {
    /// A count since some start, in units of this many microseconds.
    Count(u32),
    Date,
    /// A time of day.
    Clock,
    /// A spreadsheet's days.
    Serial,
    /// A date and a time, with no zone.
    Local,
    /// A date and a time with a zone, or a Unix time.
    Zoned,
}

/// The columns that together give a row's time.
#[derive(Clone)]
pub struct Timing {
    time: usize,
    kind: TimeKind,
    /// A date in one column or in three, for a time of day.
    date: Vec<usize>,
    /// The minutes and seconds, where they have columns of their own.
    rest: Vec<usize>,
    /// The column of the local time of day, if the date is local and the chosen time is in UTC.
    local_clock: Option<usize>,
    zone: Option<usize>,
    /// The offset from UTC, if the column's name gives it.
    pub offset: Option<TimeDelta>,
}

/// Returns the offset from UTC that a column's name gives, as in `Time (UTC+2)` or `GPS time`.
fn named_offset(name: &str) -> Option<TimeDelta> {
    let name = name.to_uppercase();
    let after = |zone: &str| {
        name.split_once(zone)
            .map(|(_, rest)| rest.trim_end_matches([')', ']', ' ']))
    };
    let own = |rest: &str| {
        if rest.contains(['+', '-']) && rest.ends_with(char::is_numeric) {
            offset(rest)
        } else {
            offset("")
        }
    };
    after("UTC")
        .or(after("GMT"))
        .and_then(own)
        .or(name.contains("GPS").then(TimeDelta::zero))
}

/// Tells what kind of time a cell of the column `name` holds, if any.
fn classify(name: &str, cell: &str, has_date: bool) -> Option<TimeKind> {
    // A GPS writes 14:30:00 as 143000. Without a date beside it, that may as well be a count.
    let is_packed =
        cell.split('.').next().is_some_and(|whole| whole.len() == 6) && time_of_day(cell).is_some();
    if has_date && is_packed && (name.contains("time") || name == "utc") {
        return Some(TimeKind::Clock);
    }
    let is_hinted = USUAL.contains(&name) || HINTS.iter().any(|hint| name.contains(hint));
    match (number(cell), written(cell)) {
        (Some(_), _) if !is_hinted => None,
        (_, Some(Written::Utc(_))) => Some(TimeKind::Zoned),
        (Some(_), _) if epoch(cell).is_some() => Some(TimeKind::Zoned),
        (_, Some(Written::Local(time))) => {
            Some(if time.time() == NaiveTime::MIN && !cell.contains(':') {
                TimeKind::Date
            } else {
                TimeKind::Local
            })
        }
        (Some(_), None) if name.ends_with("ms") || name.contains("millis") => {
            Some(TimeKind::Count(1000))
        }
        (Some(_), None)
            if ["times", "seconds", "elapseds", "uptimes"].contains(&name)
                || name.ends_with("sec") =>
        {
            Some(TimeKind::Count(1_000_000))
        }
        (Some(_), None) => serial(cell)
            .filter(|_| cell.len() >= 10)
            .map(|_| TimeKind::Serial),
        (None, None) => clock_time(cell).map(|_| TimeKind::Clock),
    }
}

/// Returns each column that holds times, with the median of the kinds of its cells.
fn time_columns(header: &[String], sample: &[Row]) -> Vec<(usize, TimeKind)> {
    let names_date = column(header, &["date", "gpsdate", "dateutc", "utcdate"]).is_some();
    let median_kind = |place: usize| {
        let cells = sample
            .iter()
            .map(|row| row.cell(Some(place)))
            .filter(|cell| !is_missing(cell));
        // A logger may begin with no fix, and so with no date.
        let mut kinds: Vec<TimeKind> = cells
            .step_by(1 + sample.len() / 24)
            .filter_map(|cell| classify(&header[place], cell, names_date))
            .collect();
        kinds.sort();
        Some((place, *kinds.get(kinds.len() / 2)?))
    };
    let may_be_time = |place: &usize| {
        !header[*place].is_empty() && !OTHERS.iter().any(|other| header[*place].contains(other))
    };
    (0..header.len())
        .filter(may_be_time)
        .filter_map(median_kind)
        .collect()
}

/// Returns the columns with these names that the table has.
fn columns_named(header: &[String], names: [&str; 3]) -> Vec<usize> {
    names
        .into_iter()
        .filter_map(|name| column(header, &[name]))
        .collect()
}

impl Timing {
    /// Chooses the best columns. `header` has the key of each of the `names`.
    pub fn find(header: &[String], names: &[String], sample: &[Row]) -> Option<Self> {
        let found = time_columns(header, sample);
        let is_fixed = |place: usize| named_offset(&names[place]).is_some();
        let of = |wanted: TimeKind| {
            found
                .iter()
                .filter(move |(_, kind)| *kind == wanted)
                .map(|(place, _)| *place)
        };
        let days = columns_named(header, ["year", "month", "day"]);
        let hours = columns_named(header, ["hour", "minute", "second"]);
        let has_date = of(TimeKind::Date).next().is_some() || days.len() == 3;
        let rank = |&&(place, kind): &&(usize, TimeKind)| {
            let is_dated_clock = kind == TimeKind::Clock && has_date;
            let kind = if is_dated_clock {
                TimeKind::Local
            } else {
                kind
            };
            let usual = USUAL.iter().position(|usual| *usual == header[place]);
            let preference = Reverse((usual.unwrap_or(USUAL.len()), place));
            let is_zoned = kind == TimeKind::Zoned || is_fixed(place);
            (kind.min(TimeKind::Local), is_zoned, preference)
        };
        let whole = found
            .iter()
            .max_by_key(rank)
            .copied()
            .filter(|(_, kind)| *kind >= TimeKind::Clock || hours.len() < 2);
        let (time, kind, rest) = match (whole, &hours[..]) {
            (Some((time, kind)), _) => (time, kind, Vec::new()),
            (None, [hour, rest @ ..]) if !rest.is_empty() => {
                (*hour, TimeKind::Clock, rest.to_vec())
            }
            _ => return None,
        };
        let date = of(TimeKind::Date)
            .min_by_key(|date| is_fixed(*date) != is_fixed(time))
            .filter(|_| kind == TimeKind::Clock);
        Some(Self {
            time,
            kind,
            local_clock: of(TimeKind::Clock).find(|clock| {
                !is_fixed(*clock) && is_fixed(time) && date.is_some_and(|date| !is_fixed(date))
            }),
            date: match date {
                Some(date) => vec![date],
                None if kind == TimeKind::Clock && days.len() == 3 => days,
                None => Vec::new(),
            },
            rest,
            zone: column(header, &["timezone", "tz", "zone", "utcoffset"]),
            offset: named_offset(&names[time]),
        })
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.date
            .iter()
            .chain([&self.time])
            .chain(&self.rest)
            .copied()
    }

    /// Returns a note for the user, if these times need one.
    pub fn caveat(&self) -> Option<&'static str> {
        match self.kind {
            TimeKind::Date => Some(
                "has dates and no time of day, so midnight stands in, \
                 and any tide is that of midnight",
            ),
            TimeKind::Serial => Some("has times that are read as a spreadsheet's count of days"),
            _ => None,
        }
    }

    /// Returns a row's time in seconds, if the column counts from some start.
    pub fn count(&self, row: &Row) -> Option<f64> {
        let TimeKind::Count(unit_us) = self.kind else {
            return None;
        };
        number(row.cell(Some(self.time)))
            .map(|count| count * f64::from(unit_us) / 1e6)
            .filter(|seconds| (0.0..3e7).contains(seconds))
    }

    /// Joins a row's date, time and zone into one text.
    pub fn text(&self, row: &Row) -> String {
        let cell = |place: &usize| row.cell(Some(*place));
        let mut text = self
            .rest
            .iter()
            .fold(cell(&self.time).to_owned(), |text, part| {
                text + ":" + cell(part)
            });
        if self.kind == TimeKind::Serial {
            text = serial(&text).unwrap_or(text);
        }
        if !self.date.is_empty() && !text.is_empty() {
            text = format!(
                "{} {text}",
                self.date.iter().map(cell).collect::<Vec<_>>().join("-")
            );
        }
        let zoned = self.zone.map(|zone| format!("{text} {}", cell(&zone)));
        zoned
            .filter(|zoned| matches!(written(zoned), Some(Written::Utc(_))))
            .unwrap_or(text)
    }

    /// Moves a time by a day where UTC's midnight lies between it and the local date.
    pub fn corrected(&self, time: UtcTime, row: &Row) -> UtcTime {
        let clocks = clock_time(row.cell(self.local_clock)).zip(
            self.local_clock
                .and_then(|_| clock_time(row.cell(Some(self.time)))),
        );
        let days = clocks.map_or(0.0, |(local, own)| {
            (((local - own).num_minutes() - 60) as f64 / 1440.0).round()
        });
        time.offset(days as i64 * 86_400_000_000)
    }
}
