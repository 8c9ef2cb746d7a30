//! The points and curves of the signal chart and the tide chart.

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::LinkRow;
use crate::analysis::predict::Conditions;
use crate::dashboard::history::{History, Link, Point, UNTIMED, widen};
use crate::recording::Outcome;
use crate::support::input::time::local;
use tidelab_models::statistics::Mean;

/// Points on a curve: two for each column of a wide terminal.
const CURVE: u32 = 480;
/// The chart reaches this far under the weakest measurement to follow a predicted null.
const NULL_DEPTH: f64 = 15.0;
/// The tide chart shows one tide at least.
const ONE_TIDE_US: i64 = 45_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    Time,
    Distance,
    Level,
}

impl Axis {
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Distance => "distance",
            Self::Level => "water level",
        }
    }

    /// Distance if that changes, and else time.
    pub fn usual(link: &Link) -> Self {
        if link.whole.distances.is_some_and(|(near, far)| near != far) {
            Self::Distance
        } else {
            Self::Time
        }
    }
}

pub struct Plot {
    pub x: [f64; 2],
    pub y: [f64; 2],
    pub x_labels: [String; 3],
    pub curve: Vec<(f64, f64)>,
}

pub struct Chart {
    pub link: String,
    pub model: &'static str,
    /// What is drawn, with its unit, and over what.
    pub quantity: &'static str,
    pub over: &'static str,
    pub plot: Plot,
    pub measured: Vec<(f64, f64)>,
    /// Along the bottom edge.
    pub lost: Vec<(f64, f64)>,
    pub residuals: Vec<(f64, f64)>,
    pub errors: Mean,
}

pub struct TideChart {
    pub plot: Plot,
    pub now: f64,
    pub level: f64,
    pub is_rising: bool,
}

fn seconds(time: UtcTime) -> f64 {
    time.0 as f64 / 1e6
}

fn time(seconds: f64) -> UtcTime {
    UtcTime((seconds * 1e6) as i64)
}

fn sample([low, high]: [f64; 2], value: impl Fn(f64) -> Option<f64>) -> Vec<(f64, f64)> {
    let places =
        (0..=CURVE).map(|step| (low + (high - low) * f64::from(step) / f64::from(CURVE)).min(high));
    places.filter_map(|x| Some((x, value(x)?))).collect()
}

fn labels([low, high]: [f64; 2], axis: Axis, zone: Tz) -> [String; 3] {
    [low, low.midpoint(high), high].map(|x| match (axis, high - low) {
        (Axis::Distance, _) => format!("{x:.0} m"),
        (Axis::Level, _) => format!("{x:+.2} m"),
        (Axis::Time, ..600.0) => local(time(x), zone, "%H:%M:%S"),
        (Axis::Time, ..86_400.0) => local(time(x), zone, "%H:%M"),
        (Axis::Time, _) => local(time(x), zone, "%m-%d %H:%M"),
    })
}

