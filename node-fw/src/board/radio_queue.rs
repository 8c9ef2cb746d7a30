//! Where a radio's interrupt leaves its events for the main loop.

use heapless::Deque;

use super::RadioEvent;

/// A short queue of radio events that reports an overrun when it has dropped one.
#[derive(Debug, Default)]
pub struct RadioQueue {
    events: Deque<RadioEvent, 6>,
    overrun: bool,
}

impl RadioQueue {
    /// Makes an empty queue.
    pub const fn new() -> Self {
        Self {
            events: Deque::new(),
            overrun: false,
        }
    }

    /// Adds an event. The last place is kept for the end of a transmission, which the node waits
    /// for.
    pub fn push(&mut self, event: RadioEvent) {
        let fits =
            matches!(event, RadioEvent::Sent(..)) || self.events.len() + 1 < self.events.capacity();
        self.overrun |= !fits || self.events.push_back(event).is_err();
    }

    /// Takes the oldest event. Any overrun comes after the events that were kept.
    pub fn pop(&mut self) -> Option<RadioEvent> {
        self.events
            .pop_front()
            .or_else(|| core::mem::take(&mut self.overrun).then_some(RadioEvent::Overrun))
    }
}
