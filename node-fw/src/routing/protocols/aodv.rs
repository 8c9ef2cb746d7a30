//! AODV, after RFC 3561, whose sections the comments cite. A missing acknowledgement tells of a
//! broken link, so there are no hellos. There is no local repair.
//!
//! A search's marks are the sequence numbers of its source and its target. An answer's source is
//! the node that was sought; its `ttl` is the hops to there, and its marks are that node's sequence
//! number and the route's lifetime.

use super::Protocol;
use crate::frame::Bytes;
use crate::routing::context::Context;
use crate::routing::message::{EVERYONE, Kind, Message, put};
use crate::routing::{Atlas, MOST_HOPS, MOST_NODES, Ms};

/// This and the following constants are from section 10.
const TTL_START: u8 = 1;
const TTL_INCREMENT: u8 = 2;
const TTL_THRESHOLD: u8 = 7;
const TIMEOUT_BUFFER: u32 = 2;
const RREQ_RETRIES: u8 = 2;

/// The route to one node. No entry is ever deleted, so no sequence number is forgotten.
#[derive(Debug, Clone, Copy)]
struct Entry {
    /// The target's sequence number, or 0 if it is not known.
    seq: u32,
    /// When the route expires, or 0 if it is invalid.
    expires: Ms,
    hops: u8,
    next: u8,
    /// Whether a neighbour routes through this entry. It replaces the RFC's list of precursors,
    /// since errors go to all neighbours.
    is_relied_on: bool,
    /// The next error is to name it.
    is_lost: bool,
}

#[derive(Debug)]
pub struct Aodv {
    entries: [Entry; MOST_NODES],
    seq: u32,
    /// After a restart, its neighbours may have routes through it that it knows nothing of (6.13).
    quiet_until: Ms,
}

fn is_newer(seq: u32, than: u32) -> bool {
    than == 0 || (seq.wrapping_sub(than) as i32) > 0
}

impl Entry {
    fn invalidate(&mut self) {
        self.expires = 0;
        self.seq = self.seq.wrapping_add(1);
    }

    fn extend(&mut self, until: Ms) {
        self.expires = self.expires.max(until);
    }
}

impl Aodv {
    #[inline(always)]
    pub fn new(context: &Context, is_rejoining: bool) -> Self {
        let entry = Entry {
            seq: 0,
            expires: 0,
            hops: 0,
            next: 0,
            is_relied_on: false,
            is_lost: false,
        };
        let quiet_until = if is_rejoining {
            context.now + context.settings.life_ms
        } else {
            0
        };
        // The sequence number follows the time, so that it is higher than any from before a
        // restart.
        Self {
            entries: [entry; MOST_NODES],
            seq: context.number.wrapping_add(1),
            quiet_until,
        }
    }

    /// A route that has expired gets a higher number, as a broken one does. Otherwise a node could
    /// learn it back from a neighbour whose own route leads through it.
    fn entry(&mut self, now: Ms, target: u8) -> &mut Entry {
        let entry = &mut self.entries[usize::from(target) % MOST_NODES];
        if (1..=now).contains(&entry.expires) {
            entry.invalidate();
        }
        entry
    }

    fn route(&mut self, now: Ms, target: u8) -> Option<&mut Entry> {
        Some(self.entry(now, target)).filter(|entry| entry.expires != 0)
    }

    /// Takes a route if it is newer or shorter than the known one (sections 6.2 and 6.7).
    fn learn(
        &mut self,
        context: &mut Context,
        target: u8,
        (seq, hops, next): (u32, u8, u8),
        life: Ms,
    ) {
        let entry = self.entry(context.now, target);
        let is_better = seq == entry.seq && (entry.expires == 0 || hops < entry.hops);
        if is_newer(seq, entry.seq) || is_better {
            context.has_news |= entry.expires == 0;
            entry.seq = seq;
            entry.hops = hops;
            entry.next = next;
            entry.is_lost = false;
            entry.extend(context.now + life);
        }
    }

    /// Tells `to` of the route to `sought`, if it has both.
    fn answer(&mut self, context: &mut Context, sought: u8, to: u8, hops: u8) -> Option<()> {
        let now = context.now;
        let life = context.settings.life_ms;
        let back = self.route(now, to)?;
        back.extend(now + life);
        back.is_relied_on |= sought != context.own;
        let next = back.next;
        let mut answer = Message {
            hops,
            ..Message::new(Kind::Found, sought, to)
        };
        (answer.ttl, answer.marks) = if sought == context.own {
            (0, [self.seq, 2 * life])
        } else {
            let there = self.route(now, sought).filter(|there| there.next != next)?;
            there.is_relied_on = true;
            (there.hops, [there.seq, there.expires - now])
        };
        context.send(answer, Some(next));
        Some(())
    }

