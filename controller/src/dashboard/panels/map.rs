//! The nodes from above, with their tracks and the route. North is up.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph};

use super::sheet::{self, Sheet};
use super::{ALARM, panel};
use crate::dashboard::snapshot::{Map, Snapshot};

/// With more nodes, only those that are chosen or in trouble have their names.
const MOST_NAMED: usize = 16;
/// In metres.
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
    plane(
        frame,
        area,
        panel("Map, north up").title_bottom(legend),
        snapshot,
        (&chosen, &[]),
        |sheet| {
            sheet.dots(&map.tracks, Color::Cyan);
            map.lost
                .iter()
                .for_each(|place| sheet.mark(*place, "×".red()));
            map.route
                .iter()
                .for_each(|place| sheet.mark(*place, "○".magenta()));
            map.next
                .iter()
                .for_each(|place| sheet.mark(*place, "◎".magenta().bold()));
        },
    );
}

/// The nodes over what `under` paints, to one scale both ways.
pub fn plane(
    frame: &mut Frame,
    area: Rect,
    block: Block,
    snapshot: &Snapshot,
    (chosen, gateways): (&[usize], &[usize]),
    under: impl Fn(&mut Sheet),
) {
    let (
        inner,
        Map {
            bounds: [(west, south), (east, north)],
            places,
            is_ring,
            ..
        },
    ) = (block.inner(area), &snapshot.map);
    // A cell is twice as high as it is wide.
    let (columns, rows) = (
        f64::from(inner.width.max(1)),
        2.0 * f64::from(inner.height.max(1)),
    );
    let cell = 1.15
        * ((east - west) / columns)
            .max((north - south) / rows)
            .max(LEAST_SPAN / rows);
    let [x, y] = [
        (west.midpoint(*east), columns),
        (south.midpoint(*north), rows),
    ]
    .map(|(middle, cells)| [-0.5, 0.5].map(|side| middle + side * cells * cell));
    let scale = if *is_ring {
        " not to scale ".into()
    } else {
        format!(" {:.0} m across ", x[1] - x[0])
    };
    sheet::draw(
        frame,
        area,
        block.title_bottom(Line::from(scale).right_aligned()),
        [x, y],
        |sheet| {
            under(sheet);
            let is_named = |node: usize| {
                snapshot.nodes.len() <= MOST_NAMED
                    || [chosen, gateways].concat().contains(&node)
                    || snapshot.nodes[node].fault.is_some()
            };
            let mark = |node: usize| {
                if gateways.contains(&node) {
                    "◆"
                } else {
                    "●"
                }
            };
            let cells: Vec<_> = places
                .iter()
                .enumerate()
                .filter_map(|(node, place)| Some((node, sheet.cell((*place)?))))
                .collect();
            cells
                .iter()
                .for_each(|(node, cell)| sheet.write(*cell, mark(*node).bold()));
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
                match cells.iter().any(is_in_the_way) || column + room > sheet.size.0 {
                    true => sheet.write(
                        (column + 1.0 - room, row),
                        Span::styled(format!("{name} {}", mark(node)), style),
                    ),
                    false => sheet.write(
                        (column, row),
                        Span::styled(format!("{} {name}", mark(node)), style),
                    ),
                }
            }
        },
    );
}
