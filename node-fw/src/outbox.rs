//! What a node has ready for its host: frames for the radio, and numbered events.

use heapless::Deque;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Event, What};

use crate::frame::Frame;

#[derive(Debug, Default)]
pub struct Outbox {
    /// Each with the time before which it must not go.
    pub frames: Deque<(NodeTime, Frame), 4>,
    pub events: Deque<Event, 32>,
    pub next_event: u32,
    pub dropped: u32,
}

impl Outbox {
    /// With the queue full the event is dropped.
    pub fn report(&mut self, now: NodeTime, what: What) {
        match self.events.push_back(Event { number: self.next_event, time_us: now.0, what: Some(what) }) {
            Ok(()) => self.next_event = self.next_event.wrapping_add(1),
            Err(_) => self.drop_event(),
        }
    }

    /// It still takes a number, so the host can tell.
    pub fn drop_event(&mut self) {
        self.next_event = self.next_event.wrapping_add(1);
        self.dropped = self.dropped.wrapping_add(1);
    }

    pub fn send(&mut self, now: NodeTime, delay_us: u32, frame: Frame) {
        if let Err((_, frame)) = self.frames.push_back((now.offset(delay_us.into()), frame)) {
            self.report(now, What::Unsent(frame.packet));
        }
    }

    pub fn cancel_frames(&mut self, now: NodeTime) {
        while let Some((_, frame)) = self.frames.pop_front() {
            self.report(now, What::Unsent(frame.packet));
        }
    }
}
