//! Follows each reading of a `superframe` step to the coordinator, and compares the result with the
//! analytic model.
//!
//! A reading is due in each round from a node's first association on, and in every round from one
//! that never associates.

mod metrics;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use tidelab_models::superframe::Tree;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::MIN_SIZE;

use self::metrics::{AnalyticMetrics, NodeMetrics, SuperframeMetrics};
use super::{Figures, Meter, Metrics, Setting, in_seconds, ratio};
use crate::plan::network::Superframe;
use crate::recording::{Outcome, Packet, Stamp, TreeState};
use crate::support::mean::Mean;
use crate::support::problem::Result;

/// The meter of a `superframe` step.
pub struct Readings {
    superframe: Superframe,
    /// The data frames, by sender and round.
    frames: HashMap<(usize, u32), DataFrame>,
    unicast_airtime: Duration,
    /// The latest frame to each parent.
    latest: HashMap<usize, Transmission>,
    /// Whether two frames to one parent overlapped although they had not begun together.
    has_hidden_nodes: bool,
}

struct DataFrame {
    rx: usize,
    outcome: Outcome,
    end: UtcTime,
}

/// The time for which a frame was on air.
#[derive(Clone, Copy)]
struct Transmission {
    start: UtcTime,
    end: UtcTime,
    uncertainty: Duration,
}

/// What became of a reading on its way to the coordinator.
enum Delivery {
    /// It arrived with this latency.
    Arrived(Duration),
    Lost,
    /// A node on its way is not known to have worked.
    Unknown,
}

/// The readings of all nodes.
#[derive(Default)]
struct ReadingCounts {
    due: u64,
    in_gaps: u64,
    /// The latencies of the readings that arrived, in seconds.
    delay: Mean,
}

/// How the nodes other than the coordinator joined the tree, by their own reports.
#[derive(Default)]
struct Membership {
    /// The last place of each node that was ever in the tree.
    places: BTreeMap<usize, TreeState>,
    formation: Option<Duration>,
    sync_losses: usize,
    awake: Mean,
}

impl Meter for Readings {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let (Some(start), Some(seq), Some(size)) = (packet.time, packet.seq, packet.size) else {
            return;
        };
        let airtime = setting.airtime(packet.tx, size as usize);
        let end = start + airtime;
        if packet.kind != Some("beacon") && packet.outcome != Outcome::Unsent {
            self.unicast_airtime += airtime;
            let uncertainty = packet.uncertainty.unwrap_or(airtime);
            let transmission = Transmission {
                start,
                end,
                uncertainty,
            };
            if let Some(previous) = self.latest.insert(packet.rx, transmission) {
                let margin = micros(uncertainty + previous.uncertainty);
                let backoff = self.superframe.timing(&setting.radio).backoff_period();
                let began_later = start.micros_since(previous.start) > backoff / 2 + margin;
                self.has_hidden_nodes |= began_later && previous.end.micros_since(start) > margin;
            }
        }
        if packet.kind == Some("data") {
            let frame = DataFrame {
                rx: packet.rx,
                outcome: packet.outcome,
                end,
            };
            self.frames.insert((packet.tx, seq as u32), frame);
        }
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        Ok(self.metrics(setting)?.figures())
    }
}

impl Readings {
    pub fn new(superframe: Superframe) -> Self {
        Self {
            superframe,
            frames: HashMap::new(),
            unicast_airtime: Duration::ZERO,
            latest: HashMap::new(),
            has_hidden_nodes: false,
        }
    }

