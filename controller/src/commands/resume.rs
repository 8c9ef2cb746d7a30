//! `tidelab resume`.

use std::path::PathBuf;

use super::watch::{has_dashboard, watch};
use crate::problem::Result;
use crate::run::field;
use crate::signals::Signals;

#[derive(clap::Args)]
pub struct Arguments {
    /// The campaign's recording
    file: PathBuf,
    /// Print progress in place of the dashboard
    #[arg(long)]
    headless: bool,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let signals = Signals::catch();
    watch(field::resume(&arguments.file)?, &signals, has_dashboard(arguments.headless, json), json)
}
