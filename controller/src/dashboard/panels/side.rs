//! The chosen link from the side.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::canvas::{self, CellCanvas};
use super::panel;
use crate::dashboard::snapshot::{Side, Snapshot};

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let Some(side) = &snapshot.side else {
        return frame.render_widget(
            Paragraph::new("It needs both heights and the distance.").block(panel("Side view")),
            area,
        );
    };
    let [tx, rx] = side
        .antennas
        .map(|(_, height)| format!(" {:.2} m ", height - side.level));
    let distance = side.antennas[1].0;
    let bounce = side.reflection.map_or(" no path ".into(), |(along, _)| {
        format!(" reflected at {along:.0} m ")
    });
    let block = panel(&format!("Side view, {distance:.0} m"))
        .title_bottom(tx)
        .title_bottom(Line::from(bounce).centered());
    let block = block.title_bottom(Line::from(rx).right_aligned());
    canvas::draw(frame, area, block, [[0.0, distance], side.y], |canvas| {
        paint(canvas, side)
    });
}

fn paint(canvas: &mut CellCanvas, side: &Side) {
    let [tx, rx] = side.antennas;
    for pair in side.ground.windows(2) {
        canvas.join(pair[0], pair[1], Color::Green);
    }
    for end in side.antennas {
        let mast_foot = ground(side, end.0).max(side.level).min(end.1);
        canvas.join(end, (end.0, mast_foot), Color::Reset);
        if let Some(point) = side.reflection {
            canvas.join(end, point, Color::Magenta);
        }
    }
    canvas.join(tx, rx, Color::Reset);
    let columns = canvas.size.0;
    for column in 0..columns as u32 {
        let along = rx.0 * (f64::from(column) + 0.5) / columns;
        if ground(side, along) < side.level {
            canvas.mark((along, side.level), "~".cyan());
        }
    }
    if let Some(point) = side.reflection {
        canvas.mark(point, "∨".magenta().bold());
    }
    for end in side.antennas {
        canvas.mark(end, "●".bold());
    }
}

/// Returns the ground's height at a distance along the link, or `f64::MIN` where it is not known.
fn ground(side: &Side, along: f64) -> f64 {
    let around = side
        .ground
        .windows(2)
        .find(|pair| (pair[0].0 - along) * (pair[1].0 - along) <= 0.0);
    around.map_or(f64::MIN, |pair| {
        pair[0].1 + (pair[1].1 - pair[0].1) * (along - pair[0].0) / (pair[1].0 - pair[0].0)
    })
}
