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

/// How to read a tide file that does not say so itself.
#[derive(clap::Args)]
struct FileOptions {
    /// The unit of the levels, if the file does not give one [default: m]
    #[arg(long, value_parser = named(LENGTH_UNITS))]
    unit: Option<f64>,
    /// The time zone of times that are written without one, here and in a file of levels [default:
    /// UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    timezone: Option<Tz>,
    /// The column to read from a file of levels, by name or number [default: the measured level]
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
}

impl FileOptions {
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
