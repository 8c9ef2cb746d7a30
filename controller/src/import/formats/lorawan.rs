//! The part of a LoRaWAN uplink that is not encrypted (LoRaWAN 1.0.4, sections 4 and 6.2).

use crate::import::entry::{UNKNOWN, hex};

/// Returns the sender's address and the lower 16 bits of its counter. A join request gives its EUI,
/// and no counter.
pub fn sender(frame: &[u8]) -> (String, Option<i64>) {
    let name = |bytes: &[u8]| hex(bytes.iter().rev(), "");
    match frame {
        [0x40 | 0x80, _, _, _, _, _, low, high, _, _, _, _, ..] => (
            name(&frame[1..5]),
            Some(u16::from_le_bytes([*low, *high]).into()),
        ),
        [0x00, ..] if frame.len() == 23 => (name(&frame[9..17]), None),
        _ => (UNKNOWN.into(), None),
    }
}
