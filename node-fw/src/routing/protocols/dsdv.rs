//! DSDV, after Perkins and Bhagwat. A node's own sequence numbers are even, and a broken route gets
//! the next odd one.
//!
//! An advert has four bytes for each route: its target, its hops and its number. Each period brings
//! the whole table. In between, only routes that were lost, mended or asked for are sent; one that
//! merely changed settles until then.

use super::Protocol;
use crate::frame::Bytes;
use crate::routing::context::Context;
use crate::routing::message::{Kind, Message, put};
use crate::routing::{Atlas, MOST_HOPS, MOST_NODES, Ms};

const BROKEN: u8 = u8::MAX;
/// Periods of silence after which a neighbour has gone.
const MOST_MISSED: u8 = 3;

#[derive(Debug, Clone, Copy)]
struct Entry {
    is_known: bool,
    seq: u16,
    hops: u8,
    next: u8,
    /// Periods since this node itself was heard.
    silence: u8,
    is_due: bool,
}

#[derive(Debug)]
pub struct Dsdv {
    entries: [Entry; MOST_NODES],
    next_dump: Ms,
    /// No advert for a change goes before this.
    next_change: Ms,
}

impl Dsdv {
    #[inline(always)]
    pub fn new(context: &mut Context) -> Self {
        let entry = Entry {
            is_known: false,
            seq: 0,
            hops: 0,
            next: 0,
            silence: 0,
            is_due: false,
        };
        let next_dump = context.now + context.draw(context.settings.advert_ms / 4);
        Self {
            entries: [entry; MOST_NODES],
            next_dump,
            next_change: 0,
        }
    }

    fn entry(&mut self, target: u8) -> &mut Entry {
        &mut self.entries[usize::from(target) % MOST_NODES]
    }

    fn lose(&mut self, neighbour: u8) {
        for entry in self
            .entries
            .iter_mut()
            .filter(|it| it.next == neighbour && (1..BROKEN).contains(&it.hops))
        {
            entry.seq |= 1;
            entry.hops = BROKEN;
            entry.is_due = true;
        }
    }

    fn learn(&mut self, context: &mut Context, target: u8, (seq, hops, from): (u16, u8, u8)) {
        let entry = self.entry(target);
        let hops = if hops >= MOST_HOPS { BROKEN } else { hops + 1 };
        let lead = seq.wrapping_sub(entry.seq) as i16;
        let was_broken = !entry.is_known || entry.hops == BROKEN;
        if target == context.own {
            // Its route was lost somewhere, or it has restarted and forgotten its number.
            if lead > 0 || !entry.is_known {
                entry.is_known = true;
                entry.seq = (seq | 1).wrapping_add(1);
                entry.is_due = true;
            }
            entry.is_due |= hops == BROKEN;
        } else if !entry.is_known || lead > 0 || lead == 0 && hops < entry.hops {
            entry.is_due |= was_broken != (hops == BROKEN);
            context.has_news |= was_broken && hops != BROKEN;
            entry.is_known = true;
            entry.seq = seq;
            entry.hops = hops;
            entry.next = from;
        } else {
            entry.is_due |= hops == BROKEN && !was_broken;
        }
    }
}

impl Protocol for Dsdv {
    fn first_hop(
        &mut self,
        _: &mut Context,
        packet: &mut Message,
        _: Option<&dyn Atlas>,
    ) -> Option<u8> {
        let entry = self.entry(packet.target);
        (1..BROKEN).contains(&entry.hops).then_some(entry.next)
    }

    fn relay(&mut self, context: &mut Context, from: u8, packet: &mut Message) -> Option<u8> {
        let next = self.first_hop(context, packet, None);
        let entry = self.entry(packet.target);
        // After a restart, it may have learnt its own old route back from this neighbour.
        if next == Some(from) {
            entry.seq |= 1;
            entry.hops = BROKEN;
        }
        entry.is_due |= entry.hops == BROKEN;
        next.filter(|next| *next != from)
    }

    fn hear(&mut self, context: &mut Context, from: u8, message: &Message, tail: &[u8]) {
        for &[target, hops, seq @ ..] in tail.as_chunks::<4>().0 {
            if message.kind == Kind::Advert && target < context.nodes {
                self.learn(context, target, (u16::from_le_bytes(seq), hops, from));
            }
        }
    }

    fn overhear(&mut self, _: &mut Context, from: u8) {
        self.entry(from).silence = 0;
    }

    fn work(&mut self, context: &mut Context) -> Ms {
        let period = context.settings.advert_ms;
        if self.next_dump <= context.now {
            self.next_dump = context.now + period - period / 8 + context.draw(period / 4);
            self.next_change = 0;
            let own = self.entry(context.own);
            own.is_known = true;
            own.seq = own.seq.wrapping_add(2);
            for node in 0..context.nodes {
                let entry = self.entry(node);
                entry.is_due = entry.is_known;
                entry.silence = entry.silence.saturating_add(1);
                if entry.silence == MOST_MISSED + 1 {
                    self.lose(node);
                }
            }
        }
        let has_changes = self
            .entries
            .iter()
            .take(context.nodes.into())
            .any(|entry| entry.is_due);
        if has_changes && self.next_change <= context.now {
            self.next_change = context.now + period / 40 + context.draw(period / 20);
            context.announce(Kind::Advert);
        }
        if has_changes {
            self.next_dump.min(self.next_change)
        } else {
            self.next_dump
        }
    }

    fn prepare_try(
        &mut self,
        context: &mut Context,
        message: &mut Message,
        _: Ms,
        (tail, room): (&mut Bytes, usize),
    ) -> bool {
        if message.kind != Kind::Advert {
            return true;
        }
        for (entry, target) in self
            .entries
            .iter_mut()
            .zip(0..context.nodes)
            .filter(|(entry, _)| entry.is_due)
        {
            if tail.len() + 4 > room {
                context.announce(Kind::Advert);
                break;
            }
            entry.is_due = false;
            put(
                tail,
                &[target, entry.hops, entry.seq as u8, (entry.seq >> 8) as u8],
            );
        }
        !tail.is_empty()
    }

    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool {
        self.lose(next);
        message.source == context.own
    }
}
