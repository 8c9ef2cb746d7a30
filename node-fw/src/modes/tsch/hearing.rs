//! What a TSCH node does with a frame: it joins, keeps time, acknowledges, and takes packets and
//! schedules on.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Delivery, Packet, Reception, Signal, What};

use super::clock::Clock;
use super::{State, Task, Tsch};
use crate::frame::BROADCAST;
use crate::outbox::Outbox;
use crate::tsch::frame::{Beacon, Content, Frame};
use crate::tsch::schedule::Cell;
use crate::tsch::store::ScheduleStore;

impl Tsch {
    /// Handles a frame. One that the node does not expect at this time is dropped, as a radio with
    /// receive windows and an address filter would drop it.
    pub fn handle_frame(
        &mut self,
        now: NodeTime,
        (frame, size): (Frame, usize),
        signal: Signal,
        store: &mut ScheduleStore,
        outbox: &mut Outbox,
    ) {
        let slot = frame.seq.wrapping_sub(self.settings.first_seq);
        let began = now.offset(-self.span(size, 0));
        if !self.is_for_this_node(&frame, slot) {
            return;
        }
        // A slow host may not yet have passed on the time at which the slot began.
        self.handle_timeout(began, store, outbox);
        self.advance(now);
        let late = began.micros_since(self.frame_start());
        let is_due = self.state == State::Listening
            && slot == self.slot
            && late.abs() <= self.settings.guard_us.into();
        let packet = frame.packet(size);
        let received = What::Received(Reception {
            packet: Some(packet),
            signal: Some(signal),
            echo: None,
        });
        match (frame.content, self.state, self.task) {
            (Content::Beacon(beacon), State::Scanning, _) if beacon.slot == slot => {
                outbox.report(now, received);
                if !self.join(frame.source, &beacon, began) {
                    return;
                }
                self.report(store, outbox);
            }
            (Content::Beacon(beacon), _, Task::Listen) if is_due => {
                outbox.report(now, received);
                self.hear_beacon(frame.source, &beacon, late, store, outbox);
            }
            (
                Content::Update {
                    version,
                    length,
                    index,
                    chunk,
                },
                _,
                Task::Listen,
            ) if is_due => {
                outbox.report(now, received);
                store.take(version, length, index, chunk);
            }
            (Content::Data { flow, route, .. }, _, Task::Receive(cell)) if is_due => {
                outbox.report(now, received);
                if (flow, frame.source) == (cell.flow, cell.tx.into())
                    && self.accept_packet(cell, route, packet, store, outbox)
                {
                    self.keep_time(frame.source, late);
                    self.owe_ack(now, frame.source, late);
                    return;
                }
            }
            (Content::Ack(early), State::AwaitingAck, Task::Send(cell)) if slot == self.slot => {
                outbox.report(now, received);
                self.hear_ack(frame.source, cell, early, store);
            }
            _ => return,
        }
        self.end_slot(store);
    }

    /// Returns whether another node of this step sent the frame, to this node or to all.
    fn is_for_this_node(&self, frame: &Frame, slot: u32) -> bool {
        slot < self.settings.rounds
            && frame.source < self.settings.nodes
            && frame.source != self.address
            && [self.address, BROADCAST].contains(&frame.destination)
    }

    /// Ends the scan by taking the time from a beacon that `began` then. Returns whether it did.
    fn join(&mut self, sender: u32, beacon: &Beacon, began: NodeTime) -> bool {
        let cycle = self.control.cycle_at(beacon.slot);
        if !self.time_source.hear(sender, beacon, cycle) {
            return false;
        }
        let start = began.offset(-i64::from(self.settings.tx_offset_us));
        self.clock = Clock::new(self.settings.slot_us, beacon.slot, start);
        self.slot = beacon.slot;
        self.state = State::Listening;
        true
    }

    /// Schedules the acknowledgement of a frame that came `late` by so many microseconds.
    fn owe_ack(&mut self, now: NodeTime, sender: u32, late: i64) {
        let early = (-late).clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        self.state = State::Acking(sender, early);
        self.due = now.offset(self.settings.ack_delay_us.into());
    }

    /// Marks the cell's packet as passed on, and takes the acknowledgement's time correction.
    fn hear_ack(&mut self, sender: u32, cell: Cell, early: i16, store: &ScheduleStore) {
        if let Some((_, release)) = self.packet_for(cell, store) {
            self.flows[usize::from(cell.flow)].passed = release + 1;
        }
        // The correction has twelve bits, which say nothing if the radio's jitter is larger.
        if self.settings.jitter_us == 0 {
            self.keep_time(sender, early.into());
        }
    }

    fn hear_beacon(
        &mut self,
        sender: u32,
        beacon: &Beacon,
        late: i64,
        store: &mut ScheduleStore,
        outbox: &mut Outbox,
    ) {
        store.compare(beacon.versions, self.slot);
        let before = self.time_source;
        let cycle = self.control.cycle_at(self.slot);
        if before.parent.is_some() && self.time_source.hear(sender, beacon, cycle) {
            self.keep_time(sender, late);
        }
        if (before.parent, before.hops) != (self.time_source.parent, self.time_source.hops) {
            self.report(store, outbox);
        }
    }

    fn keep_time(&mut self, sender: u32, late: i64) {
        if self.time_source.parent == Some(sender) && !self.settings.runs_free {
            self.clock
                .correct(self.slot, late, self.settings.jitter_us == 0);
            self.correction_us = self.correction_us.max(late.unsigned_abs() as u32);
        }
    }

    /// Takes a packet to relay or deliver. Returns false if the packet's route differs from the
    /// schedule's, which means that the sender or this node missed a schedule.
    fn accept_packet(
        &mut self,
        cell: Cell,
        route: &[u8],
        packet: Packet,
        store: &ScheduleStore,
        outbox: &mut Outbox,
    ) -> bool {
        let flow = store
            .in_force(self.slot)
            .and_then(|(_, schedule)| schedule.flows().nth(cell.flow.into()));
        let Some(flow) = flow.filter(|flow| flow.route == route) else {
            return false;
        };
        let release = self.slot - self.slot % flow.period;
        let is_new = core::mem::replace(
            &mut self.flows[usize::from(cell.flow)].received,
            release + 1,
        ) != release + 1;
        if let [source, .., gateway] = *route
            && is_new
            && u32::from(gateway) == packet.destination
        {
            let delivery = Delivery {
                seq: self.seq(release),
                flow: cell.flow.into(),
                source: source.into(),
                hops: route.len() as u32 - 1,
                latency_us: self.now.micros_since(self.clock.start(release)),
            };
            outbox.report(self.now, What::Delivery(delivery));
        }
        true
    }
}
