//! The links' predicted margins for the present part of the tide. The node's agent loads them.
//!
//! Each has three bytes: its two ends with the lower first, and its margin in decibels. The link
//! from 0 to 0 stands for all that are not listed.

use heapless::Vec;
use tidelab_proto::link::Load;

use crate::tsch::schedule::CHUNK;

/// The margin in decibels beyond which a link counts as no better.
pub const AMPLE_MARGIN: u8 = 20;
/// The most links that a forecast can list.
pub const MOST_FORECAST: usize = 128;

#[derive(Debug, Default)]
pub struct Forecast {
    version: u32,
    bytes: Vec<u8, { 3 * MOST_FORECAST }>,
}

impl Forecast {
    /// Takes a piece of a forecast. Returns whether it needs no more of that version.
    pub fn take(&mut self, load: &Load) -> bool {
        if load.version > self.version {
            self.version = load.version;
            self.bytes.clear();
        }
        if load.version == self.version
            && (load.index as usize).checked_mul(CHUNK) == Some(self.bytes.len())
        {
            let _ = self.bytes.extend_from_slice(&load.chunk);
        }
        load.version < self.version
            || self.bytes.len() >= self.bytes.capacity().min(load.length as usize)
    }

    pub fn margin(&self, one: u8, other: u8) -> u8 {
        let find = |ends: [u8; 2]| {
            self.bytes
                .as_chunks::<3>()
                .0
                .iter()
                .find(|link| [link[0], link[1]] == ends)
        };
        let link = find([one.min(other), one.max(other)]).or_else(|| find([0, 0]));
        link.map_or(AMPLE_MARGIN, |link| link[2].min(AMPLE_MARGIN))
    }
}
