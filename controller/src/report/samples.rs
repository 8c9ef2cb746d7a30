//! An even selection of each link's packets, small enough for a figure to show.

use std::collections::BTreeMap;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::analysis::predict::{Conditions, Predictor};
use crate::recording::{Outcome, Packet, View};
use crate::support::problem::Result;

const MOST_SAMPLES: usize = 4000;

#[derive(Clone, Copy)]
pub struct Sample {
    /// Its place among its link's packets, from 1.
    pub number: usize,
    pub time: Option<UtcTime>,
    pub conditions: Conditions,
    /// The power of the signal in dBm, with the noise taken out.
    pub signal: Option<f64>,
    pub snr: Option<f64>,
    pub predicted: Option<f64>,
    pub is_lost: bool,
    /// The position of the end that moves.
    pub position: Option<Position>,
}

/// One packet in every `stride` of a link.
#[derive(Default)]
pub struct Samples {
    pub kept: Vec<Sample>,
    pub stride: usize,
    count: usize,
}

/// Selects packets of each of `links`.
pub fn gather(
    view: &View,
    predictor: &Predictor,
    links: &[(usize, usize)],
) -> Result<BTreeMap<(usize, usize), Samples>> {
    let empty = || Samples {
        stride: 1,
        ..Samples::default()
    };
    let mut all: BTreeMap<_, _> = links.iter().map(|ends| (*ends, empty())).collect();
    predictor.packets(view, None, |packet| {
        let samples = all
            .get_mut(&(packet.tx, packet.rx))
            .filter(|_| packet.outcome.is_known() && !view.is_preflight(&packet));
        if let Some(samples) = samples {
            samples.add(predictor, &packet);
        }
        Ok(())
    })?;
    Ok(all)
}

impl Samples {
    fn add(&mut self, predictor: &Predictor, packet: &Packet) {
        if self.count.is_multiple_of(self.stride) {
            self.kept
                .push(Sample::new(predictor, packet, self.count + 1));
        }
        self.count += 1;
        if self.kept.len() > MOST_SAMPLES {
            self.kept = self.kept.iter().step_by(2).copied().collect();
            self.stride *= 2;
        }
    }
}

impl Sample {
    fn new(predictor: &Predictor, packet: &Packet, number: usize) -> Self {
        let conditions = predictor.conditions(packet);
        let predicted = predictor.predict_packet(predictor.model(), packet, conditions);
        let on_track = || {
            let moving = [packet.tx, packet.rx]
                .into_iter()
                .find(|node| predictor.moves(*node))?;
            predictor.whereabouts.at(moving, packet.time?)
        };
        Self {
            number,
            time: packet.time,
            conditions,
            signal: predictor.signal(packet).map(|signal| signal.0),
            snr: packet.snr,
            predicted: predicted.map(|power| power.0),
            is_lost: packet.outcome == Outcome::Lost,
            position: packet.position.or_else(on_track),
        }
    }
}
