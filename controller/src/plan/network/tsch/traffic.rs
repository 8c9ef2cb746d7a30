//! How much a node of a `tsch` step may have to send.

use tidelab_node::tsch::frame::{ACK_SIZE, UPDATE_SIZE, beacon_size, data_size};
use tidelab_node::tsch::schedule::Schedule;
use tidelab_node::tsch::{LONGEST_ROUTE, control};

use super::slots::Slots;
use super::{Links, Tsch};
use crate::plan::network::mode::Traffic;

/// Returns what a node sends under its busiest schedule. If the routes are not known yet, every
/// flow is taken to pass through it.
pub(super) fn worst_case(tsch: &Tsch, slots: &Slots, node: usize) -> Traffic {
    let settings = &slots.settings;
    let period = tsch.alignment(settings);
    let payload = settings.size as usize;
    let busiest = tsch
        .planned
        .iter()
        .filter(|_| tsch.links != Links::Discover)
        .flat_map(|planned| &planned.schedules)
        .filter_map(|dispatch| Schedule::parse(&dispatch.schedule))
        .map(|schedule| {
            let slotframes = (period / schedule.slotframe) as usize;
            frames_in_slotframe(schedule, node as u8, payload).repeat(slotframes)
        })
        .max_by_key(|sizes| sizes.iter().sum::<usize>());
    let mut sizes = busiest.unwrap_or_else(|| {
        let packets: u32 = tsch
            .periodic(settings.slot_us)
            .iter()
            .map(|flow| period / flow.period * (1 + tsch.retries))
            .sum();
        let route = LONGEST_ROUTE.min(settings.nodes as usize);
        [data_size(route, payload), ACK_SIZE].repeat(packets.min(period / 2) as usize)
    });
    let beacons = (period / control(settings).cycles()[1]) as usize;
    sizes.extend([beacon_size(settings.invites)].repeat(beacons));
    Traffic {
        period: slots.length(period),
        sizes,
    }
}

/// Returns the sizes of the data frames and acknowledgements that a node sends in one slotframe.
fn frames_in_slotframe(schedule: Schedule, node: u8, payload: usize) -> Vec<usize> {
    let routes: Vec<usize> = schedule.flows().map(|flow| flow.route.len()).collect();
    schedule
        .cells()
        .filter(|cell| [cell.tx, cell.rx].contains(&node))
        .map(|cell| {
            if cell.rx == node {
                ACK_SIZE
            } else {
                data_size(routes[usize::from(cell.flow)], payload)
            }
        })
        .collect()
}

/// Returns the sizes of the further frames that a node sends while the network forms.
pub(super) fn forming_frames(slots: &Slots) -> Vec<usize> {
    let settings = &slots.settings;
    let beacons = (settings.formed / control(settings).cycles()[0]) as usize;
    let mut sizes = [beacon_size(settings.invites)].repeat(beacons);
    sizes.push(UPDATE_SIZE);
    sizes
}
