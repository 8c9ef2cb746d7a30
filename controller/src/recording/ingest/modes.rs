//! Stores the reports of the network modes. A report that names an unknown node or `seq` is
//! ignored.

use tidelab_proto::host::agent::Reach;
use tidelab_proto::host::link::{self, Signal};

use super::Ingest;
use crate::recording::clocks::Moment;
use crate::recording::network::{self, Stamp};
use crate::recording::packets::Observation;
use crate::recording::rows::{PacketState, TimedBy};
use crate::recording::sql::SqlResult;
use crate::recording::updates::add_event;
use crate::recording::{Event, EventKind, routing};

impl Ingest<'_> {
    fn stamp(&self, node: usize, seq: u32, moment: Moment) -> Option<Stamp> {
        Some(Stamp {
            time: moment.time,
            node,
            stage: self.stage_of(seq)?,
            seq,
        })
    }

    /// Stores a broadcast. In the field it gets a packet for every other node with an agent, and
    /// the model decides on reading which were in range. The simulator says so itself, in a later
    /// record.
    pub(super) fn add_broadcast(
        &mut self,
        node: usize,
        packet: &link::Packet,
        state: PacketState,
        moment: Moment,
    ) -> SqlResult {
        let Some(stamp) = self.stamp(node, packet.seq, moment) else {
            return Ok(());
        };
        network::add_broadcast(self.connection, stamp, packet.size, state)?;
        if self.is_simulation {
            return Ok(());
        }
        let others: Vec<usize> = (0..self.nodes.len())
            .filter(|other| self.nodes[*other].agent.is_some())
            .collect();
        others
            .into_iter()
            .try_for_each(|other| self.add_copy_for(other as u32, packet, state, moment))
    }

    /// Gives a simulated broadcast a packet for each node that was in range.
    pub(super) fn add_listeners(&mut self, reach: &Reach, moment: Moment) -> SqlResult {
        let packet = reach.packet.unwrap_or_default();
        reach.listeners.iter().try_for_each(|&listener| {
            self.add_copy_for(listener, &packet, PacketState::Sent, moment)
        })
    }

    fn add_copy_for(
        &mut self,
        destination: u32,
        packet: &link::Packet,
        state: PacketState,
        moment: Moment,
    ) -> SqlResult {
        if destination == packet.source {
            return Ok(());
        }
        let sent = Observation::new(moment, TimedBy::Sender, state, Signal::default());
        let copy = link::Packet {
            destination,
            ..*packet
        };
        self.observe(&copy, sent).map(drop)
    }

    pub(super) fn add_interval(
        &self,
        node: usize,
        chosen: &link::Interval,
        moment: Moment,
    ) -> SqlResult {
        match self.stamp(node, chosen.seq, moment) {
            Some(stamp) => network::add_interval(self.connection, stamp, chosen),
            None => Ok(()),
        }
    }

    pub(super) fn add_delivery(
        &self,
        node: usize,
        delivery: &link::Delivery,
        moment: Moment,
    ) -> SqlResult {
        match self.stamp(node, delivery.seq, moment) {
            Some(stamp) if self.has_node(delivery.source) => {
                network::add_delivery(self.connection, stamp, delivery)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn add_turn(&self, node: usize, turn: &link::Turn, moment: Moment) -> SqlResult {
        match self.stamp(node, turn.seq, moment) {
            Some(stamp) => network::add_turn(self.connection, stamp, turn),
            None => Ok(()),
        }
    }

    pub(super) fn add_offer(&self, node: usize, offer: &link::Offer, moment: Moment) -> SqlResult {
        match self.stamp(node, offer.seq, moment) {
            Some(stamp) if self.has_node(offer.destination) => {
                routing::add_offer(self.connection, stamp, offer)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn add_receipt(
        &self,
        node: usize,
        receipt: &link::Receipt,
        moment: Moment,
    ) -> SqlResult {
        match self.stamp(node, receipt.seq, moment) {
            Some(stamp) if self.has_node(receipt.source) => {
                routing::add_receipt(self.connection, stamp, receipt)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn add_vitals(
        &self,
        node: usize,
        vitals: &link::Vitals,
        moment: Moment,
    ) -> SqlResult {
        match self.stamp(node, vitals.seq, moment) {
            Some(stamp) => routing::add_vitals(self.connection, stamp, vitals),
            None => Ok(()),
        }
    }

    /// Stores a node's place in its tree, and adds an event if its place or its schedule is new.
    pub(super) fn add_tree_state(
        &self,
        node: usize,
        tree: &link::Tree,
        moment: Moment,
    ) -> SqlResult {
        let Some(stamp) = self.stamp(node, tree.seq, moment) else {
            return Ok(());
        };
        if tree.parent.is_some_and(|parent| !self.has_node(parent)) {
            return Ok(());
        }
        let query = "SELECT parent IS ? AND part IS ? AND (level IS NULL) = ?, schedule IS ? \
                     FROM tree WHERE node = ? AND stage = ? ORDER BY rowid DESC LIMIT 1";
        let key = rusqlite::params![
            tree.parent,
            tree.part,
            tree.level.is_none(),
            tree.schedule,
            node as u32,
            stamp.stage as u32
        ];
        let (is_same_place, is_same_schedule) = self
            .connection
            .prepare_cached(query)?
            .query_row(key, |row| row.try_into())
            .unwrap_or((false, false));
        let is_tsch = self.stages[stamp.stage].mode == "tsch";
        network::add_tree_state(self.connection, stamp, tree, is_tsch)?;
        let text = match (is_same_place, is_same_schedule) {
            (true, true) => return Ok(()),
            (true, false) => format!("follows schedule {}", tree.schedule.unwrap_or_default()),
            (false, _) => self.describe_place(tree, is_tsch),
        };
        let event = Event::new(moment.time, Some(node), EventKind::Tree, text);
        add_event(self.connection, &event)
    }

    fn describe_place(&self, tree: &link::Tree, is_tsch: bool) -> String {
        if tree.level.is_none() {
            return "lost its parent, and looks for another".into();
        }
        let parent = tree.parent.map(|parent| &self.nodes[parent as usize].name);
        match (parent, tree.part) {
            (None, _) if is_tsch => "gives the time".into(),
            (None, _) => "coordinates the tree".into(),
            (Some(name), None) if is_tsch => format!("takes its time from {name}"),
            (Some(name), None) => format!("joined {name}"),
            (Some(_), Some(part)) => format!("routes in active part {part}"),
        }
    }

    fn has_node(&self, node: u32) -> bool {
        (node as usize) < self.nodes.len()
    }
}
