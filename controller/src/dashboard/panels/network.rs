//! Every node with its traffic, and who hears whom.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Row, Table, TableState};

use super::canvas::CellCanvas;
use super::map::{Highlights, draw_nodes};
use super::{ALARM, WIDE, nodes, panel, slotframe};
use crate::analysis::tally::Tally;
use crate::dashboard::snapshot::{LOW_BATTERY, Mesh, NodeRow, Snapshot};
use crate::support::screen::{figure, percent};

/// With more links, only those of the chosen node are drawn.
const MOST_DRAWN: usize = 60;
/// A link that delivers less is drawn as weak.
const GOOD: f64 = 0.9;

pub fn draw(frame: &mut Frame, mut area: Rect, snapshot: &Snapshot) {
    let mesh = snapshot.mesh.as_ref();
    if let Some(slots) = mesh.and_then(|mesh| mesh.slotframe.as_ref()) {
        let wanted = slotframe::lines(slots, area.width).len() + 2;
        let height = wanted.min(usize::from(area.height / 3)) as u16;
        let [rest, below] = Layout::vertical([Fill(1), Length(height)]).areas(area);
        slotframe::draw(frame, below, slots);
        area = rest;
    }
    let rows = (snapshot.nodes.len() + 3).min(usize::from(area.height / 2)) as u16;
    let layout = if area.width < WIDE {
        Layout::vertical([Length(rows), Fill(1)])
    } else {
        Layout::horizontal([Length(80), Fill(1)])
    };
    let [list, graph] = layout.areas(area);
    if let Some(mesh) = mesh {
        mesh_table(frame, list, snapshot, mesh);
        mesh_graph(frame, graph, snapshot, mesh);
    } else {
        traffic_table(frame, list, snapshot);
        delivery_graph(frame, graph, snapshot);
    }
}

/// Draws who hears whom, with the weak links marked.
fn delivery_graph(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let mode = snapshot
        .progress
        .as_ref()
        .map_or(String::new(), |progress| {
            format!(", in {} mode", progress.mode)
        });
    let legend = Line::from(vec![" ⠒⠒ 90 % or more ".green(), " × less ".red()]);
    let block = panel(&format!("Who hears whom{mode}")).title_bottom(legend);
    let highlights = Highlights {
        chosen: &[snapshot.scroll],
        gateways: &[],
    };
    draw_nodes(frame, area, block, snapshot, highlights, |canvas| {
        paint_links(canvas, snapshot)
    });
}

fn paint_links(canvas: &mut CellCanvas, snapshot: &Snapshot) {
    let are_few = snapshot.links.len() <= MOST_DRAWN;
    for link in &snapshot.links {
        let tally = &link.totals.tally;
        if tally.sent() == 0 || !(are_few || touches_chosen(snapshot, link.ends)) {
            continue;
        }
        let Some([tx, rx]) = snapshot.map.places_of(link.ends) else {
            continue;
        };
        if tally.delivery().is_some_and(|ratio| ratio < GOOD) {
            canvas.join(tx, rx, Color::Red);
            canvas.mark((tx.0.midpoint(rx.0), tx.1.midpoint(rx.1)), "×".red());
        } else {
            canvas.join(tx, rx, Color::Green);
        }
    }
}

/// Returns whether either end of a link is the node that is chosen in the table.
fn touches_chosen(snapshot: &Snapshot, (one, other): (usize, usize)) -> bool {
    one == snapshot.scroll || other == snapshot.scroll
}

