//! `tidelab import`.

use std::path::PathBuf;

use chrono_tz::Tz;
use serde_json::json;

use crate::import::{Request, import, spool};
use crate::input::time::{DateOrder, zone};
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::{Problem, Result};
use crate::recording::Recording;
use crate::screen::warn;

#[derive(clap::Args)]
pub struct Arguments {
    /// Tables with a column of RSSI, or agents' state folders
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The recording to create. State folders may also be added to their campaign's recording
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
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    if arguments.logs.iter().any(|log| log.is_dir()) {
        return spools(&arguments, json);
    }
    let plan = arguments.plan.as_deref().map(Plan::load).transpose()?;
    let request = Request {
        logs: &arguments.logs,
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
    if json {
        let notes = imported.notes;
        let result =
            json!({ "recording": name, "simulated": simulated, "received": received, "lost": lost, "notes": notes });
        return Output::stdout().json(&result);
    }
    let losses = if lost > 0 { format!(" and {lost} losses") } else { String::new() };
    let label = if simulated { " (SIMULATED)" } else { "" };
    Output::stdout().lines([format!("Imported {received} receptions{losses}{label} into {name}")])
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
