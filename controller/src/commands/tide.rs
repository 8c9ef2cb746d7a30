//! `tidelab tide`.

use std::path::PathBuf;
use std::time::Duration;

use chrono::SecondsFormat;
use chrono_tz::Tz;
use serde_json::json;
use tidelab_models::units::{METRES_PER_FOOT, Metres};

use super::named;
use super::run::now;
use crate::export::{Format, Sink};
use crate::input;
use crate::input::quantity::Quantity;
use crate::input::time::{moment, rfc3339, zone};
use crate::output::Output;
use crate::problem::{Problem, Result};
use crate::screen::{rounded, warn};
use crate::tide::Gauge;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print water levels as CSV, with both ends included
    Predict(Predict),
}

#[derive(clap::Args)]
pub struct Predict {
    /// Harmonic constituents: NOAA's table or JSON, or a station file
    #[arg(long, value_name = "F")]
    file: PathBuf,
    /// Such as "2024-06-30 14:30", or "now"
    #[arg(long, value_name = "T")]
    from: String,
    #[arg(long, value_name = "T")]
    to: String,
    #[arg(long, default_value = "6min", value_parser = Duration::parse)]
    step: Duration,
    /// Give levels above one of the file's datums, such as MLLW [default: mean sea level]
    #[arg(long)]
    datum: Option<String>,
    /// The unit of a file that names none [default: m]
    #[arg(long, value_parser = named([("m", 1.0), ("ft", METRES_PER_FOOT), ("cm", 0.01)]))]
    unit: Option<f64>,
    /// The zone of --from and --to, unless they name one
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = zone)]
    timezone: Tz,
}

pub fn run(Command::Predict(arguments): Command, json: bool) -> Result<()> {
    let time = |flag: &str, text: &str| match text {
        "now" => Ok(now().offset(-now().0 % 1_000_000)),
        _ => moment(text, arguments.timezone).map_err(|why| Problem::wrong_call(format!("{flag}: {why}"))),
    };
    let (from, to) = (time("--from", &arguments.from)?, time("--to", &arguments.to)?);
    if to < from {
        return Err(Problem::wrong_call("--to is before --from").fix("swap them"));
    }
    let source = input::read(&arguments.file)?;
    let gauge = Gauge::parse(&source, arguments.unit)?;
    let datum = arguments.datum.map(|datum| gauge.datum(&datum)).transpose();
    let datum = datum.map_err(|why| Problem::new(format!("{}: {why}", source.name)))?.unwrap_or(Metres(0.0));
    gauge.notes.iter().for_each(warn);

    let (tide, mut output) = (gauge.tide(), Output::stdout());
    let (failure, format) = (output.failure(), if json { Format::Json } else { Format::Csv });
    let mut sink = Sink::new(format, vec!["time", "level_m"], &mut output, false).map_err(&failure)?;
    let next = |&time: &_| (time < to).then(|| to.min(time + arguments.step));
    for time in std::iter::successors(Some(from), next) {
        let row = [json!(rfc3339(time, SecondsFormat::AutoSi)), json!(rounded((tide.level(time) - datum).0, 4))];
        sink.row(row.into_iter()).map_err(&failure)?;
    }
    sink.end().map_err(failure)
}
