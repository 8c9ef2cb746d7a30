//! The results of a `superframe` step, and their text.

use serde::Serialize;

use crate::analysis::json::six_decimals;
use crate::analysis::network::{Airtime, Metrics, seconds};
use crate::support::screen::{columns, figure, percent};

#[derive(Serialize)]
pub(super) struct SuperframeMetrics {
    /// How many readings were due, apart from those in gaps.
    pub readings: u64,
    pub readings_delivered: u64,
    pub readings_in_gaps: u64,
    #[serde(serialize_with = "six_decimals")]
    pub throughput_bit_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub delay_s: Option<f64>,
    /// The longest time that a node took to join.
    #[serde(serialize_with = "six_decimals")]
    pub formation_s: Option<f64>,
    pub never_joined: usize,
    pub routers: usize,
    pub sync_losses: usize,
    #[serde(serialize_with = "six_decimals")]
    pub awake_ratio: Option<f64>,
    #[serde(flatten)]
    pub airtime: Airtime,
    pub analytic: AnalyticMetrics,
    pub nodes: Vec<NodeMetrics>,
    /// The step writes this ratio into the JSON itself, from the counts.
    #[serde(skip)]
    pub delivery_ratio: Option<f64>,
    #[serde(skip)]
    pub joined: usize,
    #[serde(skip)]
    pub at_first_level: usize,
    #[serde(skip)]
    pub is_simulated: bool,
}

/// What the analytic model expects of the tree that formed.
#[derive(Serialize)]
pub(super) struct AnalyticMetrics {
    #[serde(serialize_with = "six_decimals")]
    pub delivery_ratio: f64,
    #[serde(serialize_with = "six_decimals")]
    pub throughput_bit_s: f64,
    #[serde(serialize_with = "six_decimals")]
    pub delay_s: Option<f64>,
    /// The chance that a router has an active part. It is `None` if no node needs a router.
    #[serde(serialize_with = "six_decimals")]
    pub active_part_ratio: Option<f64>,
    pub broken_assumptions: Vec<&'static str>,
}

/// A node's last place in the tree.
#[derive(Serialize)]
pub(super) struct NodeMetrics {
    pub node: Option<String>,
    pub parent: Option<String>,
    pub level: Option<u32>,
    /// The active part of the superframe that it uses as a router.
    pub part: Option<u32>,
}

impl Metrics for SuperframeMetrics {
    fn end_to_end(&self) -> Option<(u64, u64)> {
        Some((self.readings_delivered, self.readings))
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = self.comparison_table();
        lines.push(
            "the model takes it that a parent's children all hear each other, and that only \
             collisions lose frames"
                .into(),
        );
        let broken = &self.analytic.broken_assumptions;
        if !broken.is_empty() {
            lines.push(format!("it does not hold here: {}", broken.join("; ")));
        }
        lines.push(format!(
            "{} nodes joined within {}, {} at level 1, with {} routers; {} never joined; sync was \
             lost {} times",
            self.joined,
            seconds(self.formation_s),
            self.at_first_level,
            self.routers,
            self.never_joined,
            self.sync_losses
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

impl SuperframeMetrics {
    /// Returns a table of the step's results above those of the analytic model.
    fn comparison_table(&self) -> Vec<String> {
        let row = |name: &str, success, throughput, delay| {
            vec![
                name.into(),
                percent(success),
                figure(throughput, 0),
                seconds(delay),
            ]
        };
        let label = if self.is_simulated {
            "simulated"
        } else {
            "measured"
        };
        let model = &self.analytic;
        let rows = [
            ["", "success %", "bit/s", "delay"].map(String::from).into(),
            row(
                label,
                self.delivery_ratio,
                self.throughput_bit_s,
                self.delay_s,
            ),
            row(
                "analytic",
                Some(model.delivery_ratio),
                Some(model.throughput_bit_s),
                model.delay_s,
            ),
        ];
        columns(&rows, 1)
    }
}
