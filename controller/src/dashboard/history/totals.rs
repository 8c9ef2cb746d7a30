//! All that the panels need of a link's packets up to one moment, in a size that does not grow with
//! them.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::analysis::predict::Conditions;
use crate::analysis::tally::Tally;
use crate::recording::Outcome;
use crate::support::mean::Mean;

/// How many of its latest packets a link is judged by.
pub const LATEST: usize = 15;
/// After this many packets in a row of unknown outcome, those before them are no longer recent.
const UNKNOWN: usize = 3 * LATEST;

/// One packet, with its measured and its predicted signal.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub time: UtcTime,
    pub outcome: Outcome,
    /// Whether the frame carries a flow's packet.
    pub is_data: bool,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    /// The received power in dBm, with the noise taken out.
    pub signal: Option<f64>,
    pub conditions: Conditions,
    /// The power in dBm that the viewed model predicts.
    pub predicted: Option<f64>,
    /// The power in dBm that the plan's own model predicts. The alarms go by this.
    pub planned: Option<f64>,
    /// The position that an imported log gave for the packet.
    pub logged: Option<Position>,
}

/// Sums, ranges and latest values over a link's packets up to some moment.
#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    /// The number of packets.
    pub count: usize,
    /// The time of the last packet.
    pub end: Option<UtcTime>,
    pub tally: Tally,
    /// The measured minus the predicted signal, in dB.
    pub errors: Mean,
    /// The RSSI and SNR of the latest reception.
    pub last: (Option<f64>, Option<f64>),
    /// The time of the latest reception.
    pub heard: Option<UtcTime>,
    /// The time of the latest reception that carried a flow's packet.
    pub carried: Option<UtcTime>,
    /// The time and the distance of the latest packet whose distance is known.
    pub placed: Option<(UtcTime, Metres)>,
    /// The least and the greatest distance. The next three fields are ranges too.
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
    /// The measured minus the predicted signal in dB, in no order.
    pub errors: [Option<f32>; LATEST],
    pub lost_in_a_row: usize,
    unknown_in_a_row: usize,
    /// This field and the next two describe the last of the packets.
    pub time: UtcTime,
    pub predicted: Option<f64>,
    pub has_distance: bool,
}

/// Extends a range, given as its least and greatest value, to hold `value`.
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
        self.count += 1;
        self.end = Some(point.time);
        self.tally.add(point.outcome, point.rssi, point.snr);
        self.errors.add(error(point.predicted));
        if point.outcome.is_received() {
            self.last = (point.rssi, point.snr);
            self.heard = Some(point.time);
            if point.is_data {
                self.carried = self.heard;
            }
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
        self.count += 1;
        self.unknown_in_a_row = 0;
        self.time = point.time;
        self.predicted = point.planned;
        self.has_distance = point.conditions.distance.is_some();
    }
}