pub fn signal(
    history: &History,
    ends: (usize, usize),
    link: &Link,
    row: &LinkRow,
    now: UtcTime,
    axis: Axis,
    zone: Tz,
) -> Chart {
    // The scales are those of the whole recording, so that they hold still in a replay.
    let (whole, planned) = (&link.whole, history.planned());
    let fixed = whole
        .distances
        .filter(|(near, far)| near == far)
        .map(|(distance, _)| Metres(distance));
    let moves = whole.distances.is_some() && fixed.is_none();
    // A log may have no RSSI, or no times.
    let has_only_snr = whole.signals.is_none() && whole.snrs.is_some();
    let is_in_order = axis == Axis::Time && whole.end == Some(UNTIMED);
    let x = match (axis, whole.distances) {
        _ if is_in_order => [1.0, (link.shown.count as f64).max(2.0)],
        (Axis::Time, _) => [
            seconds(*planned.start()),
            seconds(*planned.end()).max(seconds(*planned.start()) + 1.0),
        ],
        (Axis::Distance, Some((near, far))) if moves => {
            [(near * 0.98).floor(), (far * 1.02).ceil()]
        }
        (Axis::Distance, _) => fixed.map_or([0.0, 100.0], |distance| {
            [distance.0 / 4.0, distance.0 * 2.0]
        }),
        (Axis::Level, _) => whole
            .levels
            .map_or([-1.0, 1.0], |(low, high)| [low - 0.05, high + 0.05]),
    };
    let place = |number: usize, point: &Point| match axis {
        _ if is_in_order => Some(number as f64),
        Axis::Time => (point.time != UNTIMED).then(|| seconds(point.time)),
        Axis::Distance => point.conditions.distance.map(|distance| distance.0),
        Axis::Level => point.conditions.level.map(|level| level.0),
    };
    let drawn = || link.until(now);
    // Off the time axis, the curve is for the antennas and the settings of the latest packet.
    let latest = link.shown.placed.filter(|(time, _)| *time != UNTIMED);
    let (set_up, water) = (latest.map_or(now, |(time, _)| time), |time| {
        history.predictor.level(time)
    });
    let predict = |distance, level, time| {
        history
            .predictor
            .predict_at(
                history.model,
                ends,
                Conditions { distance, level },
                Some(time),
            )
            .map(|power| power.0)
    };
    let curve = match (axis, fixed.filter(|_| !is_in_order)) {
        _ if has_only_snr => Vec::new(),
        (Axis::Distance, _) => sample(x, |distance| {
            predict(Some(Metres(distance)), water(now), set_up)
        }),
        (Axis::Level, _) => sample(x, |level| {
            predict(
                fixed.or(latest.map(|(_, distance)| distance)),
                Some(Metres(level)),
                set_up,
            )
        }),
        (Axis::Time, Some(_)) => sample(x, |seconds| {
            predict(fixed, water(time(seconds)), time(seconds))
        }),
        (Axis::Time, None) => drawn()
            .filter_map(|(number, point)| place(number, point).zip(point.predicted))
            .collect(),
    };
    let floor = whole
        .signals
        .map_or(f64::MIN, |(weakest, _)| weakest - NULL_DEPTH);
    let top = curve
        .iter()
        .map(|(_, power)| *power)
        .fold(f64::MIN, f64::max);
    let range = curve.iter().fold(whole.signals, |range, (_, power)| {
        widen(range, Some(power.max(floor.min(top))))
    });
    let (low, high) = range.or(whole.snrs).unwrap_or((-120.0, -40.0));
    let y = [
        ((low - 2.0) / 2.0).floor() * 2.0,
        ((high + 1.0) / 2.0).ceil() * 2.0,
    ];
    let curve = curve
        .into_iter()
        .map(|(x, power)| (x, power.max(y[0])))
        .collect();
    let x_labels = if is_in_order {
        [x[0], x[0].midpoint(x[1]), x[1]].map(|number| format!("{number:.0}"))
    } else {
        labels(x, axis, zone)
    };
    let reading = |point: &Point| {
        if has_only_snr {
            point.snr
        } else {
            point.signal
        }
    };
    Chart {
        link: row.name.clone(),
        model: history.model.name(),
        quantity: if has_only_snr {
            "SNR in dB"
        } else {
            "Signal in dBm"
        },
        over: if is_in_order {
            "its packets"
        } else {
            axis.name()
        },
        plot: Plot {
            x,
            y,
            x_labels,
            curve,
        },
        measured: drawn()
            .filter_map(|(number, point)| place(number, point).zip(reading(point)))
            .collect(),
        lost: drawn()
            .filter(|(_, point)| point.outcome == Outcome::Lost)
            .filter_map(|(number, point)| Some((place(number, point)?, y[0])))
            .collect(),
        residuals: drawn()
            .filter_map(|(number, point)| {
                Some((place(number, point)?, point.signal? - point.predicted?))
            })
            .collect(),
        errors: row.totals.errors,
    }
}

pub fn tide(history: &History, now: UtcTime, zone: Tz) -> Option<TideChart> {
    let level = |time| history.predictor.level(time).map(|level| level.0);
    let (start, end) = history.planned().into_inner();
    let margin = ONE_TIDE_US.saturating_sub(end.micros_since(start)).max(0) / 2;
    let x = [seconds(start.offset(-margin)), seconds(end.offset(margin))];
    let curve = sample(x, |seconds| level(time(seconds)));
    let (low, high) = curve
        .iter()
        .fold(None, |range, (_, level)| widen(range, Some(*level)))?;
    let y = [
        (low * 10.0 - 0.5).floor() / 10.0,
        (high * 10.0 + 0.5).ceil() / 10.0,
    ];
    Some(TideChart {
        plot: Plot {
            x,
            y,
            x_labels: labels(x, Axis::Time, zone),
            curve,
        },
        now: seconds(now),
        level: level(now)?,
        is_rising: level(now + Duration::from_secs(60)) > level(now),
    })
}
