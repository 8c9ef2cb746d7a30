//! Encodes a planned schedule in the form that a node holds.

use tidelab_models::net::{Flow, Service};
use tidelab_node::tsch::{LONGEST_ROUTE, schedule};
use tidelab_proto::host::agent::Dispatch;

/// Encodes a schedule that begins in the slot `start`. The caller fills in the segment, the
/// version, the time and the origin. The error says why a node cannot hold the schedule.
pub fn dispatch(service: &Service, flows: &[Flow], start: u32) -> Result<Dispatch, String> {
    let routes: Vec<Vec<u8>> = service
        .routes
        .iter()
        .map(|route| route.iter().map(|node| *node as u8).collect())
        .collect();
    let flows: Vec<_> = flows
        .iter()
        .zip(&routes)
        .map(|(flow, route)| schedule::Flow {
            period: flow.period,
            route,
        })
        .collect();
    let cells = service.table.cells.iter().map(|cell| schedule::Cell {
        slot: cell.slot as u16,
        channel_offset: cell.channel_offset as u8,
        tx: cell.tx as u8,
        rx: cell.rx as u8,
        flow: cell.flow as u8,
    });
    let cells: Vec<_> = cells.collect();
    let Some(bytes) = schedule::emit(start, service.table.slotframe, &flows, &cells) else {
        let longest = routes.iter().map(Vec::len).max().unwrap_or(0);
        return Err(format!(
            "the schedule has {} cells and a route of {longest} nodes; a node holds some 600 and \
             {LONGEST_ROUTE}",
            cells.len()
        ));
    };
    Ok(Dispatch {
        schedule: bytes.to_vec(),
        gateways: service.gateways.iter().map(|node| *node as u32).collect(),
        ..Dispatch::default()
    })
}
