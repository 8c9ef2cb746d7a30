//! Puts the logs' entries into the recording, one at a time.

use std::collections::{BTreeSet, HashMap};

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::losses::Losses;
use super::nodes::{MOST_LINKS, Nodes, too_many};
use super::reading::Entry;
use crate::plan::Plan;
use crate::recording::{Channel, Intake, Location, Packet, Summary};
use crate::support::problem::{Problem, Result};

pub struct Store<'a> {
    pub intake: Intake,
    pub nodes: Nodes<'a>,
    pub losses: Losses,
    pub received: usize,
    pub lost: usize,
    plan: Option<&'a Plan>,
    /// The log at hand, with its number, and the packets of those before it.
    log: (String, usize),
    earlier: i64,
    last_time: Option<UtcTime>,
    last_fixes: HashMap<usize, UtcTime>,
    /// What the logs say otherwise than the plan.
    differences: BTreeSet<&'static str>,
}

impl<'a> Store<'a> {
    pub fn new(intake: Intake, nodes: Nodes<'a>, plan: Option<&'a Plan>) -> Self {
        let (losses, log, last_fixes, differences) = Default::default();
        Self {
            intake,
            nodes,
            losses,
            received: 0,
            lost: 0,
            plan,
            log,
            earlier: 0,
            last_time: None,
            last_fixes,
            differences,
        }
    }

    pub fn begin(&mut self, name: &str, log: usize) {
        (self.log, self.earlier, self.last_time) = ((name.into(), log), self.intake.packets, None);
    }

    /// Returns why it is left out, if it is.
    pub fn take(&mut self, entry: Entry) -> Result<Option<&'static str>> {
        let (known, named) = (self.nodes.names.len(), |problem| {
            Problem::new(format!("{}: {problem}", self.log.0))
        });
        let ends = match self.nodes.link(&entry.ends).map_err(named)? {
            Ok(ends) if self.losses.links() <= MOST_LINKS => ends,
            Ok(_) => return Err(named(too_many("links", MOST_LINKS))),
            Err(why) => return Ok(Some(why)),
        };
        (known..self.nodes.names.len())
            .try_for_each(|node| self.intake.add_node(node, &self.nodes.names[node]))?;
        let mut packet = entry.packet(ends);
        if self.intake.has_twin(&packet, self.earlier)? {
            return Ok(Some("an earlier log has the same packet"));
        }
        self.losses.see(&packet, self.log.1);
        if let Some((delivery, sent)) = entry.summary {
            let (time, rssi, frequency_hz) = (entry.time, entry.rssi, entry.channel.frequency_hz);
            self.intake.add_summary(&Summary {
                time,
                ends,
                frequency_hz,
                rssi,
                delivery,
                sent,
            })?;
            if rssi.is_none() {
                return Ok(None);
            }
        }
        self.place(&mut packet, entry.places)?;
        self.compare(entry.channel);
        *(if entry.is_lost {
            &mut self.lost
        } else {
            &mut self.received
        }) += 1;
        self.last_time = packet.time.or(self.last_time);
        self.intake
            .add(&packet, entry.channel, self.last_time)
            .map(|()| None)
    }

    /// The plan's position of a node holds before a log's.
    fn place(&mut self, packet: &mut Packet, places: [Option<Position>; 2]) -> Result<()> {
        let ends = [packet.tx, packet.rx];
        let planned = ends.map(|node| {
            self.plan
                .and_then(|plan| plan.scene.antennas.get(node)?.position)
        });
        let is_far = |(planned, logged): (&Option<Position>, Option<Position>)| {
            planned
                .zip(logged)
                .is_some_and(|(one, other)| one.distance(other).0 > 50.0)
        };
        self.differences.extend(
            planned
                .iter()
                .zip(places)
                .any(is_far)
                .then_some("positions"),
        );
        match planned {
            [Some(_), Some(_)] => {}
            [Some(_), None] => packet.position = packet.position.or(places[1]),
            [None, Some(_)] => packet.position = packet.position.or(places[0]),
            [None, None] => {
                let between = || {
                    Some(
                        places[0]
                            .or(packet.position)?
                            .distance(places[1].or(packet.position)?),
                    )
                };
                packet.distance = packet.distance.or(places
                    .iter()
                    .any(Option::is_some)
                    .then(between)
                    .flatten()
                    .filter(|far| far.0 > 0.0));
                let Some(time) = packet.time else {
                    packet.position = packet.position.or(places[0]);
                    return Ok(());
                };
                for (node, place) in ends
                    .into_iter()
                    .zip(places)
                    .filter_map(|(node, place)| Some((node, place?)))
                {
                    if self.last_fixes.insert(node, time) != Some(time) {
                        self.intake.add_fix(&Location {
                            node,
                            fix: (time, place),
                            receiver_time: None,
                            file: Some(self.log.0.clone()),
                        })?;
                    }
                }
            }
        }
        Ok(())
    }

    fn compare(&mut self, logged: Channel) {
        let Some(planned) = self.plan.map(|plan| Channel::from(plan.radio)) else {
            return;
        };
        let is_off = logged
            .frequency_hz
            .zip(planned.frequency_hz)
            .is_some_and(|(one, other)| one.abs_diff(other) * 50 > other.unsigned_abs());
        self.differences.extend(is_off.then_some("frequencies"));
        self.differences.extend(
            (logged.spreading_factor.is_some()
                && logged.spreading_factor != planned.spreading_factor)
                .then_some("spreading factors"),
        );
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.differences.iter().map(|what| {
            format!("some {what} in the logs are not the plan's, and predictions go by the plan's")
        })
    }
}
