//! The list of keys.

use ratatui::Frame;
use ratatui::layout::Constraint::Length;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Clear, Paragraph};

use super::panel;

const KEYS: [(&str, &str); 14] = [
    ("1 to 5", "Overview, link, map, network, events"),
    ("Enter", "Answer a prompt; end a step that waits"),
    ("n", "Add a timed note to the recording"),
    ("a", "Hide an alarm, and show the next"),
    ("↑ ↓ Tab", "Choose the link; scroll nodes or events"),
    ("x", "Plot against time, distance or water level"),
    ("m", "Change the model"),
    ("space", "Pause or play; recording goes on"),
    ("← →", "Seek by 2 %"),
    ("PgUp PgDn", "Seek by 10 %"),
    ("Home 0", "Go to the start"),
    ("End e", "Go to the end, and follow it"),
    ("+ -", "Change the speed of a replay"),
    ("q", "Quit; it asks first if radios are running"),
];

pub fn draw(frame: &mut Frame, area: Rect) {
    let area = area.centered(Length(58), Length(KEYS.len() as u16 + 2));
    let lines = KEYS.map(|(key, what)| Line::from(vec![format!(" {key:11}").bold(), what.into()]));
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines.to_vec()).block(panel("Keys")), area);
}
