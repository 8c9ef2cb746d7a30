//! The protocols, and what the node asks of each.

mod aodv;
mod bee;
mod dsdv;
mod dsr;
pub mod link_state;
mod scouting;

use tidelab_proto::link::{Load, RoutingProtocol as Name};

use self::link_state::LinkState;
use super::context::Context;
use super::message::Message;
use super::{Atlas, Ms, NEVER};
use crate::frame::Bytes;

/// A message that has a route is passed along it with no help from its protocol.
pub trait Protocol {
    /// The first hop for a packet that waits here. It may put a route into the packet.
    fn direct(
        &mut self,
        context: &mut Context,
        packet: &mut Message,
        atlas: Option<&dyn Atlas>,
    ) -> Option<u8>;

    /// The next hop for another node's packet that has no route in it.
    fn relay(&mut self, _: &mut Context, _from: u8, _packet: &mut Message) -> Option<u8> {
        None
    }

    /// Looks for a route, after so many attempts. Returns how long to wait for it, or `None` to
    /// give up.
    fn search(&mut self, context: &mut Context, _target: u8, _attempts: u8) -> Option<Ms> {
        Some(context.hops(8))
    }

    /// A message for this node or for all, with what follows its header.
    fn hear(&mut self, context: &mut Context, from: u8, message: &Message, tail: &[u8]);

    /// A frame for whichever node.
    fn overhear(&mut self, _: &mut Context, _from: u8) {}

    /// Does what is due, and returns when more will be.
    fn work(&mut self, _: &mut Context) -> Ms {
        NEVER
    }

    /// Completes a copy of a message for one try, and may add a tail of up to so many bytes.
    /// Returns whether a broadcast still has anything to say.
    fn leave(
        &mut self,
        _: &mut Context,
        _: &mut Message,
        _waited: Ms,
        _tail: (&mut Bytes, usize),
    ) -> bool {
        true
    }

    /// The link layer is done with a frame for one neighbour.
    fn account(&mut self, _: &mut Context, _next: u8, _tries: u8, _was_acknowledged: bool) {}

    /// No try was acknowledged. Returns whether the packet is to wait for another route.
    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool;
}

#[derive(Debug)]
#[allow(
    clippy::large_enum_variant,
    reason = "a node has no heap, and only one protocol"
)]
#[repr(u8)]
pub enum Chosen {
    None,
    LinkState(LinkState),
    Aodv(aodv::Aodv),
    Dsr(dsr::Dsr),
    Dsdv(dsdv::Dsdv),
    Bee(bee::Bee),
}

impl Chosen {
    pub fn knows(name: Name) -> bool {
        (Name::MultiCriteria.0..=Name::Beeadhoc.0).contains(&name.0)
    }

    #[inline(never)]
    pub fn start(&mut self, context: &mut Context, is_rejoining: bool) {
        match context.settings.protocol {
            Name::Aodv => *self = Self::Aodv(aodv::Aodv::new(context, is_rejoining)),
            Name::Dsr => *self = Self::Dsr(dsr::Dsr::default()),
            Name::Dsdv => *self = Self::Dsdv(dsdv::Dsdv::new(context)),
            Name::Beeadhoc => *self = Self::Bee(bee::Bee::new()),
            _ => *self = Self::LinkState(LinkState::new(context)),
        }
    }

    pub fn protocol(&mut self) -> Option<&mut dyn Protocol> {
        Some(match self {
            Self::None => return None,
            Self::LinkState(state) => state,
            Self::Aodv(aodv) => aodv,
            Self::Dsr(dsr) => dsr,
            Self::Dsdv(dsdv) => dsdv,
            Self::Bee(bee) => bee,
        })
    }

    pub fn link_state(&self) -> Option<&LinkState> {
        if let Self::LinkState(state) = self {
            Some(state)
        } else {
            None
        }
    }

    pub fn take_forecast(&mut self, load: &Load) -> bool {
        if let Self::LinkState(state) = self {
            state.forecast.take(load)
        } else {
            true
        }
    }
}
