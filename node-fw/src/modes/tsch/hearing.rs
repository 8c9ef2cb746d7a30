//! What a TSCH node does with a frame: it joins, keeps time, acknowledges, and takes packets and
//! schedules on.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Delivery, Packet, Reception, Signal, What};

use super::clock::Clock;
use super::{State, Task, Tsch};
use crate::frame::BROADCAST;
use crate::outbox::Outbox;
use crate::tsch::frame::{Beacon, Content, Frame};
use crate::tsch::library::Library;
use crate::tsch::schedule::Cell;

impl Tsch {
    /// One that it does not expect just then is dropped, as a radio with its windows and its
    /// address filter would.
    pub fn handle_frame(
        &mut self,
        now: NodeTime,
        (frame, size): (Frame, usize),
        signal: Signal,
        library: &mut Library,
        outbox: &mut Outbox,
    ) {
        let slot = frame.seq.wrapping_sub(self.settings.first_seq);
        let began = now.offset(-self.span(size, 0));
        if !self.is_for_this_node(&frame, slot) {
            return;
        }
        // A slow host may not yet have passed on the time at which the slot began.
        self.handle_timeout(began, library, outbox);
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
                self.report(library, outbox);
            }
            (Content::Beacon(beacon), _, Task::Listen) if is_due => {
                outbox.report(now, received);
                self.hear_beacon(frame.source, &beacon, late, library, outbox);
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
                library.take(version, length, index, chunk);
            }
            (Content::Data { flow, route, .. }, _, Task::Receive(cell)) if is_due => {
                outbox.report(now, received);
                if (flow, frame.source) == (cell.flow, cell.tx.into())
                    && self.take_on(cell, route, packet, library, outbox)
                {
                    self.keep_time(frame.source, late);
                    self.owe_ack(now, frame.source, late);
                    return;
                }
            }
            (Content::Ack(early), State::AwaitingAck, Task::Send(cell)) if slot == self.slot => {
                outbox.report(now, received);
                self.hear_ack(frame.source, cell, early, library);
            }
            _ => return,
        }
        self.rest(library);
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
        if !self.standing.hear(sender, beacon, cycle) {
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
    fn hear_ack(&mut self, sender: u32, cell: Cell, early: i16, library: &Library) {
        if let Some((_, release)) = self.packet_for(cell, library) {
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
        library: &mut Library,
        outbox: &mut Outbox,
    ) {
        library.compare(beacon.versions, self.slot);
        let before = self.standing;
        let cycle = self.control.cycle_at(self.slot);
        if before.parent.is_some() && self.standing.hear(sender, beacon, cycle) {
            self.keep_time(sender, late);
        }
        if (before.parent, before.hops) != (self.standing.parent, self.standing.hops) {
            self.report(library, outbox);
        }
    }

    fn keep_time(&mut self, sender: u32, late: i64) {
        if self.standing.parent == Some(sender) && !self.settings.runs_free {
            self.clock
                .correct(self.slot, late, self.settings.jitter_us == 0);
            self.correction_us = self.correction_us.max(late.unsigned_abs() as u32);
        }
    }

    /// Returns whether its cells follow the packet's own route. They do not if one of the two
    /// missed a schedule.
    fn take_on(
        &mut self,
        cell: Cell,
        route: &[u8],
        packet: Packet,
        library: &Library,
        outbox: &mut Outbox,
    ) -> bool {
        let flow = library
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
