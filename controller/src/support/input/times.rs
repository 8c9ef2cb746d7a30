//! The times of a table's rows.

use chrono::MappedLocalTime;
use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::support::input::spelling::parse;
use crate::support::input::table::number;
use crate::support::input::time::{DateOrder, Written};

/// Seconds since 1970 that are a date, 2001 to 2096, and not the time since some boot.
const EPOCH_SECONDS: std::ops::Range<f64> = 1e9..4e9;

pub struct Times {
    zone: Tz,
    order: Option<DateOrder>,
    last: Option<UtcTime>,
    /// Some time named no zone.
    pub assumed_zone: bool,
}

pub fn epoch(cell: &str) -> Option<UtcTime> {
    let count = number(cell)?;
    let seconds = [1.0, 1e3, 1e6, 1e9]
        .into_iter()
        .map(|per_second| count / per_second)
        .find(|seconds| EPOCH_SECONDS.contains(seconds))?;
    Some(UtcTime((seconds * 1e6).round() as i64))
}

/// A spreadsheet's count of days, from 1982 to 2064, spelled as a time with no zone.
pub fn serial(cell: &str) -> Option<String> {
    let days = number(cell).filter(|days| (30_000.0..60_000.0).contains(days))?;
    Some(
        chrono::DateTime::from_timestamp(((days - 25_569.0) * 86_400.0).round() as i64, 0)?
            .naive_utc()
            .to_string(),
    )
}

/// In any order of day and month, and not as a count since 1970.
pub fn written(cell: &str) -> Option<Written> {
    [None, Some(DateOrder::Dmy), Some(DateOrder::Mdy)]
        .into_iter()
        .find_map(|order| parse(cell, order))
}

/// It can be read only once the order of day and month is known.
pub fn needs_order(cell: &str) -> bool {
    cell.contains(['/', '-']) && parse(cell, None).is_none() && written(cell).is_some()
}

/// In any order of day and month.
pub fn is_time(cell: &str) -> bool {
    epoch(cell).is_some() || written(cell).is_some()
}

impl Times {
    /// `Err` has a date that may be either day first or month first.
    pub fn new(
        cells: impl Iterator<Item = String>,
        zone: Tz,
        order: Option<DateOrder>,
    ) -> Result<Self, String> {
        let (mut votes, mut doubtful) = ([0, 0], None);
        for cell in cells.filter(|cell| order.is_none() && parse(cell, None).is_none()) {
            match [DateOrder::Dmy, DateOrder::Mdy].map(|order| parse(&cell, Some(order))) {
                [Some(_), None] => votes[0] += 1,
                [None, Some(_)] => votes[1] += 1,
                [one, other] if one != other => doubtful = Some(cell),
                _ => {}
            }
        }
        let order = match (order, votes, doubtful) {
            (Some(order), ..) => order,
            (None, [0, 1..=u64::MAX], _) => DateOrder::Mdy,
            (None, [1..=u64::MAX, 0], _) | (None, _, None) => DateOrder::Dmy,
            (None, _, Some(cell)) => return Err(cell),
        };
        Ok(Self::in_order(zone, order))
    }

    pub fn in_order(zone: Tz, order: DateOrder) -> Self {
        Self {
            zone,
            order: Some(order),
            last: None,
            assumed_zone: false,
        }
    }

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
