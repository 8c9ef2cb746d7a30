//! Chooses the neighbour that a node takes its time from.
//!
//! Each beacon says which of the root's beacons its time derives from. A node changes only to a
//! neighbour whose time is at least as fresh as its own, so no loop can form.

use crate::tsch::frame::Beacon;

/// A node changes to a neighbour whose time is fresher by so many cycles of beacons.
const STALE: u32 = 3;
/// A node has lost synchronisation after so many cycles with no fresher time.
const LOST: u32 = 16;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct TimeSource {
    /// `None` for the root, and for a node that scans.
    pub parent: Option<u32>,
    pub hops: u8,
    /// The slot of the root's latest beacon from which this node's time derives.
    pub heard_root: u32,
    /// The slot in which `heard_root` last rose.
    pub refreshed: u32,
}

impl TimeSource {
    /// Considers a beacon, and returns whether to take the time from it. A node that scans takes
    /// any beacon, unless it is no fresher than the time that the node has given up on.
    pub fn hear(&mut self, sender: u32, beacon: &Beacon, cycle: u32) -> bool {
        let lead = i64::from(beacon.heard_root) - i64::from(self.heard_root);
        let hops = beacon.hops.saturating_add(1);
        let follows = match self.parent {
            None => lead > 0 || self.refreshed == 0,
            Some(parent) => {
                parent == sender || lead >= (STALE * cycle).into() || lead > 0 && hops < self.hops
            }
        };
        if follows {
            let refreshed = if lead > 0 || self.parent.is_none() {
                beacon.slot
            } else {
                self.refreshed
            };
            *self = Self {
                parent: Some(sender),
                hops,
                heard_root: beacon.heard_root.max(self.heard_root),
                refreshed,
            };
        }
        follows
    }

    pub fn is_lost(&self, slot: u32, cycle: u32) -> bool {
        self.lost_after(cycle).is_some_and(|last| slot > last)
    }

    pub fn lost_after(&self, cycle: u32) -> Option<u32> {
        self.parent
            .map(|_| self.refreshed.saturating_add(LOST * cycle))
    }
}
