//! Reads the times of a file's rows, in order. They may have a date, or only the time of day.

use chrono::{Days, NaiveDate, NaiveTime, TimeDelta};
use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::support::input::time::{DateOrder, time_of_day};
use crate::support::input::times::{Times, needs_order};
use crate::support::problem::{Problem, Result};

/// Returns the time of every row, as it is written. It is called at most once, to find out whether
/// the day or the month comes first.
pub type AllTimes<'a> = &'a dyn Fn() -> Result<Box<dyn Iterator<Item = String> + 'a>>;

/// What had to be assumed to read a time.
pub enum Assumption {
    /// The years have two digits, and are taken to come last in a date.
    TwoDigitYears,
    /// The times name no zone, and are taken to be in this one.
    Zone(Tz),
    /// The times have no date, and are taken to begin on 1970-01-01.
    NoDates,
}

/// Turns the times of one file into UTC.
pub struct RowClock {
    times: Times,
    zone: Tz,
    /// The offset from UTC, if the file's format or its column's name gives one.
    offset: Option<TimeDelta>,
    knows_date_order: bool,
    /// The date on which a file with only times of day begins, if the user gave it.
    first_day: Option<NaiveDate>,
    midnights_passed: u64,
    last_time_of_day: Option<NaiveTime>,
    has_reported_zone: bool,
}

/// Reads a time of day. It must have a colon, so that a plain count is not taken for one.
pub fn clock_time(cell: &str) -> Option<NaiveTime> {
    let text = cell
        .find(':')
        .filter(|colon| *colon <= 2)
        .map(|_| cell.to_uppercase().replace(',', "."))?;
    time_of_day(text.trim_end_matches('Z'))
}

impl RowClock {
    /// Makes a clock for times in `zone`. An `offset` from UTC takes the place of the zone.
    pub fn new(
        zone: Tz,
        offset: Option<TimeDelta>,
        order: Option<DateOrder>,
        first_day: Option<NaiveDate>,
    ) -> Self {
        let zone = if offset.is_some() { Tz::UTC } else { zone };
        Self {
            times: Times::in_order(zone, order.unwrap_or(DateOrder::Dmy)),
            zone,
            offset,
            knows_date_order: order.is_some(),
            first_day,
            midnights_passed: 0,
            last_time_of_day: None,
            has_reported_zone: false,
        }
    }

    /// Reads the time of the next row of `file`. Returns `None` if the cell holds no time.
    pub fn read(
        &mut self,
        file: &str,
        cell: &str,
        all: AllTimes,
        assume: &mut impl FnMut(Assumption),
    ) -> Result<Option<UtcTime>> {
        if let Some(time) = clock_time(cell) {
            return Ok(self.add_date(time, assume));
        }
        let begins_with_year = cell.bytes().take(4).all(|byte| byte.is_ascii_digit());
        if !self.knows_date_order && !begins_with_year && needs_order(cell) {
            self.times = Times::new(all()?, self.zone, None).map_err(|cell| {
                Problem::new(format!(
                    "{file}: {cell:?} may have the day first or the month"
                ))
                .fix("say which, with --date-order dmy or --date-order mdy")
            })?;
            self.knows_date_order = true;
            let has_whole_year = cell
                .split(|character: char| !character.is_ascii_digit())
                .any(|digits| digits.len() == 4);
            if !has_whole_year {
                assume(Assumption::TwoDigitYears);
            }
        }
        Ok(self.read_dated(cell, assume))
    }

    fn read_dated(&mut self, cell: &str, assume: &mut impl FnMut(Assumption)) -> Option<UtcTime> {
        let time = self.times.read(cell);
        let is_local = std::mem::take(&mut self.times.assumed_zone);
        if is_local && self.offset.is_none() && !self.has_reported_zone {
            self.has_reported_zone = true;
            assume(Assumption::Zone(self.zone));
        }
        let offset = self.offset.filter(|_| is_local);
        let offset_us = offset.map_or(0, |offset| offset.num_seconds() * 1_000_000);
        Some(time?.offset(-offset_us))
    }

    /// Gives a time of day its date. A step back of over twelve hours is taken for midnight.
    fn add_date(
        &mut self,
        time: NaiveTime,
        assume: &mut impl FnMut(Assumption),
    ) -> Option<UtcTime> {
        let last = self.last_time_of_day.replace(time);
        if last.is_some_and(|last| last - time > TimeDelta::hours(12)) {
            self.midnights_passed += 1;
        }
        let days = Days::new(self.midnights_passed);
        let counted_from = |first: NaiveDate| Some(first.checked_add_days(days)?.and_time(time));
        if let Some(first) = self.first_day {
            return self.read_dated(&counted_from(first)?.to_string(), assume);
        }
        assume(Assumption::NoDates);
        let time = counted_from(NaiveDate::default())?;
        Some(UtcTime(time.and_utc().timestamp_micros()))
    }
}
