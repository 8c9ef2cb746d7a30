//! The bottom line: the views and the main keys, or a question.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};

use super::ALARM;
use crate::dashboard::View;
use crate::dashboard::snapshot::{Prompt, Snapshot};

/// The keys that the footer lists, as far as there is room.
const KEYS: [(&str, &str); 9] = [
    ("?", "keys"),
    ("q", "quit"),
    ("n", "note"),
    ("x", "axis"),
    ("↑↓", "choose"),
    ("space", "pause"),
    ("←→", "seek"),
    ("+-", "speed"),
    ("m", "model"),
];

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let line = match &snapshot.prompt {
        Prompt::Keys => keys(snapshot.view, area.width.into()),
        Prompt::Help => Line::from("Any key closes this.").reversed(),
        Prompt::ConfirmEnd => Line::styled(
            "Quit?  y stop the campaign   l leave the agents running   other keys: stay",
            ALARM,
        ),
        Prompt::ConfirmSkip => Line::styled(
            "End this step before its route is done?  y end it   other keys: go on",
            ALARM,
        ),
        Prompt::ConfirmLast => Line::styled(
            "This is the last step.  y end the campaign   other keys: go on",
            ALARM,
        ),
        Prompt::Note(time, text) => {
            let start = format!("Note at {time}: ");
            let end = "▏ Enter saves, Esc drops";
            let room = usize::from(area.width).saturating_sub(start.len() + end.chars().count());
            let typed: String = text
                .chars()
                .skip(text.chars().count().saturating_sub(room))
                .collect();
            Line::from(vec![start.bold(), typed.into(), end.bold()]).reversed()
        }
        Prompt::Stopping => {
            Line::from("Stopping, and fetching the last records. Ctrl-C does not wait.").reversed()
        }
        Prompt::Saved(path) => {
            Line::from(format!("q quit  space replay  1-5 views  Saved as {path}")).reversed()
        }
    };
    frame.render_widget(line, area);
}

fn keys(shown: View, width: usize) -> Line<'static> {
    let tab = |((view, name), key): ((View, &str), u8)| {
        if view == shown {
            Span::from(format!("[{key} {name}]")).reversed().bold()
        } else {
            Span::from(format!(" {key} {name} "))
        }
    };
    let mut line: Line = View::ALL
        .into_iter()
        .zip(1..)
        .map(tab)
        .filter(|_| width >= 60)
        .collect();
    for (key, what) in KEYS {
        if line.width() + key.chars().count() + what.len() + 3 > width {
            break;
        }
        line.extend([format!("  {key}").bold(), format!(" {what}").into()]);
    }
    line
}
