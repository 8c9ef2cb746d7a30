//! `tidelab demo`.

use super::run::{Options, simulate};
use super::within;
use crate::plan::Plan;
use crate::problem::{Problem, Result, Source};

#[derive(clap::Args)]
pub struct Arguments {
    /// Simulated seconds in each second [default: the whole tide in a minute; flat out when headless]
    #[arg(long, value_name = "X", value_parser = within(0.01..=1e9))]
    speed: Option<f64>,
    #[command(flatten)]
    options: Options,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let embedded = |name: &str| {
        let text = tidelab_testplans::file(name).ok_or_else(|| Problem::new(format!("{name} is not built in")))?;
        Ok(Source { name: name.into(), text: text.into() })
    };
    simulate(&Plan::parse(embedded("demo.toml")?, &embedded)?, arguments.options, None, arguments.speed, json)
}
