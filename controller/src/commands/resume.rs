//! `tidelab resume`.

use std::path::PathBuf;

use super::watch::{has_dashboard, watch};
use crate::campaign::field::{self, Missing};
use crate::support::problem::Result;
use crate::support::signals::Signals;

#[derive(clap::Args)]
pub struct Arguments {
    /// The campaign's recording
    file: PathBuf,
    /// Print progress in place of the dashboard
    #[arg(long)]
    headless: bool,
    /// Carry on even if an agent has deleted records that this copy of the recording lacks
    #[arg(long)]
    allow_gap: bool,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let signals = Signals::catch();
    let missing = if arguments.allow_gap {
        Missing::Allow
    } else {
        Missing::Refuse
    };
    let running = field::resume_with(&arguments.file, missing)?;
    watch(
        running,
        &signals,
        has_dashboard(arguments.headless, json),
        json,
    )
}
