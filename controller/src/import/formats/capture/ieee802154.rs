//! The 802.15.4 TAP, and the MAC header behind it (IEEE 802.15.4-2015, 7.2).

use crc::{CRC_16_KERMIT, Crc};

use super::{DAMAGED, Dissected};
use crate::import::entry::{Entry, UNKNOWN, hex};
use crate::recording::{Channel, Technology, reading};

const FCS: Crc<u16> = Crc::<u16>::new(&CRC_16_KERMIT);

pub fn dissect(bytes: &[u8]) -> Dissected {
    let &[0, _, low, high, ..] = bytes else {
        return Err(DAMAGED);
    };
    let length = usize::from(u16::from_le_bytes([low, high]));
    let (header, frame) = bytes
        .split_at_checked(length)
        .filter(|_| length >= 4)
        .ok_or(DAMAGED)?;
    let mut rest = &header[4..];
    let mut entry = Entry {
        channel: Channel::of(Technology::Ieee802154),
        ..Entry::default()
    };
    while let Some((&[t0, t1, l0, l1], after)) = rest.split_first_chunk() {
        let size = usize::from(u16::from_le_bytes([l0, l1]));
        let float = |bytes: [u8; 4]| {
            reading(Some(f32::from_le_bytes(bytes)).filter(|value| value.is_finite()))
        };
        match (
            u16::from_le_bytes([t0, t1]),
            after.get(..size).ok_or(DAMAGED)?,
        ) {
            (0, [1])
                if frame
                    .split_last_chunk()
                    .is_some_and(|(body, fcs)| FCS.checksum(body).to_le_bytes() != *fcs) =>
            {
                return Err("its FCS is wrong");
            }
            (1, &[a, b, c, d]) => entry.rssi = float([a, b, c, d]),
            (3, &[low, high, 0]) => {
                entry.channel.frequency_hz = Channel::ieee802154_hz(u16::from_le_bytes([low, high]))
            }
            (11, &[a, b, c, d]) => {
                entry.channel.frequency_hz =
                    float([a, b, c, d]).map(|kilohertz| (kilohertz * 1e3) as i64)
            }
            _ => {}
        }
        rest = after.get(size.next_multiple_of(4)..).unwrap_or_default();
    }
    entry.rssi.ok_or("it has no signal level")?;
    let (sender, seq) = sender(frame).unwrap_or((UNKNOWN.into(), None));
    Ok((
        Entry {
            ends: [Some(sender), None],
            seq,
            ..entry
        },
        length,
    ))
}

/// Returns a frame's source address, and the sequence number of a data or command frame. Beacons
/// have a separate counter, so theirs is left out.
fn sender(frame: &[u8]) -> Option<(String, Option<i64>)> {
    let control = u16::from_le_bytes(*frame.first_chunk()?);
    let kind = control & 7;
    let is_compressed = control & 0x40 != 0;
    let is_2015 = control >> 12 & 3 == 2;
    let [to, from] = [10, 14].map(|shift| [0, 0, 2, 8][usize::from(control >> shift & 3)]);
    let has_seq = !is_2015 || control & 0x100 == 0;
    // How many PAN ids it has, by table 7-2.
    let pans = match (to, from) {
        (_, 0) => return None,
        (0, _) if !is_2015 => 1,
        (0, _) | (8, 8) if is_2015 => usize::from(!is_compressed),
        _ => 1 + usize::from(!is_compressed),
    };
    let address = frame
        .get(2 + usize::from(has_seq) + 2 * pans + to..)?
        .get(..from)
        .filter(|_| kind <= 3)?;
    let name = if from == 2 {
        format!("0x{}", hex(address.iter().rev(), ""))
    } else {
        hex(address.iter().rev(), ":")
    };
    Some((name, (has_seq && kind % 2 == 1).then(|| frame[2].into())))
}
