//! Which columns of a table give its times. Their cells say more than their names.

use chrono::{NaiveTime, TimeDelta};
use tidelab_models::time::UtcTime;

use crate::import::clock::clock_time;
use crate::support::input::table::{Row, column, is_missing, number};
use crate::support::input::time::{Written, offset, time_of_day};
use crate::support::input::times::{epoch, serial, written};

/// In order of preference, among those that are as good.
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
const HINTS: [&str; 12] = [
    "time", "date", "utc", "epoch", "unix", "stamp", "millis", "elapsed", "zeit", "datum", "hora",
    "fecha",
];
/// Times that are not when the packet came.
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

/// From the least use to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sort {
    /// Of so many microseconds, since some start.
    Count(u32),
    Date,
    Clock,
    /// A spreadsheet's days.
    Serial,
    Local,
    Zoned,
}

#[derive(Clone)]
pub struct Timing {
    time: usize,
    sort: Sort,
    /// A date in one column or in three, for a time of day.
    date: Vec<usize>,
    /// The minutes and seconds, where they have columns of their own.
    rest: Vec<usize>,
    /// The local time of day that the date belongs to, where the chosen one is UTC's.
    beside: Option<usize>,
    zone: Option<usize>,
    /// From UTC, if the column's name gives it.
    pub offset: Option<TimeDelta>,
}

/// `Time (UTC+2)` has one, and so has the time of a GPS.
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

fn sort(name: &str, cell: &str, has_date: bool) -> Option<Sort> {
    // As a GPS has it. Only beside a date is it known to be no count.
    let is_packed =
        cell.split('.').next().is_some_and(|whole| whole.len() == 6) && time_of_day(cell).is_some();
    if has_date && is_packed && (name.contains("time") || name == "utc") {
        return Some(Sort::Clock);
    }
    let is_hinted = USUAL.contains(&name) || HINTS.iter().any(|hint| name.contains(hint));
    match (number(cell), written(cell)) {
        (Some(_), _) if !is_hinted => None,
        (_, Some(Written::Utc(_))) => Some(Sort::Zoned),
        (Some(_), _) if epoch(cell).is_some() => Some(Sort::Zoned),
        (_, Some(Written::Local(time))) => {
            Some(if time.time() == NaiveTime::MIN && !cell.contains(':') {
                Sort::Date
            } else {
                Sort::Local
            })
        }
        (Some(_), None) if name.ends_with("ms") || name.contains("millis") => {
            Some(Sort::Count(1000))
        }
        (Some(_), None)
            if ["times", "seconds", "elapseds", "uptimes"].contains(&name)
                || name.ends_with("sec") =>
        {
            Some(Sort::Count(1_000_000))
        }
        (Some(_), None) => serial(cell)
            .filter(|_| cell.len() >= 10)
            .map(|_| Sort::Serial),
        (None, None) => clock_time(cell).map(|_| Sort::Clock),
    }
}

impl Timing {
    pub fn find(header: &[String], names: &[String], sample: &[Row]) -> Option<Self> {
        let names_date = column(header, &["date", "gpsdate", "dateutc", "utcdate"]).is_some();
        let best = |place: usize| {
            let cells = sample
                .iter()
                .map(|row| row.cell(Some(place)))
                .filter(|cell| !is_missing(cell));
            // A logger may begin with no fix, and so with no date.
            let mut sorts: Vec<Sort> = cells
                .step_by(1 + sample.len() / 24)
                .filter_map(|cell| sort(&header[place], cell, names_date))
                .collect();
            sorts.sort();
            Some((place, *sorts.get(sorts.len() / 2)?))
        };
        let may_be = |place: &usize| {
            !header[*place].is_empty() && !OTHERS.iter().any(|other| header[*place].contains(other))
        };
        let found: Vec<(usize, Sort)> = (0..header.len()).filter(may_be).filter_map(best).collect();
        let is_fixed = |place: usize| named_offset(&names[place]).is_some();
        let of = |wanted: Sort| {
            found
                .iter()
                .filter(move |(_, sort)| *sort == wanted)
                .map(|(place, _)| *place)
        };
        let apart = |words: [&str; 3]| {
            words
                .map(|word| column(header, &[word]))
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
        };
        let (days, hours) = (
            apart(["year", "month", "day"]),
            apart(["hour", "minute", "second"]),
        );
        let has_date = of(Sort::Date).next().is_some() || days.len() == 3;
        let rank = |&&(place, sort): &&(usize, Sort)| {
            let sort = if sort == Sort::Clock && has_date {
                Sort::Local
            } else {
                sort
            };
            let usual = USUAL
                .iter()
                .position(|usual| *usual == header[place])
                .unwrap_or(USUAL.len());
            let is_zoned = sort == Sort::Zoned || is_fixed(place);
            (
                sort.min(Sort::Local),
                is_zoned,
                std::cmp::Reverse((usual, place)),
            )
        };
        let whole = found
            .iter()
            .max_by_key(rank)
            .copied()
            .filter(|(_, sort)| *sort >= Sort::Clock || hours.len() < 2);
        let (time, sort) = whole.or(hours
            .first()
            .filter(|_| hours.len() > 1)
            .map(|hour| (*hour, Sort::Clock)))?;
        let date = of(Sort::Date)
            .min_by_key(|date| is_fixed(*date) != is_fixed(time))
            .filter(|_| sort == Sort::Clock);
        Some(Self {
            time,
            sort,
            beside: of(Sort::Clock).find(|clock| {
                !is_fixed(*clock) && is_fixed(time) && date.is_some_and(|date| !is_fixed(date))
            }),
            date: date.map_or(
                if sort == Sort::Clock && days.len() == 3 {
                    days
                } else {
                    Vec::new()
                },
                |date| vec![date],
            ),
            rest: if whole.is_none() {
                hours[1..].into()
            } else {
                Vec::new()
            },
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

    /// What a reader should know of it.
    pub fn caveat(&self) -> Option<&'static str> {
        match self.sort {
            Sort::Date => Some(
                "has dates and no time of day, so midnight stands in, and any tide is that of midnight",
            ),
            Sort::Serial => Some("has times that are read as a spreadsheet's count of days"),
            _ => None,
        }
    }

    /// In seconds, if it counts from some start.
    pub fn count(&self, row: &Row) -> Option<f64> {
        let Sort::Count(unit_us) = self.sort else {
            return None;
        };
        number(row.cell(Some(self.time)))
            .map(|count| count * f64::from(unit_us) / 1e6)
            .filter(|seconds| (0.0..3e7).contains(seconds))
    }

    /// Its cells as one text.
    pub fn text(&self, row: &Row) -> String {
        let cell = |place: &usize| row.cell(Some(*place));
        let mut text = self
            .rest
            .iter()
            .fold(cell(&self.time).to_owned(), |text, part| {
                text + ":" + cell(part)
            });
        if self.sort == Sort::Serial {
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
        let clocks = clock_time(row.cell(self.beside)).zip(
            self.beside
                .and_then(|_| clock_time(row.cell(Some(self.time)))),
        );
        let days = clocks.map_or(0.0, |(local, own)| {
            (((local - own).num_minutes() - 60) as f64 / 1440.0).round()
        });
        time.offset(days as i64 * 86_400_000_000)
    }
}
