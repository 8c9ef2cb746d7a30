//! What a board has to tell its host, in order, and only as fast as the host takes it.

use heapless::Deque;
use tidelab_proto::framing::{Frame, frame};
use tidelab_proto::link::NodeMessage;

use super::Hardware;
use crate::{Node, serial};

#[derive(Default)]
pub struct HostLine {
    /// Each waiting answer, with the number of the first event that came after it.
    answers: Deque<(NodeMessage, u32), 4>,
    frame: Frame,
    written: usize,
}

impl HostLine {
    /// Queues an answer. If the queue is full the oldest is dropped, since a host that has not read
    /// it has given up on it.
    pub fn queue(&mut self, answer: NodeMessage, next_event: u32) {
        if self.answers.is_full() {
            self.answers.pop_front();
        }
        let _ = self.answers.push_back((answer, next_event));
    }

    /// Works on one message at most. Returns whether the line took any of it.
    pub fn write(&mut self, node: &mut Node, hardware: &mut impl Hardware) -> bool {
        if self.written == self.frame.len() {
            let Some(message) = self.next(node) else {
                return false;
            };
            self.frame = frame(&message);
            self.written = 0;
        }
        let taken = hardware.write(&self.frame[self.written..]);
        self.written += taken;
        taken > 0
    }

    /// Returns the next message to send. The host takes a status to mean that all earlier events
    /// were sent, so answers keep their order among the events.
    fn next(&mut self, node: &mut Node) -> Option<NodeMessage> {
        let older_waits = |later: u32| {
            node.waiting_event()
                .is_some_and(|event| (event.wrapping_sub(later) as i32) < 0)
        };
        match self.answers.front() {
            Some((_, later)) if !older_waits(*later) => {
                self.answers.pop_front().map(|(answer, _)| answer)
            }
            _ => serial::next_event(node),
        }
    }
}
