//! Enhanced beacons, data frames and enhanced acknowledgements, as in IEEE 802.15.4-2015, 7.2 to
//! 7.4. They have short addresses, and the campaign's tag is the PAN's. docs/protocols.md has the
//! payloads.

use tidelab_proto::link::{Packet, PacketKind};

use super::invitation;
use super::schedule::CHUNK;
use crate::frame::{BROADCAST, Bytes, CHECK};

/// Frame version 2 with one PAN id. A beacon has no sequence number, and only data to one node asks
/// for an answer.
const CONTROLS: [(u16, PacketKind); 4] = [
    (0xAB40, PacketKind::Beacon),
    (0xA861, PacketKind::Data),
    (0xAA42, PacketKind::Ack),
    (0xA841, PacketKind::Update),
];
/// The payload's first byte, which RFC 4944 leaves to what is not 6LoWPAN.
const DISPATCH: u8 = 0x3D;
/// The bytes of each kind before the dispatch.
pub const BEACON_HEADER: usize = 40;
const DATA_HEADER: usize = 9;
const ACK_HEADER: usize = 15;
/// The dispatch, `seq`, and the check.
const ENVELOPE: usize = 7;

/// The size of an acknowledgement, in bytes.
pub const ACK_SIZE: usize = ACK_HEADER + ENVELOPE;
/// The size of an update with a whole chunk, in bytes.
pub const UPDATE_SIZE: usize = DATA_HEADER + ENVELOPE + 5 + CHUNK;

/// Returns the size of a beacon, with or without an invitation.
pub const fn beacon_size(invites: bool) -> usize {
    BEACON_HEADER + ENVELOPE + 8 + if invites { invitation::BYTES } else { 0 }
}

/// Returns the size of a data frame, for a route of so many nodes and a reading of so many bytes.
pub const fn data_size(route: usize, reading: usize) -> usize {
    DATA_HEADER + ENVELOPE + 2 + route + reading
}

/// A TSCH frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frame<'a> {
    pub source: u32,
    pub destination: u32,
    /// The step's first number, plus the slot's number.
    pub seq: u32,
    pub content: Content<'a>,
}

/// What a frame carries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Content<'a> {
    Beacon(Beacon<'a>),
    Data {
        flow: u8,
        route: &'a [u8],
        reading: usize,
    },
    /// An acknowledgement, with the microseconds by which the frame came early.
    Ack(i16),
    /// One chunk of a schedule.
    Update {
        version: u16,
        length: u16,
        index: u8,
        chunk: &'a [u8],
    },
}

/// What an enhanced beacon tells of its sender and the network.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Beacon<'a> {
    pub slot: u32,
    /// The sender's hops from the root.
    pub hops: u8,
    /// The slots from this beacon to its sender's next.
    pub cycle: u16,
    /// Its slots are the standard's default ones.
    pub is_default_timing: bool,
    /// The slot of the root's beacon from which its time derives.
    pub heard_root: u32,
    /// The versions of the schedules that the sender holds whole.
    pub versions: [u16; 2],
    /// The network's settings, for nodes with no agent. It is empty if there are no such nodes.
    pub invitation: &'a [u8],
}

/// Appends each part that still fits.
fn put_all(bytes: &mut Bytes, parts: &[&[u8]]) {
    for part in parts {
        let _ = bytes.extend_from_slice(part);
    }
}

impl Beacon<'_> {
    /// Writes the information elements of an enhanced beacon.
    fn emit_elements(&self, put: &mut impl FnMut(&[&[u8]])) {
        let half = u16::to_le_bytes;
        // The header's elements end, and the MLME element has 26 bytes.
        put(&[&half(0x3F00), &half(0x881A)]);
        // These are the synchronisation, the timeslot's template, and the hopping sequence, which
        // is never the default.
        put(&[&half(0x1A06), &self.slot.to_le_bytes(), &[0, self.hops]]);
        put(&[
            &half(0x1C01),
            &[u8::from(!self.is_default_timing)],
            &half(0xC801),
            &[1],
        ]);
        // There is one slotframe with one link, in which to receive and keep time.
        let own = (self.slot % u32::from(self.cycle.max(1))) as u16;
        put(&[
            &half(0x1B0A),
            &[1, 0],
            &half(self.cycle),
            &[1],
            &half(own),
            &half(0),
            &[0x0A],
            &half(0xF800),
        ]);
    }
}

