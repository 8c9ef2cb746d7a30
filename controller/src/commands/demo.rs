//! `tidelab demo`.

use super::run::{Options, simulate};
use super::within;
use crate::plan::{Plan, built_in};
use crate::support::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    /// Simulated seconds in each real second [default: the whole tide in a minute; as fast as
    /// possible when headless]
    #[arg(long, value_name = "X", value_parser = within(0.01..=1e9))]
    speed: Option<f64>,
    #[command(flatten)]
    options: Options,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let plan = Plan::parse(built_in("demo.toml")?, &built_in)?;
    simulate(&plan, arguments.options, None, arguments.speed, json)
}
