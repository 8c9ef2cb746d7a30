//! Reads the times of a log, and tells the user what had to be assumed about them.

use chrono::TimeDelta;
use tidelab_models::time::UtcTime;

use super::pass::LogPass;
use crate::site::formats::clock::{AllTimes, Assumption, RowClock};
use crate::support::problem::Result;

/// A [`RowClock`] that follows the user's options, and adds its assumptions to the log's report.
pub struct Clock(RowClock);

impl Clock {
    /// `offset` is the log's offset from UTC, if its format or its column's name gives one.
    pub fn new(pass: &LogPass, offset: Option<TimeDelta>) -> Self {
        let hints = pass.hints;
        Self(RowClock::new(
            hints.zone,
            offset,
            hints.order,
            hints.choices.date,
        ))
    }

    /// Reads the time of the next row. Returns `None`, with a remark, if the cell holds no time.
    pub fn read(
        &mut self,
        cell: &str,
        all: AllTimes,
        pass: &mut LogPass,
    ) -> Result<Option<UtcTime>> {
        let log = pass.log;
        let time = self.0.read(&log.name, cell, all, &mut |assumption| {
            note(assumption, pass)
        })?;
        if time.is_none() {
            pass.remark("no date and time can be read, so the time is left empty");
        }
        Ok(time)
    }
}

fn note(assumption: Assumption, pass: &mut LogPass) {
    match assumption {
        Assumption::TwoDigitYears => {
            pass.assume("has years of two digits, which are taken to come last in a date");
        }
        Assumption::Zone(_) if pass.hints.zone_given => {}
        Assumption::Zone(zone) => pass.assume(format!(
            "names no time zone, so {zone} is assumed; --timezone says otherwise"
        )),
        Assumption::NoDates => mark_undated(
            pass,
            "has no dates, so its times are put on 1970-01-01 and the tide is unknown; \
             --date gives its first day",
        ),
    }
}

/// Converts the seconds since a log's unknown start to a time in 1970.
pub fn elapsed(seconds: f64, pass: &mut LogPass) -> UtcTime {
    mark_undated(
        pass,
        "counts time from its own start, so that start is put at 1970-01-01 and \
                 the tide is unknown",
    );
    UtcTime((seconds * 1e6).round() as i64)
}

fn mark_undated(pass: &mut LogPass, why: &str) {
    if !pass.report.is_undated {
        pass.report.is_undated = true;
        pass.assume(why);
    }
}
