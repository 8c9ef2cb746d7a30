//! Follows a campaign without the dashboard: its events and its progress, on stderr.

use std::thread::sleep;
use std::time::{Duration, Instant};

use chrono_tz::Tz;
use indicatif::{ProgressBar, ProgressStyle};

use super::keys::Keys;
use super::{Running, StopRequest};
use crate::recording::{Recording, View};
use crate::support::input::time::local;
use crate::support::problem::Result;
use crate::support::screen::{printable, say, span, warn};
use crate::support::signals::Signals;

const LOOK: Duration = Duration::from_millis(100);
/// Where there is no terminal for a bar.
const LINE_EVERY: Duration = Duration::from_secs(10);
const STEPS: u64 = 1000;

/// Returns when the run has ended.
pub fn follow(running: &Running, signals: &Signals) {
    let style = ProgressStyle::with_template("{bar:20} {percent:>3} %  {wide_msg}");
    let bar =
        ProgressBar::new(STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let mut moves = running.moves();
    let mut recording = Recording::open(&running.present_path());
    let plan = recording
        .as_ref()
        .ok()
        .and_then(|recording| recording.view().ok()?.plan().ok()?);
    let zone = plan.map_or(Tz::UTC, |plan| plan.zone);
    let mut printed = Instant::now();
    let mut trouble = None;
    let mut wish = StopRequest::CarryOn;
    let mut skip = 0;
    let mut keys = (!running.is_simulation).then(Keys::default);
    loop {
        let done = running.is_done();
        if !done {
            signals.pass_to(running);
        }
        if std::mem::replace(&mut moves, running.moves()) != moves {
            recording = Recording::open(&running.present_path());
        }
        if std::mem::replace(&mut wish, running.requested()) == StopRequest::CarryOn
            && wish == StopRequest::Stop
            && !done
        {
            bar.suspend(|| {
                say("Stopping, and fetching the last records. Ctrl-C again does not wait for them.")
            });
        }
        if std::mem::replace(&mut trouble, running.trouble()) != trouble {
            trouble
                .iter()
                .for_each(|trouble| bar.suspend(|| warn(trouble)));
        }
        // A recording that cannot be read just now must not end the run.
        let view = recording
            .as_ref()
            .ok()
            .and_then(|recording| recording.view().ok());
        keys.iter_mut()
            .zip(&view)
            .for_each(|(keys, view)| keys.attend(view, &running.present_path(), &bar));
        if let Some(Ok((share, state))) = view.map(|view| report(&view, zone, &mut skip, &bar)) {
            bar.set_position((share * STEPS as f64) as u64);
            if bar.is_hidden() && printed.elapsed() >= LINE_EVERY {
                printed = Instant::now();
                say(format_args!("{:3.0} %  {state}", share * 100.0));
            }
            bar.set_message(printable(&state));
        }
        if done {
            return bar.finish_and_clear();
        }
        sleep(LOOK);
    }
}

/// Prints the new events. Returns the share that is done, and how things stand.
fn report(view: &View, zone: Tz, skip: &mut usize, bar: &ProgressBar) -> Result<(f64, String)> {
    let events = view.events(*skip)?;
    *skip += events.len();
    for event in events.iter().filter(|event| !event.kind.is_frame()) {
        let time = event
            .time
            .map_or_else(String::new, |time| local(time, zone, "%H:%M:%S"));
        let line = format!("{time} {}", event.describe(&view.nodes));
        bar.suspend(|| {
            if event.kind.is_trouble() {
                warn(line)
            } else {
                say(line)
            }
        });
    }
    let (Some(first), Some(now)) = (view.stages.first(), view.campaign.latest) else {
        return Ok((0.0, String::new()));
    };
    let end = view.expected_end(now).unwrap_or(now);
    let share = now
        .since(first.start)
        .div_duration_f64(end.since(first.start))
        .min(1.0);
    let label = if view.campaign.simulated {
        "SIMULATED  "
    } else {
        ""
    };
    let mut state = format!(
        "{label}{} packets on disk, {} left",
        view.packet_count()?,
        span(Duration::from_secs(end.since(now).as_secs()))
    );
    for agent in &view.agents {
        match (&agent.fault, agent.behind()) {
            (Some(fault), _) => state += &format!("; {} is out of contact: {fault}", agent.name),
            (None, Some(records)) => {
                state += &format!("; fetching {records} records from {}", agent.name)
            }
            (None, None) => {}
        }
    }
    Ok((share, state))
}
