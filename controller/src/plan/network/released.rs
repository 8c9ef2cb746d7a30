//! Released items that the controller itself does not use.

use super::{KINDS, Reader, beacon, routing, superframe, tdma, tsch};

/// The name, the keys and the reader of each of the first five network modes.
pub const MODES: [(&str, &[&str], Reader); 5] = [
    ("beacon", &beacon::KEYS, KINDS[0].read),
    ("superframe", &superframe::KEYS, KINDS[1].read),
    ("tsch", &tsch::KEYS, KINDS[2].read),
    ("tdma", &tdma::KEYS, KINDS[3].read),
    ("routing", &routing::KEYS, KINDS[4].read),
];
