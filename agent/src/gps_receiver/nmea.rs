//! Positions in NMEA 0183, from any talker and among any other sentences. Free of I/O and clock.
//!
//! The fields are read here, since real instruments send what the parsing crates refuse: a ZDA with
//! a year of two digits, or a GLL with no check.

use chrono::{NaiveDate, NaiveTime};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

/// The microseconds in a day.
pub const DAY_US: i64 = 86_400_000_000;

/// A position, with the receiver's time for it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// The receiver's time. Until it has told the date, this counts from some midnight.
    pub clock: UtcTime,
    pub is_dated: bool,
    pub position: Position,
}

impl Reading {
    /// The time in UTC, once the receiver has told the date.
    pub fn time(&self) -> Option<UtcTime> {
        self.is_dated.then_some(self.clock)
    }
}

/// What one line from a receiver turned out to be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Line {
    Fix(Reading),
    /// The receiver has no fix, or only an estimate.
    NoFix,
    /// A sentence that should have a position, and fails its check.
    Damaged,
    /// Any other line, or a further sentence about the same fix.
    Other,
}

/// Reads one receiver's lines in order, and keeps track of its date.
#[derive(Debug, Default)]
pub struct Decoder {
    /// The latest time that was read, and whether its date is real.
    clock: Option<(UtcTime, bool)>,
    /// The time of day of the latest fix.
    fixed: Option<NaiveTime>,
    /// Its sentences have had checks, so one without is cut short.
    has_checks: bool,
}

/// Makes a position from degrees. Returns `None` for 0,0, which receivers give before their first
/// fix.
pub fn position(latitude: f64, longitude: f64) -> Option<Position> {
    Position::new(latitude, longitude).filter(|_| (latitude, longitude) != (0.0, 0.0))
}

impl Decoder {
    /// The latest time with a real date.
    pub fn date(&self) -> Option<UtcTime> {
        self.clock
            .filter(|(_, is_dated)| *is_dated)
            .map(|(time, _)| time)
    }

    /// Decodes the next line.
    pub fn read(&mut self, line: &[u8]) -> Line {
        let Some(start) = sentence_start(line) else {
            return Line::Other;
        };
        let Some(body) = self.checked(&line[start + 1..]) else {
            return Line::Damaged;
        };
        let fields: Vec<&str> = body[2..].split(',').map(str::trim).collect();
        let field = |place: usize| fields.get(place).copied().unwrap_or_default();
        let at = |place: usize| {
            position(
                degrees(field(place), field(place + 1), "NS")?,
                degrees(field(place + 2), field(place + 3), "EW")?,
            )
        };
        // These modes mark a fix that is estimated, entered by hand, or not valid.
        let guesses = |mode: &str| mode.starts_with(['E', 'M', 'N']);
        let (time, date, place, is_valid) = match fields[0] {
            "RMC" => {
                let date = packed_date(field(9));
                (
                    clock(field(1)),
                    date,
                    at(3),
                    field(2) == "A" && !guesses(field(12)),
                )
            }
            "GGA" => (
                clock(field(1)),
                None,
                at(2),
                !["", "0", "6", "7"].contains(&field(6)),
            ),
            "GLL" => (
                clock(field(5)),
                None,
                at(1),
                field(6) == "A" && !guesses(field(7)),
            ),
            _ => {
                // Before a fix, receivers invent a date.
                if let Some((time, date)) = clock(field(1))
                    .zip(calendar(field(2), field(3), field(4)))
                    .filter(|_| self.fixed.is_some())
                {
                    self.set_clock(time, Some(date));
                }
                return Line::Other;
            }
        };
        let Some((time, position)) = time.zip(place).filter(|_| is_valid) else {
            return Line::NoFix;
        };
        let (clock, is_dated) = self.set_clock(time, date);
        if self.fixed.replace(time) == Some(time) {
            Line::Other
        } else {
            Line::Fix(Reading {
                clock,
                is_dated,
                position,
            })
        }
    }

