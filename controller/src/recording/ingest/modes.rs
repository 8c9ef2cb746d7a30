//! The records of the network modes. A broadcast gets a packet for each node that may have heard
//! it.

use tidelab_proto::host::agent::Reach;
use tidelab_proto::host::link::{self, Signal};

use super::{Ingest, Stored, add_event};
use crate::recording::clocks::Moment;
use crate::recording::network::{self, Stamp};
use crate::recording::packets::Account;
use crate::recording::rows::{Fate, TimedBy};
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

    /// The simulator says who was in range. Otherwise all are kept, and the model decides on
    /// reading.
    pub(super) fn broadcast(
        &mut self,
        node: usize,
        packet: &link::Packet,
        fate: Fate,
        moment: Moment,
    ) -> Stored {
        let Some(stamp) = self.stamp(node, packet.seq, moment) else {
            return Ok(());
        };
        network::add_broadcast(self.connection, stamp, packet.size, fate)?;
        if self.is_simulation {
            return Ok(());
        }
        let others: Vec<usize> = (0..self.nodes.len())
            .filter(|other| self.nodes[*other].1.is_some())
            .collect();
        others
            .into_iter()
            .try_for_each(|other| self.copy_for(other as u32, packet, fate, moment))
    }

    pub(super) fn reach(&mut self, reach: &Reach, moment: Moment) -> Stored {
        let packet = reach.packet.unwrap_or_default();
        reach
            .listeners
            .iter()
            .try_for_each(|&listener| self.copy_for(listener, &packet, Fate::Sent, moment))
    }

    fn copy_for(
        &mut self,
        destination: u32,
        packet: &link::Packet,
        fate: Fate,
        moment: Moment,
    ) -> Stored {
        if destination == packet.source {
            return Ok(());
        }
        let account = Account::new(moment, TimedBy::Sender, fate, Signal::default());
        self.account(
            &link::Packet {
                destination,
                ..*packet
            },
            account,
        )
        .map(drop)
    }

    pub(super) fn choose(&self, node: usize, chosen: &link::Interval, moment: Moment) -> Stored {
        self.stamp(node, chosen.seq, moment)
            .map_or(Ok(()), |stamp| {
                network::add_interval(self.connection, stamp, chosen)
            })
    }

    pub(super) fn deliver(&self, node: usize, delivery: &link::Delivery, moment: Moment) -> Stored {
        let stamp = self
            .stamp(node, delivery.seq, moment)
            .filter(|_| (delivery.source as usize) < self.nodes.len());
        stamp.map_or(Ok(()), |stamp| {
            network::add_delivery(self.connection, stamp, delivery)
        })
    }

    pub(super) fn turn(&self, node: usize, turn: &link::Turn, moment: Moment) -> Stored {
        self.stamp(node, turn.seq, moment).map_or(Ok(()), |stamp| {
            network::add_turn(self.connection, stamp, turn)
        })
    }

    pub(super) fn offer(&self, node: usize, offer: &link::Offer, moment: Moment) -> Stored {
        let stamp = self
            .stamp(node, offer.seq, moment)
            .filter(|_| (offer.destination as usize) < self.nodes.len());
        stamp.map_or(Ok(()), |stamp| {
            routing::add_offer(self.connection, stamp, offer)
        })
    }

    pub(super) fn receipt(&self, node: usize, receipt: &link::Receipt, moment: Moment) -> Stored {
        let stamp = self
            .stamp(node, receipt.seq, moment)
            .filter(|_| (receipt.source as usize) < self.nodes.len());
        stamp.map_or(Ok(()), |stamp| {
            routing::add_receipt(self.connection, stamp, receipt)
        })
    }

    pub(super) fn vitals(&self, node: usize, vitals: &link::Vitals, moment: Moment) -> Stored {
        self.stamp(node, vitals.seq, moment)
            .map_or(Ok(()), |stamp| {
                routing::add_vitals(self.connection, stamp, vitals)
            })
    }

    pub(super) fn stand(&self, node: usize, tree: &link::Tree, moment: Moment) -> Stored {
        let parent = tree.parent.map(|parent| self.nodes.get(parent as usize));
        let Some(stamp) = self
            .stamp(node, tree.seq, moment)
            .filter(|_| parent != Some(None))
        else {
            return Ok(());
        };
        let query = "SELECT parent IS ? AND part IS ? AND (level IS NULL) = ?, schedule IS ? FROM tree \
                     WHERE node = ? AND stage = ? ORDER BY rowid DESC LIMIT 1";
        let key = rusqlite::params![
            tree.parent,
            tree.part,
            tree.level.is_none(),
            tree.schedule,
            node as u32,
            stamp.stage as u32
        ];
        let known = self
            .connection
            .prepare_cached(query)?
            .query_row(key, |row| row.try_into());
        let ((is_known, has_schedule), is_slotted) = (
            known.unwrap_or((false, false)),
            self.stages[stamp.stage].mode == "tsch",
        );
        network::add_standing(self.connection, stamp, tree, is_slotted)?;
        let text = match (parent.flatten(), tree.level, tree.part) {
            _ if is_known && has_schedule => return Ok(()),
            _ if is_known => format!("follows schedule {}", tree.schedule.unwrap_or_default()),
            (_, None, _) => "lost its parent, and looks for another".into(),
            (None, ..) => if is_slotted {
                "gives the time"
            } else {
                "coordinates the tree"
            }
            .into(),
            (Some((name, _)), _, None) if is_slotted => format!("takes its time from {name}"),
            (Some((name, _)), _, None) => format!("joined {name}"),
            (.., Some(part)) => format!("routes in active part {part}"),
        };
        add_event(
            self.connection,
            &Event::new(moment.time, Some(node), EventKind::Tree, text),
        )
    }
}
