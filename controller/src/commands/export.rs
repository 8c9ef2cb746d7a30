//! `tidelab export`.

use std::path::PathBuf;

use crate::analysis::predict::Predictor;
use crate::export::{Format, Table, export};
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::Result;
use crate::recording::Recording;
use crate::screen::warn;

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    file: PathBuf,
    #[arg(long, value_enum, default_value = "csv", conflicts_with = "json")]
    format: Format,
    #[arg(long, value_enum, default_value = "packets")]
    table: Table,
    /// Predict from this plan in place of the recording's own
    #[arg(long)]
    plan: Option<PathBuf>,
    /// The file to write [default: stdout]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = Predictor::new(&view, arguments.plan.as_deref().map(Plan::load).transpose()?)?;
    let inputs: Vec<_> = [Some(arguments.file.as_path()), arguments.plan.as_deref()].into_iter().flatten().collect();
    let mut output = arguments.output.map_or_else(|| Ok(Output::stdout()), |path| Output::file(&path, &inputs))?;
    if !view.campaign.state.is_over() {
        warn(format_args!("{} is unfinished, so its agents may hold more records", arguments.file.display()));
    }
    export(&view, &predictor, arguments.table, if json { Format::Json } else { arguments.format }, &mut output)
}