    /// What stands between `$` and `*`, if it is sound.
    fn checked<'a>(&mut self, sentence: &'a [u8]) -> Option<&'a str> {
        let star = sentence.iter().position(|byte| *byte == b'*');
        let body = sentence[..star.unwrap_or(sentence.len())].trim_ascii_end();
        let is_sound = match star {
            Some(star) => {
                let check =
                    u8::from_str_radix(str::from_utf8(sentence.get(star + 1..star + 3)?).ok()?, 16)
                        .ok()?;
                body.iter().fold(check, |rest, byte| rest ^ byte) == 0
            }
            None => !self.has_checks,
        };
        self.has_checks |= is_sound && star.is_some();
        str::from_utf8(body)
            .ok()
            .filter(|body| is_sound && body.is_ascii() && body.len() > 5)
    }

    fn set_clock(&mut self, time: NaiveTime, date: Option<NaiveDate>) -> (UtcTime, bool) {
        let told = UtcTime(
            date.unwrap_or_default()
                .and_time(time)
                .and_utc()
                .timestamp_micros(),
        );
        let nearest = |(last, is_dated): (UtcTime, bool)| {
            (
                last.offset((told.micros_since(last) + DAY_US / 2).rem_euclid(DAY_US) - DAY_US / 2),
                is_dated,
            )
        };
        *self.clock.insert(
            self.clock
                .filter(|_| date.is_none())
                .map_or((told, date.is_some()), nearest),
        )
    }
}

/// Finds the `$` of an RMC, GGA, GLL or ZDA sentence. A logger's time or a tag block may come
/// before it.
fn sentence_start(line: &[u8]) -> Option<usize> {
    let start = line.iter().rposition(|byte| *byte == b'$')?;
    let is_known = [b"RMC,", b"GGA,", b"GLL,", b"ZDA,"]
        .iter()
        .any(|kind| line.get(start + 3..start + 7) == Some(&kind[..]));
    // A `P` marks a maker's own sentence.
    (is_known && line[start + 1] != b'P').then_some(start)
}

/// Reads a date that is written as `DDMMYY`.
fn packed_date(written: &str) -> Option<NaiveDate> {
    let (day, rest) = written.split_at_checked(2)?;
    let (month, year) = rest.split_at_checked(2)?;
    calendar(day, month, year)
}

/// Reads an angle that is written as degrees and minutes run together. `sides` has the letter of
/// the positive side first.
fn degrees(written: &str, side: &str, sides: &str) -> Option<f64> {
    let sign = [1.0, -1.0][sides.find(side).filter(|_| side.len() == 1)?];
    let number: f64 = written
        .parse()
        .ok()
        .filter(|number| *number >= 0.0 && number % 100.0 < 60.0)?;
    Some(sign * ((number / 100.0).floor() + number % 100.0 / 60.0))
}

fn clock(written: &str) -> Option<NaiveTime> {
    NaiveTime::parse_from_str(written, "%H%M%S%.f").ok()
}

/// Reads a date. A year of two digits is taken to be from 1980 on, when GPS began.
fn calendar(day: &str, month: &str, year: &str) -> Option<NaiveDate> {
    let year = match year.parse().ok()? {
        year @ 0..80 => year + 2000,
        year @ 80..100 => year + 1900,
        year @ 1980..2200 => year,
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_line_panics(lines in prop::collection::vec(r"\$..(RMC|GGA|GLL|ZDA)(,[0-9.NSEWAé*-]{0,9}){0,14}", 0..6)) {
            let mut decoder = Decoder::default();
            for line in lines {
                if let Line::Fix(Reading { position, .. }) = decoder.read(line.as_bytes()) {
                    prop_assert!(position.latitude.abs() <= 90.0 && position.longitude.abs() <= 180.0);
                }
            }
        }
    }
}