/// Draws each node with the packets that it has sent and heard.
fn traffic_table(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    // For each node: what it sent, what was sent to it, and how many it has heard.
    let mut traffic = vec![(0, Tally::default(), 0); snapshot.nodes.len()];
    for link in &snapshot.links {
        traffic[link.ends.0].0 += link.totals.tally.sent();
        let (_, heard, peers) = &mut traffic[link.ends.1];
        heard.merge(&link.totals.tally);
        *peers += u64::from(link.totals.tally.received > 0);
    }
    let right = |text: String| Line::from(text).right_aligned();
    let rows = snapshot
        .nodes
        .iter()
        .zip(traffic)
        .map(|(node, (sent, heard, peers))| {
            let figures = [
                peers.to_string(),
                sent.to_string(),
                heard.received.to_string(),
                percent(heard.delivery()),
            ]
            .map(right);
            Row::new(
                [
                    Line::from(node.name.as_str()),
                    nodes::state(node),
                    Line::from(node.agent.as_str()),
                    battery(node),
                ]
                .into_iter()
                .chain(figures),
            )
        });
    let header = ["node", "state", "agent"]
        .map(Line::from)
        .into_iter()
        .chain(["volts", "peers", "sent", "heard", "%"].map(|name| right(name.into())));
    let table = Table::new(
        rows,
        [
            Fill(1),
            Length(11),
            Fill(1),
            Length(5),
            Length(5),
            Length(8),
            Length(8),
            Length(5),
        ],
    );
    list(frame, area, snapshot, table, Row::new(header));
}

/// Draws each node with the columns of the network mode.
fn mesh_table(frame: &mut Frame, area: Rect, snapshot: &Snapshot, mesh: &Mesh) {
    let right = |text: &str| Line::from(text.to_owned()).right_aligned();
    let rows = snapshot.nodes.iter().zip(&mesh.cells).map(|(node, cells)| {
        let own = [
            Line::from(node.name.as_str()),
            nodes::state(node),
            battery(node),
        ];
        Row::new(own.into_iter().chain(cells.iter().map(|cell| right(cell))))
    });
    let (names, widths): (Vec<_>, Vec<_>) = mesh
        .columns
        .iter()
        .map(|(name, width)| (right(name), Length(*width)))
        .unzip();
    let table = Table::new(
        rows,
        [Fill(1), Length(11), Length(5)].into_iter().chain(widths),
    );
    let header = ["node".into(), "state".into(), right("volts")]
        .into_iter()
        .chain(names);
    list(frame, area, snapshot, table, Row::new(header));
}

/// Draws the nodes, joined by the links that the network mode uses.
fn mesh_graph(frame: &mut Frame, area: Rect, snapshot: &Snapshot, mesh: &Mesh) {
    let block = panel(mesh.title).title_bottom(format!(" ⠒⠒ {} ", mesh.legend).green());
    let block = if mesh.gateways.is_empty() {
        block
    } else {
        block.title_bottom(" ◆ gateway ")
    };
    let highlights = Highlights {
        chosen: &[snapshot.scroll],
        gateways: &mesh.gateways,
    };
    let are_few = mesh.edges.len() <= MOST_DRAWN.max(snapshot.nodes.len());
    draw_nodes(frame, area, block, snapshot, highlights, |canvas| {
        for &ends in &mesh.edges {
            if (are_few || touches_chosen(snapshot, ends))
                && let Some([one, other]) = snapshot.map.places_of(ends)
            {
                canvas.join(one, other, Color::Green);
            }
        }
    });
}

fn battery(node: &NodeRow) -> Line<'static> {
    let style = if node.battery.is_some_and(|volts| volts < LOW_BATTERY) {
        ALARM
    } else {
        Style::new()
    };
    Line::from(figure(node.battery, 2))
        .right_aligned()
        .style(style)
}

/// Draws a table of nodes in its panel, scrolled to the chosen node.
fn list(frame: &mut Frame, area: Rect, snapshot: &Snapshot, table: Table, header: Row) {
    let table = table
        .header(header.bold())
        .highlight_symbol("▸")
        .row_highlight_style(Style::new().bold());
    let block = panel(&format!(
        "Nodes, {} of {}",
        snapshot.scroll + 1,
        snapshot.nodes.len()
    ));
    frame.render_stateful_widget(
        table.block(block),
        area,
        &mut TableState::new().with_selected(snapshot.scroll),
    );
}
