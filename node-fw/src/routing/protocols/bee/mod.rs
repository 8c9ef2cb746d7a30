//! BeeAdHoc, after Wedde, Farooq and others. Each packet spends a forager, which holds a route and
//! stays where it arrives. Scouts find new routes, and swarms bring foragers back where traffic
//! flows one way.
//!
//! The packets that wait in the node's queue are the packers. A message's first mark is its
//! forager's `info`. A swarm's tail has groups of like foragers: their count, the latest `info` in
//! three bytes, the route's length, and the route.

mod floor;
mod rating;

use tidelab_proto::link::Forager as Type;

use self::floor::{Floor, Forager};
use self::rating::{BEST, Hop};
use super::{Protocol, scouting};
use crate::frame::Bytes;
use crate::routing::context::Context;
use crate::routing::message::{self, Kind, Message, Route};
use crate::routing::{Atlas, MOST_NODES, Ms, NEVER};

/// The most nodes in a route. The battery levels of eight relays fill a forager's 24 bits.
const LONGEST_ROUTE: usize = 10;
/// The range of the first scout in hops, and what each further scout adds to it.
const TTL_STEP: u8 = 3;
const SCOUTS: u8 = 3;

#[derive(Debug)]
pub struct Bee {
    floor: Floor,
    /// For each peer, by how many its arrivals exceed the departures to it.
    surplus: [u8; MOST_NODES],
    /// For each peer, what its foragers are rated against.
    usual: [u16; MOST_NODES],
    /// The last forager's peer, and until when it may yet come back.
    away: (u8, Ms),
}

fn hop_wait(context: &Context, links: usize) -> Ms {
    context.hops(5 * links as u32) / 2
}

fn hop(context: &Context, is_relay: bool, waited: Ms, size: u8) -> Hop {
    let delay = waited + context.settings.frame_us.div_ceil(1000);
    Hop {
        is_relay,
        battery: context.battery,
        delay,
        tries: context.tries,
        bytes: size.into(),
    }
}

impl Bee {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            floor: Floor::default(),
            surplus: [0; MOST_NODES],
            usual: [0; MOST_NODES],
            away: (0, 0),
        }
    }

    fn receive_forager(&mut self, context: &mut Context, route: Route, info: u32, by: Kind) {
        let &[first, .., peer] = &route[..] else {
            return;
        };
        if route.len() > LONGEST_ROUTE {
            return;
        }
        let kind = context.settings.forager;
        let place = usize::from(peer) % MOST_NODES;
        // A request will need a reply, which counts as a waiting packet.
        let waiting = context.queue.waiting(peer) + usize::from(by == Kind::Request);
        let dances = match (kind, by) {
            (Type::Lifetime, _) => rating::lifetime(info, route.len() - 1),
            // A scout has measured nothing.
            (_, Kind::Found) => {
                rating::dances(if kind == Type::Basic { BEST } else { BEST / 2 }, waiting)
            }
            _ => rating::dances(rating::quality(kind, info, &mut self.usual[place]), waiting),
        };
        if first == context.own {
            self.surplus[place] = self.surplus[place].saturating_add(by.is_data().into());
            self.floor.add(
                context,
                Forager {
                    route,
                    info,
                    arrival: context.now,
                    dances,
                    is_stranded: by.is_data(),
                },
            );
            context.has_news = true;
        }
    }

    fn unpack(&mut self, context: &mut Context, mut tail: &[u8]) -> Option<()> {
        loop {
            let (&[count, low, middle, high, length], rest) = tail.split_first_chunk()?;
            let (route, rest) = rest.split_at_checked(length.into())?;
            for _ in 0..u32::from(count).min(2 * context.settings.swarm) {
                let info = u32::from_le_bytes([low, middle, high, 0]);
                self.receive_forager(
                    context,
                    message::route(route, context.nodes)?,
                    info,
                    Kind::Swarm,
                );
            }
            tail = rest;
        }
    }

    /// The youngest stranded forager leads as many others home as fit.
    fn swarm(&mut self, context: &mut Context, peer: u8) -> Option<()> {
        let is_surplus = |forager: &Forager| forager.is_stranded && forager.peer() == peer;
        let mut left =
            core::mem::take(&mut self.surplus[usize::from(peer) % MOST_NODES]).checked_sub(1)?;
        let youngest = self.floor.foragers.iter().rposition(is_surplus)?;
        let mut swarm = Message::new(Kind::Swarm, context.own, peer);
        swarm.follow(self.floor.foragers.remove(youngest).route);
        while let Some(Forager {
            mut route,
            mut info,
            ..
        }) = self.floor.remove(&|it| left > 0 && is_surplus(it))
        {
            let mut count = 1;
            while let Some(like) = self
                .floor
                .remove(&|it| count < left && it.is_stranded && it.route == route)
            {
                count += 1;
                info = like.info;
            }
            left -= count;
            route.reverse();
            if swarm.tail.len() + 5 + route.len() <= swarm.tail.capacity() {
                let [low, middle, high, _] = info.to_le_bytes();
                let _ =
                    swarm
                        .tail
                        .extend_from_slice(&[count, low, middle, high, route.len() as u8]);
                let _ = swarm.tail.extend_from_slice(&route);
            }
        }
        scouting::send(context, swarm);
        Some(())
    }
}

