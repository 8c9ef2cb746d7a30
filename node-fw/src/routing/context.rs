//! What the link layer, the traffic source and the protocol share.

use fastrand::Rng;
use tidelab_proto::link;

use super::Ms;
use super::message::{EVERYONE, Kind, Message};
use super::queue::{Job, Queue};
use super::seen::Seen;

#[derive(Debug)]
pub struct Context {
    pub settings: link::Routing,
    pub own: u8,
    pub nodes: u8,
    pub now: Ms,
    /// The same time as `now`, in the ticks that number frames and packets.
    pub tick: u32,
    /// The last number that was given to a packet or a search.
    pub number: u32,
    /// The share of the battery that is left, from 0 to 1. One that is not measured counts as full.
    pub battery: f32,
    /// How many tries its frames have lately needed, in sixteenths.
    pub tries: u32,
    /// There is a new packet or a new route, so the packets that wait are tried again.
    pub has_news: bool,
    pub random: Rng,
    pub queue: Queue,
    pub searches_seen: Seen,
}

impl Context {
    /// Returns a new number for a packet or a search. Numbers follow the time, so none is used
    /// twice, even across a restart.
    pub fn next_number(&mut self) -> u32 {
        self.number = self.number.saturating_add(1).max(self.tick);
        self.number
    }

    /// Returns a random number from 0 to `most`.
    pub fn draw(&mut self, most: u32) -> u32 {
        self.random.u32(..=most)
    }

    /// The time that so many hops may take.
    pub fn hops(&self, count: u32) -> Ms {
        count * self.settings.hop_ms
    }

    /// Queues a message for the neighbour `next`. Without one, the message waits for a route.
    pub fn send(&mut self, message: Message, next: Option<u8>) {
        // Neighbours that pass on the same broadcast must not all do so at once.
        let jitter = if next == Some(EVERYONE) {
            self.draw(self.settings.jitter_ms)
        } else {
            0
        };
        let allowance = match message.kind {
            Kind::Search | Kind::Found | Kind::Error => self.hops(1),
            _ => self.settings.patience_ms,
        };
        let release = self.now + jitter;
        self.has_news |= next.is_none();
        self.queue.push(
            self.now,
            Job {
                message,
                next,
                is_rerouted: false,
                release,
                deadline: release + allowance,
            },
        );
    }

    /// Queues a broadcast of this kind, unless one is queued already. The protocol fills it in when
    /// it is sent.
    pub fn announce(&mut self, kind: Kind) {
        if !self.queue.has(kind) {
            self.send(Message::new(kind, self.own, self.own), Some(EVERYONE));
        }
    }

    /// Numbers a search and broadcasts it.
    pub fn flood(&mut self, search: Message) {
        let number = self.next_number();
        self.send(Message { number, ..search }, Some(EVERYONE));
    }
}
