//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use tidelab_models::time::UtcTime;

use super::snapshot::{self, Axis};
use super::{Dashboard, Dialogue, View};
use crate::campaign::{Running, StopRequest};
use crate::recording::{Event, EventKind, Writer};
use crate::support::problem::{Problem, Result};

/// How far the arrow keys seek, as a share of the recording.
const SMALL_SEEK: f64 = 0.02;
/// How far the page keys seek, as a share of the recording.
const LARGE_SEEK: f64 = 0.1;
/// The most bytes that a note holds.
const LONGEST_NOTE: usize = 2000;

/// Acts on a key. `running` is the campaign that this program is carrying out, if it is not over.
pub fn press(dashboard: &mut Dashboard, key: KeyEvent, running: Option<&Running>) {
    let interrupt = key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL);
    let code = match key.code {
        KeyCode::Char(letter) => KeyCode::Char(letter.to_ascii_lowercase()),
        other => other,
    };
    dashboard.refusal = None;
    match (std::mem::take(&mut dashboard.dialogue), code, running) {
        (Dialogue::Note(time, text), ..) if !interrupt => type_note(dashboard, time, text, key),
        (Dialogue::Note(..), ..) => {}
        (.., Some(running)) if interrupt => running.interrupt(),
        _ if interrupt => dashboard.closed = true,
        (Dialogue::ConfirmEnd, KeyCode::Char('y'), Some(running)) => {
            running.request(StopRequest::Stop)
        }
        (Dialogue::ConfirmEnd, KeyCode::Char('l'), Some(running)) => {
            running.request(StopRequest::Leave)
        }
        (Dialogue::ConfirmSkip(number) | Dialogue::ConfirmLast(number), KeyCode::Char('y'), _) => {
            give_cue(dashboard, number)
        }
        (
            Dialogue::ConfirmEnd
            | Dialogue::ConfirmSkip(_)
            | Dialogue::ConfirmLast(_)
            | Dialogue::Help,
            ..,
        ) => {}
        (_, KeyCode::Char('q') | KeyCode::Esc, Some(running)) if running.is_simulation => {
            running.request(StopRequest::Stop)
        }
        // A key that is pressed by mistake must not end a campaign.
        (_, KeyCode::Char('q') | KeyCode::Esc, Some(_)) => {
            dashboard.dialogue = Dialogue::ConfirmEnd
        }
        (_, KeyCode::Char('q') | KeyCode::Esc, None) => dashboard.closed = true,
        (_, KeyCode::Enter, _) => answer_cue(dashboard),
        (_, KeyCode::Char('n'), _) => {
            dashboard.dialogue = Dialogue::Note(dashboard.now(), String::new())
        }
        _ => change_display(dashboard, code),
    }
}

/// Pasted text is never taken as keys. It goes into the note that is open, or into a new one, as
/// one line.
pub fn paste(dashboard: &mut Dashboard, pasted: &str) {
    let (time, mut text) = match std::mem::take(&mut dashboard.dialogue) {
        Dialogue::Note(time, text) => (time, text),
        _ => (dashboard.now(), String::new()),
    };
    let lines: Vec<&str> = pasted
        .split(char::is_control)
        .filter(|line| !line.is_empty())
        .collect();
    for letter in lines.join(" ").chars() {
        if text.len() >= LONGEST_NOTE {
            dashboard.refusal = Some(format!(
                "a note holds {LONGEST_NOTE} bytes, so the end of the text is left out"
            ));
            break;
        }
        text.push(letter);
    }
    dashboard.dialogue = Dialogue::Note(time, text);
}

/// Writes to the recording, and keeps any failure to show it. Returns whether it succeeded.
fn write(dashboard: &mut Dashboard, work: impl FnOnce(&mut Writer) -> Result<()>) -> bool {
    let failure = Writer::open(&dashboard.path)
        .and_then(|mut writer| work(&mut writer))
        .err();
    dashboard.has_written = true;
    dashboard.refusal = failure.map(|problem| format!("not stored: {problem}"));
    dashboard.refusal.is_none()
}

/// Gives the cue that the campaign waits for. It asks first if that would cut a route short or end
/// the campaign.
fn answer_cue(dashboard: &mut Dashboard) {
    let Some((stage, number)) = dashboard.awaited() else {
        return;
    };
    let history = &dashboard.history;
    if history.progress.script.rules[stage].prompt.is_empty() {
        dashboard.dialogue = Dialogue::ConfirmSkip(number);
    } else if history.progress.ends_the_campaign(number, &history.stages) {
        dashboard.dialogue = Dialogue::ConfirmLast(number);
    } else {
        give_cue(dashboard, number);
    }
}

