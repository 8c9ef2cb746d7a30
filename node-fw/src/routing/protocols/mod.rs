//! The protocols, and what the node asks of each.

mod aodv;
mod bee;
mod dsdv;
mod dsr;
pub mod link_state;
mod scouting;

use tidelab_proto::link::{Load, RoutingProtocol};

use self::link_state::{LinkState, Strategy};
use super::context::Context;
use super::message::Message;
use super::{Atlas, Ms, NEVER};
use crate::frame::Bytes;

/// The protocols that this firmware can run.
///
/// On the wire a protocol is an open integer, so a match on it needs a catch-all arm. The only such
/// match is in [`Self::from_wire`], which refuses what it does not list. Every other match is on
/// this enum, and the compiler finds a missing arm.
#[derive(Debug, Clone, Copy)]
enum KnownProtocol {
    LinkState(Strategy),
    Aodv,
    Dsr,
    Dsdv,
    BeeAdHoc,
}

impl KnownProtocol {
    fn from_wire(protocol: RoutingProtocol) -> Option<Self> {
        Some(match protocol {
            RoutingProtocol::MultiCriteria => Self::LinkState(Strategy::MultiCriteria),
            RoutingProtocol::HopCount => Self::LinkState(Strategy::HopCount),
            RoutingProtocol::MaxMinEnergy => Self::LinkState(Strategy::MaxMinEnergy),
            RoutingProtocol::LeachC => Self::LinkState(Strategy::LeachC),
            RoutingProtocol::Aodv => Self::Aodv,
            RoutingProtocol::Dsr => Self::Dsr,
            RoutingProtocol::Dsdv => Self::Dsdv,
            RoutingProtocol::Beeadhoc => Self::BeeAdHoc,
            _ => return None,
        })
    }
}

/// A routing protocol. A message that carries a route is passed along it without the protocol's
/// help.
pub trait Protocol {
    /// The first hop for a packet that waits here. It may put a route into the packet.
    fn first_hop(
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

    /// Handles a message for this node or for all. `tail` is what follows its header.
    fn hear(&mut self, context: &mut Context, from: u8, message: &Message, tail: &[u8]);

    /// Notes that a neighbour was heard, whichever node its frame was for.
    fn overhear(&mut self, _: &mut Context, _from: u8) {}

    /// Does what is due, and returns when more will be.
    fn work(&mut self, _: &mut Context) -> Ms {
        NEVER
    }

    /// Completes a copy of a message for one try, and may add a tail of up to so many bytes.
    /// Returns whether a broadcast still has anything to say.
    fn prepare_try(
        &mut self,
        _: &mut Context,
        _: &mut Message,
        _waited: Ms,
        _tail: (&mut Bytes, usize),
    ) -> bool {
        true
    }

    /// The link layer is done with a frame for one neighbour.
    fn handle_outcome(&mut self, _: &mut Context, _next: u8, _tries: u8, _was_acknowledged: bool) {}

    /// No try was acknowledged. Returns whether the packet is to wait for another route.
    fn handle_break(&mut self, context: &mut Context, next: u8, message: &mut Message) -> bool;
}

/// The state of the protocol that is running.
#[derive(Debug)]
#[allow(
    clippy::large_enum_variant,
    reason = "a node has no heap, and only one protocol"
)]
#[repr(u8)]
pub enum AnyProtocol {
    None,
    LinkState(LinkState),
    Aodv(aodv::Aodv),
    Dsr(dsr::Dsr),
    Dsdv(dsdv::Dsdv),
    Bee(bee::Bee),
}

impl AnyProtocol {
    /// Returns whether this firmware can run the protocol. A config with any other is refused.
    pub fn knows(protocol: RoutingProtocol) -> bool {
        KnownProtocol::from_wire(protocol).is_some()
    }

    /// Starts the protocol that the settings name. An unknown one starts nothing.
    #[inline(never)]
    pub fn start(&mut self, context: &mut Context, is_rejoining: bool) {
        let Some(protocol) = KnownProtocol::from_wire(context.settings.protocol) else {
            return;
        };
        // Each arm assigns for itself, so that the stack holds no second copy of the tables.
        match protocol {
            KnownProtocol::LinkState(strategy) => {
                *self = Self::LinkState(LinkState::new(context, strategy))
            }
            KnownProtocol::Aodv => *self = Self::Aodv(aodv::Aodv::new(context, is_rejoining)),
            KnownProtocol::Dsr => *self = Self::Dsr(dsr::Dsr::default()),
            KnownProtocol::Dsdv => *self = Self::Dsdv(dsdv::Dsdv::new(context)),
            KnownProtocol::BeeAdHoc => *self = Self::Bee(bee::Bee::new()),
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
