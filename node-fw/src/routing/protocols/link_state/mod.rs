//! The four protocols that choose a whole route at its source from the state of all links:
//! `multi-criteria`, `hop-count`, `max-min-energy` and `leach-c`. They differ only in that choice.
//!
//! Each node issues its row once in a period, and sooner when its neighbours change. Rows spread in
//! adverts, whose `ttl` counts them. With the simulator's global knowledge, none is sent.

mod atlas;
mod clusters;
mod cost;
mod forecast;
mod neighbours;
mod paths;
mod rows;

use heapless::Vec;

pub use self::atlas::{Atlas, Edge, Place, Vertex};
use self::cost::Weights;
use self::forecast::Forecast;
pub use self::forecast::{AMPLE_MARGIN, MOST_FORECAST};
use self::neighbours::{DECAY, Neighbours};
use self::rows::Rows;
use super::Protocol;
use crate::frame::Bytes;
use crate::routing::context::Context;
use crate::routing::message::{Kind, Message, Route};
use crate::routing::{Ms, NEVER, link};

/// A node issues at most so many rows in a period, and about so many adverts.
const ROWS_IN_A_PERIOD: u32 = 5;
const ADVERTS_IN_A_PERIOD: u32 = 20;
/// A node with no more neighbours than this repeats rows, since another node's advert seldom makes
/// up for a lost one.
const FEW_NEIGHBOURS: usize = 4;

/// How a source chooses among the routes that the link state allows.
#[derive(Debug, Clone, Copy)]
pub enum Strategy {
    /// Takes the least weighted sum of link costs.
    MultiCriteria,
    /// Takes the fewest hops.
    HopCount,
    /// Takes the route whose weakest relay has the most energy left.
    MaxMinEnergy,
    /// Goes through the head of the source's cluster.
    LeachC,
}

#[derive(Debug)]
pub struct LinkState {
    strategy: Strategy,
    rows: Rows,
    neighbours: Neighbours,
    pub forecast: Forecast,
    /// The routes that were chosen lately, each with the time at which it expires. The oldest is
    /// first.
    cache: Vec<(Route, Ms), 10>,
    load: f32,
    /// The weight of energy as it was last used, if the weights adapt.
    pub energy_weight: Option<f32>,
    /// The head of its cluster, and the round in which that was chosen.
    head: Option<(u8, u32)>,
    version: u32,
    adverts: u8,
    next_period: Ms,
    next_advert: Ms,
    /// The time up to which load and congestion have decayed. It counts tenths of the cache's time,
    /// which are the paper's seconds.
    decayed: u32,
}

impl LinkState {
    #[inline(always)]
    pub fn new(context: &mut Context, strategy: Strategy) -> Self {
        Self {
            strategy,
            next_period: context.now + context.draw(context.settings.advert_ms / ROWS_IN_A_PERIOD),
            rows: Rows::new(context.nodes, link::tail_room(context)),
            neighbours: Neighbours::default(),
            forecast: Forecast::default(),
            cache: Vec::new(),
            load: 0.0,
            energy_weight: None,
            head: None,
            version: 0,
            adverts: 0,
            next_advert: NEVER,
            decayed: 0,
        }
    }

    pub fn strain(&self, towards: u8) -> (f32, f32) {
        (
            self.load,
            self.neighbours
                .edges()
                .find(|edge| edge.to == towards)
                .map_or(0.0, |edge| edge.congestion),
        )
    }

    fn write_row(&mut self, context: &Context, is_silent: bool) {
        let vertex = Vertex {
            energy: context.battery,
            load: self.load,
            place: context.settings.place.map(Place),
        };
        self.rows.write(
            context.own,
            self.version as u16,
            vertex,
            &self.neighbours,
            is_silent,
        );
    }

    fn choose(
        &mut self,
        context: &Context,
        target: u8,
        global: Option<&dyn Atlas>,
    ) -> Option<Route> {
        self.write_row(context, true);
        let atlas = global.unwrap_or(&self.rows);
        let settings = &context.settings;
        let own = context.own;
        let nodes = context.nodes;
        let ends = [context.own, target];
        atlas.vertex(target)?;
        match self.strategy {
            Strategy::MultiCriteria => {
                let mut weights = Weights([0.0; 6]);
                for (weight, given) in weights.0.iter_mut().zip(&settings.weights) {
                    *weight = given.max(0.0);
                }
                if settings.adapts {
                    weights = weights.adapted(atlas, nodes);
                    self.energy_weight = Some(weights.0[0]);
                }
                let margin = |from, edge: &Edge| self.forecast.margin(from, edge.to);
                paths::lightest(atlas, nodes, ends, &|(node, from), edge, to| {
                    weights.cost(from, edge, to, margin(node, edge))
                })
            }
            Strategy::MaxMinEnergy => paths::strongest(atlas, nodes, ends),
            Strategy::LeachC => {
                let round = context.now / (3 * settings.cache_ms);
                let head = self
                    .head
                    .filter(|(head, chosen)| *chosen == round && atlas.vertex(*head).is_some());
                let head = head.map_or_else(
                    || clusters::head(atlas, nodes, own, settings.heads),
                    |(head, _)| head,
                );
                self.head = Some((head, round));
                by_way_of(atlas, nodes, ends, head).or_else(|| paths::shortest(atlas, nodes, ends))
            }
            Strategy::HopCount => paths::shortest(atlas, nodes, ends),
        }
    }
}