    fn metrics(&self, setting: &Setting) -> Result<SuperframeMetrics> {
        let senders: Vec<usize> = setting
            .members()
            .filter(|node| *node != self.superframe.coordinator)
            .collect();
        let counts = self.count_readings(setting, &senders)?;
        let membership = Membership::of(setting, &senders);
        let tree = self.model_tree(setting, &membership, senders.len());
        let delivery_ratio = ratio(counts.delay.count, counts.due);
        let offered_bit_s =
            (senders.len() * 8 * tree.bytes) as f64 * 1e6 / tree.timing.beacon_interval() as f64;
        let places = &membership.places;
        let node_metrics = |node: &usize| {
            let place = places.get(node);
            NodeMetrics {
                node: setting.name(*node),
                parent: place.and_then(|place| setting.name(place.parent?)),
                level: place.and_then(|place| place.level),
                part: place.and_then(|place| place.part),
            }
        };
        let expected = tree.expectation();
        Ok(SuperframeMetrics {
            readings: counts.due,
            readings_delivered: counts.delay.count,
            readings_in_gaps: counts.in_gaps,
            throughput_bit_s: delivery_ratio.map(|ratio| ratio * offered_bit_s),
            delay_s: counts.delay.mean(),
            formation_s: in_seconds(membership.formation),
            never_joined: senders.len() - places.len(),
            routers: places.values().filter(|place| place.part.is_some()).count(),
            sync_losses: membership.sync_losses,
            awake_ratio: membership.awake.mean(),
            airtime: setting.total_airtime(self.unicast_airtime),
            analytic: AnalyticMetrics {
                delivery_ratio: expected.success,
                throughput_bit_s: expected.bits_per_second,
                delay_s: expected.delay,
                active_part_ratio: (tree.levels[1] > 0).then_some(expected.active_part),
                broken_assumptions: self.broken_assumptions(setting, &membership, &tree),
            },
            nodes: senders.iter().map(node_metrics).collect(),
            delivery_ratio,
            joined: places.len(),
            at_first_level: tree.levels[0],
            is_simulated: setting.view.campaign.simulated,
        })
    }

    fn count_readings(&self, setting: &Setting, senders: &[usize]) -> Result<ReadingCounts> {
        let overflows = setting.view.overflows()?;
        let mut counts = ReadingCounts::default();
        for stage in setting.stages() {
            let rounds = self.complete_rounds(setting, senders, stage);
            for &node in senders {
                let joined = places_in_tree(setting, node, stage).next();
                let is_due = |round: &&Stamp| joined.is_none_or(|it| it.stamp.seq <= round.seq);
                for round in rounds.iter().filter(is_due) {
                    counts.add(self.follow(setting, &overflows, node, *round));
                }
            }
        }
        Ok(counts)
    }

    /// Returns the coordinator's beacons in a stage. It leaves out the last rounds, whose readings
    /// were still on their way when the stage ended.
    fn complete_rounds(&self, setting: &Setting, senders: &[usize], stage: usize) -> Vec<Stamp> {
        let depth = senders
            .iter()
            .flat_map(|node| places_in_tree(setting, *node, stage))
            .filter_map(|standing| standing.level)
            .max()
            .unwrap_or(1);
        let mut rounds: Vec<Stamp> = setting
            .broadcasts
            .iter()
            .map(|beacon| beacon.stamp)
            .filter(|round| round.node == self.superframe.coordinator && round.stage == stage)
            .collect();
        rounds.truncate(rounds.len().saturating_sub(depth as usize));
        rounds
    }

    /// Follows a node's reading up the tree, one hop in each round. `round` is the coordinator's
    /// beacon, and `overflows` has the frames for which a router had no room.
    fn follow(
        &self,
        setting: &Setting,
        overflows: &HashSet<(u32, u32)>,
        mut node: usize,
        round: Stamp,
    ) -> Delivery {
        let coverage = &setting.view.coverage;
        let interval = self.superframe.timing(&setting.radio).beacon_interval();
        for hop in 0..self.superframe.levels {
            let seq = round.seq.saturating_add(hop);
            let start = round.time.offset(interval * i64::from(hop));
            let worked = |node| coverage.covers(node, start, start.offset(interval));
            if !worked(node) || !worked(round.node) {
                return Delivery::Unknown;
            }
            let Some(frame) = self.frames.get(&(node, seq)) else {
                break;
            };
            match frame.outcome {
                Outcome::Gap | Outcome::ReceivedInGap => return Delivery::Unknown,
                Outcome::Received if frame.rx == round.node => {
                    return Delivery::Arrived(frame.end.since(round.time));
                }
                Outcome::Received if !overflows.contains(&(node as u32, seq)) => node = frame.rx,
                _ => break,
            }
        }
        Delivery::Lost
    }

