//! The top line: what this is, whether it is simulated, and when.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};

use crate::dashboard::snapshot::Snapshot;

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    // The labels come first, so that no long name or narrow screen can push them off.
    let label = if snapshot.simulated {
        " SIMULATED ".black().on_yellow().bold()
    } else {
        Span::default()
    };
    let labels = Line::from(vec![
        label,
        format!(" {} ", snapshot.status).reversed().bold(),
    ]);
    let figures = Line::from(format!(" {} packets  {}", snapshot.packets, snapshot.clock));
    let [left, rest] = Layout::horizontal([Length(labels.width() as u16), Fill(1)]).areas(area);
    let [name, right] = Layout::horizontal([Fill(1), Length(figures.width() as u16)]).areas(rest);
    frame.render_widget(labels, left);
    frame.render_widget(format!(" {}", snapshot.name).bold(), name);
    frame.render_widget(figures, right);
}
