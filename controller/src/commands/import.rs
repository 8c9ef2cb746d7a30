//! `tidelab import`.

use std::path::PathBuf;

use chrono_tz::Tz;
use serde_json::{Value, json};

use crate::import::track::{self, Added};
use crate::import::{Request, import, spool};
use crate::input;
use crate::input::quantity::{Offset, Quantity};
use crate::input::time::{DateOrder, zone};
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::{Problem, Result};
use crate::recording::Recording;
use crate::screen::warn;
use crate::track::Track;

#[derive(clap::Args)]
pub struct Arguments {
    /// Tables with a column of RSSI, GPX or NMEA tracks, or agents' state folders
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The recording to create. Tracks and state folders are added to their campaign's recording
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// A plan with the radio's settings and the antennas, to predict from
    #[arg(long)]
    plan: Option<PathBuf>,
    /// The node that sent
    #[arg(long, value_name = "NODE")]
    tx: Option<String>,
    /// The node that received
    #[arg(long, value_name = "NODE")]
    rx: Option<String>,
    /// The names of all columns in order, for a log with no usable header
    #[arg(long, value_name = "a,b,…", value_delimiter = ',')]
    columns: Vec<String>,
    /// The zone of times that name none [default: the plan's, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    timezone: Option<Tz>,
    /// How to read a date such as 03/04/2024, if the log does not show it
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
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
    let peek = |path: &PathBuf| {
        input::decode(&path.display().to_string(), &std::fs::read(path).ok()?).ok().filter(Track::is_one)
    };
    let (mut tracks, mut logs) = (Vec::new(), Vec::new());
    for path in &arguments.logs {
        if path.metadata().is_ok_and(|file| file.is_file() && file.len() == 0) {
            let problem = Problem::new(format!("{} is empty", path.display()));
            return Err(problem.fix("check that it is the right file, and that it was copied whole"));
        }
        // A pipe can be read only once.
        match path.is_file().then(|| peek(path)).flatten() {
            Some(track) => tracks.push(track),
            None => logs.push(path.clone()),
        }
    }
    let mut result = json!({ "recording": arguments.output.display().to_string() });
    if !logs.is_empty() {
        result = import_logs(&arguments, &logs, json)?;
    }
    if !tracks.is_empty() {
        let shift = arguments.shift.map_or(0, |shift| shift.0);
        let Added { node, fixes, packets: (placed, all), notes } =
            track::add(&tracks, arguments.node.as_deref(), shift, &arguments.output)?;
        notes.iter().for_each(warn);
        let line = format!(
            "Added {fixes} fixes of {node} to {}. They place {placed} of its {all} packets.",
            arguments.output.display()
        );
        Output::stdout().lines((!json).then_some(line))?;
        result["track"] = json!({ "node": node, "fixes": fixes, "packets": all, "placed": placed, "notes": notes });
    }
    if json { Output::stdout().json(&result) } else { Ok(()) }
}

fn import_logs(arguments: &Arguments, logs: &[PathBuf], json: bool) -> Result<Value> {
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
    let (imported, name) = (import(&request, &arguments.output)?, arguments.output.display().to_string());
    imported.notes.iter().for_each(warn);
    let (received, lost, simulated) = (imported.received, imported.lost, imported.simulated);
    let losses = if lost > 0 { format!(" and {lost} losses") } else { String::new() };
    let label = if simulated { " (SIMULATED)" } else { "" };
    Output::stdout().lines((!json).then(|| format!("Imported {received} receptions{losses}{label} into {name}")))?;
    Ok(
        json!({ "recording": name, "simulated": simulated, "received": received, "lost": lost, "notes": imported.notes }),
    )
}

fn spools(arguments: &Arguments, json: bool) -> Result<()> {
    if let Some(log) = arguments.logs.iter().find(|log| log.is_file()) {
        let problem = Problem::wrong_call(format!("{} is a log, among state folders", log.display()));
        return Err(problem.fix("import it into a recording of its own"));
    }
    if arguments.plan.is_some() {
        warn("a state folder brings its own plan, so --plan is not used; `compare --plan` takes another");
    }
    let (absorbed, name) = (spool::import(&arguments.logs, &arguments.output)?, arguments.output.display().to_string());
    absorbed.notes.iter().for_each(warn);
    let recording = Recording::open(&arguments.output)?;
    let view = recording.view()?;
    for agent in view.agents.iter().filter(|agent| !agent.finished) {
        warn(format_args!("{name} lacks the last record of {}; import its state folder too, or resume", agent.name));
    }
    let (read, added, simulated) = (absorbed.read, absorbed.added, view.campaign.simulated);
    if json {
        let finished = view.campaign.state.is_over();
        let result =
            json!({ "recording": name, "simulated": simulated, "finished": finished, "records": read, "added": added });
        return Output::stdout().json(&result);
    }
    let label = if simulated { " (SIMULATED)" } else { "" };
    Output::stdout()
        .lines([format!("Added {added} records{label} to {name}, which had the other {} already", read - added)])
}
