//! `tidelab import`.

use std::path::PathBuf;
use std::rc::Rc;

use chrono_tz::Tz;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use super::simulated_label;
use crate::import::track::{self, Added};
use crate::import::{Choices, Imported, LogReport, Outcome, Progress, Request, import_with, spool};
use crate::plan::Plan;
use crate::recording::Recording;
use crate::site::track::Track;
use crate::support::input;
use crate::support::input::quantity::{Offset, Quantity};
use crate::support::input::stored::InputFile;
use crate::support::input::text::BLOCK;
use crate::support::input::time::{DateOrder, zone};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::{counted, printable, warn};
use crate::support::signals::Signals;

/// The most nodes that the summary names.
const LISTED: usize = 12;

#[derive(clap::Args)]
pub struct Arguments {
    /// Tables, LoRaWAN's JSON, range tests, serial logs, captures, K7 traces, GPX or NMEA tracks,
    /// or agents' state folders
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The recording to create. Tracks and state folders are added to their campaign's recording
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// A plan with the radio's settings and the antennas, to predict from
    #[arg(long)]
    plan: Option<PathBuf>,
    /// The node that sent. NODE=NAME picks the sender that the log calls NAME
    #[arg(long, value_name = "NODE")]
    tx: Option<String>,
    /// The node that received. NODE=NAME picks the receiver that the log calls NAME
    #[arg(long, value_name = "NODE")]
    rx: Option<String>,
    /// The names of all columns in order, with - for one to skip, in place of the log's header
    #[arg(
        long,
        value_name = "a,b,…",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    columns: Vec<String>,
    /// The time zone of times that are written without one [default: the plan's, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    timezone: Option<Tz>,
    /// How to read a date such as 03/04/2024, if the log does not show it
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    #[command(flatten)]
    choices: Choices,
    /// The node that a track belongs to [default: the only node with a `gps`, or with no position]
    #[arg(long, value_name = "NODE")]
    node: Option<String>,
    /// Add this to a track's times, if the packets' clock was wrong
    #[arg(long, value_name = "TIME", value_parser = Offset::parse, allow_hyphen_values = true)]
    shift: Option<Offset>,
}

/// The files of the command line, sorted by what they hold.
#[derive(Default)]
struct Inputs {
    tracks: Vec<Source>,
    logs: Vec<InputFile>,
    /// The path of each of the `logs`.
    log_paths: Vec<PathBuf>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    if arguments.logs.iter().any(|log| log.is_dir()) {
        return import_spools(&arguments, json);
    }
    let inputs = open_inputs(&arguments)?;
    let name = arguments.output.display().to_string();
    let mut result = json!({ "recording": name });
    if !inputs.logs.is_empty() {
        let outcome = import_logs(&arguments, &inputs.log_paths, inputs.logs)?;
        let lines = if json {
            Vec::new()
        } else {
            log_lines(&outcome, &name)
        };
        // The notes are given even if the summary cannot be printed.
        let printed = Output::stdout().lines(lines);
        outcome.imported.notes.iter().for_each(warn);
        printed?;
        result = logs_json(&outcome, &name);
    }
    if !inputs.tracks.is_empty() {
        let shift = arguments.shift.map_or(0, |shift| shift.0);
        let added = track::add(
            &inputs.tracks,
            arguments.node.as_deref(),
            shift,
            &arguments.output,
        )?;
        added.notes.iter().for_each(warn);
        Output::stdout().lines((!json).then(|| track_line(&added, &name)))?;
        result["track"] = track_json(&added);
    }
    if json {
        Output::stdout().json(&result)?;
    }
    Ok(())
}

fn open_inputs(arguments: &Arguments) -> Result<Inputs> {
    let mut inputs = Inputs::default();
    for path in &arguments.logs {
        let file = InputFile::open(path)?;
        if file.length == 0 {
            let problem = Problem::new(format!("{} is empty", path.display()));
            return Err(
                problem.fix("check that it is the right file, and that it was copied whole")
            );
        }
        let is_track =
            input::decode(&file.name, &file.head(BLOCK)?).is_ok_and(|head| Track::is_one(&head));
        if is_track && arguments.columns.is_empty() && arguments.choices.pattern.is_none() {
            inputs.tracks.push(input::whole(&file)?);
        } else {
            inputs.log_paths.push(path.clone());
            inputs.logs.push(file);
        }
    }
    Ok(inputs)
}

