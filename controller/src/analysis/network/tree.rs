//! Follows each reading of a `superframe` step to the coordinator, and sets the analytic model
//! beside that.
//!
//! A reading is due in each round from a node's first association on, and in every round from one
//! that never associates.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use serde_json::{Value, json};
use tidelab_models::superframe::{Expectation, Tree};
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::MIN_SIZE;

use super::{Figures, Meter, Setting, fields, number, seconds};
use crate::plan::network::Superframe;
use crate::recording::{Outcome, Packet, Stamp, Standing};
use crate::support::problem::Result;
use crate::support::screen::{columns, figure, percent};
use tidelab_models::statistics::Mean;

pub struct Readings {
    superframe: Superframe,
    /// By sender and round: the receiver, the outcome, and when it ended.
    frames: HashMap<(usize, u32), (usize, Outcome, UtcTime)>,
    airtime: Duration,
    /// For each parent, when the last frame to it began and ended, and the doubt of that.
    latest: HashMap<usize, (UtcTime, UtcTime, Duration)>,
    /// Two frames to one parent overlapped that had not begun together.
    has_hidden_nodes: bool,
}

enum Fate {
    Arrived(Duration),
    Lost,
    /// A node on its way is not known to have worked.
    Unknown,
}

/// The tree as it last stood.
struct Shape {
    /// Of each member but the coordinator that was ever in it.
    places: BTreeMap<usize, Standing>,
    others: usize,
}

impl Readings {
    pub fn new(superframe: Superframe) -> Self {
        Self {
            superframe,
            frames: HashMap::new(),
            airtime: Duration::ZERO,
            latest: HashMap::new(),
            has_hidden_nodes: false,
        }
    }

    fn follow(
        &self,
        setting: &Setting,
        overflows: &HashSet<(u32, u32)>,
        mut node: usize,
        round: Stamp,
    ) -> Fate {
        let interval = self.superframe.timing(&setting.radio).beacon_interval();
        for hop in 0..self.superframe.levels {
            let (seq, start) = (
                round.seq.saturating_add(hop),
                round.time.offset(interval * i64::from(hop)),
            );
            let worked = |node| {
                setting
                    .view
                    .coverage
                    .covers(node, start, start.offset(interval))
            };
            match self.frames.get(&(node, seq)) {
                _ if !worked(node) || !worked(round.node) => return Fate::Unknown,
                Some((_, Outcome::Gap | Outcome::ReceivedInGap, _)) => return Fate::Unknown,
                Some(&(rx, Outcome::Received, end)) if rx == round.node => {
                    return Fate::Arrived(end.since(round.time));
                }
                Some(&(rx, Outcome::Received, _)) if !overflows.contains(&(node as u32, seq)) => {
                    node = rx
                }
                _ => break,
            }
        }
        Fate::Lost
    }

    fn model(&self, setting: &Setting, shape: &Shape) -> (Tree, Vec<String>) {
        let at = |level| {
            shape
                .places
                .iter()
                .filter(move |(_, place)| place.level == Some(level))
        };
        let (first, routers) = (at(1).count(), || {
            at(1).filter(|(node, _)| self.superframe.may_route(**node))
        });
        let tree = Tree {
            timing: self.superframe.timing(&setting.radio),
            levels: [first, shape.others - first],
            routers: routers().count(),
            bytes: setting.network.size,
            beacon_bytes: MIN_SIZE,
            aggregates: self.superframe.aggregate,
        };
        let even = tree.levels[1] as f64 / tree.routers.max(1) as f64;
        let children = |router: usize| {
            at(2)
                .filter(|(_, place)| place.parent == Some(router))
                .count() as f64
        };
        let is_uneven = routers()
            .any(|(node, place)| place.part.is_some() && (children(*node) - even).abs() >= 1.0);
        let largest = tree.bytes as f64 * (1.0 + even.ceil());
        let breaches = [
            (at(3).next().is_some(), "the tree has over three levels"),
            (
                self.has_hidden_nodes,
                "some children do not hear each other",
            ),
            (is_uneven, "the routers do not share the children evenly"),
            (
                !tree.aggregates && largest > setting.radio.modulation.max_payload() as f64,
                "a router's frame cannot hold all its children's",
            ),
        ];
        (
            tree,
            breaches
                .into_iter()
                .filter(|(is_so, _)| *is_so)
                .map(|(_, what)| what.into())
                .collect(),
        )
    }
}

