//! `tidelab run`.

use std::path::PathBuf;

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::time::UtcTime;

use super::watch::{has_dashboard, watch};
use super::within;
use crate::campaign::{field, simulated};
use crate::plan::Plan;
use crate::plan::check::check;
use crate::plan::timeline::Schedule;
use crate::recording::refuse_existing;
use crate::support::input::time::local;
use crate::support::problem::Result;
use crate::support::screen::{say, warn};
use crate::support::signals::Signals;

#[derive(clap::Args)]
pub struct Arguments {
    /// The plan to run
    plan: PathBuf,
    /// Run in the simulator, on virtual time
    #[arg(long)]
    sim: bool,
    /// The simulator's seed: the same plan and seed give the same run [default: 1]
    #[arg(long, value_name = "N", requires = "sim")]
    seed: Option<u64>,
    /// Simulated seconds in each real second [default: the whole run in a minute; as fast as
    /// possible when headless]
    #[arg(long, value_name = "X", requires = "sim", value_parser = within(0.01..=1e9))]
    speed: Option<f64>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Options {
    /// The recording to create [default: the plan's name and the time]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print progress in place of the dashboard
    #[arg(long)]
    headless: bool,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let plan = Plan::load(&arguments.plan)?;
    let options = arguments.options;
    plan.name_station();
    if arguments.sim {
        return simulate(&plan, options, arguments.seed, arguments.speed, json);
    }
    plan.refuse_fleets()?;
    // The plan is checked again once the radios have said what they are.
    refuse_faulty(&plan)?;
    let path = options.output.unwrap_or_else(|| new_name(&plan));
    let signals = Signals::catch();
    say("Opening the radios.");
    let running = field::start(&plan, &path, &signals)?;
    watch(
        running,
        &signals,
        has_dashboard(options.headless, json),
        json,
    )
}

/// Runs a plan in the simulator, and follows it to its end.
pub fn simulate(
    plan: &Plan,
    options: Options,
    seed: Option<u64>,
    speed: Option<f64>,
    json: bool,
) -> Result<()> {
    let (schedule, warnings) = simulated::schedule(plan)?;
    warnings.iter().for_each(warn);
    let dashboard = has_dashboard(options.headless, json);
    let minutes = schedule
        .expected()
        .end()
        .since(schedule.start())
        .as_secs_f64()
        / 60.0;
    let speed = speed.or(dashboard.then_some(minutes.max(1.0)));
    let path = options.output.unwrap_or_else(|| new_name(plan));
    let signals = Signals::catch();
    let running = simulated::start(
        plan,
        &schedule,
        seed.unwrap_or(simulated::DEFAULT_SEED),
        speed,
        &path,
    )?;
    watch(running, &signals, dashboard, json)
}

/// Fails if the plan could not be started now.
pub fn refuse_faulty(plan: &Plan) -> Result<()> {
    check(plan, &Schedule::new(plan, now())?).refusal()
}

/// Returns the time by this machine's clock.
pub fn now() -> UtcTime {
    UtcTime(SystemClock.wall_us())
}

/// Returns a name for a recording, from the plan's name and the time, that is not taken yet.
fn new_name(plan: &Plan) -> PathBuf {
    let words = plan
        .name
        .split(|character: char| !character.is_alphanumeric())
        .filter(|word| !word.is_empty());
    let name: String = words
        .map(|word| format!("{word}-"))
        .collect::<String>()
        .chars()
        .take(48)
        .collect();
    let stem = name + &local(now(), plan.zone, "%Y%m%d-%H%M%S");
    let path = |suffix: String| PathBuf::from(format!("{stem}{suffix}.tidelab"));
    let names = [String::new()]
        .into_iter()
        .chain((2..100).map(|count| format!("-{count}")))
        .map(path);
    names
        .into_iter()
        .find(|path| refuse_existing(path).is_ok())
        .unwrap_or_else(|| path(String::new()))
}
