//! What tidelab's parts say to each other: the serial link between agent and node, and, with the
//! `host` feature, the gRPC service between controller and agent.

#![cfg_attr(not(any(feature = "host", test)), no_std)]

pub mod framing;
#[cfg(feature = "host")]
pub mod host;

#[allow(clippy::all, nonstandard_style, unused, irrefutable_let_patterns)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/link.rs"));
}

/// The messages of `link.proto`, with no allocation.
pub mod link {
    pub use crate::generated::tidelab_::link_::*;
    pub use crate::generated::tidelab_::link_::{
        Config_::Mode, Event_::What, HostMessage_::Body as HostBody,
        NodeMessage_::Body as NodeBody, Radio_::Modulation,
    };

    /// The value of [`Hello::protocol`].
    pub const PROTOCOL: u32 = 1;
}

/// The messages of `air.proto`.
pub mod air {
    pub use crate::generated::tidelab_::air_::*;
    pub use crate::generated::tidelab_::air_::{FromRadio_::News, ToRadio_::Order};
}
