//! Each link's packets, summed over equal spans of time.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};

use super::censoring::NEAR_SENSITIVITY;
use super::predict::Predictor;
use super::tally::Tally;
use crate::recording::{Packet, View};
use crate::support::mean::Mean;
use crate::support::problem::Result;
use crate::support::screen::warn;

/// One link's packets in one span of time.
#[derive(Debug, Default)]
pub struct Bin {
    pub start: UtcTime,
    /// The recording's indices of the sender and the receiver.
    pub ends: (usize, usize),
    pub tally: Tally,
    pub distance: Mean,
    pub level: Mean,
    pub predicted: Mean,
    /// Whether some packets were lost while others came near the sensitivity, so that the mean is
    /// too high.
    pub loses_weak: bool,
}

impl Bin {
    /// Returns the sample standard deviation of the signal, which needs two readings.
    pub fn deviation(&self) -> Option<f64> {
        let count = self.tally.signal.count as f64;
        self.tally
            .signal
            .variance()
            .filter(|_| count > 1.0)
            .map(|variance| (variance * count / (count - 1.0)).sqrt())
    }

    #[inline]
    fn add(&mut self, predictor: &Predictor, packet: &Packet) {
        let conditions = predictor.conditions(packet);
        let signal = predictor.signal(packet);
        let predicted = predictor.predict_packet(predictor.model(), packet, conditions);
        self.tally.add(packet.outcome, packet.rssi, packet.snr);
        self.tally.signal.add(signal.map(|signal| signal.0));
        self.distance
            .add(conditions.distance.map(|distance| distance.0));
        self.level.add(conditions.level.map(|level| level.0));
        self.predicted.add(predicted.map(|power| power.0));

        let sensitivity = predictor.sensitivity(self.ends, predictor.occasion(packet));
        if let Some((signal, sensitivity)) = signal.zip(sensitivity) {
            self.loses_weak |= (signal - sensitivity).0 < NEAR_SENSITIVITY;
        }
    }
}

/// Calls `each` with every bin, in order of time. Bins start on whole multiples of `length` in UTC.
/// A span with no packet has no bin.
pub fn bins(
    view: &View,
    predictor: &Predictor,
    length: Duration,
    each: &mut dyn FnMut(Bin) -> Result<()>,
) -> Result<()> {
    let length = micros(length).max(1);
    let mut open = BTreeMap::<_, Bin>::new();
    let mut untimed: u64 = 0;
    let mut close = |open: &mut BTreeMap<_, Bin>| -> Result<()> {
        for mut bin in std::mem::take(open).into_values() {
            bin.loses_weak &= bin.tally.lost > 0;
            each(bin)?;
        }
        Ok(())
    };
    predictor.packets(view, None, |packet| {
        let Some(time) = packet.time else {
            untimed += 1;
            return Ok(());
        };
        if !packet.outcome.is_known() || view.is_preflight(&packet) {
            return Ok(());
        }
        let start = time.offset(-time.0.rem_euclid(length));
        if open.values().next().is_some_and(|bin| bin.start != start) {
            close(&mut open)?;
        }
        let ends = (packet.tx, packet.rx);
        let bin = open.entry(ends).or_insert(Bin {
            start,
            ends,
            ..Bin::default()
        });
        bin.add(predictor, &packet);
        Ok(())
    })?;
    if untimed > 0 {
        warn(format_args!(
            "{untimed} packets have no time, so they are in no bin"
        ));
    }
    close(&mut open)
}
