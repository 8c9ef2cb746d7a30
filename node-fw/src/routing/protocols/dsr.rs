//! DSR, after RFC 4728: a cache of paths, replies from it, route errors and salvaging. It learns
//! from what it relays, and not from what it overhears. An error's first mark has the two ends of
//! the broken link.

use heapless::Vec;

use super::{Protocol, scouting};
use crate::routing::context::Context;
use crate::routing::message::{Kind, LONGEST_ROUTE, Message, Route};
use crate::routing::{Atlas, Ms};

/// The RFC's times, as multiples of a hop of 40 ms: a request that is not passed on, and the first
/// and the longest wait for one that is.
const NEIGHBOURS_WAIT: u32 = 2;
const FIRST_WAIT: u32 = 12;
const LONGEST_WAIT: u32 = 250;
const MOST_REQUESTS: u8 = 16;
/// How often a packet may be given a new route on its way. Its `ttl` holds the count.
const MOST_SALVAGES: u8 = 3;
/// How long an unused path is kept: the RFC's `RouteCacheTimeout`.
const CACHE_LIFE: Ms = 300_000;

#[derive(Debug, Default)]
pub struct Dsr {
    /// Each begins at this node, and has the time of its last use. The oldest is first.
    paths: Vec<(Route, Ms), 64>,
}

impl Dsr {
    fn learn(&mut self, context: &mut Context, path: Route) {
        if path.len() < 2 {
            return;
        }
        let known = self
            .paths
            .iter()
            .position(|(known, _)| known.starts_with(&path));
        context.has_news |= known.is_none();
        // A known path moves to the end. A new one replaces the oldest if there is no room.
        let path = match known {
            Some(place) => self.paths.remove(place).0,
            None => {
                if self.paths.is_full() {
                    self.paths.remove(0);
                }
                path
            }
        };
        let _ = self.paths.push((path, context.now));
    }

    /// Returns the shortest cached route to `target`, and of equal ones the latest.
    fn find(&self, context: &Context, target: u8) -> Option<Route> {
        let mut best = None::<&[u8]>;
        let life = CACHE_LIFE.max(context.settings.life_ms);
        for (path, _) in self
            .paths
            .iter()
            .filter(|(_, used)| used + life > context.now)
        {
            if let Some(end @ 1..) = path.iter().position(|node| *node == target)
                && best.is_none_or(|best| end < best.len())
            {
                best = path.get(..=end);
            }
        }
        Route::from_slice(best?).ok()
    }

    fn cut(&mut self, link: [u8; 2]) {
        for (path, _) in &mut self.paths {
            if let Some(end) = path
                .windows(2)
                .position(|ends| ends == link || ends == [link[1], link[0]])
            {
                path.truncate(end + 1);
            }
        }
    }
}

impl Protocol for Dsr {
    fn first_hop(
        &mut self,
        context: &mut Context,
        packet: &mut Message,
        _: Option<&dyn Atlas>,
    ) -> Option<u8> {
        let route = self.find(context, packet.target)?;
        self.learn(context, route.clone());
        packet.follow(route)
    }

    fn search(&mut self, context: &mut Context, target: u8, attempts: u8) -> Option<Ms> {
        let (ttl, wait) = match attempts {
            0 => (1, NEIGHBOURS_WAIT),
            1..=MOST_REQUESTS => (
                LONGEST_ROUTE as u8,
                LONGEST_WAIT.min(FIRST_WAIT << (attempts - 1)),
            ),
            _ => return None,
        };
        scouting::begin(context, target, ttl);
        Some(context.hops(wait))
    }

    fn hear(&mut self, context: &mut Context, _: u8, message: &Message, _: &[u8]) {
        if message.kind == Kind::Search {
            let mut back = message.route.clone();
            if !back.contains(&context.own) && back.push(context.own).is_ok() {
                back.reverse();
                self.learn(context, back);
            }
            let knows = self.find(context, message.target);
            if let Some(answer) = scouting::hear(context, message, knows, LONGEST_ROUTE) {
                scouting::send(context, answer);
            }
            return;
        }
        let back = message.way_back();
        if back.first() == Some(&context.own) {
            self.learn(context, back);
        }
        if message.kind == Kind::Error {
            self.cut([message.marks[0] as u8, (message.marks[0] >> 8) as u8]);
        }
    }

    /// Section 8.3.4, and the salvaging of 8.3.6.
    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool {
        self.cut([context.own, next]);
        let route = message.way_back();
        if let &[_, .., start] = &route[..]
            && message.kind != Kind::Error
        {
            let marks = [u32::from(context.own) | u32::from(next) << 8, 0];
            scouting::send(
                context,
                Message {
                    marks,
                    route,
                    ..Message::new(Kind::Error, context.own, start)
                },
            );
        }
        if message.source == context.own {
            return true;
        }
        message.ttl = message.ttl.saturating_add(1);
        message.ttl <= MOST_SALVAGES && self.find(context, message.target).is_some()
    }
}
