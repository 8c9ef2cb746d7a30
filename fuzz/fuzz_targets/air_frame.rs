//! Any bytes from the air.
#![no_main]

use crc::{CRC_16_T10_DIF, Crc};
use tidelab_node::frame::{Frame, MAX_SIZE, MIN_SIZE};
use tidelab_node::tsch;

const TAG: u16 = 0x7471;

fn check(bytes: &[u8]) -> [u8; 2] {
    Crc::<u16>::new(&CRC_16_T10_DIF)
        .checksum(bytes)
        .to_le_bytes()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Once as they are, and once with a right check, which the fuzzer would seldom find.
    for bytes in [bytes, &[bytes, &check(bytes)].concat()] {
        assert!(
            tsch::frame::Frame::parse(bytes).is_none()
                || bytes.ends_with(&check(&bytes[..bytes.len() - 2]))
        );
        let _ = tsch::schedule::Schedule::parse(bytes)
            .map(|it| (it.flows().count(), it.next_cell(it.start, 0)));
        let Ok(frame) = Frame::parse(bytes, TAG) else {
            continue;
        };
        let (body, last) = bytes.split_at(bytes.len() - 2);
        assert!(bytes.len() >= MIN_SIZE && bytes[1..3] == TAG.to_le_bytes() && last == check(body));
        assert!(Frame::parse(bytes, TAG + 1).is_err());
        if bytes.len() <= MAX_SIZE {
            assert_eq!(frame.emit(TAG)[..MIN_SIZE - 2], bytes[..MIN_SIZE - 2]);
            assert_eq!(Frame::parse(&frame.emit(TAG), TAG), Ok(frame));
        }
    }
});
