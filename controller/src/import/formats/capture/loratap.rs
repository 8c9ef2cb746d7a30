//! LoRaTap, of versions 0 and 1.

use super::super::lorawan;
use super::{DAMAGED, Dissected};
use crate::import::entry::{Entry, UNKNOWN, hex};
use crate::recording::{Channel, Technology};

/// The length of the header in version 0. Version 1 adds fields after it.
const SHORTEST: usize = 15;
/// The sync word of a public LoRaWAN network.
const LORAWAN: u8 = 0x34;
const BAD_CRC: u8 = 0x10;

pub fn dissect(bytes: &[u8]) -> Dissected {
    let fixed: &[u8; SHORTEST] = bytes.first_chunk().ok_or(DAMAGED)?;
    let [version, _, high, low, f0, f1, f2, f3, ..] = *fixed;
    let [.., bandwidth, factor, rssi, _, _, snr, sync_word] = *fixed;
    // Some writers of version 0 get the length's byte order wrong.
    let length = if version == 0 {
        SHORTEST
    } else {
        usize::from(u16::from_be_bytes([high, low]))
    };
    let (header, frame) = bytes
        .split_at_checked(length)
        .filter(|_| length >= SHORTEST)
        .ok_or(DAMAGED)?;
    if header.get(27).is_some_and(|flags| flags & BAD_CRC != 0) {
        return Err("its CRC is wrong");
    }
    let (sender, seq) = if sync_word == LORAWAN {
        lorawan::sender(frame)
    } else {
        (UNKNOWN.into(), None)
    };
    let gateway = header
        .get(15..23)
        .filter(|id| *id != [0; 8])
        .map(|id| hex(id, ""));
    let channel = Channel {
        frequency_hz: Some(u32::from_be_bytes([f0, f1, f2, f3]).into()).filter(|hertz| *hertz > 0),
        bandwidth_hz: (bandwidth > 0).then(|| u32::from(bandwidth) * 125_000),
        spreading_factor: (5..=12).contains(&factor).then_some(factor),
        ..Channel::of(Technology::Lora)
    };
    let rssi = (rssi != 255).then(|| f64::from(rssi) - 139.0);
    let snr = Some(f64::from(snr as i8) / 4.0);
    Ok((
        Entry {
            ends: [Some(sender), gateway],
            seq,
            rssi,
            snr,
            channel,
            ..Entry::default()
        },
        length,
    ))
}
