//! The axes of a figure, with round numbers and round times on them.

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::recording::is_real_date;
use crate::support::input::time::local;
use crate::support::screen::rounded;

/// The distances between the ticks of a time axis, in seconds.
const TIME_STEPS: [i64; 19] = [
    1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
    172_800, 604_800,
];
const MOST_TICKS: f64 = 8.0;

/// One axis of a figure.
#[derive(Clone)]
pub struct Scale {
    pub title: String,
    pub range: [f64; 2],
    /// The value and the label of each tick.
    pub ticks: Vec<(f64, String)>,
}

/// Converts a time to seconds since 1970, as a time axis has it.
pub fn seconds(time: UtcTime) -> f64 {
    time.0 as f64 / 1e6
}

/// Converts seconds since 1970 to a time.
pub fn time(seconds: f64) -> UtcTime {
    UtcTime((seconds * 1e6) as i64)
}

/// Returns the least and the greatest of the finite values.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let values = values.into_iter().filter(|value| value.is_finite());
    values
        .map(|value| [value; 2])
        .reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
}

fn round_step(span: f64) -> f64 {
    let decade = 10f64.powf((span / MOST_TICKS).log10().floor());
    [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|step| span / step <= MOST_TICKS)
        .unwrap_or(decade)
}

impl Scale {
    /// Makes an axis over a range, widened to round numbers.
    pub fn around(title: &str, [low, high]: [f64; 2]) -> Self {
        let (low, high) = if high - low > 1e-6 {
            (low, high)
        } else {
            (low - 1.0, high + 1.0)
        };
        let step = round_step(high - low);
        Self::stepped(
            title,
            [(low / step).floor() * step, (high / step).ceil() * step],
            step,
        )
    }

    /// Makes an axis over exactly this range.
    pub fn exactly(title: &str, range: [f64; 2]) -> Self {
        Self::stepped(title, range, round_step(range[1] - range[0]))
    }

    fn stepped(title: &str, range: [f64; 2], step: f64) -> Self {
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let counts =
            (range[0] / step - 1e-6).ceil() as i64..=(range[1] / step + 1e-6).floor() as i64;
        let tick = |value: f64| {
            (
                value,
                format!("{:.decimals$}", rounded(value, decimals)).replace('-', "−"),
            )
        };
        Self {
            title: title.into(),
            range,
            ticks: counts.map(|count| tick(count as f64 * step)).collect(),
        }
    }

    /// Makes a time axis. The range is in seconds since 1970.
    pub fn of_time([low, high]: [f64; 2], zone: Tz) -> Self {
        let high = high.max(low + 1.0);
        let step = TIME_STEPS
            .into_iter()
            .find(|step| (high - low) / *step as f64 <= MOST_TICKS);
        let step = step.unwrap_or(round_step((high - low) / 86_400.0) as i64 * 86_400);
        let start = DateTime::from_timestamp(low as i64, 0)
            .unwrap_or_default()
            .naive_utc();
        let offset = i64::from(
            zone.offset_from_utc_datetime(&start)
                .fix()
                .local_minus_utc(),
        );
        let format = match step {
            ..60 => "%H:%M:%S",
            86_400.. => "%b %d",
            _ if high - low > 86_400.0 => "%b %d %H:%M",
            _ => "%H:%M",
        };
        let ticks =
            ((low as i64 + offset).div_euclid(step)..).map(|count| (count * step - offset) as f64);
        let ticks = ticks
            .skip_while(|tick| *tick < low)
            .take_while(|tick| *tick <= high);
        let title = if is_real_date(time(low)) {
            format!("Time ({zone}), from {}", local(time(low), zone, "%F"))
        } else {
            "Time, on an unknown date".into()
        };
        Self {
            title,
            range: [low, high],
            ticks: ticks
                .map(|tick| (tick, local(time(tick), zone, format)))
                .collect(),
        }
    }

    /// Returns where a value lies on the axis, from 0 to 1. A value outside it is put on the edge.
    pub fn share(&self, value: f64) -> f64 {
        ((value - self.range[0]) / (self.range[1] - self.range[0])).clamp(0.0, 1.0)
    }
}
