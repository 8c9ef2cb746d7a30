//! The two schedules that a node holds: the one in force, and the next as it arrives in chunks.

use heapless::Vec;

use super::schedule::{CHUNK, Cell, LARGEST, Schedule};

#[derive(Debug)]
struct Shelf {
    /// 0 if it is empty.
    version: u16,
    length: u16,
    /// A bit for each chunk that has come.
    held: u64,
    /// The chunks that it has still to send, for a neighbour that lacks them.
    owed: u64,
    bytes: Vec<u8, LARGEST>,
}

/// Holds two versions of the network's schedule.
#[derive(Debug)]
pub struct Library {
    shelves: [Shelf; 2],
    /// A count of the changes to its schedules.
    edition: u32,
}

impl Shelf {
    #[inline(always)]
    fn empty() -> Self {
        Self {
            version: 0,
            length: 0,
            held: 0,
            owed: 0,
            bytes: Vec::new(),
        }
    }

    fn all(&self) -> u64 {
        u64::MAX.unbounded_shr(64 - usize::from(self.length).div_ceil(CHUNK) as u32)
    }

    fn whole(&self) -> Option<&[u8]> {
        (self.version != 0 && self.held == self.all()).then(|| &self.bytes[..self.length.into()])
    }
}

impl Library {
    #[inline(always)]
    pub fn empty() -> Self {
        Self {
            shelves: [Shelf::empty(), Shelf::empty()],
            edition: 0,
        }
    }

    pub fn clear(&mut self) {
        for shelf in &mut self.shelves {
            shelf.version = 0;
        }
        self.edition = self.edition.wrapping_add(1);
    }

    /// It differs whenever a schedule may.
    pub fn edition(&self) -> u32 {
        self.edition
    }

    /// A newer version takes the place of the older of the two. Returns whether that one is whole,
    /// or of no use.
    pub fn take(&mut self, version: u16, length: u16, index: u8, chunk: &[u8]) -> bool {
        let start = usize::from(index) * CHUNK;
        let is_sound = usize::from(length) <= LARGEST && !chunk.is_empty();
        if !is_sound
            || version == 0
            || chunk.len() != usize::from(length).saturating_sub(start).min(CHUNK)
        {
            return false;
        }
        self.edition = self.edition.wrapping_add(1);
        let older = usize::from(self.shelves[1].version < self.shelves[0].version);
        let shelf = &mut self.shelves[if self.shelves[1 - older].version == version {
            1 - older
        } else {
            older
        }];
        if shelf.version < version {
            shelf.version = version;
            shelf.length = length;
            shelf.held = 0;
            shelf.owed = 0;
            let _ = shelf.bytes.resize(length.into(), 0);
        }
        if (shelf.version, shelf.length) != (version, length) {
            return true;
        }
        shelf.bytes[start..][..chunk.len()].copy_from_slice(chunk);
        shelf.held |= 1 << index;
        shelf.whole().is_some()
    }

    /// Of those that are whole, or 0.
    pub fn versions(&self) -> [u16; 2] {
        self.shelves
            .each_ref()
            .map(|shelf| shelf.whole().map_or(0, |_| shelf.version))
    }

    fn schedules(&self) -> impl Iterator<Item = (u16, Schedule<'_>)> {
        self.shelves
            .iter()
            .filter_map(|shelf| Some((shelf.version, Schedule::parse(shelf.whole()?)?)))
    }

    /// The newest that has begun, with its version.
    pub fn in_force(&self, slot: u32) -> Option<(u16, Schedule<'_>)> {
        self.schedules()
            .filter(|(_, schedule)| schedule.start <= slot)
            .max_by_key(|(version, _)| *version)
    }

    /// The version that is in force, and the next slot in which any schedule begins.
    pub fn reign(&self, slot: u32) -> (Option<u16>, Option<u32>) {
        let next = self
            .schedules()
            .map(|(_, schedule)| schedule.start)
            .filter(|start| *start > slot)
            .min();
        (self.in_force(slot).map(|(version, _)| version), next)
    }

    /// A node's first cell from this slot on, in whichever is then in force.
    pub fn next_cell(&self, from: u32, node: u8) -> Option<(u32, Cell)> {
        let cells = self.schedules().filter_map(|(version, schedule)| {
            let (slot, cell) = schedule.next_cell(from.max(schedule.start), node)?;
            self.in_force(slot)
                .filter(|(ruling, _)| *ruling == version)
                .map(|_| (slot, cell))
        });
        cells.min_by_key(|(slot, _)| *slot)
    }

    /// A neighbour holds these. It is owed any other that is in force or to come.
    pub fn compare(&mut self, theirs: [u16; 2], slot: u32) {
        let least = self
            .in_force(slot)
            .map_or(0, |(version, _)| version)
            .max(theirs[0].min(theirs[1]));
        for shelf in self
            .shelves
            .iter_mut()
            .filter(|shelf| shelf.owed == 0 && shelf.whole().is_some())
        {
            shelf.owed = if shelf.version >= least && !theirs.contains(&shelf.version) {
                shelf.all()
            } else {
                0
            };
        }
    }

    /// Its version, length and index, and the chunk.
    pub fn next_owed(&mut self) -> Option<(u16, u16, u8, &[u8])> {
        let owing = self
            .shelves
            .iter_mut()
            .filter(|shelf| shelf.owed != 0 && shelf.whole().is_some());
        let shelf = owing.max_by_key(|shelf| shelf.version)?;
        let index = shelf.owed.trailing_zeros() as u8;
        shelf.owed &= shelf.owed - 1;
        Some((
            shelf.version,
            shelf.length,
            index,
            shelf.whole()?.chunks(CHUNK).nth(index.into())?,
        ))
    }
}
