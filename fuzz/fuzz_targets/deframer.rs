//! Any bytes on the serial line, in both directions, and on into a node.
#![no_main]

use crc::{CRC_32_ISCSI, Crc};
use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_node::Node;
use tidelab_node::serial::{self, Board};
use tidelab_proto::framing::{Deframer, Message, frame};
use tidelab_proto::link::{Hello, HostMessage, NodeMessage};

struct AnyRadio;

impl Board for AnyRadio {
    fn hello(&self) -> Hello {
        Hello::default()
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        Ok(radio)
    }
}

/// The messages in `bytes`. Whatever those were, a sound frame after them must come through.
fn messages<M: Message>(bytes: &[u8], sound: &M) -> Vec<M> {
    let (mut deframer, sound) = (Deframer::default(), frame(sound));
    let mut found: Vec<M> = bytes
        .iter()
        .chain(&sound)
        .filter_map(|&byte| deframer.push(byte)?.ok())
        .collect();
    assert_eq!(found.pop().map(|last| frame(&last)), Some(sound));
    for message in &found {
        let again: Option<M> = frame(message)
            .iter()
            .find_map(|&byte| deframer.push(byte)?.ok());
        assert_eq!(again.map(|again| frame(&again)), Some(frame(message)));
    }
    found
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Once as they are, and once with a right check, which the fuzzer would never find.
    let checked = [
        bytes,
        &Crc::<u32>::new(&CRC_32_ISCSI).checksum(bytes).to_le_bytes(),
    ]
    .concat();
    let line = [bytes, &[0], &cobs::encode_vec(&checked), &[0]].concat();
    messages(
        &line,
        &NodeMessage {
            request: 7,
            body: None,
        },
    );

    let mut node = Node::default();
    for message in messages(
        &line,
        &HostMessage {
            request: 7,
            body: None,
        },
    ) {
        let request = message.request;
        assert_eq!(
            serial::answer(&mut node, &mut AnyRadio, NodeTime(1000), message).request,
            request
        );
        for _ in 0..3 {
            let now = node.poll_timeout().unwrap_or_default().max(NodeTime(1000));
            node.handle_timeout(now);
            if node.poll_transmit(now).is_some() {
                node.handle_transmit_done(now, true);
            }
        }
    }
});
