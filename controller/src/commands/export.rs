//! `tidelab export`.

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;

use super::compare::predictor;
use super::inputs::refuse_inputs;
use crate::export::{Form, Table, check, export_as};
use crate::recording::Recording;
use crate::support::input::quantity::Quantity;
use crate::support::output::{Output, refuse_other_format};
use crate::support::problem::{Problem, Result};
use crate::support::screen::warn;

const ENDINGS: [&str; 6] = ["csv", "json", "parquet", "pcapng", "k7", "geojson"];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Csv,
    /// A list with one object for each row
    Json,
    Parquet,
    /// The received packets, for Wireshark
    Pcapng,
    /// Each link's delivery and mean RSSI over time, for the 6TiSCH simulator
    K7,
    /// A point for each packet or fix, for QGIS
    Geojson,
}

impl Format {
    /// Returns the exporter's form. `window` is the time that a row of a K7 trace covers.
    fn form(self, window: Duration) -> Form {
        match self {
            Self::Csv => Form::Csv,
            Self::Json => Form::Json,
            Self::Parquet => Form::Parquet,
            Self::Pcapng => Form::Pcapng,
            Self::K7 => Form::K7(window),
            Self::Geojson => Form::Geojson,
        }
    }
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    file: PathBuf,
    /// The format to write [default: csv, unless OUT ends in .json, .parquet, .pcapng, .k7 or
    /// .geojson]
    #[arg(long, value_enum, conflicts_with = "json")]
    format: Option<Format>,
    /// The table to write
    #[arg(long, value_enum, default_value = "packets")]
    table: Table,
    /// Predict from this plan in place of the recording's own
    #[arg(long)]
    plan: Option<PathBuf>,
    /// For k7, the length of time that each row covers
    #[arg(long, value_name = "LENGTH", default_value = "10min", value_parser = Duration::parse)]
    window: Duration,
    /// The file to write, compressed if it ends in .gz [default: stdout]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = predictor(&view, arguments.plan.as_deref(), &[])?;
    let name = arguments
        .output
        .as_ref()
        .map(|path| path.to_string_lossy().to_lowercase())
        .unwrap_or_default();
    let ending = name
        .trim_end_matches(".gz")
        .rsplit_once('.')
        .map_or("", |(_, ending)| ending);
    let asked = arguments.format.or(json.then_some(Format::Json));
    if let Some(path) = &arguments.output {
        let other_plan = predictor.plan.as_ref().filter(|_| arguments.plan.is_some());
        refuse_inputs(path, &arguments.file, &view, other_plan)?;
        if asked.is_none() {
            refuse_other_format(path, &ENDINGS, "other formats")?;
        }
    }
    let format = asked.or_else(|| Format::from_str(ending, true).ok());
    let form = format.unwrap_or(Format::Csv).form(arguments.window);
    check(&view, &predictor, arguments.table, form)?;
    let mut output = match &arguments.output {
        Some(path) if name.ends_with(".gz") => Output::replacing(path, &[])?.packed(),
        Some(path) => Output::replacing(path, &[])?,
        None => Output::stdout(),
    };
    if output.is_terminal() && matches!(form, Form::Parquet | Form::Pcapng) {
        return Err(
            Problem::wrong_call("this format is not for a terminal").fix("name a file with -o")
        );
    }
    if !view.campaign.state.is_over() {
        warn(format_args!(
            "{} is unfinished, so its agents may hold more records",
            arguments.file.display()
        ));
    }
    export_as(&view, &predictor, arguments.table, form, &mut output)?;
    output.finish()
}
