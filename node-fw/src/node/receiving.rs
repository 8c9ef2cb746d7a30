//! Sorts what the radio receives, reports it, and passes it to the running mode.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Packet, PacketKind, Reception, Signal, Stray, What};

use super::Node;
use crate::frame::{self, Frame, Rejection};
use crate::modes::Mode;
use crate::order::Lease;
use crate::tsch::frame::{Content, Frame as TschFrame};
use crate::tsch::invitation;

impl Node {
    /// The radio received a frame, and its own check passed.
    pub fn handle_frame(&mut self, now: NodeTime, bytes: &[u8], signal: Signal) {
        if matches!(self.mode, Mode::Idle) {
            return;
        }
        let stray = Stray {
            size: bytes.len() as u32,
            signal: Some(signal),
        };
        // An RNode's header byte ends in four zeros. Of our own frames, only a TSCH beacon begins
        // so.
        let bare = if bytes.first().is_some_and(|first| first & 0x0F == 0) {
            &bytes[1..]
        } else {
            bytes
        };
        let slotted = [bytes, bare]
            .into_iter()
            .find_map(|bytes| Some((TschFrame::parse(bytes)?, bytes.len())));
        if let Some(((_, frame), size)) = slotted.filter(|((tag, _), _)| *tag == self.tag()) {
            return self.handle_slotted(now, frame, size, signal);
        }
        let bytes = bare;
        match Frame::parse(bytes, self.tag()) {
            Err(Rejection::Corrupt) => self.damaged(now, stray),
            Err(Rejection::Foreign) => self.outbox.report(now, What::Foreign(stray)),
            // As the standard's address filter does. A busy star would swamp the serial line.
            Ok(frame)
                if matches!(self.mode, Mode::Superframe(_))
                    && !self.is_addressee(&frame.packet) => {}
            Ok(Frame { packet, .. }) if matches!(self.mode, Mode::Routing) => {
                self.handle_routed(now, packet, bytes, signal)
            }
            Ok(frame) => self.handle_plain(now, &frame, bytes, signal),
        }
    }

    /// Handles a frame in a `routing` step. The protocol also hears frames for other nodes.
    fn handle_routed(&mut self, now: NodeTime, packet: Packet, bytes: &[u8], signal: Signal) {
        if self.is_addressee(&packet) {
            let reception = Reception {
                packet: Some(packet),
                signal: Some(signal),
                echo: None,
            };
            self.outbox.report(now, What::Received(reception));
        }
        if let Some(routing) = self.memory.routing() {
            routing.handle_frame(now, &packet, frame::body(bytes), &mut self.outbox);
        }
    }

    /// Reports a frame in any other step, takes any order from it, and passes it to the mode.
    fn handle_plain(&mut self, now: NodeTime, frame: &Frame, bytes: &[u8], signal: Signal) {
        let echo = (frame.packet.kind == PacketKind::Reply).then_some(frame.echo);
        let reception = Reception {
            packet: Some(frame.packet),
            signal: Some(signal),
            echo,
        };
        self.outbox.report(now, What::Received(reception));
        let ours = self
            .config
            .as_ref()
            .filter(|config| config.follows && config.address == frame.packet.destination);
        let order =
            ours.and_then(|config| Lease::parse(frame::order(bytes)?, config.radio.as_ref()?, now));
        self.heard = order.or(self.heard);
        self.mode
            .handle_frame(now, frame, frame::body(bytes), &signal, &mut self.outbox);
    }

    fn handle_slotted(&mut self, now: NodeTime, frame: TschFrame, size: usize, signal: Signal) {
        if let (Content::Beacon(beacon), Mode::Ping(_), Some(config)) =
            (frame.content, &self.mode, &self.config)
            && let Some(settings) =
                invitation::parse(beacon.invitation, frame.seq.wrapping_sub(beacon.slot))
            && config.follows
            && let Ok(mode) = Mode::start(
                now,
                &Config {
                    mode: Some(link::Mode::Tsch(settings)),
                    ..config.clone()
                },
            )
        {
            self.mode = mode;
            if self.visited.replace(settings.first_seq) != self.visited {
                self.memory.store().clear();
            }
        }
        if let Mode::Tsch(tsch) = &mut self.mode {
            tsch.handle_frame(
                now,
                (frame, size),
                signal,
                self.memory.store(),
                &mut self.outbox,
            );
        }
    }

    /// The radio received something, and its own check failed.
    pub fn handle_damaged(&mut self, now: NodeTime) {
        if !matches!(self.mode, Mode::Idle) {
            self.damaged(now, Stray::default());
        }
    }

    fn damaged(&mut self, now: NodeTime, stray: Stray) {
        self.outbox.report(now, What::Corrupt(stray));
        if let Mode::Beacon(beacon) = &mut self.mode {
            beacon.handle_damaged(now);
        }
    }

    fn is_addressee(&self, packet: &Packet) -> bool {
        self.config
            .as_ref()
            .is_some_and(|config| [config.address, frame::BROADCAST].contains(&packet.destination))
    }
}
