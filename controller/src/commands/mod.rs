//! The command line, with one file for each command.

mod check;
mod compare;
mod demo;
mod deploy;
mod devices;
mod emulate;
mod export;
mod flash;
mod import;
mod init;
mod inputs;
mod link;
mod manual;
mod net;
mod pair;
mod replay;
mod report;
mod resume;
mod run;
mod stop;
mod sweep;
mod tide;
mod watch;

use std::ops::RangeInclusive;

use chrono_tz::Tz;
use clap::{Parser, Subcommand};
use tidelab_models::time::UtcTime;

use crate::plan::Plan;
use crate::support::problem::{Problem, Result, suggest};

/// A hardware-in-the-loop testbed for radio links over water.
#[derive(Parser)]
#[command(
    name = "tidelab",
    version,
    after_help = "New here? Try `tidelab demo`."
)]
pub struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Print results as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Show a simulated campaign: a whole tide in about a minute
    Demo(demo::Arguments),
    /// List serial ports with the radio on each, here and on agents
    Devices(devices::Arguments),
    /// Write a commented plan for the radios that are plugged in
    Init(init::Arguments),
    /// Trust an agent on another machine
    Pair(pair::Arguments),
    /// Validate a plan, and print its timeline, airtime and predicted outages
    Check(check::Arguments),
    /// Set up a board that will run alone, with no agent
    Deploy(deploy::Arguments),
    /// Run a campaign and record it
    Run(run::Arguments),
    /// Rejoin a campaign and fetch what was missed
    Resume(resume::Arguments),
    /// End a campaign on one agent, when its recording is not at hand
    Stop(stop::Arguments),
    /// Show a recording in the dashboard, finished or still growing
    Replay(replay::Arguments),
    /// Score the propagation models against a recording
    Compare(compare::Arguments),
    /// Write one HTML page with a recording's verdict, set-up and figures
    Report(report::Arguments),
    /// Write a recording's packets or another of its tables, as CSV or in another format
    Export(export::Arguments),
    /// Turn other tools' logs, or an agent's state folder, into a recording
    Import(import::Arguments),
    /// Emulate a plan's devices on pseudo-terminals, to rehearse it without hardware
    Emulate(emulate::Arguments),
    /// Simulate a plan many times, over the values of its keys and over seeds
    Sweep(sweep::Arguments),
    /// Write tidelab's firmware to a node's board, through its agent
    Flash(flash::Arguments),
    /// Predict tides, find stations, and fit constituents
    #[command(subcommand)]
    Tide(tide::Command),
    /// Predict a link, or design its antennas
    #[command(subcommand)]
    Link(link::Command),
    /// Plan a time-slotted network
    #[command(subcommand)]
    Net(net::Command),
    /// Print a script that completes tidelab's commands in a shell
    Completions(manual::Arguments),
    /// Print the man page
    Man,
}

impl CommandLine {
    /// Carries out the command, and prints its result. The caller prints a failure.
    pub fn run(self) -> Result<()> {
        let json = self.json;
        match self.command {
            Command::Demo(arguments) => demo::run(arguments, json),
            Command::Devices(arguments) => devices::run(arguments, json),
            Command::Init(arguments) => init::run(arguments, json),
            Command::Pair(arguments) => pair::run(arguments, json),
            Command::Check(arguments) => check::run(arguments, json),
            Command::Deploy(arguments) => deploy::run(arguments, json),
            Command::Run(arguments) => run::run(arguments, json),
            Command::Resume(arguments) => resume::run(arguments, json),
            Command::Stop(arguments) => stop::run(arguments, json),
            Command::Replay(arguments) => replay::run(arguments, json),
            Command::Compare(arguments) => compare::run(arguments, json),
            Command::Report(arguments) => report::run(arguments, json),
            Command::Export(arguments) => export::run(arguments, json),
            Command::Import(arguments) => import::run(arguments, json),
            Command::Emulate(arguments) => emulate::run(arguments, json),
            Command::Sweep(arguments) => sweep::run(arguments, json),
            Command::Flash(arguments) => flash::run(arguments, json),
            Command::Tide(command) => tide::run(command, json),
            Command::Link(command) => link::run(command, json),
            Command::Net(command) => net::run(command, json),
            Command::Completions(arguments) => manual::completions(arguments),
            Command::Man => manual::man(),
        }
    }
}

/// Reads one of some named values from the command line.
fn named<T: Clone + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> impl clap::builder::TypedValueParser<Value = T> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};

    let choices: Vec<_> = choices.into_iter().collect();
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).try_map(move |chosen| {
        choices
            .iter()
            .find(|(name, _)| *name == chosen)
            .map(|(_, value)| value.clone())
            .ok_or("no such value")
    })
}

/// Reads a number within limits from the command line.
fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

/// Reads `--from` and `--to`, either of which may be "now".
fn period(from: &str, to: &str, zone: Tz) -> Result<RangeInclusive<UtcTime>> {
    let now = UtcTime(run::now().0 / 1_000_000 * 1_000_000);
    let time = |flag: &str, text: &str| match text {
        "now" => Ok(now),
        _ => crate::support::input::time::moment(text, zone)
            .map_err(|why| Problem::wrong_call(format!("{flag}: {why}"))),
    };
    let times = time("--from", from)?..=time("--to", to)?;
    if times.is_empty() {
        Err(Problem::wrong_call("--to is before --from").fix("swap them"))
    } else {
        Ok(times)
    }
}

/// Returns the index of the node that the command line names, or suggests a similar name.
fn find_node(plan: &Plan, name: &str) -> Result<usize> {
    plan.node(name).ok_or_else(|| {
        let names = plan.nodes.iter().map(|node| node.name.as_str());
        Problem::new(format!("{} has no node {name:?}", plan.source.name)).fix(suggest(name, names))
    })
}

/// Returns the label that follows the name of anything that is simulated.
fn simulated_label(simulated: bool) -> &'static str {
    if simulated { " (SIMULATED)" } else { "" }
}
