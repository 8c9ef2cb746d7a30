//! All that the panels need of a link's packets up to one moment, in a size that does not grow with
//! them.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::analysis::predict::Conditions;
use crate::analysis::tally::Tally;
use crate::recording::Outcome;
use tidelab_models::statistics::Mean;

/// How many of its latest packets a link is judged by.
pub const LATEST: usize = 15;
/// After this many in a row whose fate is not known, those before them are not the latest any more.
const UNKNOWN: usize = 3 * LATEST;

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub time: UtcTime,
    pub outcome: Outcome,
    /// It carries a flow's packet.
    pub is_data: bool,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    /// In dBm, with the noise taken out.
    pub signal: Option<f64>,
    pub conditions: Conditions,
    /// By the model that is being viewed.
    pub predicted: Option<f64>,
    /// By the plan's own model, which the alarms go by.
    pub planned: Option<f64>,
    /// The position in its row of a log.
    pub logged: Option<Position>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    /// Of all packets, and the time of the last.
    pub count: usize,
    pub end: Option<UtcTime>,
    pub tally: Tally,
    /// Measured minus predicted.
    pub errors: Mean,
    /// The RSSI and SNR of the latest reception.
    pub last: (Option<f64>, Option<f64>),
    /// When it came, and when the latest with a flow's packet did.
    pub heard: Option<UtcTime>,
    pub carried: Option<UtcTime>,
    /// The latest packet whose distance is known.
    pub placed: Option<(UtcTime, Metres)>,
    pub distances: Option<(f64, f64)>,
    pub levels: Option<(f64, f64)>,
    pub signals: Option<(f64, f64)>,
    pub snrs: Option<(f64, f64)>,
    pub latest: Latest,
}

/// The latest packets that were either received or lost, beside the predictions of the plan's own
/// model.
#[derive(Debug, Clone, Copy, Default)]
pub struct Latest {
    pub count: usize,
    /// Measured minus predicted, in no order.
    pub errors: [Option<f32>; LATEST],
    pub lost_in_a_row: usize,
    unknown_in_a_row: usize,
    /// These three are of the very last.
    pub time: UtcTime,
    pub predicted: Option<f64>,
    pub has_distance: bool,
}

#[inline]
pub fn widen(range: Option<(f64, f64)>, value: Option<f64>) -> Option<(f64, f64)> {
    match (range, value) {
        (Some((low, high)), Some(value)) if value < low || value > high => {
            Some((low.min(value), high.max(value)))
        }
        (None, Some(value)) => Some((value, value)),
        _ => range,
    }
}

impl Totals {
    #[inline]
    pub(super) fn add(&mut self, point: &Point) {
        let Conditions { distance, level } = point.conditions;
        let error = |predicted: Option<f64>| Some(point.signal? - predicted?);
        (self.count, self.end) = (self.count + 1, Some(point.time));
        self.tally.add(point.outcome, point.rssi, point.snr);
        self.errors.add(error(point.predicted));
        if point.outcome.is_received() {
            (self.last, self.heard) = ((point.rssi, point.snr), Some(point.time));
            self.carried = if point.is_data {
                self.heard
            } else {
                self.carried
            };
        }
        self.placed = distance
            .map(|distance| (point.time, distance))
            .or(self.placed);
        self.distances = widen(self.distances, distance.map(|distance| distance.0));
        self.levels = widen(self.levels, level.map(|level| level.0));
        self.signals = widen(self.signals, point.signal);
        self.snrs = widen(self.snrs, point.snr);
        self.latest.add(point, error(point.planned));
    }
}

impl Latest {
    #[inline]
    fn add(&mut self, point: &Point, error: Option<f64>) {
        if !point.outcome.is_known() {
            self.unknown_in_a_row += 1;
            if self.unknown_in_a_row > UNKNOWN {
                *self = Self::default();
            }
            return;
        }
        self.errors[self.count % LATEST] = error.map(|error| error as f32);
        self.lost_in_a_row = if point.outcome == Outcome::Lost {
            self.lost_in_a_row + 1
        } else {
            0
        };
        (self.count, self.unknown_in_a_row, self.time) = (self.count + 1, 0, point.time);
        (self.predicted, self.has_distance) = (point.planned, point.conditions.distance.is_some());
    }
}