impl<'a> Frame<'a> {
    /// Describes the frame, which has `size` bytes, for an event.
    pub fn packet(&self, size: usize) -> Packet {
        let kind = match self.content {
            Content::Beacon(_) => PacketKind::Beacon,
            Content::Data { .. } => PacketKind::Data,
            Content::Ack(_) => PacketKind::Ack,
            Content::Update { .. } => PacketKind::Update,
        };
        Packet {
            kind,
            source: self.source,
            destination: self.destination,
            seq: self.seq,
            size: size as u32,
        }
    }

    /// Returns the frame's bytes, for the campaign with this tag.
    pub fn emit(&self, tag: u16) -> Bytes {
        let mut bytes = Bytes::new();
        let kind = self.packet(0).kind;
        let mut put = |parts: &[&[u8]]| put_all(&mut bytes, parts);
        let half = u16::to_le_bytes;
        let control = CONTROLS
            .iter()
            .find(|(_, known)| *known == kind)
            .map_or(0, |(control, _)| *control);
        put(&[
            &half(control),
            &[self.seq as u8][..usize::from(kind != PacketKind::Beacon)],
        ]);
        put(&[
            &half(tag),
            &half(self.destination as u16),
            &half(self.source as u16),
        ]);
        let envelope = [&[DISPATCH][..], &self.seq.to_le_bytes()];
        match self.content {
            Content::Beacon(beacon) => {
                beacon.emit_elements(&mut put);
                put(&envelope);
                put(&[
                    &beacon.heard_root.to_le_bytes(),
                    beacon.versions.map(half).as_flattened(),
                    beacon.invitation,
                ]);
            }
            Content::Data {
                flow,
                route,
                reading,
            } => {
                put(&envelope);
                put(&[&[flow, route.len() as u8], route]);
                for place in 0..reading {
                    put(&[&[(self.seq as u8).wrapping_add(place as u8)]]);
                }
            }
            Content::Ack(early) => {
                // The time correction, in 12 bits, and the end of the header's elements.
                put(&[
                    &half(0x0F02),
                    &half(early.clamp(-2048, 2047) as u16 & 0x0FFF),
                    &half(0x3F80),
                ]);
                put(&envelope);
            }
            Content::Update {
                version,
                length,
                index,
                chunk,
            } => {
                put(&envelope);
                put(&[&half(version), &half(length), &[index], chunk]);
            }
        }
        bytes.truncate(bytes.capacity() - 2);
        let _ = bytes.extend_from_slice(&half(CHECK.checksum(&bytes)));
        bytes
    }

    /// Reads a frame, and returns it with its campaign's tag.
    pub fn parse(bytes: &'a [u8]) -> Option<(u16, Self)> {
        let (bytes, check) = bytes.split_last_chunk()?;
        let half = |at: usize| Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
        let word = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
        let (_, kind) = CONTROLS
            .into_iter()
            .find(|(control, _)| half(0) == Some(*control))?;
        let (addresses, header) = match kind {
            PacketKind::Beacon => (2, BEACON_HEADER),
            PacketKind::Ack => (3, ACK_HEADER),
            _ => (3, DATA_HEADER),
        };
        if bytes.get(header) != Some(&DISPATCH)
            || CHECK.checksum(bytes) != u16::from_le_bytes(*check)
        {
            return None;
        }
        let own = header + 5;
        let destination = half(addresses + 2)?.into();
        let content = match kind {
            PacketKind::Beacon => Content::Beacon(Beacon {
                slot: word(14)?,
                hops: bytes[19],
                cycle: half(30)?,
                is_default_timing: bytes[22] == 0,
                heard_root: word(own)?,
                versions: [half(own + 4)?, half(own + 6)?],
                invitation: bytes.get(own + 8..)?,
            }),
            PacketKind::Data => {
                let (&[flow, length], rest) = bytes.get(own..)?.split_first_chunk()?;
                let (route, reading) = rest.split_at_checked(length.into())?;
                Content::Data {
                    flow,
                    route,
                    reading: reading.len(),
                }
            }
            PacketKind::Ack => Content::Ack((half(11)? << 4) as i16 >> 4),
            _ => {
                let (&index, chunk) = bytes.get(own + 4..)?.split_first()?;
                Content::Update {
                    version: half(own)?,
                    length: half(own + 2)?,
                    index,
                    chunk,
                }
            }
        };
        let frame = Self {
            source: half(addresses + 4)?.into(),
            destination,
            seq: word(header + 1)?,
            content,
        };
        let is_for_all = [PacketKind::Beacon, PacketKind::Update].contains(&kind);
        (is_for_all == (destination == BROADCAST)).then_some((half(addresses)?, frame))
    }
}
