//! Builds the global EDF schedule. A node, gateway or not, takes part in one transmission a slot,
//! and a channel carries one.

use std::cmp::Reverse;

use super::{Flow, Room, Route};

/// The most slots that a slotframe may have.
pub const LONGEST_SLOTFRAME: u32 = 1 << 16;

/// One transmission in a schedule: a slot and a channel offset, for one hop of a flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    pub slot: u32,
    pub channel_offset: u32,
    pub tx: usize,
    pub rx: usize,
    pub flow: usize,
    /// The number of the try, from 0. The later ones are spare cells for retries.
    pub attempt: u32,
}

/// A schedule, which repeats after `slotframe` slots.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Table {
    pub slotframe: u32,
    /// The cells, in order of slot.
    pub cells: Vec<Cell>,
}

/// The first flow that misses its deadline, and why.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Failure {
    pub flow: usize,
    /// The first slot that is too late for it.
    pub deadline: u32,
    pub bottleneck: Bottleneck,
}

/// What keeps a flow from meeting its deadline.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bottleneck {
    /// The flow cannot reach a gateway.
    NoRoute,
    /// The flow needs this many slots even alone, which is more than its period.
    Length(u32),
    /// This node is too busy. The number is the share of the flows' slots that it would need.
    Node(usize, f64),
    /// Other flows take all the channels too often.
    Channels,
}

/// Returns the least common multiple of the periods, or `None` if it is over [`LONGEST_SLOTFRAME`].
pub fn hyperperiod(periods: impl IntoIterator<Item = u32>) -> Option<u32> {
    periods.into_iter().try_fold(1, |so_far: u32, period| {
        (1..=LONGEST_SLOTFRAME / so_far)
            .map(|times| times * so_far)
            .find(|multiple| multiple.is_multiple_of(period))
    })
}

impl Table {
    /// The most slots from a release to the end of the cell that delivers it.
    pub fn bound(&self, flow: usize, period: u32) -> Option<u32> {
        self.cells
            .iter()
            .filter(|cell| cell.flow == flow)
            .map(|cell| cell.slot % period + 1)
            .max()
    }
}

/// Returns the number of cells that one packet needs on this route.
fn cells_needed(route: &Route, room: &Room) -> u32 {
    route.len().saturating_sub(1) as u32 * (1 + room.retries)
}

/// Fails for the first flow that would miss its deadline even with the network to itself.
fn check_each_alone(flows: &[Flow], routes: &[Route], room: &Room) -> Result<(), Failure> {
    for (flow, &Flow { period, .. }) in flows.iter().enumerate() {
        let cells = cells_needed(&routes[flow], room);
        let slots = cells + room.reserved.map_or(0, |every| period.div_ceil(every));
        let bottleneck = if cells == 0 {
            Bottleneck::NoRoute
        } else if slots > period {
            Bottleneck::Length(slots)
        } else {
            continue;
        };
        return Err(Failure {
            flow,
            deadline: period,
            bottleneck,
        });
    }
    Ok(())
}

/// Schedules the flows on their routes, earliest deadline first.
pub fn build(flows: &[Flow], routes: &[Route], room: &Room) -> Result<Table, Failure> {
    let slotframe = hyperperiod(flows.iter().map(|flow| flow.period)).unwrap_or(LONGEST_SLOTFRAME);
    check_each_alone(flows, routes, room)?;
    let tries = 1 + room.retries;
    let needs = |flow: usize| cells_needed(&routes[flow], room);
    let slotframe = slotframe.max(room.reserved.unwrap_or(1));
    let nodes = routes.iter().flatten().max().map_or(0, |last| last + 1);
    // This counts the cells that each flow's packet still needs.
    let mut left = vec![0; flows.len()];
    // This holds the last slot in which each node is busy.
    let mut busy = vec![None; nodes];
    let mut cells = Vec::new();
    let mut waiting = Vec::new();
    for slot in 0..=slotframe {
        for flow in (0..flows.len()).filter(|flow| slot.is_multiple_of(flows[*flow].period)) {
            if std::mem::replace(&mut left[flow], needs(flow)) > 0 {
                return Err(Failure {
                    flow,
                    deadline: slot,
                    bottleneck: find_bottleneck(flows, routes, room, &cells, flow, slot),
                });
            }
        }
        let is_reserved = |every| slot.is_multiple_of(every);
        if slot == slotframe || room.reserved.is_some_and(is_reserved) {
            continue;
        }
        let deadline = |flow: usize| (slot + 1).next_multiple_of(flows[flow].period);
        waiting.extend(
            (0..flows.len())
                .filter(|flow| left[*flow] > 0)
                .map(|it| (deadline(it), Reverse(left[it]), it)),
        );
        waiting.sort_unstable();
        let mut channel_offset = 0;
        for (.., flow) in waiting.drain(..) {
            let done = needs(flow) - left[flow];
            let [tx, rx] = [0, 1].map(|end| routes[flow][(done / tries) as usize + end]);
            if channel_offset < room.channels && busy[tx] != Some(slot) && busy[rx] != Some(slot) {
                cells.push(Cell {
                    slot,
                    channel_offset,
                    tx,
                    rx,
                    flow,
                    attempt: done % tries,
                });
                busy[tx] = Some(slot);
                busy[rx] = Some(slot);
                left[flow] -= 1;
                channel_offset += 1;
            }
        }
    }
    Ok(Table { slotframe, cells })
}

/// What was taken by other flows most often while this one's packet waited.
fn find_bottleneck(
    flows: &[Flow],
    routes: &[Route],
    room: &Room,
    cells: &[Cell],
    flow: usize,
    deadline: u32,
) -> Bottleneck {
    let others = || {
        cells
            .iter()
            .filter(|cell| cell.slot >= deadline - flows[flow].period && cell.flow != flow)
    };
    let taken = |node: usize| {
        others()
            .filter(|cell| cell.tx == node || cell.rx == node)
            .count()
    };
    let (count, node) = routes[flow]
        .iter()
        .map(|node| (taken(*node), *node))
        .max()
        .unwrap_or_default();
    let full_slots = others()
        .filter(|cell| cell.channel_offset + 1 == room.channels)
        .count();
    if full_slots > count {
        return Bottleneck::Channels;
    }
    let hops = |route: &Route| route.windows(2).filter(|hop| hop.contains(&node)).count() as f64;
    let load: f64 = flows
        .iter()
        .zip(routes)
        .map(|(flow, route)| hops(route) * room.share(flow))
        .sum();
    Bottleneck::Node(node, load / room.capacity())
}
