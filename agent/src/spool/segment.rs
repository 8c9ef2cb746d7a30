//! One file of a spool. docs/formats.md gives the layout.

use crc::{CRC_32_ISCSI, Crc, Table};
use prost::Message;
use tidelab_proto::host::agent::Record;

pub const VERSION: u32 = 1;
pub const HEADER: usize = 12;
const MAGIC: &[u8; 8] = b"TLSPOOL\0";
/// No record comes near this, so a greater length is damage.
const LONGEST: usize = u16::MAX as usize;
static CHECK: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);

pub fn header() -> Vec<u8> {
    [MAGIC.as_slice(), &VERSION.to_le_bytes()].concat()
}

/// Reads a file's format version. Returns `None` if the header is torn or damaged; the entries
/// after it can still be read.
pub fn version(bytes: &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(
        *bytes.strip_prefix(MAGIC)?.first_chunk()?,
    ))
}

pub fn emit(record: &Record, bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.extend([0; 8]);
    // Encoding fails only for lack of room, and a vector grows.
    let _ = record.encode(bytes);
    let (head, body) = bytes[start..].split_at_mut(8);
    head[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
    head[4..].copy_from_slice(&CHECK.checksum(body).to_le_bytes());
}

/// Each sound record, with the place after it. Damage costs only the records that it touches.
pub fn records(bytes: &[u8]) -> impl Iterator<Item = (Record, usize)> {
    let mut place = 0;
    std::iter::from_fn(move || {
        let (record, end) = (place..bytes.len()).find_map(|start| entry(bytes, start))?;
        place = end;
        Some((record, end))
    })
}

fn entry(bytes: &[u8], start: usize) -> Option<(Record, usize)> {
    let (length, rest) = bytes[start..].split_first_chunk()?;
    let (check, rest) = rest.split_first_chunk()?;
    let length = u32::from_le_bytes(*length) as usize;
    let body = rest
        .get(..length)
        .filter(|_| (1..=LONGEST).contains(&length))?;
    if CHECK.checksum(body) != u32::from_le_bytes(*check) {
        return None;
    }
    Some((Record::decode(body).ok()?, start + 8 + length))
}
