//! Radiotap, and the 802.11 header behind it.

use super::{DAMAGED, Dissected};
use crate::import::entry::{Entry, UNKNOWN, hex};
use crate::recording::{Channel, Technology};

/// The size and the alignment of each field, by its bit.
const FIELDS: [(usize, usize); 28] = [
    (8, 8),
    (1, 1),
    (1, 1),
    (4, 2),
    (2, 2),
    (1, 1),
    (1, 1),
    (2, 2),
    (2, 2),
    (2, 2),
    (1, 1),
    (1, 1),
    (1, 1),
    (1, 1),
    (2, 2),
    (2, 2),
    (1, 1),
    (1, 1),
    (8, 4),
    (3, 1),
    (8, 4),
    (12, 2),
    (12, 8),
    (12, 2),
    (12, 2),
    (6, 2),
    (1, 1),
    (4, 2),
];
const FLAGS: usize = 1;
const CHANNEL: usize = 3;
const SIGNAL: usize = 5;
const NOISE: usize = 6;
const EXTENDED_CHANNEL: usize = 18;
/// The bits that say what the next word of flags is about.
const RESTART: u32 = 1 << 29;
const VENDOR: u32 = 1 << 30;
const MORE: u32 = 1 << 31;
const BAD_FCS: u8 = 0x40;

/// Returns the first occurrence of each field, since later ones are for single antennas. The search
/// ends at an unknown field, whose size cannot be known.
fn fields(header: &[u8]) -> [Option<&[u8]>; FIELDS.len()] {
    let words: Vec<u32> = header[4..]
        .as_chunks()
        .0
        .iter()
        .map(|word| u32::from_le_bytes(*word))
        .collect();
    let words = &words[..words
        .iter()
        .position(|word| word & MORE == 0)
        .map_or(0, |last| last + 1)];
    let mut found = [None; FIELDS.len()];
    let mut at = 4 + 4 * words.len();
    let mut first_bit = 0;
    let mut is_vendors = false;
    for word in words {
        for bit in (0..29)
            .filter(|bit| !is_vendors && word >> bit & 1 == 1)
            .map(|bit| first_bit + bit)
        {
            let Some(&(size, alignment)) = FIELDS.get(bit) else {
                return found;
            };
            at = at.next_multiple_of(alignment) + size;
            found[bit] = found[bit].or(header.get(at - size..at));
        }
        if word & VENDOR != 0 {
            at = at.next_multiple_of(2) + 6;
            let Some(&[low, high]) = header.get(at - 2..at) else {
                return found;
            };
            at += usize::from(u16::from_le_bytes([low, high]));
        }
        (first_bit, is_vendors) = if word & (RESTART | VENDOR) != 0 {
            (0, word & VENDOR != 0)
        } else {
            (first_bit + 32, is_vendors)
        };
    }
    found
}

pub fn dissect(bytes: &[u8]) -> Dissected {
    let &[0, _, low, high, ..] = bytes else {
        return Err(DAMAGED);
    };
    let length = usize::from(u16::from_le_bytes([low, high]));
    let (header, frame) = bytes
        .split_at_checked(length)
        .filter(|_| length >= 8)
        .ok_or(DAMAGED)?;
    let fields = fields(header);
    if fields[FLAGS].is_some_and(|flags| flags[0] & BAD_FCS != 0) {
        return Err("its FCS is wrong");
    }
    let [rssi, noise] =
        [SIGNAL, NOISE].map(|field| fields[field].map(|level| f64::from(level[0] as i8)));
    let rssi = rssi.ok_or("it has no signal level; the capturing radio's own frames have none")?;
    let megahertz = fields[CHANNEL]
        .or(fields[EXTENDED_CHANNEL].map(|field| &field[4..]))
        .map(|field| u16::from_le_bytes([field[0], field[1]]));
    // An acknowledgement, a clear-to-send and a wrapper name only their addressee.
    let names_sender = frame
        .first()
        .is_some_and(|control| ![0xD4, 0xC4, 0x74].contains(control));
    let entry = Entry {
        ends: [
            Some(
                frame
                    .get(10..16)
                    .filter(|_| names_sender)
                    .map_or(UNKNOWN.into(), |address| hex(address, ":")),
            ),
            None,
        ],
        rssi: Some(rssi),
        // A driver that does not measure the noise says 0 or -127.
        snr: noise
            .filter(|noise| (-126.0..0.0).contains(noise))
            .map(|noise| rssi - noise),
        channel: Channel {
            frequency_hz: megahertz
                .filter(|it| *it > 0)
                .map(|it| i64::from(it) * 1_000_000),
            ..Channel::of(Technology::Wifi)
        },
        ..Entry::default()
    };
    Ok((entry, length))
}
