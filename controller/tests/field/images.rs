//! Firmware files: made-up ones, and the ones that `cargo xtask firmware` builds.

use std::fs;

use proptest::prelude::*;
use tidelab_agent::flash::Image;

use crate::common::firmware;

/// A UF2 file with nothing but a label, which lies across its two blocks.
pub fn made_up(board: &str, version: &str) -> Vec<u8> {
    let mut content = [
        &[0; 250][..],
        format!("TIDELAB-FIRMWARE:{board} {version}\0").as_bytes(),
    ]
    .concat();
    content.resize(512, 0);
    let block = |(number, payload): (u32, &[u8])| {
        let header = [0x0A32_4655, 0x9E5D_5157, 0, 256 * number, 256, number, 2, 0]
            .map(u32::to_le_bytes)
            .concat();
        [&header, payload, &[0; 220], &0x0AB1_6F30u32.to_le_bytes()].concat()
    };
    (0..).zip(content.chunks(256)).flat_map(block).collect()
}

/// The QEMU board's firmware, with another version in its label, and that version.
pub fn next_version() -> (Vec<u8>, String) {
    let mut image = fs::read(firmware("qemu.elf")).unwrap();
    let mark = b"TIDELAB-FIRMWARE:qemu ";
    let place = image
        .windows(mark.len())
        .position(|bytes| bytes == mark)
        .unwrap();
    image[place + mark.len()] = b'9';
    let version = Image::inspect(&image).unwrap().version;
    (image, version)
}

proptest! {
    #[test]
    fn no_file_upsets_the_reader_and_no_part_of_an_image_passes(
        cut in 0..1024usize, place in 0..1024usize, byte: u8, rest: Vec<u8>,
    ) {
        let mut image = made_up("rak4631", "1.0");
        prop_assert_eq!(Image::inspect(&image).unwrap().board, "rak4631");
        prop_assert!(Image::inspect(&image[..cut]).is_err());
        image[place] = byte;
        let _ = Image::inspect(&image);
        prop_assert!(Image::inspect(&[&b"\x7fELF\x01\x01\x01"[..], &rest].concat()).is_err());
    }
}

#[test]
#[ignore = "needs the firmware"]
fn each_image_names_its_board_and_is_refused_once_cut_short() {
    for file in ["qemu.elf", "rak4631.elf", "rak4631.uf2", "esp32c3.elf"] {
        let bytes = fs::read(firmware(file)).unwrap();
        let Image {
            board,
            version,
            extension,
        } = Image::inspect(&bytes).unwrap();
        assert_eq!(format!("{board}.{extension}"), file);
        assert!(version.starts_with(env!("CARGO_PKG_VERSION")));
        for length in [bytes.len() - 1, bytes.len() - 512, bytes.len() / 2, 60] {
            assert_eq!(
                Image::inspect(&bytes[..length]),
                Err("is cut short or damaged"),
                "{file} at {length}"
            );
        }
    }
}

/// The rules are those of `is_uf2_block` and `write_block` in the Adafruit nRF52 bootloader, and
/// the addresses those of RAK's linker script. The bytes are held against GNU objcopy's.
#[test]
#[ignore = "needs the firmware and objcopy"]
fn the_stock_bootloader_would_take_the_uf2_and_start_it() {
    let uf2 = fs::read(firmware("rak4631.uf2")).unwrap();
    let mut flash = Vec::new();
    let word = |bytes: &[u8], place: usize| u32::from_le_bytes(bytes.as_chunks().0[place]);
    for block in uf2.chunks(512) {
        let expected = [0x2000, 0x26000 + flash.len() as u32, 256, 0xADA5_2840];
        assert_eq!([2, 3, 4, 7].map(|place| word(block, place)), expected);
        flash.extend(&block[32..288]);
    }
    let stack = word(&flash, 0);
    let start = word(&flash, 1);
    let end = 0x26000 + flash.len() as u32;
    assert!(
        (0x2000_6000..=0x2004_0000).contains(&stack)
            && (0x26000..end).contains(&start)
            && start % 2 == 1
    );
    assert!(end <= 0xED000);

    let plain = tempfile::NamedTempFile::new().unwrap();
    let mut objcopy = std::process::Command::new("objcopy");
    objcopy
        .args(["-I", "elf32-little", "-O", "binary", "--gap-fill", "0xff"])
        .arg(firmware("rak4631.elf"));
    assert!(objcopy.arg(plain.path()).status().unwrap().success());
    let mut plain = fs::read(plain.path()).unwrap();
    plain.resize(plain.len().next_multiple_of(256), 0xFF);
    assert!(plain == flash);
}
