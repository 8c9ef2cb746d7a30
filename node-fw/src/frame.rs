//! Frames on air. All fields are little-endian:
//!
//! | Bytes | Field |
//! |---|---|
//! | 1 | kind: `D1` request, `D2` reply, `D3` request with an order, and [`KINDS`] |
//! | 2 | campaign tag |
//! | 2, 2 | source, destination |
//! | 4 | seq |
//! | 2, 1 | the request's RSSI and SNR in quarter decibels; the lowest value is "unknown" |
//! | any | padding, which begins with any [order](crate::order) |
//! | 2 | CRC-16/T10-DIF of all before it |
//!
//! In the other kinds, all between `seq` and the check is the mode's own.

use crc::{CRC_16_T10_DIF, Crc};
use heapless::Vec;
use tidelab_proto::link::{Packet, PacketKind, Signal};

/// The size of the smallest frame, in bytes.
pub const MIN_SIZE: usize = HEADER + 2;
/// The size of the largest frame, in bytes.
pub const MAX_SIZE: usize = 255;
/// The address of everyone.
pub const BROADCAST: u32 = 0xFFFF;
/// The first byte of each kind of frame.
pub const KINDS: [(u8, PacketKind); 9] = [
    (REQUEST, PacketKind::Request),
    (REPLY, PacketKind::Reply),
    (ORDER, PacketKind::Request),
    (0xD4, PacketKind::Beacon),
    (0xD5, PacketKind::Superframe),
    (0xD6, PacketKind::Association),
    (0xD7, PacketKind::Data),
    (0xD8, PacketKind::Ack),
    (0xD9, PacketKind::Control),
];

/// The size of a frame without the mode's own bytes.
pub(crate) const ENVELOPE: usize = BODY + 2;

const BODY: usize = 11;
const HEADER: usize = 14;
const REQUEST: u8 = 0xD1;
const REPLY: u8 = 0xD2;
const ORDER: u8 = 0xD3;
/// The frame's CRC. Its polynomial differs from that of LoRa and 802.15.4, so that it catches what
/// their checks let through.
pub(crate) const CHECK: Crc<u16> = Crc::<u16>::new(&CRC_16_T10_DIF);

/// A frame as it is on air.
pub type Bytes = Vec<u8, MAX_SIZE>;
/// What a mode puts into a frame.
pub(crate) type Body = Vec<u8, 24>;

/// The fields that all frames have.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub packet: Packet,
    /// In a reply, the signal with which the request was received.
    pub echo: Signal,
}

/// Why some bytes are no frame of this campaign.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rejection {
    /// The frame is this campaign's, but damaged.
    Corrupt,
    /// The frame is someone else's, or too damaged to tell.
    Foreign,
}

impl Frame {
    /// Returns the frame's bytes, for the campaign with this tag.
    pub fn emit(&self, tag: u16) -> Bytes {
        self.emit_with(tag, &[], &[])
    }

    /// A request carries the `order`, if it has room, and other kinds the `body`.
    pub(crate) fn emit_with(&self, tag: u16, order: &[u8], body: &[u8]) -> Bytes {
        let Packet {
            kind,
            source,
            destination,
            seq,
            size,
        } = self.packet;
        let quarters = |value: Option<f32>, limit: f32| {
            value
                .filter(|value| (value * 4.0).abs() <= limit)
                .map(|value| value * 4.0 + 0.5f32.copysign(value))
        };
        let rssi =
            quarters(self.echo.rssi_dbm, i16::MAX.into()).map_or(i16::MIN, |rssi| rssi as i16);
        let snr = quarters(self.echo.snr_db, i8::MAX.into()).map_or(i8::MIN, |snr| snr as i8);

        let size = (size as usize).clamp(MIN_SIZE, MAX_SIZE);
        // The padding moves with seq, so that a run carries every byte value.
        let mut bytes: Bytes = (0..size)
            .map(|place| {
                (seq as u8)
                    .wrapping_mul((size / 2) as u8 | 1)
                    .wrapping_add(place as u8)
            })
            .collect();
        bytes[0] = KINDS
            .iter()
            .find(|(_, known)| *known == kind)
            .map_or(REQUEST, |(byte, _)| *byte);
        bytes[1..3].copy_from_slice(&tag.to_le_bytes());
        bytes[3..5].copy_from_slice(&(source as u16).to_le_bytes());
        bytes[5..7].copy_from_slice(&(destination as u16).to_le_bytes());
        bytes[7..11].copy_from_slice(&seq.to_le_bytes());
        bytes[11..13].copy_from_slice(&rssi.to_le_bytes());
        bytes[13] = snr as u8;
        if kind == PacketKind::Request && !order.is_empty() && size >= MIN_SIZE + order.len() {
            bytes[0] = ORDER;
            bytes[HEADER..][..order.len()].copy_from_slice(order);
        }
        for (byte, ours) in bytes[BODY..size - 2].iter_mut().zip(body) {
            *byte = *ours;
        }
        let (body, check) = bytes.split_at_mut(size - 2);
        check.copy_from_slice(&CHECK.checksum(body).to_le_bytes());
        bytes
    }