impl Protocol for Bee {
    fn first_hop(
        &mut self,
        context: &mut Context,
        packet: &mut Message,
        _: Option<&dyn Atlas>,
    ) -> Option<u8> {
        let route = self.floor.take(context, packet.target)?;
        let surplus = &mut self.surplus[usize::from(packet.target) % MOST_NODES];
        *surplus = surplus.saturating_sub(1);
        // Only the youngest are still in surplus.
        let stranded = self
            .floor
            .foragers
            .iter_mut()
            .rev()
            .filter(|it| it.is_stranded && it.peer() == packet.target);
        for forager in stranded.skip((*surplus).into()) {
            forager.is_stranded = false;
        }
        self.away = (
            packet.target,
            context.now + hop_wait(context, route.len() - 1),
        );
        packet.follow(route)
    }

    /// Its first attempt is to wait for the last forager's return.
    fn search(&mut self, context: &mut Context, target: u8, attempts: u8) -> Option<Ms> {
        match attempts {
            0 => Some(if self.away.0 == target {
                self.away.1.saturating_sub(context.now)
            } else {
                0
            }),
            1..=SCOUTS => {
                scouting::begin(context, target, TTL_STEP * attempts);
                Some(hop_wait(context, (TTL_STEP * attempts).into()))
            }
            _ => None,
        }
    }

    fn hear(&mut self, context: &mut Context, _: u8, message: &Message, tail: &[u8]) {
        if message.kind == Kind::Search {
            let knows = self
                .floor
                .peek(context, message.target)
                .filter(|_| context.settings.caches_scouts);
            if let Some(mut answer) = scouting::hear(context, message, knows, LONGEST_ROUTE) {
                // Its own battery stands for those of the relays beyond it.
                for _ in 1..answer.at {
                    answer.marks[0] =
                        rating::collect(Type::Lifetime, answer.marks[0], &hop(context, true, 0, 0));
                }
                scouting::send(context, answer);
            }
        } else if message.target == context.own {
            self.receive_forager(context, message.way_back(), message.marks[0], message.kind);
            if message.kind == Kind::Swarm {
                self.unpack(context, tail);
            }
        }
    }

    fn work(&mut self, context: &mut Context) -> Ms {
        let mut next = NEVER;
        let mut place = 0;
        while let Some(forager) = self.floor.foragers.get_mut(place) {
            let peer = forager.peer();
            let due = forager.arrival + context.settings.life_ms / 2;
            let surplus = self.surplus[usize::from(peer) % MOST_NODES];
            place += 1;
            if !forager.is_stranded {
                continue;
            } else if u32::from(surplus) >= context.settings.swarm
                || surplus > 0 && due <= context.now
            {
                self.swarm(context, peer);
                place = 0;
            } else if due <= context.now {
                forager.is_stranded = false;
            } else {
                next = next.min(due);
            }
        }
        next
    }

    fn prepare_try(
        &mut self,
        context: &mut Context,
        message: &mut Message,
        waited: Ms,
        _: (&mut Bytes, usize),
    ) -> bool {
        if message.kind != Kind::Search {
            let hop = hop(context, message.at > 0, waited, message.size);
            message.marks[0] = rating::collect(context.settings.forager, message.marks[0], &hop);
        }
        true
    }

    /// The forager is lost with its packet, and nobody is told.
    fn handle_break(&mut self, _: &mut Context, next: u8, _: &mut Message) -> bool {
        while self
            .floor
            .remove(&|forager| forager.route.get(1) == Some(&next))
            .is_some()
        {}
        false
    }
}
