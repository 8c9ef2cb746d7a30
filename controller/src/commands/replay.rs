//! `tidelab replay`.

use std::path::PathBuf;

use super::compare;
use crate::dashboard::{Dashboard, terminal};
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::{Problem, Result};
use crate::signals::Signals;

/// The size of the frame that is printed where there is no terminal.
const PRINTED: (u16, u16) = (100, 36);

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording. Without a terminal, its last frame is printed
    file: PathBuf,
    /// Predict from this plan in place of the recording's own
    #[arg(long)]
    plan: Option<PathBuf>,
}

pub fn run(Arguments { file, plan }: Arguments, json: bool) -> Result<()> {
    if json {
        return compare::run(compare::Arguments { file, plan, fit: false, bins: None }, json);
    }
    let mut dashboard = Dashboard::open(&file, plan.as_deref().map(Plan::load).transpose()?)?;
    if !terminal::is_available() {
        return Output::stdout().lines(dashboard.frame(PRINTED.0, PRINTED.1));
    }
    dashboard.rewind();
    dashboard.show(None, &Signals::catch()).map_err(|cause| {
        Problem::new(format!("the terminal failed: {cause}")).fix("add `| cat` to print the last frame as text")
    })
}
