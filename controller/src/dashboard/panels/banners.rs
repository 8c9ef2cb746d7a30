//! The lines under the header, in every view: a prompt, an alarm, and the course to steer.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::widgets::{Paragraph, Wrap};

use super::ALARM;
use crate::dashboard::snapshot::Snapshot;

const MOST_LINES: usize = 3;

/// Draws the banners at the top of `area`, and returns the room that is left.
pub fn draw(frame: &mut Frame, mut area: Rect, snapshot: &Snapshot) -> Rect {
    let alarm = snapshot
        .alarms
        .split_first()
        .map(|(first, others)| match others.len() {
            0 => (format!("! {first} [a: hide]"), ALARM),
            more => (format!("! {first} [a: next of {more} more]"), ALARM),
        });
    let question = snapshot
        .question
        .as_ref()
        .map(|question| (format!("▶ {question}"), Style::new().reversed().bold()));
    let guidance = snapshot
        .guidance
        .iter()
        .flat_map(|guidance| match &guidance.lines {
            [course, ahead] if course.len() + ahead.len() + 3 < area.width.into() => {
                vec![(format!("{course}   {ahead}"), Style::new().bold())]
            }
            [course, ahead] => vec![
                (course.clone(), Style::new().bold()),
                (ahead.clone(), Style::new()),
            ],
        });
    let banners = question
        .into_iter()
        .chain(alarm)
        .chain(guidance.collect::<Vec<_>>());
    for (text, style) in banners {
        // Words are not split, so a second line needs some slack.
        let length = text.chars().count();
        let width = usize::from(area.width).max(12);
        let lines = if length <= width {
            1
        } else {
            length.div_ceil(width - 8).min(MOST_LINES)
        };
        let [banner, rest] = Layout::vertical([Length(lines as u16), Fill(1)]).areas(area);
        frame.render_widget(
            Paragraph::new(text).style(style).wrap(Wrap { trim: true }),
            banner,
        );
        area = rest;
    }
    area
}
