//! As much of each link's packets as a figure can show, whatever their number.

use std::collections::BTreeMap;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::analysis::predict::{Conditions, Predictor};
use crate::recording::{Outcome, View};
use crate::support::problem::Result;

const MOST: usize = 4000;

#[derive(Clone, Copy)]
pub struct Sample {
    /// Its place among its link's packets, from 1.
    pub number: usize,
    pub time: Option<UtcTime>,
    pub conditions: Conditions,
    /// In dBm, with the noise taken out.
    pub signal: Option<f64>,
    pub snr: Option<f64>,
    pub predicted: Option<f64>,
    pub is_lost: bool,
    /// Of the end that moves.
    pub position: Option<Position>,
}

/// Every `stride`th of those that came.
#[derive(Default)]
pub struct Samples {
    pub kept: Vec<Sample>,
    pub stride: usize,
    count: usize,
}

pub fn gather(
    view: &View,
    predictor: &Predictor,
    links: &[(usize, usize)],
) -> Result<BTreeMap<(usize, usize), Samples>> {
    let mut all: BTreeMap<_, _> = links
        .iter()
        .map(|ends| {
            (
                *ends,
                Samples {
                    stride: 1,
                    ..Samples::default()
                },
            )
        })
        .collect();
    predictor.packets(view, None, |packet| {
        let samples = all
            .get_mut(&(packet.tx, packet.rx))
            .filter(|_| packet.outcome.is_known() && !view.is_preflight(&packet));
        let Some(samples) = samples else {
            return Ok(());
        };
        if samples.count.is_multiple_of(samples.stride) {
            let conditions = predictor.conditions(&packet);
            let mut moving = [packet.tx, packet.rx]
                .into_iter()
                .filter(|node| predictor.moves(*node));
            samples.kept.push(Sample {
                number: samples.count + 1,
                time: packet.time,
                snr: packet.snr,
                conditions,
                signal: predictor.signal(&packet).map(|signal| signal.0),
                predicted: predictor
                    .predict_packet(predictor.model(), &packet, conditions)
                    .map(|power| power.0),
                is_lost: packet.outcome == Outcome::Lost,
                position: packet
                    .position
                    .or_else(|| predictor.whereabouts.at(moving.next()?, packet.time?)),
            });
        }
        samples.count += 1;
        if samples.kept.len() > MOST {
            (samples.kept, samples.stride) = (
                samples.kept.iter().step_by(2).copied().collect(),
                2 * samples.stride,
            );
        }
        Ok(())
    })?;
    Ok(all)
}
