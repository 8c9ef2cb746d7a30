//! What a node does with a frame: it chooses a parent, follows its beacons, and serves children.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Packet, PacketKind, Signal, What};

use super::head::Head;
use super::payload::BeaconPayload;
use super::{Clock, DRIFT, Parent, REPORT_EVERY, Role, Superframe};
use crate::frame::BROADCAST;
use crate::outbox::Outbox;

impl Superframe {
    pub fn handle_frame(
        &mut self,
        now: NodeTime,
        packet: &Packet,
        body: &[u8],
        signal: &Signal,
        outbox: &mut Outbox,
    ) {
        self.advance(now);
        let round = packet.seq.wrapping_sub(self.settings.first_seq);
        if round >= self.settings.rounds || packet.source == self.address {
            return;
        }
        if let Some(payload) =
            BeaconPayload::parse(body).filter(|_| packet.kind == PacketKind::Superframe)
        {
            let start = now.offset(-self.timing.airtime(packet.size as usize));
            let clock = Clock(
                round,
                start.offset(-i64::from(payload.part) * self.timing.active_part()),
            );
            let sender = Parent {
                address: packet.source,
                level: payload.level,
                part: payload.part,
                epoch: payload.epoch,
                rssi: signal.rssi_dbm,
                clock,
                expected: round + 1,
            };
            self.hear_beacon(sender, &payload, packet.size as usize, outbox);
        } else {
            self.hear_child(now, round, packet, body, outbox);
        }
    }

    /// Takes a request to associate, or data, if the frame is for this node as a parent.
    fn hear_child(
        &mut self,
        now: NodeTime,
        round: u32,
        packet: &Packet,
        body: &[u8],
        outbox: &mut Outbox,
    ) {
        let Some(head) = self
            .head
            .as_mut()
            .filter(|_| packet.destination == self.address)
        else {
            return;
        };
        let wanted = body
            .first_chunk()
            .map(|bytes| u16::from_le_bytes(*bytes))
            .filter(|it| *it != BROADCAST as u16);
        match (packet.kind, self.role) {
            (PacketKind::Association, _) => head.grant(packet.source as u16, 0),
            (PacketKind::Data, Role::Coordinator(_)) => {
                if let Some(router) = wanted {
                    head.allot(router, self.timing.router_parts());
                }
            }
            (PacketKind::Data, _) => {
                head.wanted = wanted.or(head.wanted);
                let room = self.largest_frame - self.settings.size as usize;
                if !self.settings.aggregate && !head.add_load(round, packet.size as usize, room) {
                    outbox.report(now, What::Overflow(*packet));
                }
            }
            _ => {}
        }
    }

    fn hear_beacon(
        &mut self,
        sender: Parent,
        payload: &BeaconPayload,
        size: usize,
        outbox: &mut Outbox,
    ) {
        let has_room = u32::from(sender.level) + 1 < self.settings.levels.min(u8::MAX.into());
        let ours = self
            .parent()
            .filter(|parent| parent.address == sender.address);
        if ours.is_some_and(|known| (known.level, known.epoch) != (sender.level, sender.epoch)) {
            self.leave(outbox);
        }
        let is_new = ours.is_none_or(|known| known.clock.0 < sender.clock.0);
        self.role = match self.role {
            Role::Scanning(_) if has_room && sender.level == 0 => Role::Joining(sender),
            Role::Scanning(best) if has_room => {
                let is_better =
                    |best: &Parent| (best.level, sender.rssi) > (sender.level, best.rssi);
                let early = self.timing.beacon_interval() / DRIFT + self.timing.backoff_period();
                let end = self
                    .time_of(sender.clock, sender.expected, sender.part)
                    .offset(-early);
                let (best, end) = best.unwrap_or((sender, end));
                let best = if best.address == sender.address || is_better(&best) {
                    sender
                } else {
                    best
                };
                self.role = Role::Scanning(Some((best, end)));
                return;
            }
            Role::Joining(_) if ours.is_some() && is_new => Role::Joining(sender),
            Role::Child(_) if ours.is_some() && is_new => Role::Child(sender),
            _ => return,
        };
        self.take_grants(sender, payload, outbox);
        self.contend(sender, size, outbox);
    }

    fn take_grants(&mut self, parent: Parent, payload: &BeaconPayload, outbox: &mut Outbox) {
        let round = parent.clock.0;
        let is_child = matches!(self.role, Role::Child(_));
        let mut is_news = is_child && round.is_multiple_of(REPORT_EVERY);
        for &(address, part) in &payload.grants {
            let is_ours = u32::from(address) == self.address;
            let may_route = self.may_route(parent);
            match (&mut self.head, part) {
                (_, 0) if is_ours && !is_child => {
                    self.role = Role::Child(parent);
                    is_news = true;
                }
                (None, 1..) if is_ours && is_child && may_route && part != parent.part => {
                    self.head = Some(Head::new(part, round + u32::from(part < parent.part)));
                    is_news = true;
                }
                (Some(head), 1..)
                    if !is_ours && u32::from(parent.level) + 3 < self.settings.levels =>
                {
                    head.grant(address, part);
                }
                _ => {}
            }
        }
        if is_news {
            self.report(outbox);
        }
    }
}
