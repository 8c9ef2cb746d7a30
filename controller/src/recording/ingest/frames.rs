//! Derives what a frame on air adds to the packets, or else to the events.

use tidelab_models::time::micros;
use tidelab_node::frame::BROADCAST;
use tidelab_proto::host::agent::Reading;
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::link::{self, PacketKind, Reception, Signal};

use super::{Ingest, SLACK_US, as_heard};
use crate::plan::schedule::LEASE;
use crate::recording::blocks::entry::Entry;
use crate::recording::clocks::Moment;
use crate::recording::network;
use crate::recording::packets::{self, Observation, reading};
use crate::recording::rows::{PacketState, TimedBy};
use crate::recording::sql::SqlResult;
use crate::recording::updates::add_event;
use crate::recording::{Event, EventKind};

impl Ingest<'_> {
    /// Stores what a node's radio or protocol reported.
    pub(super) fn add_radio_event(
        &mut self,
        node: usize,
        what: &What,
        moment: Moment,
    ) -> SqlResult {
        let stray_event = |kind, stray: &link::Stray| {
            let text = format!("{} bytes", stray.size);
            self.add_frame_event(node, moment, kind, text, stray.signal)
        };
        match what {
            What::Sent(packet) => self.add_sending(node, packet, PacketState::Sent, moment),
            What::Unsent(packet) => self.add_sending(node, packet, PacketState::Unsent, moment),
            What::Received(reception) => self.add_reception(node, reception, moment),
            What::Corrupt(stray) => stray_event(EventKind::Corrupt, stray),
            What::Foreign(stray) => stray_event(EventKind::Foreign, stray),
            What::Interval(chosen) => self.add_interval(node, chosen, moment),
            What::Tree(tree) => self.add_tree_state(node, tree, moment),
            What::Delivery(delivery) => self.add_delivery(node, delivery, moment),
            What::Turn(turn) => self.add_turn(node, turn, moment),
            What::Offer(offer) => self.add_offer(node, offer, moment),
            What::Receipt(receipt) => self.add_receipt(node, receipt, moment),
            What::Vitals(vitals) => self.add_vitals(node, vitals, moment),
            What::Overflow(packet) => network::add_overflow(self.connection, packet),
        }
    }

    /// Stores that a node sent a packet, or that its radio would not.
    fn add_sending(
        &mut self,
        node: usize,
        packet: &link::Packet,
        state: PacketState,
        moment: Moment,
    ) -> SqlResult {
        if packet.destination == BROADCAST {
            return self.add_broadcast(node, packet, state, moment);
        }
        // Nobody can tell whether an acknowledgement reached a node with no agent.
        let destination = self.nodes.get(packet.destination as usize);
        if packet.kind() == PacketKind::Ack && destination.is_some_and(|node| node.agent.is_none())
        {
            return Ok(());
        }
        let sent = Observation::new(moment, TimedBy::Sender, state, Signal::default());
        self.observe(packet, sent).map(drop)
    }

    /// Stores a received frame as a packet if it is new and meant for this node, or else as an
    /// event.
    fn add_reception(&mut self, node: usize, reception: &Reception, moment: Moment) -> SqlResult {
        let packet = as_heard(reception.packet.unwrap_or_default(), Some(node as u32));
        let signal = reception.signal;
        // The frame had this campaign's tag, but so has one other campaign in 65,536.
        let Some(stage) = self.stage(&packet) else {
            let text = format!("{} bytes", packet.size);
            return self.add_frame_event(node, moment, EventKind::Foreign, text, signal);
        };
        if packet.destination as usize != node {
            let text = self.describe(&packet);
            return self.add_frame_event(node, moment, EventKind::Overheard, text, signal);
        }
        let flight_us = micros(self.stages[stage].flight);
        let heard = Observation::new(
            moment.within_last(flight_us),
            TimedBy::Receiver,
            PacketState::Received,
            signal.unwrap_or_default(),
        );
        let known = self.observe(&packet, heard)?;
        if known.is_some_and(|known| known.is_first_hand()) {
            let text = self.describe(&packet);
            return self.add_frame_event(node, moment, EventKind::Duplicate, text, signal);
        }
        if self.nodes[packet.source as usize].agent.is_none() {
            self.add_answer(stage, packet.source, moment)?;
        }
        if let Some(answered) = self.answered_by(&packet) {
            let echo = Observation::new(
                moment.within_last(2 * flight_us),
                TimedBy::Reply,
                PacketState::Received,
                reception.echo.unwrap_or_default(),
            );
            self.observe(&answered, echo)?;
        }
        Ok(())
    }

    /// Notes that a node with no agent was heard in this stage, and so is on the stage's settings.
    fn add_answer(&mut self, stage: usize, node: u32, moment: Moment) -> SqlResult {
        let statement = "INSERT INTO answers VALUES (?, ?) ON CONFLICT DO NOTHING";
        let inserted = self
            .connection
            .prepare_cached(statement)?
            .execute([stage as u32, node])?;
        if inserted == 1 {
            self.note_change(moment.time.offset(-micros(LEASE) - SLACK_US));
        }
        Ok(())
    }

    /// Returns the packet that must have arrived for `answer` to be sent: the request of a reply,
    /// or the data that a node with no agent acknowledges.
    fn answered_by(&self, answer: &link::Packet) -> Option<link::Packet> {
        let has_agent = self.nodes[answer.source as usize].agent.is_some();
        let (kind, size) = match answer.kind() {
            PacketKind::Reply => (PacketKind::Request, answer.size),
            PacketKind::Ack if !has_agent => (PacketKind::Data, 0),
            _ => return None,
        };
        Some(link::Packet {
            kind: kind.into(),
            source: answer.destination,
            destination: answer.source,
            size,
            ..*answer
        })
    }

    /// Names a packet of this campaign, for an event's text.
    fn describe(&self, packet: &link::Packet) -> String {
        let from = &self.nodes[packet.source as usize].name;
        let to = &self.nodes[packet.destination as usize].name;
        format!("seq {} from {from} to {to}", packet.seq)
    }

    /// Adds an event about a frame that gives no packet.
    fn add_frame_event(
        &self,
        node: usize,
        moment: Moment,
        kind: EventKind,
        text: String,
        signal: Option<Signal>,
    ) -> SqlResult {
        let Signal { rssi_dbm, snr_db } = signal.unwrap_or_default();
        let event = Event {
            rssi: reading(rssi_dbm),
            snr: reading(snr_db),
            ..Event::new(moment.time, Some(node), kind, text)
        };
        add_event(self.connection, &event)
    }

    /// Stores a line that a sketch printed, as a packet of the step in which it came. If no step
    /// has begun or the sender is unknown, it becomes an event.
    pub(super) fn add_printed_line(
        &mut self,
        node: usize,
        printed: &Reading,
        moment: Moment,
    ) -> SqlResult {
        let stage = self
            .stages
            .iter()
            .rposition(|stage| stage.step.is_some() && stage.start <= moment.time);
        let sender = printed
            .source
            .filter(|source| (*source as usize) < self.nodes.len());
        let (Some(stage), Some(sender)) = (stage, sender) else {
            let text = printed.line.clone();
            return self.add_frame_event(node, moment, EventKind::Overheard, text, printed.signal);
        };
        self.note_change(moment.time);
        let heard = Observation::new(
            moment,
            TimedBy::Receiver,
            PacketState::Received,
            printed.signal.unwrap_or_default(),
        );
        self.packet_index.add(heard.apply_to(Entry {
            stage: Some(stage as u32),
            seq: printed.seq.map(i64::from),
            ..Entry::new(sender, node as u32, PacketState::Received)
        }));
        Ok(())
    }

    /// Returns the stage of a packet, or `None` if the packet is not of this campaign.
    pub(super) fn stage(&self, packet: &link::Packet) -> Option<usize> {
        let known = [packet.source, packet.destination]
            .iter()
            .all(|&node| (node as usize) < self.nodes.len());
        self.stage_of(packet.seq).filter(|_| known)
    }

    /// Returns the stage for which this sequence number is reserved.
    pub(super) fn stage_of(&self, seq: u32) -> Option<usize> {
        let (_, &place) = self.by_seq.range(..=seq).next_back()?;
        (seq - self.stages[place].first_seq < self.stages[place].rounds).then_some(place)
    }

    /// Joins an observation into its packet, and returns what was known of that before. A packet
    /// that is not of this campaign is ignored.
    pub(super) fn observe(
        &mut self,
        packet: &link::Packet,
        observation: Observation,
    ) -> SqlResult<Option<Observation>> {
        let Some(stage) = self.stage(packet) else {
            return Ok(None);
        };
        let known = packets::add(
            self.connection,
            self.packet_index,
            stage,
            packet,
            observation,
        )?;
        let earliest = known.map_or(observation.moment.time, |known| {
            known.moment.time.min(observation.moment.time)
        });
        self.note_change(earliest);
        Ok(known)
    }
}
