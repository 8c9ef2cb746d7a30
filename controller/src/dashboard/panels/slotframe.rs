//! A TSCH schedule: channel offsets over slots, and the flows' routes.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::panel;
use crate::dashboard::snapshot::Slotframe;

/// Returns the panel's lines: the slotframe's rows, and then the routes packed into this width.
pub fn lines(slotframe: &Slotframe, width: u16) -> Vec<String> {
    let mut routes = Vec::<String>::new();
    let room = usize::from(width.saturating_sub(2));
    for route in &slotframe.routes {
        match routes
            .last_mut()
            .filter(|line| line.chars().count() + 3 + route.chars().count() <= room)
        {
            Some(line) => *line += &format!("   {route}"),
            None => routes.push(route.clone()),
        }
    }
    let clipped = |row: &String| {
        if row.chars().count() > room {
            row.chars()
                .take(room.saturating_sub(1))
                .chain(['…'])
                .collect()
        } else {
            row.clone()
        }
    };
    slotframe.rows.iter().chain(&routes).map(clipped).collect()
}

pub fn draw(frame: &mut Frame, area: Rect, slotframe: &Slotframe) {
    let lines = lines(slotframe, area.width);
    let hidden = lines
        .len()
        .saturating_sub(area.height.saturating_sub(2).into());
    let more = if hidden > 0 {
        format!("; {hidden} more lines need a taller window")
    } else {
        String::new()
    };
    let block = panel(&slotframe.title).title_bottom(format!(
        " channel offset by slot; | beacons and updates{more} "
    ));
    frame.render_widget(
        Paragraph::new(Vec::from_iter(lines.into_iter().map(Line::from))).block(block),
        area,
    );
}
