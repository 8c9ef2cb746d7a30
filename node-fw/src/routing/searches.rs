//! Finds routes for the packets that wait, with one search at a time for each target.

use heapless::Vec;

use super::context::Context;
use super::protocols::Protocol;
use super::{Atlas, Ms, NEVER};

#[derive(Debug)]
struct Search {
    target: u8,
    /// The attempts made so far. It returns to 0 when the protocol gives up and the search rests.
    attempts: u8,
    due: Ms,
}

#[derive(Debug)]
pub struct Searches(Vec<Search, 24>);

impl Searches {
    pub const NONE: Self = Self(Vec::new());

    pub fn deadline(&self) -> Ms {
        self.0.iter().map(|search| search.due).fold(NEVER, Ms::min)
    }

    pub fn work(
        &mut self,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        atlas: Option<&dyn Atlas>,
    ) {
        if !core::mem::take(&mut context.has_news) && self.deadline() > context.now {
            return;
        }
        let now = context.now;
        self.route_waiting(now, context, protocol, atlas);
        self.repeat_due(now, context, protocol);
    }

    /// Gives each waiting packet its first hop, or else notes that its target needs a search.
    fn route_waiting(
        &mut self,
        now: Ms,
        context: &mut Context,
        protocol: &mut dyn Protocol,
        atlas: Option<&dyn Atlas>,
    ) {
        let mut unreached = None;
        for place in 0..context.queue.jobs.len() {
            let Some(job) = context
                .queue
                .jobs
                .get(place)
                .filter(|job| job.next.is_none())
            else {
                continue;
            };
            let mut message = job.message.clone();
            let target = message.target;
            let next = if unreached == Some(target) {
                None
            } else {
                protocol.first_hop(context, &mut message, atlas)
            };
            let known = self.0.iter().position(|search| search.target == target);
            match (next, known) {
                (Some(_), Some(known)) => _ = self.0.swap_remove(known),
                (None, None) => {
                    _ = self.0.push(Search {
                        target,
                        attempts: 0,
                        due: now,
                    })
                }
                _ => {}
            }
            match context.queue.jobs.get_mut(place).filter(|_| next.is_some()) {
                Some(job) => {
                    job.message = message;
                    job.next = next;
                }
                None => unreached = Some(target),
            }
        }
    }

    /// Makes the next attempt of each search that is due. If the protocol gives up, the packets
    /// that wait for that target are dropped.
    fn repeat_due(&mut self, now: Ms, context: &mut Context, protocol: &mut dyn Protocol) {
        while let Some(place) = self.0.iter().position(|search| search.due <= now) {
            let Search {
                target, attempts, ..
            } = self.0.swap_remove(place);
            if context.queue.waiting(target) == 0 {
                continue;
            }
            let search = match protocol.search(context, target, attempts) {
                Some(wait) => Search {
                    target,
                    attempts: attempts.saturating_add(1),
                    due: now + wait.max(1),
                },
                None => {
                    context
                        .queue
                        .discard(&|job| job.next.is_none() && job.message.target == target);
                    Search {
                        target,
                        attempts: 0,
                        due: now + context.settings.rest_ms,
                    }
                }
            };
            let _ = self.0.push(search);
        }
    }
}
