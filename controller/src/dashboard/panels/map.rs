//! The nodes from above, with their tracks and the route. North is up.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph};

use super::canvas::{self, CellCanvas};
use super::{ALARM, panel};
use crate::dashboard::snapshot::{Map, Snapshot};

/// With more nodes, only those that are chosen or in trouble have their names.
const MOST_NAMED: usize = 16;
/// The least distance that the map covers from bottom to top, in metres.
const LEAST_SPAN: f64 = 20.0;

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let map = &snapshot.map;
    if map.places.iter().all(Option::is_none) && map.tracks.is_empty() && map.route.is_empty() {
        let text = "No position is known. Give the nodes a `position` or a `gps` in the plan.";
        return frame.render_widget(Paragraph::new(text).block(panel("Map")), area);
    }
    let legend = [
        (!map.tracks.is_empty(), " ⠒⠒ track ".cyan()),
        (!map.route.is_empty(), " ○ waypoint  ◎ next ".magenta()),
        (!map.lost.is_empty(), " × lost ".red()),
    ];
    let legend: Line = legend
        .into_iter()
        .filter_map(|(is_there, words)| is_there.then_some(words))
        .collect();
    let chosen = snapshot
        .links
        .get(snapshot.selected)
        .map(|link| [link.ends.0, link.ends.1])
        .unwrap_or_default();
    let block = panel("Map, north up").title_bottom(legend);
    let highlights = Highlights {
        chosen: &chosen,
        gateways: &[],
    };
    draw_nodes(frame, area, block, snapshot, highlights, |canvas| {
        paint_tracks(canvas, map)
    });
}

/// Paints the tracks, the lost packets and the route.
fn paint_tracks(canvas: &mut CellCanvas, map: &Map) {
    canvas.dots(&map.tracks, Color::Cyan);
    for place in &map.lost {
        canvas.mark(*place, "×".red());
    }
    for place in &map.route {
        canvas.mark(*place, "○".magenta());
    }
    if let Some(place) = map.next {
        canvas.mark(place, "◎".magenta().bold());
    }
}

/// The nodes that are named even on a crowded map.
#[derive(Clone, Copy)]
pub struct Highlights<'a> {
    pub chosen: &'a [usize],
    pub gateways: &'a [usize],
}

/// Draws the nodes over what `under` paints, with the same scale on both axes.
pub fn draw_nodes(
    frame: &mut Frame,
    area: Rect,
    block: Block,
    snapshot: &Snapshot,
    highlights: Highlights,
    under: impl Fn(&mut CellCanvas),
) {
    let [x, y] = bounds(&snapshot.map, block.inner(area));
    let scale = if snapshot.map.is_ring {
        " not to scale ".into()
    } else {
        format!(" {:.0} m across ", x[1] - x[0])
    };
    let block = block.title_bottom(Line::from(scale).right_aligned());
    canvas::draw(frame, area, block, [x, y], |canvas| {
        under(canvas);
        paint_nodes(canvas, snapshot, highlights);
    });
}

/// Returns the ranges of x and y, in metres, that fit the map into `area` with a margin.
fn bounds(map: &Map, area: Rect) -> [[f64; 2]; 2] {
    let [(west, south), (east, north)] = map.bounds;
    let columns = f64::from(area.width.max(1));
    // A cell is twice as high as it is wide.
    let rows = 2.0 * f64::from(area.height.max(1));
    let cell = 1.15
        * ((east - west) / columns)
            .max((north - south) / rows)
            .max(LEAST_SPAN / rows);
    let range = |middle: f64, cells: f64| [-0.5, 0.5].map(|side| middle + side * cells * cell);
    [
        range(west.midpoint(east), columns),
        range(south.midpoint(north), rows),
    ]
}

fn paint_nodes(canvas: &mut CellCanvas, snapshot: &Snapshot, highlights: Highlights) {
    let Highlights { chosen, gateways } = highlights;
    let is_named = |node: usize| {
        snapshot.nodes.len() <= MOST_NAMED
            || chosen.contains(&node)
            || gateways.contains(&node)
            || snapshot.nodes[node].fault.is_some()
    };
    let mark = |node: usize| {
        if gateways.contains(&node) {
            "◆"
        } else {
            "●"
        }
    };
    let places = snapshot.map.places.iter().enumerate();
    let cells: Vec<_> = places
        .filter_map(|(node, place)| Some((node, canvas.cell((*place)?))))
        .collect();
    for &(node, cell) in &cells {
        canvas.write(cell, mark(node).bold());
    }
    for &(node, (column, row)) in cells.iter().filter(|(node, _)| is_named(*node)) {
        let style = if snapshot.nodes[node].fault.is_some() {
            ALARM
        } else {
            Style::new().bold()
        };
        let name: String = snapshot.nodes[node].name.chars().take(16).collect();
        let room = name.chars().count() as f64 + 2.0;
        // A name goes to the left where the edge or another name is in the way.
        let is_in_the_way = |&(other, (x, y)): &(usize, (f64, f64))| {
            is_named(other) && y == row && (x, other) > (column, node) && x - column < room
        };
        let (start, label) = if cells.iter().any(is_in_the_way) || column + room > canvas.size.0 {
            (column + 1.0 - room, format!("{name} {}", mark(node)))
        } else {
            (column, format!("{} {name}", mark(node)))
        };
        canvas.write((start, row), Span::styled(label, style));
    }
}