    /// Describes the tree that formed to the analytic model.
    fn model_tree(&self, setting: &Setting, membership: &Membership, senders: usize) -> Tree {
        let first_level = membership.at_level(1).count();
        let routers = membership
            .at_level(1)
            .filter(|(node, _)| self.superframe.may_route(**node));
        Tree {
            timing: self.superframe.timing(&setting.radio),
            levels: [first_level, senders - first_level],
            routers: routers.count(),
            bytes: setting.network.size,
            beacon_bytes: MIN_SIZE,
            aggregates: self.superframe.aggregate,
        }
    }

    /// Lists the ways in which the step differs from what the analytic model assumes.
    fn broken_assumptions(
        &self,
        setting: &Setting,
        membership: &Membership,
        tree: &Tree,
    ) -> Vec<&'static str> {
        let even_share = tree.levels[1] as f64 / tree.routers.max(1) as f64;
        let children = |router: usize| {
            membership
                .at_level(2)
                .filter(|(_, place)| place.parent == Some(router))
                .count() as f64
        };
        let is_uneven = membership
            .at_level(1)
            .filter(|(node, place)| self.superframe.may_route(**node) && place.part.is_some())
            .any(|(node, _)| (children(*node) - even_share).abs() >= 1.0);
        let largest_frame = tree.bytes as f64 * (1.0 + even_share.ceil());

        let mut broken = Vec::new();
        if membership.at_level(3).next().is_some() {
            broken.push("the tree has over three levels");
        }
        if self.has_hidden_nodes {
            broken.push("some children do not hear each other");
        }
        if is_uneven {
            broken.push("the routers do not share the children evenly");
        }
        if !tree.aggregates && largest_frame > setting.radio.modulation.max_payload() as f64 {
            broken.push("a router's frame cannot hold all its children's");
        }
        broken
    }
}

/// Returns the reports that a node made in a stage while it was in the tree.
fn places_in_tree<'a>(
    setting: &'a Setting,
    node: usize,
    stage: usize,
) -> impl DoubleEndedIterator<Item = &'a TreeState> {
    let reports = setting.predictor.standings.of(node, stage);
    reports.filter(|standing| standing.level.is_some())
}

impl ReadingCounts {
    fn add(&mut self, delivery: Delivery) {
        match delivery {
            Delivery::Unknown => self.in_gaps += 1,
            Delivery::Lost => self.due += 1,
            Delivery::Arrived(latency) => {
                self.due += 1;
                self.delay.add(Some(latency.as_secs_f64()));
            }
        }
    }
}

impl Membership {
    fn of(setting: &Setting, senders: &[usize]) -> Self {
        let mut membership = Self::default();
        for stage in setting.stages() {
            for &node in senders {
                membership.add(setting, node, stage);
            }
        }
        membership
    }

    fn add(&mut self, setting: &Setting, node: usize, stage: usize) {
        if let Some(first) = places_in_tree(setting, node, stage).next() {
            let joined = first.stamp.time.since(setting.view.stages[stage].start);
            self.formation = self.formation.max(Some(joined));
        }
        if let Some(last) = places_in_tree(setting, node, stage).next_back() {
            self.places.insert(node, *last);
        }
        let reports = || setting.predictor.standings.of(node, stage);
        self.sync_losses += reports().filter(|report| report.level.is_none()).count();
        self.awake
            .add(reports().next_back().and_then(|last| last.awake));
    }

    fn at_level(&self, level: u32) -> impl Iterator<Item = (&usize, &TreeState)> {
        self.places
            .iter()
            .filter(move |(_, place)| place.level == Some(level))
    }
}
