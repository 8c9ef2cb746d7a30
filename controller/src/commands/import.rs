//! `tidelab import`.

use std::path::PathBuf;
use std::rc::Rc;

use chrono_tz::Tz;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use crate::import::track::{self, Added};
use crate::import::{Account, Choices, Outcome, Request, import_with, spool};
use crate::plan::Plan;
use crate::recording::Recording;
use crate::site::track::Track;
use crate::support::input;
use crate::support::input::quantity::{Offset, Quantity};
use crate::support::input::stored::Stored;
use crate::support::input::text::BLOCK;
use crate::support::input::time::{DateOrder, zone};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{counted, warn};
use crate::support::signals::Signals;

/// The nodes that the summary names.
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
    /// The node that received, likewise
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
    /// The zone of times that name none [default: the plan's, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    timezone: Option<Tz>,
    /// How to read a date such as 03/04/2024, if the log does not show it
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    #[command(flatten)]
    choices: Choices,
    /// Whose track it is [default: the only node with a `gps`, or with no position]
    #[arg(long, value_name = "NODE")]
    node: Option<String>,
    /// Add this to a track's times, if the packets' clock was wrong
    #[arg(long, value_name = "TIME", value_parser = Offset::parse, allow_hyphen_values = true)]
    shift: Option<Offset>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    if arguments.logs.iter().any(|log| log.is_dir()) {
        return spools(&arguments, json);
    }
    let (mut tracks, mut logs) = (Vec::new(), (Vec::new(), Vec::new()));
    for path in &arguments.logs {
        let file = Stored::open(path)?;
        if file.length == 0 {
            let problem = Problem::new(format!("{} is empty", path.display()));
            return Err(
                problem.fix("check that it is the right file, and that it was copied whole")
            );
        }
        let is_track =
            input::decode(&file.name, &file.head(BLOCK)?).is_ok_and(|head| Track::is_one(&head));
        if is_track && arguments.columns.is_empty() && arguments.choices.pattern.is_none() {
            tracks.push(input::whole(&file)?);
        } else {
            logs.extend([(path.clone(), file)]);
        }
    }
    let mut result = json!({ "recording": arguments.output.display().to_string() });
    if !logs.0.is_empty() {
        result = import_logs(&arguments, &logs.0, logs.1, json)?;
    }
    if !tracks.is_empty() {
        let shift = arguments.shift.map_or(0, |shift| shift.0);
        let Added {
            node,
            fixes,
            packets: (placed, all),
            notes,
        } = track::add(&tracks, arguments.node.as_deref(), shift, &arguments.output)?;
        notes.iter().for_each(warn);
        let line = format!(
            "Added {fixes} fixes of {node} to {}. They place {placed} of its {all} packets.",
            arguments.output.display()
        );
        Output::stdout().lines((!json).then_some(line))?;
        result["track"] = json!({ "node": node, "fixes": fixes, "packets": all, "placed": placed, "notes": notes });
    }
    if json {
        Output::stdout().json(&result)
    } else {
        Ok(())
    }
}

fn import_logs(
    arguments: &Arguments,
    logs: &[PathBuf],
    files: Vec<Stored>,
    json: bool,
) -> Result<Value> {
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
    let (shown, signals) = (bar.clone(), Signals::catch());
    let progress = move |doing: &str, done, all| {
        if shown.message() != doing {
            shown.set_length(all);
            shown.set_message(crate::support::screen::printable(doing));
        }
        shown.set_position(done);
        let stopped = || Problem::new("the import was stopped, and nothing is written");
        if signals.want_an_end() || signals.terminal_is_gone() {
            Err(stopped())
        } else {
            Ok(())
        }
    };
    let outcome = import_with(
        &request,
        files,
        &arguments.choices,
        Rc::new(progress),
        &arguments.output,
    );
    bar.finish_and_clear();
    let (
        Outcome {
            imported,
            logs,
            nodes,
            in_gaps,
        },
        name,
    ) = (outcome?, arguments.output.display().to_string());
    let (received, lost, simulated) = (imported.received, imported.lost, imported.simulated);
    let losses = if lost > 0 {
        format!(" and {lost} losses")
    } else {
        String::new()
    };
    let label = if simulated { " (SIMULATED)" } else { "" };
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
    let lines = [format!(
        "Imported {received} receptions{losses}{label} into {name}"
    )]
    .into_iter();
    let shown = Output::stdout().lines(
        lines
            .chain(logs.iter().flat_map(Account::lines))
            .chain([listed])
            .filter(|_| !json),
    );
    imported.notes.iter().for_each(warn);
    let account = |log: &Account| {
        let reasons: Value = log
            .reasons()
            .map(|(why, count)| json!({ "why": why, "count": count }))
            .collect();
        json!({ "file": log.file, "format": log.format, "columns": log.layout, "read": log.read, "skipped": log.skipped, "reasons": reasons })
    };
    shown.map(|()| {
        json!({
            "recording": name,
            "simulated": simulated,
            "received": received,
            "lost": lost,
            "in_gaps": in_gaps,
            "skipped": logs.iter().map(|log| log.skipped).sum::<usize>(),
            "nodes": nodes,
            "logs": logs.iter().map(account).collect::<Value>(),
            "notes": imported.notes,
        })
    })
}

fn spools(arguments: &Arguments, json: bool) -> Result<()> {
    if let Some(log) = arguments.logs.iter().find(|log| log.is_file()) {
        let problem =
            Problem::wrong_call(format!("{} is a log, among state folders", log.display()));
        return Err(problem.fix("import it into a recording of its own"));
    }
    if arguments.plan.is_some() {
        warn(
            "a state folder brings its own plan, so --plan is not used; `compare --plan` takes another",
        );
    }
    let (absorbed, name) = (
        spool::import(&arguments.logs, &arguments.output)?,
        arguments.output.display().to_string(),
    );
    absorbed.notes.iter().for_each(warn);
    let recording = Recording::open(&arguments.output)?;
    let view = recording.view()?;
    for agent in view.agents.iter().filter(|agent| !agent.finished) {
        warn(format_args!(
            "{name} lacks the last record of {}; import its state folder too, or resume",
            agent.name
        ));
    }
    let (read, added, simulated) = (absorbed.read, absorbed.added, view.campaign.simulated);
    if json {
        let finished = view.campaign.state.is_over();
        let result = json!({ "recording": name, "simulated": simulated, "finished": finished, "records": read, "added": added });
        return Output::stdout().json(&result);
    }
    let label = if simulated { " (SIMULATED)" } else { "" };
    Output::stdout().lines([format!(
        "Added {added} records{label} to {name}, which had the other {} already",
        read - added
    )])
}
