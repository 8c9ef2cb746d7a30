//! Each step's delivery, with the figures of its mode.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};
use tidelab_models::units::Dbm;

use super::json::{six_decimals, three_decimals, to_object, to_value};
use super::network::{self, Figures, Meter, Setting, ratio};
use super::predict::Predictor;
use super::tally::Tally;
use super::words::delivery;
use crate::recording::{Outcome, Packet, Stage, View};
use crate::support::problem::Result;
use crate::support::screen::percent;

/// The results of one step of a campaign.
#[derive(Debug, Clone)]
pub struct Step {
    pub name: String,
    pub mode: String,
    /// The counts of single frames, each over one hop.
    pub tally: Tally,
    /// The results of a network mode. They are empty in other modes.
    pub figures: Figures,
}

/// A step whose packets are still being read.
struct StepSums<'a> {
    first_stage: &'a Stage,
    tally: Tally,
    meter: Option<(Setting<'a>, Box<dyn Meter>)>,
}

/// The counts that both a link and a step have in JSON.
#[derive(Serialize)]
pub(super) struct Counts {
    sent: Option<u64>,
    received: u64,
    #[serde(serialize_with = "six_decimals")]
    delivery_ratio: Option<f64>,
    in_gaps: u64,
    received_in_gaps: u64,
    unsent: u64,
    flagged: u64,
    #[serde(serialize_with = "three_decimals")]
    mean_rssi_dbm: Option<f64>,
    #[serde(serialize_with = "three_decimals")]
    mean_snr_db: Option<f64>,
}

/// The metrics that a step has in every mode.
#[derive(Serialize)]
struct CommonMetrics {
    #[serde(flatten)]
    counts: Counts,
    #[serde(serialize_with = "three_decimals")]
    mean_signal_dbm: Option<f64>,
    /// Only a step that is judged from end to end has this key.
    #[serde(flatten)]
    frames: Option<FrameDelivery>,
}

#[derive(Serialize)]
struct FrameDelivery {
    #[serde(serialize_with = "six_decimals")]
    frame_delivery_ratio: Option<f64>,
}

/// Returns the results of each step of a recording, in the plan's order.
pub fn steps(view: &View, predictor: &Predictor) -> Result<Vec<Step>> {
    steps_and_packets(view, predictor, |_, _| {})
}

/// Works as [`steps`], and also passes each packet and its signal to `each`, so that the caller
/// need not read them again.
pub(super) fn steps_and_packets(
    view: &View,
    predictor: &Predictor,
    mut each: impl FnMut(&Packet, Option<Dbm>),
) -> Result<Vec<Step>> {
    let plan = network::as_run(view)?;
    let broadcasts = view.broadcasts()?;
    let mut steps = BTreeMap::new();
    for stage in &view.stages {
        let Some(step) = stage.step else { continue };
        steps.entry(step).or_insert_with(|| StepSums {
            first_stage: stage,
            tally: Tally::default(),
            meter: plan
                .as_ref()
                .and_then(|plan| network::meter(view, predictor, plan, step, &broadcasts)),
        });
    }
    predictor.packets(view, None, |packet| {
        let signal = predictor.signal(&packet);
        each(&packet, signal);
        // Of a node with no agent, only the replies that came are known. Counting them would raise
        // the delivery ratio.
        let is_counted = packet.kind.is_none() || packet.outcome != Outcome::Reported;
        let sums = packet
            .stage
            .and_then(|stage| steps.get_mut(&view.stages[stage].step?));
        if let Some(sums) = sums.filter(|_| is_counted) {
            sums.add(&packet, signal);
        }
        Ok(())
    })?;
    steps.into_values().map(StepSums::finish).collect()
}

impl StepSums<'_> {
    #[inline]
    fn add(&mut self, packet: &Packet, signal: Option<Dbm>) {
        self.tally.add(packet.outcome, packet.rssi, packet.snr);
        self.tally.signal.add(signal.map(|signal| signal.0));
        if let Some((setting, meter)) = &mut self.meter {
            meter.add(setting, packet);
        }
    }

    fn finish(self) -> Result<Step> {
        let figures = match &self.meter {
            Some((setting, meter)) => meter.finish(setting)?,
            None => Figures::default(),
        };
        Ok(Step {
            name: self.first_stage.name.clone(),
            mode: self.first_stage.mode.clone(),
            tally: self.tally,
            figures,
        })
    }
}

impl Counts {
    pub fn of(tally: &Tally) -> Self {
        Self {
            sent: tally.loss_is_known().then(|| tally.sent()),
            received: tally.received,
            delivery_ratio: tally.delivery(),
            in_gaps: tally.gaps,
            received_in_gaps: tally.received_in_gaps,
            unsent: tally.unsent,
            flagged: tally.flagged,
            mean_rssi_dbm: tally.rssi.mean(),
            mean_snr_db: tally.snr.mean(),
        }
    }
}

/// Returns the counts that both a link and a step have in JSON, each with its key.
pub fn counts(tally: &Tally) -> [(&'static str, Value); 9] {
    let counts = to_value(&Counts::of(tally));
    let keys = [
        "sent",
        "received",
        "delivery_ratio",
        "in_gaps",
        "received_in_gaps",
        "unsent",
        "flagged",
        "mean_rssi_dbm",
        "mean_snr_db",
    ];
    keys.map(|key| (key, counts[key].clone()))
}

impl Step {
    /// Returns the delivery ratio. It is from end to end if the mode is judged so.
    pub fn delivery(&self) -> Option<f64> {
        match self.figures.end_to_end {
            Some((arrived, due)) => ratio(arrived, due),
            None => self.tally.delivery(),
        }
    }

    /// Returns the step's metrics as JSON: those of every step, and then those of its mode.
    pub fn metrics(&self) -> Map<String, Value> {
        let common = CommonMetrics {
            counts: Counts {
                delivery_ratio: self.delivery(),
                ..Counts::of(&self.tally)
            },
            mean_signal_dbm: self.tally.signal.mean(),
            frames: self.figures.end_to_end.map(|_| FrameDelivery {
                frame_delivery_ratio: self.tally.delivery(),
            }),
        };
        let mut metrics = to_object(&common);
        metrics.extend(self.figures.metrics.clone());
        metrics
    }

    /// Describes the step for the terminal and the report. The first line names it.
    pub fn lines(&self) -> Vec<String> {
        let summary = match self.figures.end_to_end {
            Some((arrived, due)) => {
                let what = if self.mode == "routing" {
                    "packets"
                } else {
                    "readings"
                };
                format!(
                    "{arrived} of {due} {what} arrived, delivery {} %",
                    percent(self.delivery())
                )
            }
            None => delivery(&self.tally),
        };
        let mut lines = vec![format!("step {} ({}): {summary}", self.name, self.mode)];
        lines.extend(self.figures.lines.iter().map(|line| format!("  {line}")));
        lines
    }
}
