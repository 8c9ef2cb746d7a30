//! Each link's packets, summed over equal spans of time.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};

use super::censoring::NEAR_SENSITIVITY;
use super::predict::Predictor;
use super::tally::Tally;
use crate::recording::View;
use crate::support::problem::Result;
use crate::support::screen::warn;
use tidelab_models::statistics::Mean;

#[derive(Debug, Default)]
pub struct Bin {
    pub start: UtcTime,
    pub ends: (usize, usize),
    pub tally: Tally,
    pub distance: Mean,
    pub level: Mean,
    pub predicted: Mean,
    /// Some packets were lost while others came near the sensitivity, so the mean is too high.
    pub loses_weak: bool,
}

impl Bin {
    /// The sample standard deviation of the signal, which takes two readings.
    pub fn deviation(&self) -> Option<f64> {
        let count = self.tally.signal.count as f64;
        self.tally
            .signal
            .variance()
            .filter(|_| count > 1.0)
            .map(|variance| (variance * count / (count - 1.0)).sqrt())
    }
}

/// In order of time, and on whole multiples of `length` in UTC. A span with no packet has no bin.
pub fn bins(
    view: &View,
    predictor: &Predictor,
    length: Duration,
    each: &mut dyn FnMut(Bin) -> Result<()>,
) -> Result<()> {
    let (length, mut open, mut untimed) = (micros(length).max(1), BTreeMap::<_, Bin>::new(), 0);
    let mut close = |open: &mut BTreeMap<_, Bin>| {
        std::mem::take(open).into_values().try_for_each(|bin| {
            each(Bin {
                loses_weak: bin.loses_weak && bin.tally.lost > 0,
                ..bin
            })
        })
    };
    predictor.packets(view, None, |packet| {
        untimed += u64::from(packet.time.is_none());
        let Some(time) = packet
            .time
            .filter(|_| packet.outcome.is_known() && !view.is_preflight(&packet))
        else {
            return Ok(());
        };
        let (start, ends) = (
            time.offset(-time.0.rem_euclid(length)),
            (packet.tx, packet.rx),
        );
        if open.values().next().is_some_and(|bin| bin.start != start) {
            close(&mut open)?;
        }
        let (bin, conditions) = (
            open.entry(ends).or_insert(Bin {
                start,
                ends,
                ..Bin::default()
            }),
            predictor.conditions(&packet),
        );
        bin.tally.add(packet.outcome, packet.rssi, packet.snr);
        let signal = predictor.signal(&packet);
        bin.tally.signal.add(signal.map(|signal| signal.0));
        bin.distance
            .add(conditions.distance.map(|distance| distance.0));
        bin.level.add(conditions.level.map(|level| level.0));
        bin.predicted.add(
            predictor
                .predict_packet(predictor.model(), &packet, conditions)
                .map(|power| power.0),
        );
        let margin = signal
            .zip(predictor.sensitivity(ends, predictor.occasion(&packet)))
            .map(|(reading, least)| (reading - least).0);
        bin.loses_weak |= margin.is_some_and(|margin| margin < NEAR_SENSITIVITY);
        Ok(())
    })?;
    if untimed > 0 {
        warn(format_args!(
            "{untimed} packets have no time, so they are in no bin"
        ));
    }
    close(&mut open)
}
