//! What a frame on air adds to the packets, or else to the events.

use tidelab_models::time::micros;
use tidelab_node::frame::BROADCAST;
use tidelab_proto::host::agent::Reading;
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::link::{self, PacketKind, Reception, Signal};

use super::SLACK_US;
use super::{Ingest, Stored, add_event, as_heard};
use crate::plan::schedule::LEASE;
use crate::recording::blocks::entry::Entry;
use crate::recording::clocks::Moment;
use crate::recording::network;
use crate::recording::packets::{self, Account, reading};
use crate::recording::rows::{Fate, TimedBy};
use crate::recording::{Event, EventKind};

impl Ingest<'_> {
    pub(super) fn on_air(&mut self, node: usize, what: &What, moment: Moment) -> Stored {
        let connection = self.connection;
        let frame = |kind, text: String, signal: Option<Signal>| {
            let Signal { rssi_dbm, snr_db } = signal.unwrap_or_default();
            let event = Event::new(moment.time, Some(node), kind, text);
            add_event(
                connection,
                &Event {
                    rssi: reading(rssi_dbm),
                    snr: reading(snr_db),
                    ..event
                },
            )
        };
        let (packet, signal, echo) = match what {
            What::Sent(packet) | What::Unsent(packet) => {
                let fate = if matches!(what, What::Sent(_)) {
                    Fate::Sent
                } else {
                    Fate::Unsent
                };
                if packet.destination == BROADCAST {
                    return self.broadcast(node, packet, fate, moment);
                }
                // Nobody can tell whether it reached a node with no agent.
                let is_unseen = self
                    .nodes
                    .get(packet.destination as usize)
                    .is_some_and(|(_, agent)| agent.is_none());
                if packet.kind() == PacketKind::Ack && is_unseen {
                    return Ok(());
                }
                return self
                    .account(
                        packet,
                        Account::new(moment, TimedBy::Sender, fate, Signal::default()),
                    )
                    .map(drop);
            }
            What::Interval(chosen) => return self.choose(node, chosen, moment),
            What::Tree(tree) => return self.stand(node, tree, moment),
            What::Delivery(delivery) => return self.deliver(node, delivery, moment),
            What::Turn(turn) => return self.turn(node, turn, moment),
            What::Offer(offer) => return self.offer(node, offer, moment),
            What::Receipt(receipt) => return self.receipt(node, receipt, moment),
            What::Vitals(vitals) => return self.vitals(node, vitals, moment),
            What::Overflow(packet) => return network::add_overflow(connection, packet),
            What::Corrupt(stray) => {
                return frame(
                    EventKind::Corrupt,
                    format!("{} bytes", stray.size),
                    stray.signal,
                );
            }
            What::Foreign(stray) => {
                return frame(
                    EventKind::Foreign,
                    format!("{} bytes", stray.size),
                    stray.signal,
                );
            }
            What::Received(Reception {
                packet,
                signal,
                echo,
            }) => (
                as_heard(packet.unwrap_or_default(), Some(node as u32)),
                *signal,
                *echo,
            ),
        };
        // One campaign in 65,536 has the same tag.
        let Some(stage) = self.stage(&packet) else {
            return frame(EventKind::Foreign, format!("{} bytes", packet.size), signal);
        };
        let about = |nodes: &[(String, _)]| {
            let [from, to] =
                [packet.source, packet.destination].map(|node| &nodes[node as usize].0);
            format!("seq {} from {from} to {to}", packet.seq)
        };
        if packet.destination as usize != node {
            return frame(EventKind::Overheard, about(&self.nodes), signal);
        }
        let flight = micros(self.stages[stage].flight);
        let heard = Account::new(
            moment.within_last(flight),
            TimedBy::Receiver,
            Fate::Received,
            signal.unwrap_or_default(),
        );
        if self
            .account(&packet, heard)?
            .is_some_and(|known| known.is_first_hand())
        {
            return frame(EventKind::Duplicate, about(&self.nodes), signal);
        }
        if self.nodes[packet.source as usize].1.is_none() {
            let statement = "INSERT INTO answers VALUES (?, ?) ON CONFLICT DO NOTHING";
            if connection
                .prepare_cached(statement)?
                .execute([stage as u32, packet.source])?
                == 1
            {
                self.changed_from = self
                    .changed_from
                    .min(moment.time.offset(-micros(LEASE) - SLACK_US));
            }
        }
        let answered = match packet.kind() {
            PacketKind::Reply => Some((PacketKind::Request, packet.size)),
            PacketKind::Ack if self.nodes[packet.source as usize].1.is_none() => {
                Some((PacketKind::Data, 0))
            }
            _ => None,
        };
        if let Some((kind, size)) = answered {
            let (kind, source, destination) = (kind.into(), packet.destination, packet.source);
            let asked = moment.within_last(2 * flight);
            let echo = Account::new(
                asked,
                TimedBy::Reply,
                Fate::Received,
                echo.unwrap_or_default(),
            );
            self.account(
                &link::Packet {
                    kind,
                    source,
                    destination,
                    size,
                    ..packet
                },
                echo,
            )?;
        }
        Ok(())
    }

    /// A sketch's line is a packet of the step in which it came.
    pub(super) fn printed(&mut self, node: usize, printed: &Reading, moment: Moment) -> Stored {
        let stage = self
            .stages
            .iter()
            .rposition(|stage| stage.step.is_some() && stage.start <= moment.time);
        let Signal { rssi_dbm, snr_db } = printed.signal.unwrap_or_default();
        let (rssi, snr) = (reading(rssi_dbm), reading(snr_db));
        let Some((stage, tx)) = stage.zip(
            printed
                .source
                .filter(|source| (*source as usize) < self.nodes.len()),
        ) else {
            let event = Event::new(moment.time, Some(node), EventKind::Overheard, &printed.line);
            return add_event(self.connection, &Event { rssi, snr, ..event });
        };
        self.changed_from = self.changed_from.min(moment.time);
        let heard = Account::new(
            moment,
            TimedBy::Receiver,
            Fate::Received,
            printed.signal.unwrap_or_default(),
        );
        let (stage, seq) = (Some(stage as u32), printed.seq.map(i64::from));
        self.register.add(heard.of(Entry {
            stage,
            seq,
            ..Entry::new(tx, node as u32, Fate::Received)
        }));
        Ok(())
    }

    /// `None` for a packet that is not of this campaign.
    pub(super) fn stage(&self, packet: &link::Packet) -> Option<usize> {
        let known = [packet.source, packet.destination]
            .iter()
            .all(|&node| (node as usize) < self.nodes.len());
        self.stage_of(packet.seq).filter(|_| known)
    }

    pub(super) fn stage_of(&self, seq: u32) -> Option<usize> {
        let (_, &place) = self.by_seq.range(..=seq).next_back()?;
        (seq - self.stages[place].first_seq < self.stages[place].rounds).then_some(place)
    }

    pub(super) fn account(
        &mut self,
        packet: &link::Packet,
        account: Account,
    ) -> Stored<Option<Account>> {
        let Some(stage) = self.stage(packet) else {
            return Ok(None);
        };
        let known = packets::add(self.connection, self.register, stage, packet, account)?;
        let earliest = known.map_or(account.moment.time, |known| {
            known.moment.time.min(account.moment.time)
        });
        self.changed_from = self.changed_from.min(earliest);
        Ok(known)
    }
}
