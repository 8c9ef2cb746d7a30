//! What TSCH nodes and their planner agree on: the channel of a cell, and which slots are for
//! beacons and updates.

/// The default hopping sequence of IEEE 802.15.4 at 2.4 GHz, counted from channel 11.
const SEQUENCE: [u8; 16] = [5, 6, 12, 7, 15, 4, 14, 11, 8, 0, 1, 2, 13, 3, 9, 10];

/// Some of 16 evenly spaced channels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hopping {
    pub lowest_khz: u32,
    pub spacing_khz: u16,
    /// One bit for each channel in use. Bit 0 is the lowest channel.
    pub mask: u16,
}

impl Hopping {
    /// Returns the number of channels in use, which is at least 1.
    pub fn count(&self) -> u32 {
        self.mask.count_ones().max(1)
    }

    /// After this many slots the channels repeat. It is odd, so a cell that comes back after a
    /// power of two visits every one.
    pub fn length(&self) -> u32 {
        self.count() | 1
    }

    /// Returns the frequencies in use, in the order of the hopping sequence.
    pub fn frequencies_hz(self) -> impl Iterator<Item = u64> + Clone {
        let used = SEQUENCE
            .into_iter()
            .filter(move |place| self.mask >> place & 1 == 1);
        used.map(move |place| {
            1000 * (u64::from(self.lowest_khz) + u64::from(place) * u64::from(self.spacing_khz))
        })
    }

    /// Returns the frequency of a cell.
    ///
    /// For an odd number of channels this is the standard's formula. For an even number, the
    /// sequence is padded to an odd length and the offset is added afterwards. Otherwise two
    /// offsets would at times share the channel that the padding repeats.
    pub fn frequency_hz(self, slot: u32, channel_offset: u8) -> u64 {
        let place = (slot % self.length() + u32::from(channel_offset)) % self.count();
        self.frequencies_hz()
            .nth(place as usize)
            .unwrap_or(1000 * u64::from(self.lowest_khz))
    }
}

/// The control slots, which are reserved for beacons and schedule updates.
///
/// Each node in turn owns one for its beacon and the next for an update. They use channel offset 0,
/// and all other nodes listen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Control {
    pub nodes: u32,
    /// The slots from one control slot to the next, while the network forms and afterwards. Both
    /// are powers of two.
    pub spacings: [u32; 2],
    /// The first slot in which the network is taken to have formed.
    pub formed: u32,
}

/// One control slot, and the node that may send in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ControlSlot {
    pub slot: u32,
    pub owner: u32,
    pub is_beacon: bool,
}

impl Control {
    /// Returns the distance between control slots at this slot.
    #[inline]
    fn spacing_at(&self, slot: u32) -> u32 {
        self.spacings[usize::from(slot >= self.formed)]
    }

    /// Returns the number of control slots in a cycle, including those that have no owner.
    #[inline]
    fn turns(&self) -> u32 {
        2 * self.nodes.next_power_of_two()
    }

    /// Returns the slots from one of a node's beacons to its next, while the network forms and
    /// afterwards.
    pub fn cycles(&self) -> [u32; 2] {
        self.spacings
            .map(|spacing| 2 * self.nodes.next_power_of_two() * spacing)
    }

    /// Returns whichever of the [`cycles`](Self::cycles) holds at this slot.
    pub fn cycle_at(&self, slot: u32) -> u32 {
        self.cycles()[usize::from(slot >= self.formed)]
    }

    /// Counts the control slots in a range that have an owner. The range must not straddle
    /// `formed`.
    pub fn count(&self, slots: core::ops::Range<u32>) -> u32 {
        let spacing = self.spacing_at(slots.start);
        let turns = self.turns();
        let before = |slot: u32| {
            slot.div_ceil(spacing) / turns * 2 * self.nodes
                + (slot.div_ceil(spacing) % turns).min(2 * self.nodes)
        };
        before(slots.end) - before(slots.start)
    }

    /// Returns this node's first control slot from `slot` on, assuming that the spacing stays.
    pub fn next_of(&self, node: u32, slot: u32) -> u32 {
        let spacing = self.spacing_at(slot);
        let turns = self.turns();
        let number = slot.div_ceil(spacing);
        let wait = if number % turns / 2 == node {
            0
        } else {
            (2 * node + turns - number % turns) % turns
        };
        number.saturating_add(wait).saturating_mul(spacing)
    }

    /// Returns the first control slot from `slot` on that has an owner. `formed` must be a multiple
    /// of both cycles.
    pub fn next(&self, slot: u32) -> ControlSlot {
        let spacing = self.spacing_at(slot);
        let turns = self.turns();
        let mut number = slot.div_ceil(spacing);
        if number % turns >= 2 * self.nodes {
            number = number.saturating_add(turns - number % turns);
        }
        ControlSlot {
            slot: number.saturating_mul(spacing),
            owner: number % turns / 2,
            is_beacon: number.is_multiple_of(2),
        }
    }
}
