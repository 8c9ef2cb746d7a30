//! A `tsch` stage in the network view: each node's part, the routes, and the slotframe.

use tidelab_models::time::UtcTime;
use tidelab_node::tsch::schedule::Schedule;

use super::mesh::{Mesh, Slotframe};
use crate::analysis::network::slotted::{Slotted, route};
use crate::dashboard::history::History;
use crate::support::screen::{brief_span, figure, percent, printable};

/// Returns the character that stands for a flow in the slotframe.
fn letter(flow: usize) -> char {
    ('a'..='z')
        .chain('A'..='Z')
        .chain('0'..='9')
        .nth(flow)
        .unwrap_or('#')
}

/// Returns the mesh of a `tsch` stage, with the schedule that is in force at `now`.
pub fn of(history: &History, slotted: &Slotted, now: UtcTime) -> Mesh {
    let stage = &history.stages[slotted.stage];
    let name = |node: usize| history.nodes.get(node).map(|node| &node.name[..]);
    let current = slotted
        .schedules()
        .into_iter()
        .rfind(|(_, schedule)| slotted.time(stage, schedule.start) <= now);
    let routes: Vec<&[u8]> = current
        .iter()
        .flat_map(|(_, schedule)| schedule.flows())
        .map(|flow| flow.route)
        .collect();
    let gateways: Vec<usize> = current
        .iter()
        .flat_map(|(dispatch, _)| &dispatch.gateways)
        .map(|node| *node as usize)
        .collect();
    let cells = |node: usize| {
        let role = role(node, &routes, &gateways);
        node_cells(history, slotted.stage, node, role, now)
    };
    let slot = brief_span(slotted.length(1));
    let slotframe = match &current {
        Some((dispatch, schedule)) => Slotframe {
            title: format!(
                "Slotframe {}: {} slots of {slot}",
                dispatch.version, schedule.slotframe
            ),
            rows: rows(schedule, slotted.settings.spacing),
            routes: routes
                .iter()
                .enumerate()
                .map(|(flow, it)| printable(&format!("{}: {}", letter(flow), route(it, name))))
                .collect(),
        },
        None => Slotframe {
            title: format!("Slots of {slot}"),
            rows: vec!["The network forms, and has no schedule yet.".into()],
            routes: Vec::new(),
        },
    };
    Mesh {
        title: "Routes",
        legend: "a flow's hop",
        columns: &[
            ("role", 7),
            ("time from", 12),
            ("schedule", 8),
            ("awake %", 7),
        ],
        cells: (0..history.nodes.len()).map(cells).collect(),
        edges: routes
            .iter()
            .flat_map(|route| route.windows(2))
            .map(|hop| (hop[0].into(), hop[1].into()))
            .collect(),
        gateways,
        slotframe: Some(slotframe),
    }
}

fn role(node: usize, routes: &[&[u8]], gateways: &[usize]) -> &'static str {
    if gateways.contains(&node) {
        return "gateway";
    }
    let place_in = |route: &&[u8]| route.iter().position(|it| usize::from(*it) == node);
    match routes.iter().filter_map(place_in).min() {
        Some(0) => "source",
        Some(_) => "relay",
        None => "",
    }
}

/// Returns a node's role, its time source, its schedule's version and its time awake.
fn node_cells(
    history: &History,
    stage: usize,
    node: usize,
    role: &str,
    now: UtcTime,
) -> Vec<String> {
    let standing = history.predictor.standings.at(node, stage, now);
    let parent = match standing.and_then(|it| Some((it.level?, it.parent))) {
        None if history.nodes[node].agent.is_none() => "-".into(),
        None => "scanning".into(),
        Some((_, parent)) => parent
            .and_then(|parent| history.nodes.get(parent))
            .map_or("itself".into(), |parent| printable(&parent.name)),
    };
    let version = standing.and_then(|it| it.schedule);
    let awake = standing.and_then(|it| it.awake);
    vec![
        role.into(),
        parent,
        figure(version.map(f64::from), 0),
        percent(awake),
    ]
}

/// Draws a schedule as text, with a row for each channel offset and a character for each slot.
fn rows(schedule: &Schedule, spacing: u32) -> Vec<String> {
    let idle: Vec<char> = (0..schedule.slotframe.min(512))
        .map(|slot| {
            if slot.is_multiple_of(spacing) {
                '|'
            } else {
                '·'
            }
        })
        .collect();
    let offsets = schedule
        .cells()
        .map(|cell| usize::from(cell.channel_offset));
    let mut rows = vec![idle; 1 + offsets.max().unwrap_or(0)];
    for cell in schedule.cells() {
        let row = &mut rows[usize::from(cell.channel_offset)];
        if let Some(mark) = row.get_mut(usize::from(cell.slot)) {
            *mark = letter(cell.flow.into());
        }
    }
    rows.into_iter()
        .enumerate()
        .map(|(offset, row)| format!("{offset:2} {}", String::from_iter(row)))
        .collect()
}
