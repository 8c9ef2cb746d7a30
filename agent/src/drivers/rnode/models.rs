//! Which LoRa chip an RNode has, by the model code in its EEPROM. The codes are those of the
//! firmware's `Boards.h`.

use tidelab_models::chip::Chip;

/// RNode 1.0 to 2.1, the T3S3 and T-Beam with an SX127x, LilyGO's T3, and Heltec's LoRa32 V2.
const SX127X: [u8; 18] = [
    0xA4, 0xA9, 0xA3, 0xA8, 0xA2, 0xA7, 0xA5, 0xAA, 0xE4, 0xE9, 0xBA, 0xBB, 0xB3, 0xB8, 0xB4, 0xB9,
    0xC4, 0xC9,
];
/// The T3S3 and T-Beam with an SX126x, T-Deck, T-Beam Supreme, XIAO, Heltec's V3, V4 and T114,
/// T-Echo and RAK4631.
const SX126X: [u8; 19] = [
    0xA1, 0xA6, 0xE3, 0xE8, 0xD4, 0xD9, 0xDB, 0xDC, 0xDE, 0xDD, 0xC5, 0xCA, 0xC8, 0xC6, 0xC7, 0x16,
    0x17, 0x11, 0x12,
];

/// `None` for a home-made board, an SX1280, or a model that is newer than these lists.
pub fn chip(model: u8) -> Option<Chip> {
    if SX127X.contains(&model) {
        return Some(Chip::RnodeSx127x);
    }
    SX126X.contains(&model).then_some(Chip::Sx126x)
}
