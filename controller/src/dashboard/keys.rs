//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::Dashboard;
use super::snapshot::{Axis, Snapshot};
use crate::run::{Running, Wish};

const SMALL_SEEK: f64 = 0.02;
const LARGE_SEEK: f64 = 0.1;

/// `running` is the campaign that this program is carrying out, if it is not over.
pub fn press(dashboard: &mut Dashboard, key: KeyEvent, running: Option<&Running>) {
    let interrupt = key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL);
    let code = match key.code {
        KeyCode::Char(letter) => KeyCode::Char(letter.to_ascii_lowercase()),
        other => other,
    };
    let confirming = std::mem::take(&mut dashboard.confirming);
    match (code, running) {
        (_, Some(running)) if interrupt => running.interrupt(),
        (KeyCode::Char('y'), Some(running)) if confirming => running.wish(Wish::Stop),
        (KeyCode::Char('l'), Some(running)) if confirming => running.wish(Wish::Leave),
        _ if confirming => {}
        (KeyCode::Char('q') | KeyCode::Esc, Some(running)) if running.is_simulation => running.wish(Wish::Stop),
        // One slip of a cold finger must not end a campaign.
        (KeyCode::Char('q') | KeyCode::Esc, Some(_)) => dashboard.confirming = true,
        (KeyCode::Char('q') | KeyCode::Esc, None) => dashboard.closed = true,
        _ if interrupt => dashboard.closed = true,
        _ => look(dashboard, code),
    }
}

/// The keys that only change what is shown.
fn look(dashboard: &mut Dashboard, code: KeyCode) {
    let (recorded, playback) = (dashboard.history.recorded(), &mut dashboard.playback);
    match code {
        KeyCode::Char(' ') => playback.toggle_pause(&recorded, dashboard.history.campaign.state.is_over()),
        KeyCode::Left => playback.seek_by(-SMALL_SEEK, &recorded),
        KeyCode::Right => playback.seek_by(SMALL_SEEK, &recorded),
        KeyCode::PageUp => playback.seek_by(-LARGE_SEEK, &recorded),
        KeyCode::PageDown => playback.seek_by(LARGE_SEEK, &recorded),
        KeyCode::Home | KeyCode::Char('0') => playback.seek_to(*recorded.start(), &recorded),
        KeyCode::End | KeyCode::Char('e') => playback.follow(),
        KeyCode::Char('+' | '=') => playback.faster(),
        KeyCode::Char('-') => playback.slower(),
        KeyCode::Down | KeyCode::Tab => select(dashboard, false),
        KeyCode::Up | KeyCode::BackTab => select(dashboard, true),
        KeyCode::Char('m') => dashboard.next_model(),
        KeyCode::Char('x') => {
            let shown = Snapshot::take(dashboard, None).chart.map(|chart| chart.axis);
            dashboard.axis = Some(if shown == Some(Axis::Distance) { Axis::Time } else { Axis::Distance });
        }
        _ => {}
    }
}

fn select(dashboard: &mut Dashboard, backward: bool) {
    let links: Vec<_> = dashboard.history.links.keys().copied().collect();
    let place = links.iter().position(|link| Some(*link) == dashboard.selected).unwrap_or(0);
    let next = if backward { place + links.len().saturating_sub(1) } else { place + 1 };
    dashboard.selected = next.checked_rem(links.len()).map(|next| links[next]);
}
