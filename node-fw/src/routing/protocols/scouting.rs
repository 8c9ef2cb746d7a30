//! A search that records its way, and the answer that takes that way back. DSR and BeeAdHoc share
//! them.

use crate::routing::context::Context;
use crate::routing::message::{EVERYONE, Kind, Message, Route};

pub fn begin(context: &mut Context, target: u8, ttl: u8) {
    let mut search = Message {
        ttl,
        ..Message::new(Kind::Search, context.own, target)
    };
    let _ = search.route.push(context.own);
    context.flood(search);
}

/// The target answers every copy. Another node answers from the route that it `knows`, or passes
/// the first copy on. No route gets more than `longest` nodes. Returns the answer, for the caller
/// to send.
pub fn hear(
    context: &mut Context,
    search: &Message,
    knows: Option<Route>,
    longest: usize,
) -> Option<Message> {
    let own = context.own;
    let mut route = search.route.clone();
    if route.first() != Some(&search.source) || route.contains(&own) || route.len() >= longest {
        return None;
    }
    let rest = if search.target == own {
        Route::from_slice(&[own]).ok()
    } else if context.searches_seen.is_new(search.source, search.number) {
        knows.filter(|rest| {
            route.len() + rest.len() <= longest && !rest.iter().any(|node| route.contains(node))
        })
    } else {
        return None;
    };
    let Some(rest) = rest else {
        if search.ttl > 1 && route.push(own).is_ok() {
            context.send(
                Message {
                    ttl: search.ttl - 1,
                    route,
                    ..search.clone()
                },
                Some(EVERYONE),
            );
        }
        return None;
    };
    route.extend_from_slice(&rest).ok()?;
    route.reverse();
    Some(Message {
        route,
        at: rest.len() as u8 - 1,
        ..Message::new(Kind::Found, search.target, search.source)
    })
}

/// Sends a message to the next node on its route.
pub fn send(context: &mut Context, message: Message) {
    if let Some(next) = message.next() {
        context.send(message, Some(next));
    }
}
