//! What has happened, the latest first.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Wrap};

use super::panel;
use crate::dashboard::snapshot::{EventRow, Snapshot};

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let lines: Vec<Line> = snapshot.events.iter().map(line).collect();
    let title = if snapshot.scroll > 0 {
        format!("Events, with {} later ones above", snapshot.scroll)
    } else {
        "Events".into()
    };
    frame.render_widget(
        Paragraph::new(lines)
            .wrap(Wrap { trim: true })
            .block(panel(&title)),
        area,
    );
}

fn line(event: &EventRow) -> Line<'static> {
    if event.is_trouble {
        Line::from(format!("{}! {}", event.time, event.text))
            .red()
            .bold()
    } else {
        Line::from(format!("{}{}", event.time, event.text))
    }
}
