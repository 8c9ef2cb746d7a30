//! The dashboard's layout, and one file for each panel. A panel draws from the snapshot alone.
//!
//! Colour only repeats what words and marks say, since sunlight washes it out.

mod events;
mod footer;
mod header;
mod links;
mod nodes;
mod progress;
mod signal;
mod tide;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Layout;
use ratatui::style::{Color, Style};
use ratatui::widgets::{Axis, Block, Paragraph, Wrap};

use super::snapshot::{Plot, Snapshot};

const SMALLEST: (u16, u16) = (60, 18);
const ALARM: Style = Style::new().fg(Color::White).bg(Color::Red).bold();

pub fn draw(frame: &mut Frame, snapshot: &Snapshot) {
    let area = frame.area();
    let alarm =
        snapshot.alarm.as_ref().map_or(0, |text| text.chars().count().div_ceil(area.width.max(1).into()).min(2));
    let rows = [Length(1), Length(alarm as u16), Fill(1), Length(1)];
    let [top, banner, body, bottom] = Layout::vertical(rows).areas(area);
    header::draw(frame, top, snapshot);
    let text = snapshot.alarm.as_deref().unwrap_or_default();
    frame.render_widget(Paragraph::new(text).style(ALARM).wrap(Wrap { trim: true }), banner);
    footer::draw(frame, bottom, &snapshot.prompt);
    if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
        return links::draw(frame, body, snapshot);
    }

    let listed = snapshot.nodes.len().max(snapshot.links.len()).min(usize::from(area.height / 5)) as u16;
    let rows = [Length(listed + 3), Fill(1), Length((area.height / 4).clamp(6, 12))];
    let [tables, chart, lower] = Layout::vertical(rows).areas(body);
    let [left, right] = Layout::horizontal([Fill(2), Fill(3)]).areas(tables);
    nodes::draw(frame, left, &snapshot.nodes);
    links::draw(frame, right, snapshot);
    signal::draw(frame, chart, snapshot);

    let [left, right] = Layout::horizontal([Fill(if snapshot.tide.is_some() { 2 } else { 0 }), Fill(3)]).areas(lower);
    let [plan, log] = Layout::vertical([Length(u16::from(snapshot.progress.is_some())), Fill(1)]).areas(right);
    snapshot.tide.iter().for_each(|chart| tide::draw(frame, left, chart));
    snapshot.progress.iter().for_each(|progress| progress::draw(frame, plan, progress));
    events::draw(frame, log, &snapshot.events);
}

fn panel(title: &str) -> Block<'static> {
    Block::bordered().title(format!(" {title} "))
}

fn x_axis(plot: &Plot) -> Axis<'_> {
    Axis::default().bounds(plot.x).labels(plot.x_labels.iter().map(String::as_str))
}
