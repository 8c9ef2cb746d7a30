//! `tidelab check`.

mod json;
mod report;
mod schedules;
mod text;
mod timeline;

use std::path::PathBuf;

use self::report::Report;
use super::run::now;
use crate::export::route;
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::support::input::time::moment;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};

#[derive(clap::Args)]
pub struct Arguments {
    /// The plan to check
    plan: PathBuf,
    /// When the campaign is to start, in the site's zone [default: now]
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Write the plan's route: OUT.gpx for a plotter, or OUT.plan for QGroundControl
    #[arg(long, value_name = "OUT")]
    route: Option<PathBuf>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let plan = Plan::load(&arguments.plan)?;
    let schedule = schedule(&plan, arguments.start.as_deref())?;
    let written = match &arguments.route {
        Some(path) => Some((
            route::write(&plan, &schedule, path, &[&arguments.plan])?,
            path,
        )),
        None => None,
    };
    let report = Report::new(&plan, schedule);
    plan.name_station();
    if json {
        Output::stdout().json(&json::of(&report))?;
    } else {
        Output::stdout().lines(text::lines(&report))?;
    }
    if let Some((count, path)) = written {
        say(format_args!(
            "Wrote {count} waypoints to {}.",
            path.display()
        ));
    }
    report.findings.warnings.iter().for_each(warn);
    // The caller prints the last problem, and takes the exit status from it.
    let mut problems: Vec<&Problem> = report.problems().collect();
    let last = problems.pop();
    problems.into_iter().for_each(Problem::print);
    last.cloned().map_or(Ok(()), Err)
}

/// Returns the plan's schedule from the time that `--start` gives, or else from now.
fn schedule(plan: &Plan, start: Option<&str>) -> Result<Schedule> {
    let start = match start {
        Some(text) => {
            moment(text, plan.zone).map_err(|why| Problem::wrong_call(format!("--start: {why}")))?
        }
        None => now(),
    };
    if plan.steps.is_empty() {
        return Ok(Schedule { stages: Vec::new() });
    }
    Schedule::new(plan, start)
}
