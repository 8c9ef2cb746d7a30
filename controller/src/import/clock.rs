//! A log's times, in the order of its rows: with a date, with only the time of day, or since some
//! start.

use chrono::{Days, NaiveDate, NaiveTime, TimeDelta};
use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use super::reading::Reading;
use crate::support::input::time::{DateOrder, time_of_day};
use crate::support::input::times::{Times, needs_order};
use crate::support::problem::{Problem, Result};

/// Gives the time of every row, for the first date that does not show its own order.
pub type AllTimes<'a> = &'a dyn Fn() -> Result<Box<dyn Iterator<Item = String> + 'a>>;

pub struct Clock {
    times: Times,
    zone: Tz,
    /// From UTC, where the log's format or its column's name gives it.
    offset: Option<TimeDelta>,
    is_ordered: bool,
    /// Of a log with no dates: the midnights that it has passed, and its last time of day.
    days: u64,
    last: Option<NaiveTime>,
    has_told_zone: bool,
}

/// With a colon, so that no count is taken for one.
pub fn clock_time(cell: &str) -> Option<NaiveTime> {
    let text = cell
        .find(':')
        .filter(|colon| *colon <= 2)
        .map(|_| cell.to_uppercase().replace(',', "."))?;
    time_of_day(text.trim_end_matches('Z'))
}

impl Clock {
    pub fn new(reading: &Reading, offset: Option<TimeDelta>) -> Self {
        let (zone, order) = (
            if offset.is_some() {
                Tz::UTC
            } else {
                reading.hints.zone
            },
            reading.hints.order,
        );
        let times = Times::in_order(zone, order.unwrap_or(DateOrder::Dmy));
        Self {
            times,
            zone,
            offset,
            is_ordered: order.is_some(),
            days: 0,
            last: None,
            has_told_zone: false,
        }
    }

    pub fn read(
        &mut self,
        cell: &str,
        all: AllTimes,
        reading: &mut Reading,
    ) -> Result<Option<UtcTime>> {
        let time = match clock_time(cell) {
            Some(clock) => self.on_its_day(clock, reading),
            None => self.dated(cell, all, reading)?,
        };
        if time.is_none() {
            reading.remark("no date and time can be read, so the time is left empty");
        }
        Ok(time)
    }

    fn dated(
        &mut self,
        cell: &str,
        all: AllTimes,
        reading: &mut Reading,
    ) -> Result<Option<UtcTime>> {
        let begins_with_year = cell.bytes().take(4).all(|byte| byte.is_ascii_digit());
        if !self.is_ordered && !begins_with_year && needs_order(cell) {
            self.times = Times::new(all()?, self.zone, None).map_err(|cell| {
                Problem::new(format!(
                    "{}: {cell:?} may have the day first or the month",
                    reading.log.name
                ))
                .fix("say which, with --date-order dmy or --date-order mdy")
            })?;
            self.is_ordered = true;
            if !cell
                .split(|character: char| !character.is_ascii_digit())
                .any(|digits| digits.len() == 4)
            {
                reading.assume("has years of two digits, which are taken to come last in a date");
            }
        }
        Ok(self.zoned(cell, reading))
    }

    fn zoned(&mut self, cell: &str, reading: &mut Reading) -> Option<UtcTime> {
        let time = self.times.read(cell);
        let is_local = std::mem::take(&mut self.times.assumed_zone);
        if is_local
            && self.offset.is_none()
            && !reading.hints.zone_given
            && !std::mem::replace(&mut self.has_told_zone, true)
        {
            reading.assume(format!(
                "names no time zone, so {} is assumed; --timezone says otherwise",
                self.zone
            ));
        }
        Some(
            time?.offset(
                -self
                    .offset
                    .filter(|_| is_local)
                    .map_or(0, |offset| offset.num_seconds() * 1_000_000),
            ),
        )
    }

    fn on_its_day(&mut self, clock: NaiveTime, reading: &mut Reading) -> Option<UtcTime> {
        self.days += u64::from(
            self.last
                .replace(clock)
                .is_some_and(|last| last - clock > TimeDelta::hours(12)),
        );
        let day = |first: NaiveDate| {
            Some(
                first
                    .checked_add_days(Days::new(self.days))?
                    .and_time(clock),
            )
        };
        if let Some(first) = reading.hints.choices.date {
            return self.zoned(&day(first)?.to_string(), reading);
        }
        if !std::mem::replace(&mut reading.account.is_undated, true) {
            reading.assume("has no dates, so 1970-01-01 stands in and the tide is unknown; --date gives its first day");
        }
        Some(UtcTime(
            day(NaiveDate::default())?.and_utc().timestamp_micros(),
        ))
    }
}

/// So many seconds after a start that the log does not tell.
pub fn elapsed(seconds: f64, reading: &mut Reading) -> UtcTime {
    if !std::mem::replace(&mut reading.account.is_undated, true) {
        reading.assume("counts time from its own start, so 1970-01-01 stands in for that and the tide is unknown");
    }
    UtcTime((seconds * 1e6).round() as i64)
}
