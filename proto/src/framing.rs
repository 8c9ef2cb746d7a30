//! Serial framing: `00`, then the COBS encoding of a message and its CRC-32C, then `00`.
//!
//! The leading zero ends whatever noise came before, so noise costs only the frames it touches.

use crc::{CRC_32_ISCSI, Crc};
use heapless::Vec;
use micropb::{MessageDecode, MessageEncode, PbEncoder};

use crate::air::{FromRadio, ToRadio};
use crate::link::{HostMessage, NodeMessage};

/// The longest message, in bytes.
pub const MAX_MESSAGE: usize = 700;
const CHECK_BYTES: usize = 4;
const MAX_ENCODED: usize = cobs::max_encoding_length(MAX_MESSAGE + CHECK_BYTES);
const CHECK: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// The bytes of one frame, delimiters included.
pub type Frame = Vec<u8, { MAX_ENCODED + 2 }>;

/// A message of the serial link.
pub trait Message: MessageEncode + MessageDecode + Default {}
impl Message for HostMessage {}
impl Message for NodeMessage {}
impl Message for ToRadio {}
impl Message for FromRadio {}

pub fn frame<M: Message>(message: &M) -> Frame {
    const { assert!(matches!(M::MAX_SIZE, Ok(size) if size <= MAX_MESSAGE)) };
    let mut encoder = PbEncoder::new(Vec::<u8, { MAX_MESSAGE + CHECK_BYTES }>::new());
    // Neither write can fail: the size is checked above, at compile time.
    let _ = message.encode(&mut encoder);
    let mut body = encoder.into_writer();
    let _ = body.extend_from_slice(&CHECK.checksum(&body).to_le_bytes());

    let mut frame = Frame::from_array([0; MAX_ENCODED + 2]);
    let length = cobs::encode(&body, &mut frame[1..]);
    frame.truncate(length + 1);
    let _ = frame.push(0);
    frame
}

/// Bytes between two delimiters that were no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Noise;

/// Finds the messages in a stream of bytes.
#[derive(Debug, Default)]
pub struct Deframer {
    buffer: Vec<u8, MAX_ENCODED>,
    overflowed: bool,
}

impl Deframer {
    pub const fn new() -> Self {
        Self {
            buffer: Vec::new(),
            overflowed: false,
        }
    }

    /// Takes one byte, and returns what it completes.
    pub fn push<M: Message>(&mut self, byte: u8) -> Option<Result<M, Noise>> {
        if byte != 0 {
            self.overflowed |= self.buffer.push(byte).is_err();
            return None;
        }
        if self.buffer.is_empty() {
            return None;
        }
        let mut message = M::default();
        Some(self.finish(&mut message).map(|()| message))
    }

    /// The same for many bytes. Messages are large, so each is lent where it was decoded. Noise is
    /// passed over.
    pub fn extend<M: Message>(&mut self, bytes: &[u8], mut each: impl FnMut(&mut M)) {
        for part in bytes.split_inclusive(|byte| *byte == 0) {
            let whole = part.strip_suffix(&[0]);
            self.overflowed |= self
                .buffer
                .extend_from_slice(whole.unwrap_or(part))
                .is_err();
            if whole.is_some() && (self.overflowed || !self.buffer.is_empty()) {
                let mut message = M::default();
                self.finish(&mut message)
                    .into_iter()
                    .for_each(|()| each(&mut message));
            }
        }
    }

    fn finish<M: Message>(&mut self, message: &mut M) -> Result<(), Noise> {
        let decoded = self.decode(message).ok_or(Noise);
        self.buffer.clear();
        self.overflowed = false;
        decoded
    }

    fn decode<M: Message>(&mut self, message: &mut M) -> Option<()> {
        if self.overflowed {
            return None;
        }
        let length = cobs::decode_in_place(&mut self.buffer).ok()?;
        let (body, check) = self.buffer[..length].split_last_chunk()?;
        if CHECK.checksum(body) != u32::from_le_bytes(*check) {
            return None;
        }
        message.decode_from_bytes(body).ok()
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::link::{HostBody, NodeBody, Poll, Status};

    fn status(request: u32, time_us: i64) -> NodeMessage {
        let body = NodeBody::Status(Status {
            time_us,
            ..Status::default()
        });
        NodeMessage {
            request,
            body: Some(body),
        }
    }

    fn messages(bytes: &[u8]) -> Vec<NodeMessage> {
        let mut deframer = Deframer::default();
        let one_by_one = Vec::from_iter(bytes.iter().filter_map(|&byte| deframer.push(byte)?.ok()));
        for size in [7, 4096] {
            let (mut deframer, mut found) = (Deframer::default(), Vec::new());
            bytes.chunks(size).for_each(|some| {
                deframer.extend(some, |it: &mut NodeMessage| found.push(it.clone()))
            });
            assert_eq!(found, one_by_one);
        }
        one_by_one
    }

    /// The bytes are from the Python packages `cobs` and `crc32c`.
    #[test]
    fn the_wire_format_is_fixed() {
        let poll = HostMessage {
            request: 1,
            body: Some(HostBody::Poll(Poll {})),
        };
        assert_eq!(
            frame(&poll),
            [
                0x00, 0x04, 0x08, 0x01, 0x22, 0x05, 0xb3, 0x69, 0xac, 0x43, 0x00
            ]
        );
    }

    proptest! {
        #[test]
        fn every_frame_survives_the_noise_around_it(
            parts in vec((vec(any::<u8>(), 0..1200), any::<u32>(), any::<i64>()), 1..6),
            zeros in any::<bool>(),
        ) {
            let (mut stream, mut sent) = (Vec::new(), Vec::new());
            for (noise, request, time) in parts {
                stream.extend(noise.into_iter().filter(|&byte| zeros || byte != 0));
                stream.extend(frame(&status(request, time)));
                sent.push(status(request, time));
            }
            prop_assert_eq!(messages(&stream), sent);
        }

        #[test]
        fn a_damaged_frame_is_dropped_and_the_next_is_not(
            time in any::<i64>(), place in any::<prop::sample::Index>(), flip in 1..=255u8,
        ) {
            let mut stream = frame(&status(1, time)).to_vec();
            let place = 1 + place.index(stream.len() - 2);
            stream[place] ^= flip;
            stream.extend(frame(&status(2, time)));
            prop_assert_eq!(messages(&stream), [status(2, time)]);
        }
    }
}
