//! What a node has ready for its host: frames for the radio, and numbered events.

use heapless::Deque;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Event, Packet, Signal, What};

use crate::frame::{Body, Bytes, Frame};

#[derive(Debug, Default)]
pub struct Outbox {
    /// The queued frames, each with the time before which it must not go.
    pub frames: Deque<(NodeTime, Frame, Body), 4>,
    /// A frame that the mode has encoded itself. It goes at once or never.
    pub whole: Option<(Packet, Bytes)>,
    pub events: Deque<Event, 32>,
    pub next_event: u32,
    pub dropped: u32,
}

impl Outbox {
    /// Queues an event, or drops it if the queue is full.
    pub fn report(&mut self, now: NodeTime, what: What) {
        match self.events.push_back(Event {
            number: self.next_event,
            time_us: now.0,
            what: Some(what),
        }) {
            Ok(()) => self.next_event = self.next_event.wrapping_add(1),
            Err(_) => self.drop_event(),
        }
    }

    /// Counts a lost event. It still takes a number, so that the host sees the gap.
    pub fn drop_event(&mut self) {
        self.next_event = self.next_event.wrapping_add(1);
        self.dropped = self.dropped.wrapping_add(1);
    }

    pub fn send(&mut self, now: NodeTime, delay_us: u32, frame: Frame) {
        self.queue(now, (now.offset(delay_us.into()), frame, Body::new()));
    }

    /// Queues a frame with the mode's own bytes, to go with no delay.
    pub fn send_with(&mut self, now: NodeTime, packet: Packet, body: &[u8]) {
        self.queue(
            now,
            (
                now,
                Frame {
                    packet,
                    echo: Signal::default(),
                },
                Body::from_slice(body).unwrap_or_default(),
            ),
        );
    }

    pub fn send_whole(&mut self, now: NodeTime, packet: Packet, bytes: Bytes) {
        self.cancel_whole(now);
        self.whole = Some((packet, bytes));
    }

    pub fn cancel_whole(&mut self, now: NodeTime) {
        if let Some((packet, _)) = self.whole.take() {
            self.report(now, What::Unsent(packet));
        }
    }

    fn queue(&mut self, now: NodeTime, entry: (NodeTime, Frame, Body)) {
        if let Err((_, frame, _)) = self.frames.push_back(entry) {
            self.report(now, What::Unsent(frame.packet));
        }
    }

    pub fn cancel_frames(&mut self, now: NodeTime) {
        while let Some((_, frame, _)) = self.frames.pop_front() {
            self.report(now, What::Unsent(frame.packet));
        }
    }
}
