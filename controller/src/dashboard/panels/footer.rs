//! The bottom line: the keys, or a question.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;

use super::ALARM;
use crate::dashboard::snapshot::Prompt;

const KEYS: [(&str, &str); 8] = [
    ("q", "quit"),
    ("space", "pause"),
    ("←→", "seek"),
    ("e", "end"),
    ("+-", "speed"),
    ("↑↓", "link"),
    ("x", "axis"),
    ("m", "model"),
];

pub fn draw(frame: &mut Frame, area: Rect, prompt: &Prompt) {
    let line = match prompt {
        Prompt::Keys => KEYS.iter().flat_map(|(key, what)| [key.bold(), format!(" {what}  ").into()]).collect(),
        Prompt::ConfirmEnd => {
            Line::styled("End the campaign?  y end it   l leave it for `resume`   other keys: go on", ALARM)
        }
        Prompt::Stopping => Line::from("Stopping, and fetching the last records. Ctrl-C does not wait.").reversed(),
        Prompt::Saved(path) => Line::from(format!("q quit  space replay  Saved as {path}")).reversed(),
    };
    frame.render_widget(line, area);
}
