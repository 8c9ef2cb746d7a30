//! A whole network's schedule, as nodes hold it and pass it on. docs/formats.md has the format.

use heapless::Vec;
use tidelab_proto::link::Load;

use super::{LONGEST_ROUTE, MOST_FLOWS};

const FORMAT: u8 = 1;
/// A schedule travels in pieces of this size.
pub const CHUNK: usize = 64;
/// The size of the largest schedule that a node can hold, in bytes.
pub const LARGEST: usize = 64 * CHUNK;
const HEADER: usize = 8;
const CELL: usize = 6;

/// One transmission in a slotframe, for one hop of a flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    pub slot: u16,
    pub channel_offset: u8,
    pub tx: u8,
    pub rx: u8,
    pub flow: u8,
}

/// The period and the route of one flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow<'a> {
    /// The time between packets in slots, which is a power of two.
    pub period: u32,
    /// The nodes from source to gateway. It is empty if this schedule has no route for the flow.
    pub route: &'a [u8],
}

/// A view of an encoded schedule.
#[derive(Debug, Clone, Copy)]
pub struct Schedule<'a> {
    /// The slot in which it takes effect.
    pub start: u32,
    pub slotframe: u32,
    cells: &'a [[u8; CELL]],
    flows: &'a [u8],
}

/// Encodes a schedule, whose cells must be in order of slot. Returns `None` if it is too large for
/// a node.
pub fn emit(
    start: u32,
    slotframe: u32,
    flows: &[Flow],
    cells: &[Cell],
) -> Option<Vec<u8, LARGEST>> {
    let mut bytes = Vec::from_iter([FORMAT, slotframe.ilog2() as u8]);
    bytes.extend(
        u16::try_from(cells.len())
            .ok()?
            .to_le_bytes()
            .into_iter()
            .chain(start.to_le_bytes()),
    );
    for Cell {
        slot,
        channel_offset,
        tx,
        rx,
        flow,
    } in cells
    {
        let [low, high] = slot.to_le_bytes();
        bytes
            .extend_from_slice(&[low, high, *channel_offset, *tx, *rx, *flow])
            .ok()?;
    }
    for Flow { period, route } in flows {
        bytes
            .extend_from_slice(&[period.ilog2() as u8, route.len() as u8])
            .ok()?;
        bytes
            .extend_from_slice(route)
            .ok()
            .filter(|()| route.len() <= LONGEST_ROUTE)?;
    }
    (flows.len() <= MOST_FLOWS).then_some(bytes)
}

/// Cuts an encoded schedule into the messages that give it to a node.
pub fn loads(version: u32, bytes: &[u8]) -> impl Iterator<Item = Load> {
    let load = move |(chunk, index): (&[u8], u32)| Load {
        version,
        length: bytes.len() as u32,
        index,
        chunk: chunk.iter().copied().collect(),
    };
    bytes.chunks(CHUNK).zip(0..).map(load)
}

fn cell(&[low, high, channel_offset, tx, rx, flow]: &[u8; CELL]) -> Cell {
    Cell {
        slot: u16::from_le_bytes([low, high]),
        channel_offset,
        tx,
        rx,
        flow,
    }
}

impl<'a> Schedule<'a> {
    /// Reads an encoded schedule. Returns `None` if it is malformed or in another format.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[FORMAT, order @ ..=16, low, high, ref start @ ..], rest) =
            bytes.split_first_chunk::<HEADER>()?
        else {
            return None;
        };
        let (cells, flows) =
            rest.split_at_checked(CELL * usize::from(u16::from_le_bytes([low, high])))?;
        Some(Self {
            start: u32::from_le_bytes(*start),
            slotframe: 1 << order,
            cells: cells.as_chunks().0,
            flows,
        })
    }

    /// Returns the cells, in order of slot.
    pub fn cells(&self) -> impl Iterator<Item = Cell> + use<'a> {
        self.cells.iter().map(cell)
    }

    /// Returns the flows, in the order by which cells refer to them.
    pub fn flows(&self) -> impl Iterator<Item = Flow<'a>> + use<'a> {
        let mut rest = self.flows;
        let flows = core::iter::from_fn(move || {
            let (&[order, length], more) = rest.split_first_chunk()?;
            let route;
            (route, rest) = more.split_at_checked(length.into())?;
            Some(Flow {
                period: 1u32.checked_shl(order.into())?,
                route,
            })
        });
        flows.take(MOST_FLOWS)
    }

    /// A node's first cell from this slot on, with its slot.
    pub fn next_cell(&self, from: u32, node: u8) -> Option<(u32, Cell)> {
        let within = from % self.slotframe;
        let (passed, coming) = self.cells.split_at(
            self.cells
                .partition_point(|it| u32::from(cell(it).slot) < within),
        );
        let cell = coming
            .iter()
            .chain(passed)
            .map(cell)
            .find(|cell| cell.tx == node || cell.rx == node)?;
        Some((
            from.checked_add(u32::from(cell.slot).wrapping_sub(within) % self.slotframe)?,
            cell,
        ))
    }
}
