//! The results of a `routing` step, and their text.

use serde::Serialize;

use crate::analysis::json::six_decimals;
use crate::analysis::network::{Airtime, Metrics, seconds};
use crate::support::screen::{columns, figure, percent};

/// With more flows than this, only the JSON lists them.
const MOST_LISTED: usize = 20;

#[derive(Serialize)]
pub(super) struct RoutingMetrics {
    pub protocol: &'static str,
    #[serde(flatten)]
    pub delivery: DeliveryMetrics,
    pub duplicates: u64,
    pub dropped: u64,
    #[serde(serialize_with = "six_decimals")]
    pub throughput_bit_s: Option<f64>,
    pub data_frames: u64,
    pub control_frames: u64,
    /// The control frames' share of the bytes on air.
    #[serde(serialize_with = "six_decimals")]
    pub control_overhead: Option<f64>,
    #[serde(flatten)]
    pub airtime: Airtime,
    #[serde(serialize_with = "six_decimals")]
    pub awake_ratio: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub energy_j: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub energy_per_byte_uj: Option<f64>,
    /// Jain's index of the charges that the living nodes have left.
    #[serde(serialize_with = "six_decimals")]
    pub fairness: Option<f64>,
    pub deaths: u64,
    /// The time from the end of the warm-up until the first battery was empty.
    #[serde(serialize_with = "six_decimals")]
    pub first_death_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub quarter_dead_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub energy_weight: Option<f64>,
    pub flows: Vec<FlowMetrics>,
    pub nodes: Vec<NodeMetrics>,
}

/// The delivery of one flow's messages, or of all messages.
#[derive(Serialize)]
pub(super) struct DeliveryMetrics {
    /// How many messages were sent, apart from those in gaps.
    pub messages: u64,
    pub messages_delivered: u64,
    pub messages_in_gaps: u64,
    #[serde(serialize_with = "six_decimals")]
    pub delivery_ratio: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub delay_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub median_delay_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub delay_95_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub hops: Option<f64>,
    /// The share of the requests whose reply came back.
    #[serde(serialize_with = "six_decimals")]
    pub round_trip_ratio: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub round_trip_s: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct FlowMetrics {
    pub source: String,
    pub destination: String,
    /// Whether these messages are the replies to another flow's requests.
    pub replies: bool,
    #[serde(flatten)]
    pub delivery: DeliveryMetrics,
}

#[derive(Serialize)]
pub(super) struct NodeMetrics {
    pub node: String,
    #[serde(serialize_with = "six_decimals")]
    pub awake_ratio: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub charge_ratio: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    pub energy_j: Option<f64>,
    pub dropped: u64,
    pub deaths: u64,
}

impl Metrics for RoutingMetrics {
    fn end_to_end(&self) -> Option<(u64, u64)> {
        let counts = (self.delivery.messages_delivered, self.delivery.messages);
        (!self.flows.is_empty()).then_some(counts)
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = self.flow_table();
        lines.push(format!(
            "{}: latency {} over {} hops; {} bit/s; {} control frames are {} % of the bytes on \
             air; awake {} %",
            self.protocol,
            seconds(self.delivery.delay_s),
            figure(self.delivery.hops, 1),
            figure(self.throughput_bit_s, 0),
            self.control_frames,
            percent(self.control_overhead),
            percent(self.awake_ratio)
        ));
        if self.energy_per_byte_uj.is_some() || self.fairness.is_some() {
            lines.push(format!(
                "{} µJ for each delivered byte; the batteries' fairness is {}",
                figure(self.energy_per_byte_uj, 2),
                figure(self.fairness, 3)
            ));
        }
        if self.first_death_s.is_some() {
            let quarter = match self.quarter_dead_s {
                Some(_) => format!("had after {}", seconds(self.quarter_dead_s)),
                None => "never did".into(),
            };
            lines.push(format!(
                "the first node died after {}, and a quarter {quarter}",
                seconds(self.first_death_s)
            ));
        }
        if self.delivery.messages_in_gaps > 0 {
            lines.push(format!(
                "{} packets are not counted as lost, since their source or destination was in a gap",
                self.delivery.messages_in_gaps
            ));
        }
        lines
    }
}

impl RoutingMetrics {
    /// Returns a table of the flows, or no lines if there are none or too many.
    fn flow_table(&self) -> Vec<String> {
        if !(1..=MOST_LISTED).contains(&self.flows.len()) {
            return Vec::new();
        }
        let header = ["flow", "packets", "delivery %", "latency", "hops"];
        let mut rows = vec![header.map(String::from).to_vec()];
        rows.extend(self.flows.iter().map(FlowMetrics::row));
        columns(&rows, 1)
    }
}

impl FlowMetrics {
    fn row(&self) -> Vec<String> {
        let kind = if self.replies { ", replies" } else { "" };
        vec![
            format!("{} → {}{kind}", self.source, self.destination),
            self.delivery.messages.to_string(),
            percent(self.delivery.delivery_ratio),
            seconds(self.delivery.delay_s),
            figure(self.delivery.hops, 1),
        ]
    }
}
