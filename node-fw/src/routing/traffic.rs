//! The traffic source and sink of all protocols. It reports each packet as it is offered, and as it
//! arrives.

use fastrand::Rng;
use tidelab_proto::link::{Offer, Receipt, What};

use super::context::Context;
use super::message::{Kind, Message};
use super::seen::Seen;
use super::{MOST_FLOWS, Ms, NEVER};

#[derive(Debug)]
pub struct Traffic {
    /// For each flow: when its next packet is due, and its target.
    flows: [(Ms, u8); MOST_FLOWS],
    delivered: Seen,
}

impl Traffic {
    /// Draws each flow's phase and target. The draws depend only on the campaign and the node, so
    /// that all protocols get the same packets.
    pub fn new(context: &Context, tag: u32) -> Self {
        let mut random = Rng::with_seed(u64::from(tag << 8 | u32::from(context.own)));
        let settings = &context.settings;
        let mut flows = [(NEVER, 0); MOST_FLOWS];
        for (flow, (due, target)) in settings.flows.iter().zip(&mut flows) {
            let other =
                (u32::from(context.own) + 1 + random.u32(..=settings.nodes - 2)) % settings.nodes;
            let first = settings.from_ms + random.u32(..=flow.every_ms - 1);
            *due = first
                + context
                    .now
                    .saturating_sub(first)
                    .next_multiple_of(flow.every_ms);
            *target = flow.target.unwrap_or(other) as u8;
        }
        Self {
            flows,
            delivered: Seen::NONE,
        }
    }

    pub fn deadline(&self, context: &Context) -> Ms {
        self.flows
            .iter()
            .map(|(due, _)| *due)
            .filter(|due| *due < context.settings.to_ms)
            .fold(NEVER, Ms::min)
    }

    pub fn work(&mut self, context: &mut Context, report: &mut dyn FnMut(What)) {
        for (place, (due, target)) in self.flows.iter_mut().enumerate() {
            let Some(&flow) = context.settings.flows.get(place) else {
                return;
            };
            if *due <= context.now && *due < context.settings.to_ms {
                // What a stall has passed over is not made up for.
                *due += (context.now - *due + 1).next_multiple_of(flow.every_ms);
                let kind = if flow.asks { Kind::Request } else { Kind::Data };
                report(offer(
                    context,
                    (kind, *target, flow.size as u8),
                    Some(place as u32),
                    None,
                ));
            }
        }
    }

    pub fn deliver(
        &mut self,
        context: &mut Context,
        message: &Message,
        report: &mut dyn FnMut(What),
    ) {
        if !self.delivered.is_new(message.source, message.number) {
            return;
        }
        let seq = context.settings.first_seq.wrapping_add(message.number);
        report(What::Receipt(Receipt {
            seq,
            source: message.source.into(),
            hops: message.hops.into(),
        }));
        if message.kind == Kind::Request {
            report(offer(
                context,
                (Kind::Reply, message.source, message.size),
                None,
                Some(seq),
            ));
        }
    }
}

fn offer(
    context: &mut Context,
    (kind, target, size): (Kind, u8, u8),
    flow: Option<u32>,
    answers: Option<u32>,
) -> What {
    let number = context.next_number();
    context.send(
        Message {
            number,
            size,
            ..Message::new(kind, context.own, target)
        },
        None,
    );
    let seq = context.settings.first_seq.wrapping_add(number);
    What::Offer(Offer {
        seq,
        destination: target.into(),
        size: size.into(),
        flow,
        answers,
    })
}
