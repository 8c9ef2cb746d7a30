//! A cache of one value for each calendar year.

use std::ops::Range;
use std::sync::OnceLock;

use chrono::{DateTime, Datelike, NaiveDate};

use crate::time::UtcTime;

/// The years that are cached. Any other is computed anew each time.
const KEPT: Range<i32> = 1800..2200;

#[derive(Debug)]
pub struct Years<T>(Box<[OnceLock<T>]>);

impl<T> Default for Years<T> {
    fn default() -> Self {
        Self(KEPT.map(|_| OnceLock::new()).collect())
    }
}

impl<T> Years<T> {
    pub fn with<R>(
        &self,
        time: UtcTime,
        work_out: impl Fn(Range<UtcTime>) -> T,
        read: impl Fn(&T) -> R,
    ) -> R {
        let year = DateTime::from_timestamp_micros(time.0).map_or(0, |date| date.year());
        let work_out = || work_out(new_year(year)..new_year(year + 1));
        match usize::try_from(year - KEPT.start)
            .ok()
            .and_then(|index| self.0.get(index))
        {
            Some(cell) => read(cell.get_or_init(work_out)),
            None => read(&work_out()),
        }
    }
}

fn new_year(year: i32) -> UtcTime {
    let day = NaiveDate::from_ymd_opt(year, 1, 1).unwrap_or_default();
    UtcTime(
        day.and_time(Default::default())
            .and_utc()
            .timestamp_micros(),
    )
}