fn give_cue(dashboard: &mut Dashboard, number: u32) {
    write(dashboard, |writer| match writer.now()? {
        Some(_) => writer.press_key(number).map(drop),
        None => Err(Problem::new("another machine runs this campaign").fix("press the key there")),
    });
}

fn type_note(dashboard: &mut Dashboard, time: UtcTime, mut text: String, key: KeyEvent) {
    match key.code {
        KeyCode::Esc => return,
        KeyCode::Enter => {
            // A note with no text still marks the moment.
            let words = Some(text.trim())
                .filter(|words| !words.is_empty())
                .unwrap_or("mark");
            if write(dashboard, |writer| {
                writer.note(&Event::new(time, None, EventKind::Note, words))
            }) {
                return;
            }
        }
        KeyCode::Backspace => drop(text.pop()),
        KeyCode::Char(letter) if !letter.is_control() && text.len() < LONGEST_NOTE => {
            text.push(letter)
        }
        _ => {}
    }
    dashboard.dialogue = Dialogue::Note(time, text);
}

/// Acts on the keys that only change what is shown.
fn change_display(dashboard: &mut Dashboard, code: KeyCode) {
    let recorded = dashboard.history.recorded();
    let playback = &mut dashboard.playback;
    match code {
        KeyCode::Char(' ') => {
            playback.toggle_pause(&recorded, dashboard.history.campaign.state.is_over())
        }
        KeyCode::Left => playback.seek_by(-SMALL_SEEK, &recorded),
        KeyCode::Right => playback.seek_by(SMALL_SEEK, &recorded),
        KeyCode::PageUp => playback.seek_by(-LARGE_SEEK, &recorded),
        KeyCode::PageDown => playback.seek_by(LARGE_SEEK, &recorded),
        KeyCode::Home | KeyCode::Char('0') => playback.seek_to(*recorded.start(), &recorded),
        KeyCode::End | KeyCode::Char('e') => playback.follow(),
        KeyCode::Char('+' | '=') => playback.faster(),
        KeyCode::Char('-') => playback.slower(),
        KeyCode::Char(digit @ '1'..='5') => {
            dashboard.open_view(View::ALL[digit as usize - '1' as usize].0)
        }
        KeyCode::Char('?' | 'h') | KeyCode::F(1) => dashboard.dialogue = Dialogue::Help,
        KeyCode::Down | KeyCode::Tab => select(dashboard, false),
        KeyCode::Up | KeyCode::BackTab => select(dashboard, true),
        KeyCode::Char('m') => dashboard.next_model(),
        KeyCode::Char('a') => silence_first_alarm(dashboard),
        KeyCode::Char('x') => next_axis(dashboard),
        _ => {}
    }
}

fn silence_first_alarm(dashboard: &mut Dashboard) {
    let first = snapshot::alarms(dashboard)
        .into_iter()
        .map(|alarm| alarm.key)
        .find(|key| !dashboard.silenced.contains(key));
    dashboard.silenced.extend(first);
}

fn next_axis(dashboard: &mut Dashboard) {
    let has_tide = dashboard.history.predictor.level(dashboard.now()).is_some();
    dashboard.axis = Some(match snapshot::axis(dashboard) {
        Axis::Time => Axis::Distance,
        Axis::Distance if has_tide => Axis::Level,
        Axis::Distance | Axis::Level => Axis::Time,
    });
}

/// Scrolls the view's list by a row, or selects the next link in a view that has no list.
fn select(dashboard: &mut Dashboard, backward: bool) {
    let rows = match dashboard.view {
        View::Network => Some(dashboard.history.nodes.len()),
        View::Events => Some(dashboard.history.events_until(dashboard.now()).len()),
        View::Overview | View::Link | View::Map => None,
    };
    if let Some(rows) = rows {
        dashboard.scroll = dashboard
            .scroll
            .saturating_add_signed(if backward { -1 } else { 1 })
            .min(rows.saturating_sub(1));
        return;
    }
    let links: Vec<_> = dashboard.history.links.all.keys().copied().collect();
    let place = links
        .iter()
        .position(|link| Some(*link) == dashboard.selected)
        .unwrap_or(0);
    let next = if backward {
        place + links.len().saturating_sub(1)
    } else {
        place + 1
    };
    dashboard.selected = next.checked_rem(links.len()).map(|next| links[next]);
}
