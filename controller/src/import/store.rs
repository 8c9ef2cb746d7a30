//! Puts the logs' entries into the recording, one at a time.

use std::collections::{BTreeSet, HashMap};

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::entry::Entry;
use super::losses::Losses;
use super::nodes::{MOST_LINKS, Nodes, too_many};
use crate::plan::Plan;
use crate::recording::{Channel, ImportWriter, Location, Packet, Summary};
use crate::support::problem::{Problem, Result};

/// The recording that an import is writing, with its nodes and its counts.
pub struct Store<'a> {
    pub intake: ImportWriter,
    pub nodes: Nodes<'a>,
    pub losses: Losses,
    pub received: usize,
    pub lost: usize,
    plan: Option<&'a Plan>,
    /// The name of the current log.
    log_name: String,
    log_number: usize,
    /// The number of packets that the earlier logs gave.
    earlier: i64,
    last_time: Option<UtcTime>,
    last_fixes: HashMap<usize, UtcTime>,
    /// The kinds of things on which the logs and the plan disagree.
    differences: BTreeSet<&'static str>,
}

impl<'a> Store<'a> {
    pub fn new(intake: ImportWriter, nodes: Nodes<'a>, plan: Option<&'a Plan>) -> Self {
        Self {
            intake,
            nodes,
            losses: Losses::default(),
            received: 0,
            lost: 0,
            plan,
            log_name: String::new(),
            log_number: 0,
            earlier: 0,
            last_time: None,
            last_fixes: HashMap::new(),
            differences: BTreeSet::new(),
        }
    }

    /// Starts on the next log.
    pub fn begin(&mut self, name: &str, number: usize) {
        self.log_name = name.into();
        self.log_number = number;
        self.earlier = self.intake.packets;
        self.last_time = None;
    }

    /// Stores an entry. Returns the reason if it is left out.
    pub fn take(&mut self, entry: Entry) -> Result<Option<&'static str>> {
        let known = self.nodes.names.len();
        let named = |problem| Problem::new(format!("{}: {problem}", self.log_name));
        let ends = match self.nodes.link(&entry.ends).map_err(named)? {
            Ok(ends) if self.losses.links() <= MOST_LINKS => ends,
            Ok(_) => return Err(named(too_many("links", MOST_LINKS))),
            Err(why) => return Ok(Some(why)),
        };
        for node in known..self.nodes.names.len() {
            self.intake.add_node(node, &self.nodes.names[node])?;
        }
        let mut packet = entry.packet(ends);
        if self.intake.has_twin(&packet, self.earlier)? {
            return Ok(Some("an earlier log has the same packet"));
        }
        self.losses.see(&packet, self.log_number);
        if let Some((delivery, sent)) = entry.summary {
            let time = entry.time;
            let rssi = entry.rssi;
            let frequency_hz = entry.channel.frequency_hz;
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
        if entry.is_lost {
            self.lost += 1;
        } else {
            self.received += 1;
        }
        self.last_time = packet.time.or(self.last_time);
        self.intake
            .add(&packet, entry.channel, self.last_time)
            .map(|()| None)
    }

    /// Uses the positions that a log gives for a packet's ends. The plan's positions come first.
    fn place(&mut self, packet: &mut Packet, places: [Option<Position>; 2]) -> Result<()> {
        let planned =
            [packet.tx, packet.rx].map(|node| self.plan?.scene.antennas.get(node)?.position);
        let is_far = |(planned, logged): (&Option<Position>, Option<Position>)| {
            planned
                .zip(logged)
                .is_some_and(|(one, other)| one.distance(other).0 > 50.0)
        };
        if planned.iter().zip(places).any(is_far) {
            self.differences.insert("positions");
        }
        match planned {
            [Some(_), Some(_)] => {}
            [Some(_), None] => packet.position = packet.position.or(places[1]),
            [None, Some(_)] => packet.position = packet.position.or(places[0]),
            [None, None] => self.place_unplanned(packet, places)?,
        }
        Ok(())
    }

    /// Gives a packet its distance and stores its ends' fixes, where the plan places neither end.
    fn place_unplanned(
        &mut self,
        packet: &mut Packet,
        places: [Option<Position>; 2],
    ) -> Result<()> {
        if places.iter().any(Option::is_some)
            && let [Some(tx), Some(rx)] = places.map(|place| place.or(packet.position))
        {
            let distance = Some(tx.distance(rx)).filter(|distance| distance.0 > 0.0);
            packet.distance = packet.distance.or(distance);
        }
        let Some(time) = packet.time else {
            packet.position = packet.position.or(places[0]);
            return Ok(());
        };
        for (node, place) in [packet.tx, packet.rx].into_iter().zip(places) {
            let Some(place) = place else { continue };
            if self.last_fixes.insert(node, time) != Some(time) {
                self.intake.add_fix(&Location {
                    node,
                    fix: (time, place),
                    receiver_time: None,
                    file: Some(self.log_name.clone()),
                })?;
            }
        }
        Ok(())
    }

    /// Notes a frequency that is over 2 % off the plan's, or another spreading factor.
    fn compare(&mut self, logged: Channel) {
        let Some(planned) = self.plan.map(|plan| Channel::from(plan.radio)) else {
            return;
        };
        let is_off = logged
            .frequency_hz
            .zip(planned.frequency_hz)
            .is_some_and(|(one, other)| one.abs_diff(other) * 50 > other.unsigned_abs());
        if is_off {
            self.differences.insert("frequencies");
        }
        if logged.spreading_factor.is_some() && logged.spreading_factor != planned.spreading_factor
        {
            self.differences.insert("spreading factors");
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.differences.iter().map(|what| {
            format!("some {what} in the logs are not the plan's, and predictions go by the plan's")
        })
    }
}
