//! A node as a parent: its own beacons and active part, and what its children bring.

use heapless::Vec;

use super::payload::Grants;

const MOST_ROUTERS: usize = 255;

#[derive(Debug, Default)]
pub struct Head {
    pub part: u8,
    /// The round of its next beacon.
    pub round: u32,
    /// The grants that its next beacon will carry.
    pub grants: Grants,
    /// A router below it that has asked for a part.
    pub wanted: Option<u16>,
    /// On the coordinator, the routers that hold the active parts from 1 on.
    routers: Vec<u16, MOST_ROUTERS>,
    /// The last two rounds, each with the bytes that the children brought in it.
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

    /// Adds a grant to the next beacon. If that is full, the grant is dropped and the node asks
    /// again.
    pub fn grant(&mut self, address: u16, part: u8) {
        if !self.grants.contains(&(address, part)) {
            let _ = self.grants.push((address, part));
        }
    }

    /// Gives a router an active part, on the coordinator, which has `parts` to give.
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

    /// Adds bytes to the round's load if it then stays within `room`. Returns whether it did.
    pub fn add_load(&mut self, round: u32, bytes: usize, room: usize) -> bool {
        let load = self.load(round) + bytes;
        if load <= room {
            self.loads[round as usize % 2] = (round, load);
        }
        load <= room
    }
}