    /// Answers a route request or passes it on (sections 6.5 and 6.6).
    fn hear_search(&mut self, context: &mut Context, from: u8, search: &Message) {
        let Message {
            source,
            target,
            hops,
            marks: [source_seq, wanted],
            ..
        } = *search;
        if source == context.own || !context.searches_seen.is_new(source, search.number) {
            return;
        }
        let life = context.hops(4 * u32::from(diameter(context)));
        self.learn(
            context,
            source,
            (source_seq, hops, from),
            life.saturating_sub(context.hops(2 * u32::from(hops)))
                .max(1),
        );
        let known = *self.entry(context.now, target);
        if target == context.own {
            if wanted != 0 && is_newer(wanted, self.seq) {
                self.seq = wanted;
            }
            self.answer(context, target, source, 0);
        } else if context.now >= self.quiet_until {
            let is_fresh = known.seq != 0 && (wanted == 0 || !is_newer(wanted, known.seq));
            if !(is_fresh && self.answer(context, target, source, 0).is_some()) && search.ttl > 1 {
                let marks = [source_seq, if is_fresh { known.seq } else { wanted }];
                context.send(
                    Message {
                        ttl: search.ttl - 1,
                        marks,
                        ..search.clone()
                    },
                    Some(EVERYONE),
                );
            }
        }
    }

    /// Invalidates the route to `target` if it leads `through` this neighbour (section 6.11).
    fn lose(&mut self, context: &mut Context, target: u8, through: u8) -> Option<&mut Entry> {
        let entry = self
            .route(context.now, target)
            .filter(|entry| entry.next == through)?;
        entry.invalidate();
        if core::mem::take(&mut entry.is_relied_on) {
            entry.is_lost = true;
            context.announce(Kind::Error);
        }
        Some(entry)
    }
}

fn diameter(context: &Context) -> u8 {
    MOST_HOPS.min(context.nodes - 1)
}

impl Protocol for Aodv {
    fn first_hop(
        &mut self,
        context: &mut Context,
        packet: &mut Message,
        _: Option<&dyn Atlas>,
    ) -> Option<u8> {
        let route = self.route(context.now, packet.target)?;
        route.extend(context.now + context.settings.life_ms);
        Some(route.next)
    }

    fn relay(&mut self, context: &mut Context, _: u8, packet: &mut Message) -> Option<u8> {
        let next = self.first_hop(context, packet, None);
        let entry = self.entry(context.now, packet.target);
        entry.is_relied_on = next.is_some();
        entry.is_lost = next.is_none();
        if next.is_none() {
            context.announce(Kind::Error);
        }
        next
    }

    /// The expanding ring of 6.4, and then the backoff of 6.3.
    fn search(&mut self, context: &mut Context, target: u8, attempts: u8) -> Option<Ms> {
        let known = *self.entry(context.now, target);
        let diameter = diameter(context);
        let first = if known.hops == 0 {
            TTL_START
        } else {
            known.hops.saturating_add(TTL_INCREMENT)
        };
        let rings = (TTL_THRESHOLD.min(diameter - 1) + 1)
            .saturating_sub(first)
            .div_ceil(TTL_INCREMENT);
        let (ttl, hops) = match attempts.checked_sub(rings) {
            None => (
                first + TTL_INCREMENT * attempts,
                u32::from(first + TTL_INCREMENT * attempts) + TIMEOUT_BUFFER,
            ),
            Some(retries @ ..=RREQ_RETRIES) => (
                diameter,
                u32::from(diameter).max(1 + TIMEOUT_BUFFER) << retries,
            ),
            Some(_) => return None,
        };
        self.seq = self.seq.wrapping_add(1);
        context.flood(Message {
            ttl,
            marks: [self.seq, known.seq],
            ..Message::new(Kind::Search, context.own, target)
        });
        Some(context.hops(2 * hops))
    }

    fn hear(&mut self, context: &mut Context, from: u8, message: &Message, tail: &[u8]) {
        let Message {
            source,
            target,
            marks: [seq, life],
            ..
        } = *message;
        let now = context.now;
        match message.kind {
            Kind::Search => self.hear_search(context, from, message),
            Kind::Found if source != context.own => {
                let life = life.clamp(1, 2 * context.settings.life_ms);
                self.learn(
                    context,
                    source,
                    (seq, message.ttl.saturating_add(1), from),
                    life,
                );
                // Even one that taught it nothing is passed on, or the search would go unanswered.
                if target != context.own && now >= self.quiet_until {
                    self.answer(context, source, target, message.hops);
                }
            }
            Kind::Error => {
                for &[target, seq @ ..] in tail.as_chunks::<5>().0 {
                    let seq = u32::from_le_bytes(seq);
                    if let Some(entry) = self
                        .lose(context, target, from)
                        .filter(|it| seq != 0 && is_newer(seq, it.seq))
                    {
                        entry.seq = seq;
                    }
                }
            }
            kind if kind.is_data() => {
                if let Some(back) = self.route(now, source).filter(|back| back.next == from) {
                    back.extend(now + context.settings.life_ms);
                }
            }
            _ => {}
        }
    }

    fn prepare_try(
        &mut self,
        context: &mut Context,
        message: &mut Message,
        _: Ms,
        (tail, room): (&mut Bytes, usize),
    ) -> bool {
        if message.kind != Kind::Error {
            return true;
        }
        for (entry, target) in self
            .entries
            .iter_mut()
            .zip(0..context.nodes)
            .filter(|(entry, _)| entry.is_lost)
        {
            if tail.len() + 5 > room {
                context.announce(Kind::Error);
                break;
            }
            entry.is_lost = false;
            put(tail, &[target]);
            put(tail, &entry.seq.to_le_bytes());
        }
        !tail.is_empty()
    }

    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool {
        for target in 0..context.nodes {
            self.lose(context, target, next);
        }
        message.source == context.own
    }
}
