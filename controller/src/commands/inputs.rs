//! Keeps a command from writing over what it reads, or over what its recording was made from.

use std::path::{Path, PathBuf};

use crate::plan::Plan;
use crate::recording::View;
use crate::support::output::{Output, input_refusal};
use crate::support::problem::Result;

/// Fails if `output` is an input of the command or of the recording. `plan` is the one that
/// replaces the recording's own, if any.
pub fn refuse_inputs(
    output: &Path,
    recording: &Path,
    view: &View,
    plan: Option<&Plan>,
) -> Result<()> {
    let files = plan.map(Plan::files).unwrap_or_default();
    let inputs: Vec<&Path> = files
        .iter()
        .map(PathBuf::as_path)
        .chain([recording])
        .collect();
    Output::refuse_precious(output, &inputs)?;
    let is_a_plan = output.extension().is_some_and(|ending| ending == "toml") && output.exists();
    if is_a_plan || view.was_made_from(output)? {
        return Err(input_refusal(output));
    }
    Ok(())
}
