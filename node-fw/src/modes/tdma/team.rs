//! Topology tracking: who is in the team and who hears whom, from the tables that the nodes pass
//! on.
//!
//! On air each node has one row, in order of address: its age in rounds, and a bit for each node
//! that it hears.

use heapless::Vec;

/// The most nodes that a team can have.
pub const MOST: usize = 32;
const UNKNOWN: u8 = u8::MAX;

pub const fn table_size(nodes: usize) -> usize {
    nodes * (1 + nodes.div_ceil(8))
}

#[derive(Debug)]
pub struct Team {
    own: usize,
    nodes: usize,
    forget: u8,
    /// For each node, the age of its row in rounds, and a bit for each node that it hears.
    rows: [(u8, u32); MOST],
    /// Rounds since it heard each node itself.
    silences: [u8; MOST],
}

fn members(set: u32) -> impl Iterator<Item = usize> + Clone {
    (0..MOST).filter(move |node| set >> node & 1 == 1)
}

impl Team {
    pub fn new(own: usize, nodes: usize, forget: u8) -> Self {
        let mut rows = [(UNKNOWN, 0); MOST];
        rows[own].0 = 0;
        Self {
            own,
            nodes,
            forget,
            rows,
            silences: [UNKNOWN; MOST],
        }
    }

    /// Ages all rows by a round. It is called before each frame, so that a row which is passed
    /// round in a circle does not stay young.
    pub fn age(&mut self) {
        for ((age, _), silence) in self.rows.iter_mut().zip(&mut self.silences) {
            *age = age.saturating_add(1);
            *silence = silence.saturating_add(1);
        }
        self.rows[self.own] = (0, self.heard());
    }

    pub fn hear(&mut self, sender: usize, table: &[u8]) {
        self.silences[sender] = 0;
        for (known, row) in self.rows.iter_mut().zip(
            table
                .chunks_exact(1 + self.nodes.div_ceil(8))
                .take(self.nodes),
        ) {
            if row[0] <= known.0 {
                *known = (
                    row[0],
                    row[1..]
                        .iter()
                        .rev()
                        .fold(0, |bits, byte| bits << 8 | u32::from(*byte)),
                );
            }
        }
        self.rows[self.own] = (0, self.heard());
    }

    pub fn emit(&self) -> Vec<u8, { table_size(MOST) }> {
        let row = |&(age, bits): &(u8, u32)| {
            [age]
                .into_iter()
                .chain(bits.to_le_bytes().into_iter().take(self.nodes.div_ceil(8)))
        };
        self.rows[..self.nodes].iter().flat_map(row).collect()
    }

    /// Returns a bit for each node that this one has heard lately.
    pub fn heard(&self) -> u32 {
        (0..self.nodes)
            .filter(|node| self.silences[*node] <= self.forget)
            .map(|node| 1 << node)
            .sum()
    }

    /// Returns the set with all the nodes that its members hear. Rows that are too old, even
    /// allowing for many hops, are ignored.
    fn spread(&self, set: u32) -> u32 {
        let is_young =
            |node: &usize| usize::from(self.rows[*node].0) <= usize::from(self.forget) + self.nodes;
        members(set)
            .filter(is_young)
            .fold(set, |set, node| set | self.rows[node].1)
            & u32::MAX >> (MOST - self.nodes)
    }

    /// Returns the team: this node, and every node whose frames can reach it over any number of
    /// hops.
    pub fn all(&self) -> u32 {
        (0..self.nodes).fold(1 << self.own, |set, _| self.spread(set))
    }

    /// Returns this node's slot, and the number of slots.
    pub fn turn(&self) -> (u8, u8) {
        let all = self.all();
        (
            (all & ((1 << self.own) - 1)).count_ones() as u8,
            all.count_ones() as u8,
        )
    }

    /// Returns whether a neighbour has heard this node, or it has no neighbours.
    pub fn is_known(&self) -> bool {
        self.heard() == 0
            || members(self.heard()).any(|node| self.rows[node].1 >> self.own & 1 == 1)
    }

    /// Returns the neighbour that is nearest to the team's first member, or `None` on that member
    /// itself.
    pub fn reference_neighbour(&self) -> Option<usize> {
        let first = self.all() & self.all().wrapping_neg();
        let hops = |node: usize| {
            core::iter::successors(Some(1 << node), |set| Some(self.spread(*set)))
                .take(self.nodes)
                .position(|set| set & first != 0)
        };
        let near = members(self.heard()).filter_map(|node| Some((hops(node)?, node)));
        near.min()
            .map(|(_, node)| node)
            .filter(|_| first != 1 << self.own)
    }
}
