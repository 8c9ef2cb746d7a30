//! What a parent's beacon says: its level, the tree's epoch and its own active part, a byte each.
//! Then come three bytes for each grant: a node's address, and the part that it gets, or 0 for "you
//! are my child".

use heapless::Vec;

use crate::frame::{self, Body};

/// As many as the standard's beacon has pending addresses.
const MOST_GRANTS: usize = 7;
pub const LARGEST: usize = frame::MIN_SIZE + 3 * MOST_GRANTS;

pub type Grants = Vec<(u16, u8), MOST_GRANTS>;

#[derive(Debug)]
pub struct BeaconPayload {
    pub level: u8,
    /// It changes when the coordinator restarts, and so has forgotten which parts it gave out.
    pub epoch: u8,
    pub part: u8,
    pub grants: Grants,
}

impl BeaconPayload {
    pub fn emit(&self) -> Body {
        let grants = self
            .grants
            .iter()
            .flat_map(|&(address, part)| [address as u8, (address >> 8) as u8, part]);
        [self.level, self.epoch, self.part]
            .into_iter()
            .chain(grants)
            .collect()
    }

    pub fn parse(body: &[u8]) -> Option<Self> {
        let (&[level, epoch, part], grants) = body.as_chunks().0.split_first()?;
        let grants = grants
            .iter()
            .take(MOST_GRANTS)
            .map(|&[low, high, part]| (u16::from_le_bytes([low, high]), part));
        Some(Self {
            level,
            epoch,
            part,
            grants: grants.collect(),
        })
    }
}
