//! Reads the times of a table's rows.

use chrono::MappedLocalTime;
use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::support::input::numbers::number;
use crate::support::input::spelling::parse;
use crate::support::input::time::{DateOrder, Written};

/// The counts of seconds that are taken for a date since 1970, from 2001 to 2096, rather than for
/// the time since a boot.
const EPOCH_SECONDS: std::ops::Range<f64> = 1e9..4e9;

/// A reader of a column of times, which takes the rows in order.
pub struct Times {
    zone: Tz,
    order: Option<DateOrder>,
    last: Option<UtcTime>,
    /// Whether some time named no zone, so that the reader's own was assumed.
    pub assumed_zone: bool,
}

/// Parses a count of seconds, milliseconds, microseconds or nanoseconds since 1970.
pub fn epoch(cell: &str) -> Option<UtcTime> {
    let count = number(cell)?;
    let seconds = [1.0, 1e3, 1e6, 1e9]
        .into_iter()
        .map(|per_second| count / per_second)
        .find(|seconds| EPOCH_SECONDS.contains(seconds))?;
    Some(UtcTime((seconds * 1e6).round() as i64))
}

/// Turns a spreadsheet's count of days, from 1982 to 2064, into the text of a time with no zone.
pub fn serial(cell: &str) -> Option<String> {
    let days = number(cell).filter(|days| (30_000.0..60_000.0).contains(days))?;
    Some(
        chrono::DateTime::from_timestamp(((days - 25_569.0) * 86_400.0).round() as i64, 0)?
            .naive_utc()
            .to_string(),
    )
}

/// Parses a date and time with day and month in either order. It does not take a count since 1970.
pub fn written(cell: &str) -> Option<Written> {
    [None, Some(DateOrder::Dmy), Some(DateOrder::Mdy)]
        .into_iter()
        .find_map(|order| parse(cell, order))
}

/// Whether a cell is a time that can be read only once the order of day and month is known.
pub fn needs_order(cell: &str) -> bool {
    cell.contains(['/', '-']) && parse(cell, None).is_none() && written(cell).is_some()
}

/// Whether a cell is a time in any form, with day and month in either order.
pub fn is_time(cell: &str) -> bool {
    epoch(cell).is_some() || written(cell).is_some()
}

impl Times {
    /// Creates a reader, and works out the order of day and month from `cells` unless `order` gives
    /// it. If they do not tell, the error is a date that could be read both ways.
    pub fn new(
        cells: impl Iterator<Item = String>,
        zone: Tz,
        order: Option<DateOrder>,
    ) -> Result<Self, String> {
        let mut has_day_first = false;
        let mut has_month_first = false;
        let mut ambiguous = None;
        for cell in cells.filter(|cell| order.is_none() && parse(cell, None).is_none()) {
            match [DateOrder::Dmy, DateOrder::Mdy].map(|order| parse(&cell, Some(order))) {
                [Some(_), None] => has_day_first = true,
                [None, Some(_)] => has_month_first = true,
                [one, other] if one != other => ambiguous = Some(cell),
                _ => {}
            }
        }
        let order = match (order, ambiguous) {
            (Some(order), _) => order,
            _ if has_month_first && !has_day_first => DateOrder::Mdy,
            _ if has_day_first && !has_month_first => DateOrder::Dmy,
            (None, None) => DateOrder::Dmy,
            (None, Some(cell)) => return Err(cell),
        };
        Ok(Self::in_order(zone, order))
    }

    /// Creates a reader for dates whose order of day and month is known.
    pub fn in_order(zone: Tz, order: DateOrder) -> Self {
        Self {
            zone,
            order: Some(order),
            last: None,
            assumed_zone: false,
        }
    }

    /// Reads the next row's time. Returns `None` if it is no time, or one that a clock change
    /// skips.
    pub fn read(&mut self, cell: &str) -> Option<UtcTime> {
        if let Some(time) = epoch(cell) {
            return Some(time);
        }
        let written = parse(cell, None).or_else(|| parse(cell, self.order))?;
        self.assumed_zone |= matches!(written, Written::Local(_));
        let time = match written.in_zone(self.zone) {
            MappedLocalTime::Single(time) => time,
            // A log runs forward, so a time that falls back is in the hour's second passing.
            MappedLocalTime::Ambiguous(first, second)
                if self.last.is_some_and(|last| first < last) =>
            {
                second
            }
            MappedLocalTime::Ambiguous(first, _) => first,
            MappedLocalTime::None => return None,
        };
        self.last = Some(time);
        Some(time)
    }
}
