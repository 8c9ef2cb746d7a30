//! The link layer of all protocols: carrier sense, acknowledgements and three retries, for one
//! frame at a time.

use tidelab_models::radio::Modulation;
use tidelab_models::time::{NodeTime, micros};
use tidelab_proto::link::{Packet, PacketKind};

use super::context::Context;
use super::message::{EVERYONE, LONGEST_HEADER, put};
use super::protocols::Protocol;
use super::queue::Job;
use crate::frame::{self, BROADCAST, Bytes};
use crate::outbox::Outbox;

const TRIES: u8 = 4;
/// A frame's header and check, and the two bytes that all tries of it share.
const OVERHEAD: usize = frame::ENVELOPE + 2;
/// The most that a frame has beside its data.
pub const MOST_OVERHEAD: usize = OVERHEAD + LONGEST_HEADER;
/// The first backoff is up to so many slots.
const WINDOW: u32 = 8;

#[derive(Debug)]
pub struct Link {
    tag: u16,
    modulation: Modulation,
    job: Option<Job>,
    tries: u8,
    id: u16,
    awaits_ack: bool,
    /// The end of its backoff, or of its wait for an acknowledgement.
    due: NodeTime,
    /// The acknowledgement that it owes: when, to whom and for which frame.
    ack: Option<(NodeTime, u8, u16)>,
    is_sending: bool,
    /// It starts no frame before this, since an acknowledgement may be on its way.
    quiet_until: NodeTime,
    /// The last frame that it has acknowledged to each neighbour, with the latest first. Ids come
    /// round, so it keeps no older ones.
    recent: [(u8, u16); 12],
    /// The number of its last frame.
    count: u32,
}

/// Returns the bytes that are free in a broadcast after its header and its `ttl`.
pub fn tail_room(context: &Context) -> usize {
    (context.settings.room as usize).saturating_sub(OVERHEAD + 5)
}

impl Link {
    /// Makes an idle link layer, whose frames are numbered from after `count`.
    pub fn new(now: NodeTime, tag: u16, modulation: Modulation, count: u32) -> Self {
        Self {
            tag,
            modulation,
            job: None,
            tries: 0,
            id: 0,
            awaits_ack: false,
            due: now,
            ack: None,
            is_sending: false,
            quiet_until: now,
            recent: [(EVERYONE, 0); 12],
            count,
        }
    }

    pub fn is_at_work(&self) -> bool {
        self.job.is_some() || self.ack.is_some() || self.is_sending
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        self.ack
            .map(|(due, ..)| due)
            .or(self.job.as_ref().map(|_| self.due))
            .filter(|_| !self.is_sending)
    }

    pub fn airtime(&self, size: u32) -> i64 {
        micros(self.modulation.airtime(size as usize))
    }

    /// The radio is done with the last frame, whether or not it went on air.
    pub fn handle_sent(&mut self, now: NodeTime, context: &Context) {
        if core::mem::take(&mut self.is_sending) {
            self.quiet_until = self
                .quiet_until
                .max(now.offset(context.settings.ack_delay_us.into()));
            if self.awaits_ack && self.due == NodeTime(i64::MAX) {
                self.due = now.offset(context.settings.ack_wait_us.into());
            }
        }
    }

