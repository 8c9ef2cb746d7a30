//! A `beacon` step's airtime, intervals, discovery time and age of information.
//!
//! An encounter is a run of one node's beacons for which another was in range. It begins with the
//! stage, or halfway from the beacon before it.

use std::collections::HashMap;
use std::time::Duration;

use serde::Serialize;
use tidelab_models::time::UtcTime;

use super::{Airtime, Figures, Meter, Metrics, Setting, seconds};
use crate::analysis::json::six_decimals;
use crate::recording::{Interval, Origin, Outcome, Packet};
use crate::support::mean::Mean;
use crate::support::problem::Result;
use crate::support::screen::figure;

/// With more nodes than this, only the JSON has each node's interval.
const MOST_NAMED: usize = 10;

/// The meter of a `beacon` step.
#[derive(Default)]
pub struct Beacons {
    /// For each sender and sequence number, the number and time of its previous beacon in that
    /// stage.
    previous: HashMap<(usize, u32), (u32, UtcTime)>,
    /// The latest encounter of each sender and receiver.
    current: HashMap<(usize, usize), Encounter>,
    encounters: u64,
    /// The time from the start of an encounter to the first beacon heard, in seconds.
    discovery: Mean,
    /// The integral of the age of information over time, in square seconds.
    age_integral: f64,
    /// The time that the integral covers, in seconds.
    age_span: f64,
}

struct Encounter {
    began: UtcTime,
    latest_seq: u32,
    latest_time: UtcTime,
    last_heard: Option<UtcTime>,
}

#[derive(Serialize)]
struct BeaconMetrics {
    /// What decided who was in range: `simulator` or `model`.
    in_range_by: &'static str,
    beacons: usize,
    unsent_beacons: usize,
    #[serde(serialize_with = "six_decimals")]
    mean_interval_s: Option<f64>,
    #[serde(flatten)]
    airtime: Airtime,
    #[serde(serialize_with = "six_decimals")]
    discovery_s: Option<f64>,
    encounters: u64,
    undiscovered: u64,
    #[serde(serialize_with = "six_decimals")]
    age_s: Option<f64>,
    nodes: Vec<NodeMetrics>,
    /// The name of the model that decided who was in range, unless the simulator did.
    #[serde(skip)]
    range_model: Option<&'static str>,
}

#[derive(Serialize)]
struct NodeMetrics {
    node: String,
    #[serde(serialize_with = "six_decimals")]
    mean_interval_s: Option<f64>,
    #[serde(serialize_with = "six_decimals")]
    last_interval_s: f64,
    neighbours: u32,
    /// Whether the node chose its last interval from its scores.
    #[serde(skip)]
    is_adaptive: bool,
}

impl Beacons {
    pub fn new(setting: &Setting) -> Self {
        let mut beacons = Self::default();
        let mut latest = HashMap::new();
        for stamp in setting.sent_broadcasts().map(|one| one.stamp) {
            let previous = latest.insert((stamp.node, stamp.stage), (stamp.seq, stamp.time));
            if let Some(previous) = previous {
                beacons.previous.insert((stamp.node, stamp.seq), previous);
            }
        }
        beacons
    }

    fn metrics(&self, setting: &Setting) -> Result<BeaconMetrics> {
        let (mean_interval_s, nodes) = intervals(setting)?;
        let sent = setting.sent_broadcasts().count();
        let is_simulation = setting.view.campaign.origin == Origin::Simulation;
        Ok(BeaconMetrics {
            in_range_by: if is_simulation { "simulator" } else { "model" },
            beacons: sent,
            unsent_beacons: setting.broadcasts.len() - sent,
            mean_interval_s,
            airtime: setting.total_airtime(Duration::ZERO),
            discovery_s: self.discovery.mean(),
            encounters: self.encounters,
            undiscovered: self.encounters - self.discovery.count,
            age_s: (self.age_span > 0.0).then(|| self.age_integral / self.age_span),
            nodes,
            range_model: (!is_simulation).then(|| setting.predictor.model().name()),
        })
    }
}