    /// Reads a frame of the campaign with this tag.
    pub fn parse(bytes: &[u8], tag: u16) -> Result<Self, Rejection> {
        let (body, check) = bytes.split_last_chunk().ok_or(Rejection::Foreign)?;
        let check = u16::from_le_bytes(*check);
        let tag = tag.to_le_bytes();
        if body.get(1..3) != Some(&tag) {
            return Err(if checks_with_tag(body, tag, check) {
                Rejection::Corrupt
            } else {
                Rejection::Foreign
            });
        }
        let header: &[u8; HEADER] = body.first_chunk().ok_or(Rejection::Corrupt)?;
        if CHECK.checksum(body) != check {
            return Err(Rejection::Corrupt);
        }
        let (_, kind) = KINDS
            .into_iter()
            .find(|(byte, _)| *byte == header[0])
            .ok_or(Rejection::Foreign)?;
        let has_echo = header[0] <= ORDER;
        let word = |at: usize| u16::from_le_bytes([header[at], header[at + 1]]);
        let rssi = word(11) as i16;
        let snr = header[13] as i8;
        Ok(Self {
            packet: Packet {
                kind,
                source: word(3).into(),
                destination: word(5).into(),
                seq: u32::from(word(7)) | u32::from(word(9)) << 16,
                size: bytes.len() as u32,
            },
            echo: Signal {
                rssi_dbm: (has_echo && rssi != i16::MIN).then(|| f32::from(rssi) / 4.0),
                snr_db: (has_echo && snr != i8::MIN).then(|| f32::from(snr) / 4.0),
            },
        })
    }
}

pub(crate) fn emit(packet: Packet, tag: u16, body: &[u8]) -> Bytes {
    Frame {
        packet,
        echo: Signal::default(),
    }
    .emit_with(tag, &[], body)
}

/// Returns the mode's own bytes of an intact frame, with the padding.
pub(crate) fn body(bytes: &[u8]) -> &[u8] {
    bytes
        .get(BODY..bytes.len().saturating_sub(2))
        .unwrap_or_default()
}

/// The order in a sound frame, and what follows it.
pub(crate) fn order(bytes: &[u8]) -> Option<&[u8]> {
    bytes
        .get(HEADER..bytes.len().checked_sub(2)?)
        .filter(|_| bytes[0] == ORDER)
}

/// Whether the frame would be sound with our tag: then it is ours, damaged in the tag alone.
fn checks_with_tag(body: &[u8], tag: [u8; 2], check: u16) -> bool {
    if body.len() < HEADER {
        return false;
    }
    let mut digest = CHECK.digest();
    for part in [&body[..1], &tag, &body[3..]] {
        digest.update(part);
    }
    digest.finalize() == check
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    prop_compose! {
        fn frames()(
            reply: bool, source: u16, destination: u16, seq: u32, size in MIN_SIZE..=MAX_SIZE,
            rssi in prop::option::of(-800..400i16), snr in prop::option::of(-127..=127i8),
        ) -> Frame {
            let kind = if reply { PacketKind::Reply } else { PacketKind::Request };
            Frame {
                packet: Packet {
                    kind,
                    source: source.into(),
                    destination: destination.into(),
                    seq,
                    size: size as u32,
                },
                echo: Signal {
                    rssi_dbm: rssi.map(|rssi| f32::from(rssi) / 4.0),
                    snr_db: snr.map(|snr| f32::from(snr) / 4.0),
                },
            }
        }
    }

    /// The bytes are from Python's `struct`, and the check from the `crccheck` package.
    #[test]
    fn the_air_format_is_fixed() {
        let frame = Frame {
            packet: Packet {
                kind: PacketKind::Reply,
                source: 1,
                destination: 2,
                seq: 70_000,
                size: 16,
            },
            echo: Signal {
                rssi_dbm: Some(-97.0),
                snr_db: Some(-9.25),
            },
        };
        assert_eq!(
            frame.emit(0xBEEF),
            [
                0xd2, 0xef, 0xbe, 0x01, 0x00, 0x02, 0x00, 0x70, 0x11, 0x01, 0x00, 0x7c, 0xfe, 0xdb,
                0x91, 0x0a
            ]
        );
    }

    proptest! {
        #[test]
        fn a_frame_reads_back_unchanged(frame in frames(), tag: u16) {
            prop_assert_eq!(Frame::parse(&frame.emit(tag), tag), Ok(frame));
        }

        #[test]
        fn another_campaigns_frame_is_foreign(
            frame in frames(), tag: u16, difference in 1..=u16::MAX,
        ) {
            let bytes = frame.emit(tag ^ difference);
            prop_assert_eq!(Frame::parse(&bytes, tag), Err(Rejection::Foreign));
        }

        #[test]
        fn damage_to_any_byte_is_corruption(
            frame in frames(), tag: u16, place: prop::sample::Index, flip in 1..=255u8,
        ) {
            let mut bytes = frame.emit(tag);
            *place.get_mut(&mut bytes) ^= flip;
            prop_assert_eq!(Frame::parse(&bytes, tag), Err(Rejection::Corrupt));
        }

        #[test]
        fn other_bytes_are_never_a_frame(
            bytes in prop::collection::vec(any::<u8>(), 0..600), tag: u16,
        ) {
            prop_assert!(Frame::parse(&bytes, tag).is_err());
        }
    }
}
