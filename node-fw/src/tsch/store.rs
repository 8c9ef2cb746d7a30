//! The two schedules that a node holds: the one in force, and the next as it arrives in chunks.

use heapless::Vec;

use super::schedule::{CHUNK, Cell, LARGEST, Schedule};

/// One version of the schedule, which may still be arriving.
#[derive(Debug)]
struct Entry {
    /// The schedule's version, or 0 if the entry is empty.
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
pub struct ScheduleStore {
    entries: [Entry; 2],
    /// A count of the changes to its schedules.
    edition: u32,
}

impl Entry {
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

impl ScheduleStore {
    #[inline(always)]
    pub fn empty() -> Self {
        Self {
            entries: [Entry::empty(), Entry::empty()],
            edition: 0,
        }
    }

    pub fn clear(&mut self) {
        for entry in &mut self.entries {
            entry.version = 0;
        }
        self.edition = self.edition.wrapping_add(1);
    }

    /// Returns a number that changes whenever a schedule may have changed.
    pub fn edition(&self) -> u32 {
        self.edition
    }

    /// Takes a chunk of a schedule. A newer version replaces the older of the two that are held.
    /// Returns whether the chunk's version is now whole, or is of no use.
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
        let older = usize::from(self.entries[1].version < self.entries[0].version);
        let entry = &mut self.entries[if self.entries[1 - older].version == version {
            1 - older
        } else {
            older
        }];
        if entry.version < version {
            entry.version = version;
            entry.length = length;
            entry.held = 0;
            entry.owed = 0;
            let _ = entry.bytes.resize(length.into(), 0);
        }
        if (entry.version, entry.length) != (version, length) {
            return true;
        }
        entry.bytes[start..][..chunk.len()].copy_from_slice(chunk);
        entry.held |= 1 << index;
        entry.whole().is_some()
    }

    /// Returns the version of each schedule, or 0 for one that is not whole.
    pub fn versions(&self) -> [u16; 2] {
        self.entries
            .each_ref()
            .map(|entry| entry.whole().map_or(0, |_| entry.version))
    }

    fn schedules(&self) -> impl Iterator<Item = (u16, Schedule<'_>)> {
        self.entries
            .iter()
            .filter_map(|entry| Some((entry.version, Schedule::parse(entry.whole()?)?)))
    }

    /// Returns the newest schedule that has begun by this slot, with its version.
    pub fn in_force(&self, slot: u32) -> Option<(u16, Schedule<'_>)> {
        self.schedules()
            .filter(|(_, schedule)| schedule.start <= slot)
            .max_by_key(|(version, _)| *version)
    }

    /// The version that is in force, and the next slot in which any schedule begins.
    pub fn version_and_next_start(&self, slot: u32) -> (Option<u16>, Option<u32>) {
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
                .filter(|(current, _)| *current == version)
                .map(|_| (slot, cell))
        });
        cells.min_by_key(|(slot, _)| *slot)
    }

    /// Notes the versions that a neighbour holds. Any other schedule that is in force or still to
    /// come is marked to be sent.
    pub fn compare(&mut self, theirs: [u16; 2], slot: u32) {
        let least = self
            .in_force(slot)
            .map_or(0, |(version, _)| version)
            .max(theirs[0].min(theirs[1]));
        for entry in self
            .entries
            .iter_mut()
            .filter(|entry| entry.owed == 0 && entry.whole().is_some())
        {
            entry.owed = if entry.version >= least && !theirs.contains(&entry.version) {
                entry.all()
            } else {
                0
            };
        }
    }

    /// Takes the next chunk to send: its schedule's version and length, its index, and its bytes.
    pub fn next_owed(&mut self) -> Option<(u16, u16, u8, &[u8])> {
        let owing = self
            .entries
            .iter_mut()
            .filter(|entry| entry.owed != 0 && entry.whole().is_some());
        let entry = owing.max_by_key(|entry| entry.version)?;
        let index = entry.owed.trailing_zeros() as u8;
        entry.owed &= entry.owed - 1;
        Some((
            entry.version,
            entry.length,
            index,
            entry.whole()?.chunks(CHUNK).nth(index.into())?,
        ))
    }
}
