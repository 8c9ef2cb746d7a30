//! The dance floor, where foragers wait for packets. A good one recruits: it is cloned while it has
//! dances left.

use heapless::Vec;

use crate::routing::Ms;
use crate::routing::context::Context;
use crate::routing::message::Route;

#[derive(Debug, Clone)]
pub struct Forager {
    /// The route from this node to the forager's peer.
    pub route: Route,
    pub info: u32,
    pub arrival: Ms,
    pub dances: u8,
    /// It came with a packet, so its peer may be short of it.
    pub is_stranded: bool,
}

#[derive(Debug, Default)]
pub struct Floor {
    /// The waiting foragers, the oldest first.
    pub foragers: Vec<Forager, 96>,
}

impl Forager {
    pub fn peer(&self) -> u8 {
        self.route.last().copied().unwrap_or_default()
    }
}

impl Floor {
    fn pool(&self, peer: u8) -> impl Iterator<Item = usize> {
        (0..self.foragers.len()).filter(move |place| self.foragers[*place].peer() == peer)
    }

    /// Removes the first that fits.
    pub fn remove(&mut self, fits: &dyn Fn(&Forager) -> bool) -> Option<Forager> {
        Some(self.foragers.remove(self.foragers.iter().position(fits)?))
    }

    pub fn expire(&mut self, context: &Context) {
        while self
            .remove(&|forager| forager.arrival + context.settings.life_ms <= context.now)
            .is_some()
        {}
    }

    /// Adds a forager, unless its peer has enough already. A full floor drops its oldest first.
    pub fn add(&mut self, context: &Context, forager: Forager) {
        self.expire(context);
        if self.pool(forager.peer()).count() < 2 * context.settings.swarm as usize {
            if self.foragers.is_full() {
                self.remove(&|_| true);
            }
            let _ = self.foragers.push(forager);
        }
    }

    pub fn take(&mut self, context: &mut Context, peer: u8) -> Option<Route> {
        self.expire(context);
        let drawn = context.draw(self.pool(peer).count().checked_sub(1)? as u32);
        let place = self.pool(peer).nth(drawn as usize)?;
        let forager = self.foragers.get_mut(place)?;
        if forager.dances > 0 && context.now < forager.arrival + context.settings.life_ms / 2 {
            forager.dances -= 1;
            return Some(forager.route.clone());
        }
        Some(self.foragers.remove(place).route)
    }

    /// Returns the route of the youngest forager for this peer, without spending it.
    pub fn peek(&mut self, context: &Context, peer: u8) -> Option<Route> {
        self.expire(context);
        Some(
            self.foragers
                .iter()
                .rfind(|forager| forager.peer() == peer)?
                .route
                .clone(),
        )
    }
}
