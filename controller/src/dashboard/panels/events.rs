//! What has happened, the latest first.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Wrap};

use super::panel;
use crate::dashboard::snapshot::EventRow;

pub fn draw(frame: &mut Frame, area: Rect, events: &[EventRow]) {
    let line = |event: &EventRow| match event.is_trouble {
        true => Line::from(format!("{}! {}", event.time, event.text)).red().bold(),
        false => Line::from(format!("{}{}", event.time, event.text)),
    };
    let lines: Vec<Line> = events.iter().map(line).collect();
    frame.render_widget(Paragraph::new(lines).wrap(Wrap { trim: true }).block(panel("Events")), area);
}