/// Returns a route through the cluster's `head`, which ends where it first meets its target.
/// Returns `None` if it is too long, or needs a doubtful link.
fn by_way_of(atlas: &dyn Atlas, nodes: u8, [start, target]: [u8; 2], head: u8) -> Option<Route> {
    let leg = |ends| {
        paths::cheapest(atlas, nodes, ends, &|cost, _, edge, _| {
            cost + 1.0 / f32::from(edge.quality > 0.0)
        })
    };
    let mut route = leg([start, head])?.0;
    match route.iter().position(|node| *node == target) {
        Some(end) => route.truncate(end + 1),
        None => route
            .extend_from_slice(leg([head, target])?.0.get(1..)?)
            .ok()?,
    }
    Some(route)
}

impl Protocol for LinkState {
    fn first_hop(
        &mut self,
        context: &mut Context,
        packet: &mut Message,
        global: Option<&dyn Atlas>,
    ) -> Option<u8> {
        let is_for_it = |(route, end): &&(Route, Ms)| {
            route.last() == Some(&packet.target) && *end > context.now
        };
        if let Some((route, _)) = self.cache.iter().find(is_for_it) {
            return packet.follow(route.clone());
        }
        let route = self.choose(context, packet.target, global)?;
        if self.cache.is_full() {
            self.cache.remove(0);
        }
        let _ = self
            .cache
            .push((route.clone(), context.now + context.settings.cache_ms));
        packet.follow(route)
    }

    fn hear(&mut self, context: &mut Context, from: u8, message: &Message, tail: &[u8]) {
        if message.kind == Kind::Advert {
            self.neighbours.hear_advert(from, message.ttl);
            context.has_news |= self.rows.take(context.own, tail);
        }
    }

    fn overhear(&mut self, context: &mut Context, from: u8) {
        if !context.settings.knows_all {
            self.neighbours.hear(from, self.rows.most_links);
        }
    }

    fn work(&mut self, context: &mut Context) -> Ms {
        let now = context.now;
        let period = context.settings.advert_ms;
        let second = context.settings.cache_ms / 10;
        let last_decayed = core::mem::replace(&mut self.decayed, now / second);
        for _ in 0..self.decayed.saturating_sub(last_decayed).min(50) {
            self.load *= DECAY;
            self.neighbours.decay();
        }
        let is_period = self.next_period <= now;
        let spacing = period / ROWS_IN_A_PERIOD;
        if is_period {
            self.next_period = now + period - period / 8 + context.draw(period / 4);
            self.neighbours.age();
            self.rows.age();
        }
        let next_second = (self.decayed + 1) * second;
        if context.settings.knows_all {
            return next_second;
        }
        self.neighbours.have_changed |= is_period;
        if self.neighbours.have_changed && self.version <= now / spacing {
            self.version = now / spacing + 1;
            self.neighbours.have_changed = false;
            self.write_row(context, false);
        }
        if self.next_advert <= now {
            self.next_advert = NEVER;
            context.announce(Kind::Advert);
        } else if self.next_advert == NEVER
            && !context.queue.has(Kind::Advert)
            && self.rows.has_unsent()
        {
            self.next_advert = now + 1 + context.draw(2 * period / ADVERTS_IN_A_PERIOD);
        }
        self.next_period.min(self.next_advert).min(next_second)
    }

    fn prepare_try(
        &mut self,
        _: &mut Context,
        message: &mut Message,
        _: Ms,
        (tail, room): (&mut Bytes, usize),
    ) -> bool {
        if message.kind != Kind::Advert {
            return true;
        }
        self.rows.fill(
            tail,
            room,
            self.neighbours.edges().count() <= FEW_NEIGHBOURS,
        );
        self.adverts = self.adverts.wrapping_add((!tail.is_empty()).into());
        message.ttl = self.adverts;
        !tail.is_empty()
    }

    fn handle_outcome(
        &mut self,
        context: &mut Context,
        next: u8,
        tries: u8,
        was_acknowledged: bool,
    ) {
        if context.settings.knows_all {
            self.neighbours.hear(next, neighbours::MOST);
        }
        self.neighbours
            .handle_outcome(next, tries, was_acknowledged);
        self.load = (self.load + context.settings.load_step).clamp(0.0, 1.0);
    }

    /// As in the paper, a source hears nothing of a break further on, and keeps its route until
    /// that expires.
    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool {
        for (_, end) in self
            .cache
            .iter_mut()
            .filter(|(route, _)| route.get(1) == Some(&next))
        {
            *end = 0;
        }
        message.source == context.own
    }
}