    /// Returns the message in a frame that is for this node and no repeat.
    pub fn handle_frame<'a>(
        &mut self,
        now: NodeTime,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        packet: &Packet,
        body: &'a [u8],
    ) -> Option<&'a [u8]> {
        let (id, message) = body.split_first_chunk()?;
        let id = u16::from_le_bytes(*id);
        let from = packet.source as u8;
        let is_ours = packet.destination == u32::from(context.own);
        match packet.kind {
            PacketKind::Ack => {
                if is_ours
                    && self.tries > 0
                    && id == self.id
                    && self.job.as_ref()?.next == Some(from)
                {
                    let pause = if self.job.as_ref()?.message.target == from {
                        0
                    } else {
                        context.settings.pause_us
                    };
                    self.quiet_until = self.quiet_until.max(now.offset(pause.into()));
                    self.finish(context, protocol, true);
                }
                None
            }
            _ if packet.destination == BROADCAST => Some(message),
            _ if !is_ours => {
                self.quiet_until = self
                    .quiet_until
                    .max(now.offset(context.settings.ack_wait_us.into()));
                None
            }
            _ => {
                self.ack = Some((now.offset(context.settings.ack_delay_us.into()), from, id));
                (!self.recent.contains(&(from, id))).then(|| {
                    let old = self.recent.iter().position(|(known, _)| *known == from);
                    self.recent.copy_within(..old.unwrap_or(11), 1);
                    self.recent[0] = (from, id);
                    message
                })
            }
        }
    }

    pub fn work(
        &mut self,
        now: NodeTime,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        is_busy: &mut dyn FnMut() -> bool,
        outbox: &mut Outbox,
    ) {
        let slot = context.settings.slot_us;
        let frame = context.settings.frame_us;
        if self.is_sending {
            return;
        }
        if let Some((due, to, id)) = self.ack {
            if due <= now {
                self.ack = None;
                self.transmit(
                    now,
                    context,
                    (PacketKind::Ack, to),
                    &id.to_le_bytes(),
                    outbox,
                );
            }
            return;
        }
        if self.awaits_ack && self.due <= now {
            self.awaits_ack = false;
            // Two senders that cannot hear each other stop colliding only if they wait for longer
            // than a frame.
            self.back_off(now, context, frame << self.tries);
            if self.tries == TRIES {
                self.finish(context, protocol, false);
            }
        }
        if self.job.is_none() {
            self.job = context.queue.pop(context.now);
            self.tries = 0;
            self.back_off(now, context, WINDOW * slot);
        }
        let Some(job) = self.job.as_ref().filter(|_| self.due <= now) else {
            return;
        };
        if context.now > job.release + context.settings.patience_ms {
            context.queue.lose(&job.message);
            self.job = context.queue.pop(context.now);
            self.tries = 0;
            self.back_off(now, context, WINDOW * slot);
        } else if self.quiet_until > now {
            self.back_off(now, context, WINDOW * slot);
        } else if is_busy() {
            self.back_off(now, context, frame + WINDOW * slot);
        } else {
            self.try_job(now, context, protocol, outbox);
        }
    }

    fn back_off(&mut self, now: NodeTime, context: &mut Context, window: u32) {
        self.due = now
            .max(self.quiet_until)
            .offset(1 + i64::from(context.draw(window)));
    }

    fn try_job(
        &mut self,
        now: NodeTime,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        outbox: &mut Outbox,
    ) {
        let Some(Job {
            mut message,
            next: Some(next),
            release,
            ..
        }) = self.job.clone()
        else {
            return;
        };
        if self.tries == 0 {
            self.id = self.next_count(context) as u16;
        }
        let mut body = Bytes::new();
        let mut tail = Bytes::new();
        let room = tail_room(context);
        let waited = context.now.saturating_sub(release);
        let is_worth_it = protocol.prepare_try(context, &mut message, waited, (&mut tail, room));
        put(&mut body, &self.id.to_le_bytes());
        message.emit(&mut body);
        put(&mut body, &tail);
        if next == EVERYONE {
            self.job = None;
        } else {
            self.tries += 1;
            self.awaits_ack = true;
            self.due = NodeTime(i64::MAX);
        }
        if is_worth_it {
            let kind = if message.kind.is_data() {
                PacketKind::Data
            } else {
                PacketKind::Control
            };
            self.transmit(now, context, (kind, next), &body, outbox);
        }
    }

    fn next_count(&self, context: &Context) -> u32 {
        self.count.saturating_add(1).max(context.tick)
    }

    fn transmit(
        &mut self,
        now: NodeTime,
        context: &Context,
        (kind, to): (PacketKind, u8),
        body: &[u8],
        outbox: &mut Outbox,
    ) {
        self.count = self.next_count(context);
        let packet = Packet {
            kind,
            source: context.own.into(),
            destination: if to == EVERYONE { BROADCAST } else { to.into() },
            seq: context.settings.first_seq.wrapping_add(self.count),
            size: (frame::ENVELOPE + body.len()).clamp(frame::MIN_SIZE, frame::MAX_SIZE) as u32,
        };
        self.is_sending = true;
        // Higher numbers belong to the next step, so such a frame is not sent.
        if self.count < context.settings.rounds {
            outbox.send_whole(now, packet, frame::emit(packet, self.tag, body));
        }
    }

    fn finish(
        &mut self,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        was_acknowledged: bool,
    ) {
        self.awaits_ack = false;
        let Some(
            mut job @ Job {
                next: Some(next), ..
            },
        ) = self.job.take()
        else {
            return;
        };
        context.tries = (7 * context.tries + 16 * u32::from(self.tries)) / 8;
        protocol.handle_outcome(context, next, self.tries, was_acknowledged);
        if was_acknowledged {
            return;
        }
        if protocol.handle_break(context, next, &mut job.message)
            && job.message.kind.is_data()
            && !job.is_rerouted
        {
            job.next = None;
            job.is_rerouted = true;
            context.has_news = true;
            context.queue.push(context.now, job);
        } else {
            context.queue.lose(&job.message);
        }
    }
}
