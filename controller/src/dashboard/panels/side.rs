//! The chosen link from the side.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::panel;
use super::sheet::{self, Sheet};
use crate::dashboard::snapshot::{Side, Snapshot};

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let Some(side) = &snapshot.side else {
        return frame.render_widget(
            Paragraph::new("It needs both heights and the distance.").block(panel("Side view")),
            area,
        );
    };
    let ([tx, rx], distance) = (
        side.antennas
            .map(|(_, height)| format!(" {:.2} m ", height - side.level)),
        side.antennas[1].0,
    );
    let bounce = side.reflection.map_or(" no path ".into(), |(along, _)| {
        format!(" reflected at {along:.0} m ")
    });
    let block = panel(&format!("Side view, {distance:.0} m"))
        .title_bottom(tx)
        .title_bottom(Line::from(bounce).centered());
    let block = block.title_bottom(Line::from(rx).right_aligned());
    sheet::draw(frame, area, block, [[0.0, distance], side.y], |sheet| {
        paint(sheet, side)
    });
}

fn paint(sheet: &mut Sheet, side: &Side) {
    let [tx, rx] = side.antennas;
    side.ground
        .windows(2)
        .for_each(|pair| sheet.join(pair[0], pair[1], Color::Green));
    for end in side.antennas {
        sheet.join(
            end,
            (end.0, ground(side, end.0).max(side.level).min(end.1)),
            Color::Reset,
        );
        side.reflection
            .into_iter()
            .for_each(|point| sheet.join(end, point, Color::Magenta));
    }
    sheet.join(tx, rx, Color::Reset);
    for along in (0..sheet.size.0 as u32)
        .map(|column| rx.0 * (f64::from(column) + 0.5) / sheet.size.0)
        .collect::<Vec<_>>()
    {
        if ground(side, along) < side.level {
            sheet.mark((along, side.level), "~".cyan());
        }
    }
    side.reflection
        .into_iter()
        .for_each(|point| sheet.mark(point, "∨".magenta().bold()));
    side.antennas
        .into_iter()
        .for_each(|end| sheet.mark(end, "●".bold()));
}

fn ground(side: &Side, along: f64) -> f64 {
    let around = side
        .ground
        .windows(2)
        .find(|pair| (pair[0].0 - along) * (pair[1].0 - along) <= 0.0);
    around.map_or(f64::MIN, |pair| {
        pair[0].1 + (pair[1].1 - pair[0].1) * (along - pair[0].0) / (pair[1].0 - pair[0].0)
    })
}