/// Returns the mean of all intervals in seconds, and the metrics of each node that chose one.
fn intervals(setting: &Setting) -> Result<(Option<f64>, Vec<NodeMetrics>)> {
    let view = setting.view;
    let mut overall = Mean::default();
    let mut by_node = vec![(Mean::default(), None::<Interval>); view.nodes.len()];
    for (_, chosen) in view.intervals(0)? {
        if setting.includes(chosen.stamp) {
            let (mean, last) = &mut by_node[chosen.stamp.node];
            mean.add(Some(chosen.interval.as_secs_f64()));
            overall.add(Some(chosen.interval.as_secs_f64()));
            *last = Some(chosen);
        }
    }
    let nodes = by_node
        .into_iter()
        .zip(&view.nodes)
        .filter_map(|((mean, last), node)| {
            let last = last?;
            Some(NodeMetrics {
                node: node.name.clone(),
                mean_interval_s: mean.mean(),
                last_interval_s: last.interval.as_secs_f64(),
                neighbours: last.neighbours,
                is_adaptive: last.scores[0].is_some(),
            })
        });
    Ok((overall.mean(), nodes.collect()))
}

impl Meter for Beacons {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let (Some(time), Some(seq), Some(stage)) = (packet.time, packet.seq, packet.stage) else {
            return;
        };
        if ![Outcome::Received, Outcome::Lost].contains(&packet.outcome) {
            return;
        }
        let seq = seq as u32;
        let ends = (packet.tx, packet.rx);
        let previous = self.previous.get(&(packet.tx, seq));
        let ongoing = self
            .current
            .remove(&ends)
            .filter(|known| previous.is_some_and(|(seq, _)| *seq == known.latest_seq));
        self.encounters += u64::from(ongoing.is_none());
        let mut encounter = ongoing.unwrap_or_else(|| Encounter {
            began: match previous {
                Some((_, previous)) => UtcTime(previous.0.midpoint(time.0)),
                None => setting.view.stages[stage].start,
            },
            latest_seq: seq,
            latest_time: time,
            last_heard: None,
        });

        let is_heard = packet.outcome == Outcome::Received;
        if let Some(heard) = encounter.last_heard {
            let from = encounter.latest_time.since(heard).as_secs_f64();
            let to = time.since(heard).as_secs_f64();
            self.age_integral += (to * to - from * from) / 2.0;
            self.age_span = self.age_span + to - from;
        } else if is_heard {
            self.discovery
                .add(Some(time.since(encounter.began).as_secs_f64()));
        }
        encounter.latest_seq = seq;
        encounter.latest_time = time;
        if is_heard {
            encounter.last_heard = Some(time);
        }
        self.current.insert(ends, encounter);
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        Ok(self.metrics(setting)?.figures())
    }
}

impl Metrics for BeaconMetrics {
    fn end_to_end(&self) -> Option<(u64, u64)> {
        None
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = vec![
            format!(
                "{} beacons at a mean interval of {}; airtime {} in all, {} % of each node's time",
                self.beacons,
                seconds(self.mean_interval_s),
                seconds(Some(self.airtime.total_s)),
                figure(self.airtime.share.map(|share| 100.0 * share), 3)
            ),
            format!(
                "a neighbour is found after {}, and what is known of it is {} old; {} of {} \
                 encounters went unnoticed",
                seconds(self.discovery_s),
                seconds(self.age_s),
                self.undiscovered,
                self.encounters
            ),
        ];
        if self.unsent_beacons > 0 {
            lines.push(format!("{} beacons never went on air", self.unsent_beacons));
        }
        if self.nodes.iter().any(|node| node.is_adaptive) && self.nodes.len() <= MOST_NAMED {
            let intervals: Vec<String> = self
                .nodes
                .iter()
                .map(|node| format!("{} {}", node.node, seconds(Some(node.last_interval_s))))
                .collect();
            lines.push(format!("last intervals: {}", intervals.join(", ")));
        }
        if let Some(model) = self.range_model {
            lines.push(format!(
                "who was in range is not measured: it is those who heard, and those that {model} \
                 puts in range or cannot place"
            ));
        }
        lines
    }
}
