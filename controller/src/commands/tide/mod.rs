//! `tidelab tide`.

mod fit;
mod predict;
mod stations;

use chrono_tz::Tz;

use super::named;
use crate::site::tide::Hints;
use crate::support::input::quantity::LENGTH_UNITS;
use crate::support::input::time::zone;
use crate::support::problem::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print water levels as CSV, with both ends included
    Predict(predict::Levels),
    /// Print high and low waters as CSV
    Extremes(predict::Query),
    /// Find a bundled station, by name or by position
    Stations(stations::Arguments),
    /// Derive constituents from a file of levels, for --file and plans to read
    Fit(fit::Arguments),
}

/// For what a file leaves open.
#[derive(clap::Args)]
struct Reading {
    /// The unit of a file that names none [default: m]
    #[arg(long, value_parser = named(LENGTH_UNITS))]
    unit: Option<f64>,
    /// The zone of times that name none, here and in a file of levels [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    timezone: Option<Tz>,
    /// The column of a file of levels, by its name or its number [default: the measured level]
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
}

impl Reading {
    fn hints(&self) -> Hints {
        Hints {
            unit: self.unit,
            zone: self.timezone,
            column: self.column.clone(),
        }
    }
}

pub fn run(command: Command, json: bool) -> Result<()> {
    match command {
        Command::Predict(arguments) => predict::levels(arguments, json),
        Command::Extremes(query) => predict::extremes(query, json),
        Command::Stations(arguments) => stations::run(arguments, json),
        Command::Fit(arguments) => fit::run(arguments, json),
    }
}
