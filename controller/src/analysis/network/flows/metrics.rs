//! The results of a `tsch` step, and their text.

use serde::Serialize;

use crate::analysis::json::six_decimals;
use crate::analysis::network::{Airtime, Metrics, seconds};
use crate::support::screen::{columns, percent};

/// With more flows than this, only the JSON lists them.
const MOST_LISTED: usize = 50;

#[derive(Serialize)]
pub(super) struct TschMetrics {
    /// How many readings were due, apart from those in gaps.
    pub readings: u64,
    pub readings_delivered: u64,
    pub readings_in_gaps: u64,
    pub deadline_misses: u64,
    #[serde(serialize_with = "six_decimals")]
    pub delay_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub slot_s: Option<f64>,
    /// The longest time that a node took to join.
    #[serde(serialize_with = "six_decimals")]
    pub formation_s: Option<f64>,
    pub never_joined: usize,
    pub sync_losses: usize,
    #[serde(serialize_with = "six_decimals")]
    pub largest_correction_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub awake_ratio: Option<f64>,
    #[serde(flatten)]
    pub airtime: Airtime,
    pub flows: Vec<FlowMetrics>,
    /// The schedules that took effect, in order of time.
    pub schedules: Vec<ScheduleSummary>,
}

#[derive(Serialize)]
pub(super) struct FlowMetrics {
    pub source: Option<String>,
    #[serde(serialize_with = "six_decimals")]
    pub period_s: Option<f64>,
    pub readings: u64,
    pub readings_delivered: u64,
    pub readings_in_gaps: u64,
    #[serde(serialize_with = "six_decimals")]
    pub delivery_ratio: Option<f64>,
    pub deadline_misses: u64,
    #[serde(serialize_with = "six_decimals")]
    pub latency_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub worst_latency_s: Option<f64>,
    /// The largest latency that any of the schedules allows.
    #[serde(serialize_with = "six_decimals")]
    pub bound_s: Option<f64>,
    /// How many readings took longer than their schedule allows.
    pub over_bound: u64,
}

#[derive(Serialize)]
pub(super) struct ScheduleSummary {
    pub version: u32,
    /// The time at which it took effect, in RFC 3339.
    pub start: String,
    pub start_slot: u32,
    /// Where the links that it was planned on came from.
    pub links: String,
    pub gateways: Vec<Option<String>>,
    pub slotframe: u32,
    pub routes: Vec<String>,
}

impl Metrics for TschMetrics {
    fn end_to_end(&self) -> Option<(u64, u64)> {
        (!self.flows.is_empty()).then_some((self.readings_delivered, self.readings))
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = self.flow_lines();
        lines.extend(self.schedule_line());
        lines.push(format!(
            "nodes joined within {}, and {} never; sync was lost {} times; the largest correction \
             was {}",
            seconds(self.formation_s),
            self.never_joined,
            self.sync_losses,
            seconds(self.largest_correction_s)
        ));
        lines.push(format!(
            "they were awake for {} % of the time; airtime {} in all",
            percent(self.awake_ratio),
            seconds(Some(self.airtime.total_s))
        ));
        if self.readings_in_gaps > 0 {
            lines.push(format!(
                "{} readings fell in gaps, and are no loss",
                self.readings_in_gaps
            ));
        }
        lines
    }
}

impl TschMetrics {
    /// Returns a table of the flows, or a line that says why there is none.
    fn flow_lines(&self) -> Vec<String> {
        if self.schedules.is_empty() {
            return vec!["no schedule took effect; the events say why".into()];
        }
        if self.flows.len() > MOST_LISTED {
            let misses = self.deadline_misses;
            return vec![format!(
                "{misses} deadlines were missed; --json has each flow"
            )];
        }
        let header = [
            "flow from",
            "every",
            "delivery %",
            "misses",
            "latency",
            "worst",
            "bound",
        ];
        let mut rows = vec![header.map(String::from).to_vec()];
        rows.extend(self.flows.iter().map(FlowMetrics::row));
        columns(&rows, 1)
    }

    /// Describes the schedules, if any took effect.
    fn schedule_line(&self) -> Option<String> {
        let last = self.schedules.last()?;
        let gateways: Vec<&str> = last.gateways.iter().filter_map(Option::as_deref).collect();
        let mut origins: Vec<&str> = self.schedules.iter().map(|it| it.links.as_str()).collect();
        origins.dedup();
        Some(format!(
            "slots of {}; gateways: {}; schedules: {}; links: {}",
            seconds(self.slot_s),
            gateways.join(", "),
            self.schedules.len(),
            origins.join(", then ")
        ))
    }
}

impl FlowMetrics {
    fn row(&self) -> Vec<String> {
        vec![
            self.source.as_deref().unwrap_or("?").into(),
            seconds(self.period_s),
            percent(self.delivery_ratio),
            self.deadline_misses.to_string(),
            seconds(self.latency_s),
            seconds(self.worst_latency_s),
            seconds(self.bound_s),
        ]
    }
}
