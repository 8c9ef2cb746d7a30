//! Microsoft's USB Flashing Format: blocks of 512 bytes, each with 256 for one address.

use std::collections::BTreeMap;

/// The nRF52's bootloader takes no other size, and only addresses that are multiples of it.
const PAYLOAD: u32 = 256;
const HAS_FAMILY: u32 = 0x2000;

pub fn write(loaded: &[(u32, &[u8])], family: u32) -> Vec<u8> {
    let mut pages = BTreeMap::new();
    for (address, byte) in loaded
        .iter()
        .flat_map(|(start, bytes)| (*start..).zip(*bytes))
    {
        let page = pages
            .entry(address - address % PAYLOAD)
            .or_insert([0xFF; PAYLOAD as usize]);
        page[(address % PAYLOAD) as usize] = *byte;
    }
    let mut file = Vec::new();
    for (number, (address, page)) in (0..).zip(&pages) {
        let header = [
            0x0A32_4655,
            0x9E5D_5157,
            HAS_FAMILY,
            *address,
            PAYLOAD,
            number,
            pages.len() as u32,
            family,
        ];
        file.extend(header.into_iter().flat_map(u32::to_le_bytes).chain(*page));
        file.resize(file.len().next_multiple_of(512) - 4, 0);
        file.extend(0x0AB1_6F30u32.to_le_bytes());
    }
    file
}
