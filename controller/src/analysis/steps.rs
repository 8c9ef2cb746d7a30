//! Each step's delivery, with the figures of its mode.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use tidelab_models::units::Dbm;

use super::network::{self, Figures};
use super::predict::Predictor;
use super::tally::Tally;
use super::words::delivery;
use crate::recording::{Outcome, Packet, View};
use crate::support::problem::Result;
use crate::support::screen::{percent, rounded};

#[derive(Debug, Clone)]
pub struct Step {
    pub name: String,
    pub mode: String,
    /// Of single frames.
    pub tally: Tally,
    pub figures: Figures,
}

pub fn steps(view: &View, predictor: &Predictor) -> Result<Vec<Step>> {
    steps_beside(view, predictor, |_, _| {})
}

/// The same, with a look at each packet and its signal on the way, which saves reading them twice.
pub(super) fn steps_beside(
    view: &View,
    predictor: &Predictor,
    mut each: impl FnMut(&Packet, Option<Dbm>),
) -> Result<Vec<Step>> {
    let (plan, broadcasts, mut steps) =
        (network::as_run(view)?, view.broadcasts()?, BTreeMap::new());
    for (step, stage) in view
        .stages
        .iter()
        .filter_map(|stage| Some((stage.step?, stage)))
    {
        let meter = || network::meter(view, predictor, plan.as_ref()?, step, &broadcasts);
        steps
            .entry(step)
            .or_insert_with(|| (stage, Tally::default(), meter()));
    }
    predictor.packets(view, None, |packet| {
        let signal = predictor.signal(&packet);
        each(&packet, signal);
        // Only the replies that came are known of a node with no agent, and they would raise the
        // ratio.
        let counts = packet.kind.is_none() || packet.outcome != Outcome::Reported;
        let step = packet
            .stage
            .and_then(|stage| steps.get_mut(&view.stages[stage].step?));
        if let Some((_, tally, meter)) = step.filter(|_| counts) {
            tally.add(packet.outcome, packet.rssi, packet.snr);
            tally.signal.add(signal.map(|signal| signal.0));
            meter
                .iter_mut()
                .for_each(|(setting, meter)| meter.add(setting, &packet));
        }
        Ok(())
    })?;
    let mut finished = Vec::new();
    for (stage, tally, meter) in steps.into_values() {
        let figures = meter
            .map(|(setting, meter)| meter.finish(&setting))
            .transpose()?
            .unwrap_or_default();
        finished.push(Step {
            name: stage.name.clone(),
            mode: stage.mode.clone(),
            tally,
            figures,
        });
    }
    Ok(finished)
}

/// As a link and a step have them in JSON.
pub fn counts(tally: &Tally) -> [(&'static str, Value); 9] {
    let decibels = |value: Option<f64>| json!(value.map(|value| rounded(value, 3)));
    [
        ("sent", json!(tally.loss_is_known().then(|| tally.sent()))),
        ("received", json!(tally.received)),
        (
            "delivery_ratio",
            json!(tally.delivery().map(|ratio| rounded(ratio, 6))),
        ),
        ("in_gaps", json!(tally.gaps)),
        ("received_in_gaps", json!(tally.received_in_gaps)),
        ("unsent", json!(tally.unsent)),
        ("flagged", json!(tally.flagged)),
        ("mean_rssi_dbm", decibels(tally.rssi.mean())),
        ("mean_snr_db", decibels(tally.snr.mean())),
    ]
}

impl Step {
    /// From end to end, where the mode has that.
    pub fn delivery(&self) -> Option<f64> {
        let ratio = |(arrived, due): (u64, u64)| (due > 0).then(|| arrived as f64 / due as f64);
        self.figures.end_to_end.map_or(self.tally.delivery(), ratio)
    }

    pub fn metrics(&self) -> Map<String, Value> {
        let mut metrics: Map<_, _> = counts(&self.tally)
            .into_iter()
            .map(|(key, value)| (key.into(), value))
            .collect();
        metrics.insert(
            "mean_signal_dbm".into(),
            json!(self.tally.signal.mean().map(|mean| rounded(mean, 3))),
        );
        if self.figures.end_to_end.is_some() {
            let frames = metrics.insert(
                "delivery_ratio".into(),
                json!(self.delivery().map(|ratio| rounded(ratio, 6))),
            );
            metrics.insert("frame_delivery_ratio".into(), frames.unwrap_or_default());
        }
        metrics.extend(self.figures.metrics.clone());
        metrics
    }

    /// The first names the step.
    pub fn lines(&self) -> Vec<String> {
        let summary = self
            .figures
            .end_to_end
            .map_or(delivery(&self.tally), |(arrived, due)| {
                let what = if self.mode == "routing" {
                    "packets"
                } else {
                    "readings"
                };
                format!(
                    "{arrived} of {due} {what} arrived, delivery {} %",
                    percent(self.delivery())
                )
            });
        let more = self.figures.lines.iter().map(|line| format!("  {line}"));
        [format!("step {} ({}): {summary}", self.name, self.mode)]
            .into_iter()
            .chain(more)
            .collect()
    }
}