/// Writes the recording, and shows a progress bar meanwhile.
fn import_logs(arguments: &Arguments, logs: &[PathBuf], files: Vec<InputFile>) -> Result<Outcome> {
    let plan = arguments.plan.as_deref().map(Plan::load).transpose()?;
    let request = Request {
        logs,
        plan: plan.as_ref(),
        tx: arguments.tx.as_deref(),
        rx: arguments.rx.as_deref(),
        columns: &arguments.columns,
        zone: arguments.timezone,
        date_order: arguments.date_order,
    };
    let style = ProgressStyle::with_template("{bar:20} {percent:>3} %  {wide_msg}");
    let bar =
        ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let progress = progress(bar.clone(), Signals::catch());
    let outcome = import_with(
        &request,
        files,
        &arguments.choices,
        progress,
        &arguments.output,
    );
    bar.finish_and_clear();
    outcome
}

/// Returns a callback that moves the bar, and stops the import at a signal.
fn progress(bar: ProgressBar, signals: Signals) -> Progress {
    Rc::new(move |doing: &str, done, all| {
        if bar.message() != doing {
            bar.set_length(all);
            bar.set_message(printable(doing));
        }
        bar.set_position(done);
        let stopped = || Problem::new("the import was stopped, and nothing is written");
        if signals.want_an_end() || signals.terminal_is_gone() {
            Err(stopped())
        } else {
            Ok(())
        }
    })
}

fn log_lines(outcome: &Outcome, name: &str) -> Vec<String> {
    let Imported {
        received,
        lost,
        simulated,
        ..
    } = outcome.imported;
    let nodes = &outcome.nodes;
    let losses = if lost > 0 {
        format!(" and {lost} {}", if lost == 1 { "loss" } else { "losses" })
    } else {
        String::new()
    };
    let label = simulated_label(simulated);
    let more = nodes
        .len()
        .checked_sub(LISTED)
        .filter(|more| *more > 0)
        .map_or(String::new(), |more| format!(" and {more} more"));
    let listed = format!(
        "{}: {}{more}",
        counted(nodes.len(), "node"),
        nodes[..nodes.len().min(LISTED)].join(", ")
    );
    let mut lines = vec![format!(
        "Imported {received} receptions{losses}{label} into {name}"
    )];
    lines.extend(outcome.logs.iter().flat_map(LogReport::lines));
    lines.push(listed);
    lines
}

fn logs_json(outcome: &Outcome, name: &str) -> Value {
    let log = |log: &LogReport| {
        let reasons: Value = log
            .reasons()
            .map(|(why, count)| json!({ "why": why, "count": count }))
            .collect();
        json!({
            "file": log.file,
            "format": log.format,
            "columns": log.layout,
            "read": log.read,
            "skipped": log.skipped,
            "reasons": reasons,
        })
    };
    let imported = &outcome.imported;
    json!({
        "recording": name,
        "simulated": imported.simulated,
        "received": imported.received,
        "lost": imported.lost,
        "in_gaps": outcome.in_gaps,
        "skipped": outcome.logs.iter().map(|log| log.skipped).sum::<usize>(),
        "nodes": outcome.nodes,
        "logs": outcome.logs.iter().map(log).collect::<Value>(),
        "notes": imported.notes,
    })
}

fn track_line(added: &Added, name: &str) -> String {
    let Added { node, fixes, .. } = added;
    let (placed, all) = added.packets;
    format!("Added {fixes} fixes of {node} to {name}. They place {placed} of its {all} packets.")
}

fn track_json(added: &Added) -> Value {
    let (placed, all) = added.packets;
    json!({
        "node": added.node,
        "fixes": added.fixes,
        "packets": all,
        "placed": placed,
        "notes": added.notes,
    })
}

/// Adds the records in agents' state folders to their campaign's recording.
fn import_spools(arguments: &Arguments, json: bool) -> Result<()> {
    if let Some(log) = arguments.logs.iter().find(|log| log.is_file()) {
        let problem =
            Problem::wrong_call(format!("{} is a log, among state folders", log.display()));
        return Err(problem.fix("import it into a recording of its own"));
    }
    if arguments.plan.is_some() {
        warn(
            "a state folder brings its own plan, so --plan is not used; \
             `compare --plan` takes another",
        );
    }
    let absorbed = spool::import(&arguments.logs, &arguments.output)?;
    let name = arguments.output.display().to_string();
    absorbed.notes.iter().for_each(warn);
    let recording = Recording::open(&arguments.output)?;
    let view = recording.view()?;
    for agent in view.agents.iter().filter(|agent| !agent.finished) {
        warn(format_args!(
            "{name} lacks the last record of {}; import its state folder too, or resume",
            agent.name
        ));
    }
    let read = absorbed.read;
    let added = absorbed.added;
    let simulated = view.campaign.simulated;
    if json {
        let finished = view.campaign.state.is_over();
        return Output::stdout().json(&json!({
            "recording": name,
            "simulated": simulated,
            "finished": finished,
            "records": read,
            "added": added,
        }));
    }
    let label = simulated_label(simulated);
    Output::stdout().lines([format!(
        "Added {added} records{label} to {name}, which had the other {} already",
        read - added
    )])
}
