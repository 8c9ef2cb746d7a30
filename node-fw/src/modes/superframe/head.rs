//! A node as a parent: its own beacons and active part, and what its children bring.

use heapless::Vec;

use super::notice::Grants;

const MOST_ROUTERS: usize = 255;

#[derive(Debug, Default)]
pub struct Head {
    pub part: u8,
    /// The round of its next beacon.
    pub round: u32,
    /// For that beacon.
    pub grants: Grants,
    /// A router below it that has asked for a part.
    pub wanted: Option<u16>,
    /// The coordinator's: the routers that have the parts from 1 on.
    routers: Vec<u16, MOST_ROUTERS>,
    /// Of the last two rounds, each with the bytes that its children brought.
    loads: [(u32, usize); 2],
}

impl Head {
    pub fn new(part: u8, round: u32) -> Self {
        Self {
            part,
            round,
            ..Self::default()
        }
    }

    /// With no room in the beacon, the node asks again.
    pub fn grant(&mut self, address: u16, part: u8) {
        if !self.grants.contains(&(address, part)) {
            let _ = self.grants.push((address, part));
        }
    }

    /// For the coordinator, which has `parts` to give.
    pub fn allot(&mut self, router: u16, parts: u32) {
        if !self.routers.contains(&router) && self.routers.len() < parts as usize {
            let _ = self.routers.push(router);
        }
        if let Some(place) = self.routers.iter().position(|known| *known == router) {
            self.grant(router, place as u8 + 1);
        }
    }

    pub fn load(&self, round: u32) -> usize {
        self.loads
            .iter()
            .find(|(known, _)| *known == round)
            .map_or(0, |(_, bytes)| *bytes)
    }

    /// Returns whether the round's load stays within `room`.
    pub fn take_on(&mut self, round: u32, bytes: usize, room: usize) -> bool {
        let load = self.load(round) + bytes;
        if load <= room {
            self.loads[round as usize % 2] = (round, load);
        }
        load <= room
    }
}
