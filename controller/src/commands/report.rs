//! `tidelab report`.

use std::path::PathBuf;

use serde_json::json;

use super::compare::predictor;
use super::inputs::refuse_inputs;
use super::simulated_label;
use crate::analysis::compare::compare;
use crate::analysis::fit::fit;
use crate::recording::Recording;
use crate::report::page;
use crate::support::output::{Output, refuse_other_format};
use crate::support::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    file: PathBuf,
    /// The page to write [default: the recording's name, with .html]
    #[arg(short, long, value_name = "REPORT.html")]
    output: Option<PathBuf>,
    /// Predict from this plan in place of the recording's own
    #[arg(long)]
    plan: Option<PathBuf>,
    /// Add the estimates of `compare --fit`
    #[arg(long)]
    fit: bool,
    /// Keep this at the plan's value in the fit: NODE.height, NODE.gain, tide or reflection
    #[arg(long, value_name = "FIGURE", requires = "fit")]
    known: Vec<String>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = predictor(&view, arguments.plan.as_deref(), &arguments.known)?;
    let path = arguments
        .output
        .unwrap_or_else(|| arguments.file.with_extension("html"));
    refuse_inputs(
        &path,
        &arguments.file,
        &view,
        predictor.plan.as_ref().filter(|_| arguments.plan.is_some()),
    )?;
    refuse_other_format(&path, &["html", "htm"], "HTML")?;
    let comparison = compare(&view, &predictor)?;
    let fit = arguments
        .fit
        .then(|| fit(&view, &predictor, &comparison.links))
        .transpose()?;
    let page = page(&view, &predictor, &comparison, fit.as_ref())?;
    Output::save(&path, &[], page)?;
    let name = path.display().to_string();
    let simulated = comparison.simulated;
    if json {
        return Output::stdout().json(&json!({ "report": name, "simulated": simulated }));
    }
    Output::stdout().lines([format!("Wrote {name}{}", simulated_label(simulated))])
}
