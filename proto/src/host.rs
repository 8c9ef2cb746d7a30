//! The messages and the gRPC service as a host sees them.
//!
//! `link.proto` is generated twice: without allocation for the node ([`crate::link`]), and by
//! prost for gRPC ([`link`]). The two meet in the wire format, so a new field needs no new code.

use micropb::{MessageDecode, MessageEncode, PbEncoder};

#[allow(clippy::all)]
pub mod link {
    include!(concat!(env!("OUT_DIR"), "/tidelab.link.rs"));
}

#[allow(clippy::all)]
pub mod agent {
    include!(concat!(env!("OUT_DIR"), "/tidelab.agent.rs"));
}

/// A node's message as the host's type of the same name.
pub fn to_host<Host: prost::Message + Default>(message: &impl MessageEncode) -> Host {
    let mut encoder = PbEncoder::new(Vec::with_capacity(64));
    let Ok(()) = message.encode(&mut encoder);
    Host::decode(encoder.into_writer().as_slice()).expect("both types come from one definition")
}

/// A host's message as the node's type of the same name. `None` if it outgrows the node's limits.
pub fn to_node<Node: MessageDecode + Default>(message: &impl prost::Message) -> Option<Node> {
    let mut converted = Node::default();
    converted.decode_from_bytes(&message.encode_to_vec()).ok()?;
    Some(converted)
}
