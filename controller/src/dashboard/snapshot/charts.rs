//! The points and curves of the signal chart and the tide chart.

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::LinkRow;
use crate::analysis::predict::Conditions;
use crate::dashboard::history::{History, LinkHistory, Point, UNTIMED, widen};
use crate::recording::Outcome;
use crate::support::input::time::local;
use crate::support::mean::Mean;

/// The number of steps along a curve: two for each column of a wide terminal.
const CURVE: u32 = 480;
/// The chart reaches this many dB under the weakest measurement to follow a predicted null.
const NULL_DEPTH: f64 = 15.0;
/// The tide chart shows one tide at least.
const ONE_TIDE_US: i64 = 45_000_000_000;

/// What the signal chart's horizontal axis shows.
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

    /// Returns the distance axis if the link's distance changes, and otherwise the time axis.
    pub fn usual(link: &LinkHistory) -> Self {
        if link.whole.distances.is_some_and(|(near, far)| near != far) {
            Self::Distance
        } else {
            Self::Time
        }
    }
}

/// The bounds, the labels and the curve of a chart.
pub struct Plot {
    pub x: [f64; 2],
    pub y: [f64; 2],
    pub x_labels: [String; 3],
    pub curve: Vec<(f64, f64)>,
}

/// One link's measured and predicted signal.
pub struct Chart {
    pub link: String,
    pub model: &'static str,
    /// The name of the vertical axis, with its unit.
    pub quantity: &'static str,
    /// The name of the horizontal axis.
    pub over: &'static str,
    pub plot: Plot,
    pub measured: Vec<(f64, f64)>,
    /// The lost packets, placed along the bottom edge.
    pub lost: Vec<(f64, f64)>,
    pub residuals: Vec<(f64, f64)>,
    pub errors: Mean,
}

/// The water level over the campaign, in metres over seconds since 1970.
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

/// What the signal chart is drawn from.
///
/// The scales are those of the whole recording, so that they hold still in a replay.
struct SignalSource<'a> {
    history: &'a History,
    ends: (usize, usize),
    link: &'a LinkHistory,
    now: UtcTime,
    axis: Axis,
}

impl SignalSource<'_> {
    /// Returns the link's distance, if it is known and never changes.
    fn fixed_distance(&self) -> Option<Metres> {
        let (near, far) = self.link.whole.distances?;
        (near == far).then_some(Metres(near))
    }

    /// Returns whether the SNR is drawn, because the link comes from a log with no RSSI.
    fn has_only_snr(&self) -> bool {
        self.link.whole.signals.is_none() && self.link.whole.snrs.is_some()
    }

    /// Returns whether packets are placed by their number, because their log has no times.
    fn is_by_number(&self) -> bool {
        self.axis == Axis::Time && self.link.whole.end == Some(UNTIMED)
    }

    fn x_bounds(&self) -> [f64; 2] {
        if self.is_by_number() {
            return [1.0, (self.link.shown.count as f64).max(2.0)];
        }
        let whole = &self.link.whole;
        match self.axis {
            Axis::Time => {
                let (start, end) = self.history.planned().into_inner();
                [seconds(start), seconds(end).max(seconds(start) + 1.0)]
            }
            Axis::Distance => match (self.fixed_distance(), whole.distances) {
                (Some(distance), _) => [distance.0 / 4.0, distance.0 * 2.0],
                (None, Some((near, far))) => [(near * 0.98).floor(), (far * 1.02).ceil()],
                (None, None) => [0.0, 100.0],
            },
            Axis::Level => whole
                .levels
                .map_or([-1.0, 1.0], |(low, high)| [low - 0.05, high + 0.05]),
        }
    }

    /// Returns a range that holds the measurements, and the curve apart from its deep nulls.
    fn y_bounds(&self, curve: &[(f64, f64)]) -> [f64; 2] {
        let whole = &self.link.whole;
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
        [
            ((low - 2.0) / 2.0).floor() * 2.0,
            ((high + 1.0) / 2.0).ceil() * 2.0,
        ]
    }

    /// Places each packet up to now on the chart, at the height that `y` gives it, if any.
    fn points(&self, y: impl Fn(&Point) -> Option<f64>) -> Vec<(f64, f64)> {
        let is_by_number = self.is_by_number();
        let x = |number: usize, point: &Point| match self.axis {
            Axis::Time if is_by_number => Some(number as f64),
            Axis::Time => (point.time != UNTIMED).then(|| seconds(point.time)),
            Axis::Distance => point.conditions.distance.map(|distance| distance.0),
            Axis::Level => point.conditions.level.map(|level| level.0),
        };
        self.link
            .until(self.now)
            .filter_map(|(number, point)| x(number, point).zip(y(point)))
            .collect()
    }

    /// Returns the predicted signal over the range `x`.
    fn curve(&self, x: [f64; 2]) -> Vec<(f64, f64)> {
        if self.has_only_snr() {
            return Vec::new();
        }
        let predictor = &self.history.predictor;
        let fixed = self.fixed_distance();
        // Off the time axis, the curve is for the antennas and the settings of the latest packet.
        let latest = self.link.shown.placed.filter(|(time, _)| *time != UNTIMED);
        let latest_time = latest.map_or(self.now, |(time, _)| time);
        let predict = |distance, level, time| {
            let conditions = Conditions { distance, level };
            let power = predictor.predict_at(self.history.model, self.ends, conditions, Some(time));
            power.map(|power| power.0)
        };
        match self.axis {
            Axis::Distance => sample(x, |distance| {
                predict(
                    Some(Metres(distance)),
                    predictor.level(self.now),
                    latest_time,
                )
            }),
            Axis::Level => {
                let distance = fixed.or(latest.map(|(_, distance)| distance));
                sample(x, |level| {
                    predict(distance, Some(Metres(level)), latest_time)
                })
            }
            Axis::Time if fixed.is_some() && !self.is_by_number() => sample(x, |seconds| {
                predict(fixed, predictor.level(time(seconds)), time(seconds))
            }),
            Axis::Time => self.points(|point| point.predicted),
        }
    }
}

/// Returns the signal chart of a link, with its packets up to `now`.
pub fn signal(
    history: &History,
    ends: (usize, usize),
    link: &LinkHistory,
    row: &LinkRow,
    now: UtcTime,
    axis: Axis,
    zone: Tz,
) -> Chart {
    let source = SignalSource {
        history,
        ends,
        link,
        now,
        axis,
    };
    let x = source.x_bounds();
    let curve = source.curve(x);
    let y = source.y_bounds(&curve);
    let bottom = y[0];
    let curve = curve
        .into_iter()
        .map(|(x, power)| (x, power.max(bottom)))
        .collect();
    let (over, x_labels) = if source.is_by_number() {
        let numbers = [x[0], x[0].midpoint(x[1]), x[1]];
        ("its packets", numbers.map(|number| format!("{number:.0}")))
    } else {
        (axis.name(), labels(x, axis, zone))
    };
    let (quantity, measured) = if source.has_only_snr() {
        ("SNR in dB", source.points(|point| point.snr))
    } else {
        ("Signal in dBm", source.points(|point| point.signal))
    };
    Chart {
        link: row.name.clone(),
        model: history.model.name(),
        quantity,
        over,
        plot: Plot {
            x,
            y,
            x_labels,
            curve,
        },
        measured,
        lost: source.points(|point| (point.outcome == Outcome::Lost).then_some(bottom)),
        residuals: source.points(|point| Some(point.signal? - point.predicted?)),
        errors: row.totals.errors,
    }
}

/// Returns the tide chart, or `None` if the water level at `now` is not known.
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
