//! The link state that a node has gathered: a row from each node, kept as it travels in adverts.
//!
//! | Bytes | Field |
//! |---|---|
//! | 1, 1 | its node, and how many links it has |
//! | 2 | its version, which follows the time |
//! | 1, 1 | energy and load, in 255ths |
//! | 4 | its place, or 0 |
//! | 2 each | a neighbour, and the state of the link to it |
//!
//! A link's state has its quality in the upper four bits and its congestion in the lower, in 15ths.

use super::atlas::{Atlas, Edge, Place, Vertex};
use super::neighbours::{self, MOST_MISSED, Neighbours};
use crate::frame::Bytes;
use crate::routing::MOST_NODES;
use crate::routing::message::put;

/// The bytes that all rows share. In a large network each row has fewer links: 7 with 200 nodes.
const POOL: usize = 5200;
/// The bytes kept before each row: the periods that it has still to live, and how many more copies
/// must be heard before it need not be passed on.
const NOTES: usize = 2;
const HEAD: usize = 10;
/// A row that so many more neighbours have sent has reached nearly all who would hear it from this
/// node.
const ENOUGH_COPIES: u8 = 3;

#[derive(Debug)]
pub struct Rows {
    pool: [u8; POOL],
    nodes: u8,
    /// The most links in each row.
    pub most_links: usize,
    /// Where the next advert begins, so that all rows get their turn.
    turn: u8,
}

fn length(row: &[u8]) -> usize {
    HEAD + 2 * row.get(1).map_or(0, |links| usize::from(*links))
}

impl Rows {
    /// Makes an empty table. `room` is the bytes that an advert has for rows.
    #[inline(always)]
    pub fn new(nodes: u8, room: usize) -> Self {
        let most_links =
            (((POOL / usize::from(nodes) - NOTES).min(room) - HEAD) / 2).min(neighbours::MOST);
        Self {
            pool: [0; POOL],
            nodes,
            most_links,
            turn: 0,
        }
    }

    fn span(&self, node: u8) -> core::ops::Range<usize> {
        let stride = NOTES + HEAD + 2 * self.most_links;
        usize::from(node) * stride..(usize::from(node) + 1) * stride
    }

    fn slot(&mut self, node: u8) -> Option<(&mut [u8; NOTES], &mut [u8])> {
        let span = Some(self.span(node)).filter(|_| node < self.nodes)?;
        self.pool.get_mut(span)?.split_first_chunk_mut()
    }

    fn row(&self, node: u8) -> Option<(&[u8; HEAD], &[u8])> {
        let ([1..=u8::MAX, _], row) = self.pool.get(self.span(node))?.split_first_chunk()? else {
            return None;
        };
        row.get(..length(row))?.split_first_chunk()
    }

    /// Writes this node's own row, and marks it for sending unless `is_silent`.
    pub fn write(
        &mut self,
        own: u8,
        version: u16,
        vertex: Vertex,
        neighbours: &Neighbours,
        is_silent: bool,
    ) {
        let mut row = Bytes::new();
        let part = |share: f32, whole: f32| (share.clamp(0.0, 1.0) * whole + 0.5) as u8;
        let [low, high] = version.to_le_bytes();
        put(
            &mut row,
            &[
                own,
                neighbours.edges().count() as u8,
                low,
                high,
                part(vertex.energy, 255.0),
                part(vertex.load, 255.0),
            ],
        );
        put(
            &mut row,
            &vertex.place.map_or(0, |place| place.0).to_le_bytes(),
        );
        for Edge {
            to,
            quality,
            congestion,
        } in neighbours.edges()
        {
            put(
                &mut row,
                &[
                    to,
                    part(quality, 15.0).max(u8::from(quality > 0.0)) << 4 | part(congestion, 15.0),
                ],
            );
        }
        if let Some((notes, slot)) = self.slot(own).filter(|(_, slot)| row.len() <= slot.len()) {
            slot[..row.len()].copy_from_slice(&row);
            *notes = [u8::MAX, if is_silent { notes[1] } else { u8::MAX }];
        }
    }

    /// Takes the rows of an advert. Returns whether it named a node that was not known.
    pub fn take(&mut self, own: u8, mut advert: &[u8]) -> bool {
        let version = |row: &[u8]| i16::from_le_bytes([row[2], row[3]]);
        let mut has_news = false;
        while let Some(row) = advert.split_off(..length(advert)) {
            let Some((notes, slot)) = self
                .slot(row[0])
                .filter(|(_, slot)| row[0] != own && row.len() <= slot.len())
            else {
                continue;
            };
            let lead = version(row).wrapping_sub(version(slot));
            if lead > 0 || notes[0] == 0 && lead != 0 {
                has_news |= notes[0] == 0;
                slot[..row.len()].copy_from_slice(row);
                *notes = [MOST_MISSED + 2, ENOUGH_COPIES];
            } else if lead == 0 {
                notes[1] = notes[1].saturating_sub(1);
            }
        }
        has_news
    }

    pub fn has_unsent(&self) -> bool {
        (0..self.nodes).any(|node| {
            self.pool
                .get(self.span(node).start + 1)
                .is_some_and(|copies| *copies > 0)
        })
    }

    /// Puts the unsent rows into an advert. With `repeats`, any room that is left goes to recent
    /// rows that were sent before.
    pub fn fill(&mut self, advert: &mut Bytes, room: usize, repeats: bool) {
        let mut is_in = [false; MOST_NODES];
        for pass in 0..=u8::from(repeats) {
            for _ in 0..self.nodes {
                self.turn = (self.turn + 1) % self.nodes;
                let is_in = &mut is_in[usize::from(self.turn) % MOST_NODES];
                if let Some(([life, copies], row)) = self.slot(self.turn)
                    && (*copies > 0 || pass > 0 && *life > MOST_MISSED && !*is_in)
                    && advert.len() + length(row) <= room
                {
                    put(advert, row.get(..length(row)).unwrap_or_default());
                    *copies = 0;
                    *is_in = true;
                }
            }
        }
        self.turn = (self.turn + 1) % self.nodes;
    }

    /// Shortens the life of each row. Call it once in each period.
    pub fn age(&mut self) {
        for node in 0..self.nodes {
            if let Some((notes, _)) = self.slot(node) {
                *notes = if notes[0] > 1 {
                    [notes[0] - 1, notes[1]]
                } else {
                    [0, 0]
                };
            }
        }
    }
}

impl Atlas for Rows {
    fn vertex(&self, node: u8) -> Option<Vertex> {
        let (&[_, _, _, _, energy, load, place @ ..], _) = self.row(node)?;
        let place = Some(Place(u32::from_le_bytes(place))).filter(|place| place.0 != 0);
        Some(Vertex {
            energy: f32::from(energy) / 255.0,
            load: f32::from(load) / 255.0,
            place,
        })
    }

    fn edges(&self, node: u8, each: &mut dyn FnMut(Edge)) {
        for &[to, state] in self
            .row(node)
            .map_or(&[][..], |(_, links)| links.as_chunks().0)
        {
            each(Edge {
                to,
                quality: f32::from(state >> 4) / 15.0,
                congestion: f32::from(state & 15) / 15.0,
            });
        }
    }
}