impl Meter for Readings {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let (Some(time), Some(seq), Some(size)) = (packet.time, packet.seq, packet.size) else {
            return;
        };
        let airtime = setting.airtime(packet.tx, size as usize);
        if packet.kind != Some("beacon") && packet.outcome != Outcome::Unsent {
            self.airtime += airtime;
            let doubt = packet.uncertainty.unwrap_or(airtime);
            if let Some((start, end, theirs)) =
                self.latest.insert(packet.rx, (time, time + airtime, doubt))
            {
                let (doubt, period) = (
                    micros(doubt + theirs),
                    self.superframe.timing(&setting.radio).backoff_period(),
                );
                self.has_hidden_nodes |=
                    time.micros_since(start) > period / 2 + doubt && end.micros_since(time) > doubt;
            }
        }
        if packet.kind == Some("data") {
            self.frames.insert(
                (packet.tx, seq as u32),
                (packet.rx, packet.outcome, time + airtime),
            );
        }
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        let (view, standings, coordinator) = (
            setting.view,
            &setting.predictor.standings,
            self.superframe.coordinator,
        );
        let (overflows, others) = (view.overflows()?, || {
            setting.members().filter(|node| *node != coordinator)
        });
        let mut shape = Shape {
            places: BTreeMap::new(),
            others: others().count(),
        };
        let (mut due, mut unknown, mut losses, mut formed) = (0, 0, 0, None);
        let (mut delay, mut awake) = (Mean::default(), Mean::default());
        for stage in setting.stages() {
            let placed = |node| {
                standings
                    .of(node, stage)
                    .filter(|standing| standing.level.is_some())
            };
            let depth = others()
                .flat_map(placed)
                .filter_map(|standing| standing.level)
                .max()
                .unwrap_or(1);
            let rounds = setting.broadcasts.iter().map(|one| one.stamp);
            let rounds: Vec<Stamp> = rounds
                .filter(|round| (round.node, round.stage) == (coordinator, stage))
                .collect();
            // The readings of the last rounds were still on their way.
            let rounds = &rounds[..rounds.len().saturating_sub(depth as usize)];
            for node in others() {
                let first = placed(node).next().map(|first| first.stamp);
                formed = formed.max(first.map(|first| first.time.since(view.stages[stage].start)));
                shape
                    .places
                    .extend(placed(node).next_back().map(|last| (node, *last)));
                losses += standings
                    .of(node, stage)
                    .filter(|standing| standing.level.is_none())
                    .count();
                awake.add(
                    standings
                        .of(node, stage)
                        .next_back()
                        .and_then(|last| last.awake),
                );
                for round in rounds
                    .iter()
                    .filter(|round| first.is_none_or(|first| first.seq <= round.seq))
                {
                    match self.follow(setting, &overflows, node, *round) {
                        Fate::Unknown => unknown += 1,
                        Fate::Lost => due += 1,
                        Fate::Arrived(after) => {
                            due += 1;
                            delay.add(Some(after.as_secs_f64()));
                        }
                    }
                }
            }
        }
        let (tree, breaches) = self.model(setting, &shape);
        let Expectation {
            success,
            bits_per_second,
            delay: expected_delay,
            active_part,
        } = tree.expectation();
        let ratio = (due > 0).then(|| delay.count as f64 / due as f64);
        let offered =
            (shape.others * 8 * tree.bytes) as f64 * 1e6 / tree.timing.beacon_interval() as f64;
        let (throughput, formed) = (
            ratio.map(|ratio| ratio * offered),
            formed.map(|time| time.as_secs_f64()),
        );
        let (outside, (airtime, share)) = (
            shape.others - shape.places.len(),
            setting.airtimes(self.airtime),
        );
        let routers = shape
            .places
            .values()
            .filter(|place| place.part.is_some())
            .count();
        let name = |node: usize| view.nodes.get(node).map(|node| &node.name);
        let node = |node: usize| {
            let place = shape.places.get(&node);
            let (parent, level, part) = place.map_or((None, None, None), |place| {
                (place.parent, place.level, place.part)
            });
            json!({ "node": name(node), "parent": parent.and_then(name), "level": level, "part": part })
        };
        let metrics = json!({
            "readings": due,
            "readings_delivered": delay.count,
            "readings_in_gaps": unknown,
            "throughput_bit_s": number(throughput),
            "delay_s": number(delay.mean()),
            "formation_s": number(formed),
            "never_joined": outside,
            "routers": routers,
            "sync_losses": losses,
            "awake_ratio": number(awake.mean()),
            "airtime_s": number(airtime),
            "airtime_ratio": number(share),
            "analytic": {
                "delivery_ratio": number(success),
                "throughput_bit_s": number(bits_per_second),
                "delay_s": number(expected_delay),
                "active_part_ratio": number((tree.levels[1] > 0).then_some(active_part)),
                "broken_assumptions": breaches,
            },
            "nodes": others().map(node).collect::<Value>(),
        });
        let row = |name: &str, success, bits, delay| {
            vec![
                name.into(),
                percent(success),
                figure(bits, 0),
                seconds(delay),
            ]
        };
        let mut lines = columns(
            &[
                ["", "success %", "bit/s", "delay"].map(String::from).into(),
                row(
                    if view.campaign.simulated {
                        "simulated"
                    } else {
                        "measured"
                    },
                    ratio,
                    throughput,
                    delay.mean(),
                ),
                row(
                    "analytic",
                    Some(success),
                    Some(bits_per_second),
                    expected_delay,
                ),
            ],
            1,
        );
        lines.push(
            "the model takes it that a parent's children all hear each other, and that only collisions lose frames"
                .into(),
        );
        lines.extend(
            (!breaches.is_empty())
                .then(|| format!("it does not hold here: {}", breaches.join("; "))),
        );
        lines.push(format!(
            "{} nodes joined within {}, {} at level 1, with {routers} routers; {outside} never joined; sync was lost {losses} times",
            shape.places.len(),
            seconds(formed),
            tree.levels[0]
        ));
        lines.push(format!(
            "they were awake for {} % of the time; airtime {} in all",
            percent(awake.mean()),
            seconds(Some(airtime))
        ));
        lines.extend(
            (unknown > 0).then(|| format!("{unknown} readings fell in gaps, and are no loss")),
        );
        Ok(Figures {
            end_to_end: Some((delay.count, due)),
            metrics: fields(metrics),
            lines,
        })
    }
}
