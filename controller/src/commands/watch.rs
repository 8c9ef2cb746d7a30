//! Follows a running campaign, and says how it ended. `run`, `resume` and `demo` share this.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::compare;
use crate::analysis::compare::compare;
use crate::analysis::predict::Predictor;
use crate::campaign::{Running, progress};
use crate::dashboard::{Dashboard, terminal};
use crate::recording::{self, Recording, State, View};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};
use crate::support::signals::Signals;

/// Returns whether a run is shown in the dashboard, and not as lines of progress.
pub fn has_dashboard(headless: bool, json: bool) -> bool {
    !headless && !json && terminal::is_available()
}

/// Shows a campaign until it ends or the user leaves it, and then prints its results.
pub fn watch(running: Running, signals: &Signals, dashboard: bool, json: bool) -> Result<()> {
    let path = running.present_path();
    say(format_args!("Recording to {}", path.display()));
    if dashboard {
        // Whatever becomes of the display, the campaign goes on.
        let shown = catch_unwind(AssertUnwindSafe(|| {
            let dashboard =
                Dashboard::open_at_once(&path, None).map_err(|problem| problem.to_string())?;
            dashboard
                .show(Some(&running), signals)
                .map_err(|cause| cause.to_string())
        }));
        if let Err(cause) = shown.unwrap_or(Err("a bug in tidelab".into())) {
            warn(format_args!(
                "the dashboard failed ({cause}); the campaign goes on without it"
            ));
        }
    }
    if !dashboard || !running.is_done() {
        progress::follow(&running, signals);
    }
    let path = running.present_path();
    let ended = running.join_and_save(signals);
    let summed_up = ended.and_then(|()| sum_up(&path, json));
    recording::seal(&path);
    summed_up
}

/// Prints the comparison of a recording that has just been written.
pub fn sum_up(path: &Path, json: bool) -> Result<()> {
    let recording = Recording::open(path)?;
    let view = recording.view()?;
    let name = path.display();
    let comparison = compare(&view, &Predictor::new(&view, None)?)?;
    if json {
        let mut result = comparison.json();
        result["recording"] = name.to_string().into();
        Output::stdout().json(&result)?;
    } else {
        let saved = [
            String::new(),
            format!("Saved the recording as {name}"),
            format!("See it again: tidelab replay {name}"),
        ];
        Output::stdout().lines(compare::lines(&comparison).into_iter().chain(saved))?;
    }
    check_ended(&view, path)
}

/// Warns if the campaign still runs, and fails if it has stopped without some agent's last records.
fn check_ended(view: &View, path: &Path) -> Result<()> {
    let name = path.display();
    let missing: Vec<&str> = view
        .agents
        .iter()
        .filter(|agent| !agent.finished)
        .map(|agent| &agent.name[..])
        .collect();
    match view.campaign.state {
        State::Finished | State::Stopped => {}
        State::Running => warn(format_args!(
            "the campaign is not over; take it up with `tidelab resume {name}`"
        )),
        State::Stopping => {
            let problem = Problem::new(format!(
                "{name} lacks the last records of {}",
                missing.join(", ")
            ));
            return Err(problem.fix(format!(
                "they are kept there; fetch them with `tidelab resume {name}`"
            )));
        }
    }
    Ok(())
}
