//! `tidelab tide predict` and `tidelab tide extremes`.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use chrono::SecondsFormat;
use chrono_tz::Tz;
use serde_json::{Value, json};
use tidelab_models::geodesy::Position;
use tidelab_models::tide::Tide;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::FileOptions;
use crate::commands::period;
use crate::export::{Format, Sink};
use crate::site::tide::levels::{Record, time_span};
use crate::site::tide::stations::bundled;
use crate::site::tide::{File, Gauge};
use crate::support::input::quantity::Quantity;
use crate::support::input::time::{local, rfc3339};
use crate::support::input::{self, position};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{rounded, say, warn};

/// Extremes are found for this many microseconds at a time, so that a century needs no more memory
/// than a year.
const AT_ONCE: i64 = 366 * 86_400_000_000;

#[derive(clap::Args)]
#[group(id = "gauge", required = true, multiple = false)]
struct Place {
    /// A bundled station, such as noaa/1612340
    #[arg(long, value_name = "ID")]
    station: Option<String>,
    /// The bundled station nearest to here
    #[arg(long, value_name = "LAT,LON", value_parser = position, allow_hyphen_values = true)]
    near: Option<Position>,
    /// Harmonic constituents, a table of levels, or one of high and low waters
    #[arg(long, value_name = "F")]
    file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Query {
    #[command(flatten)]
    place: Place,
    /// The start of the period, such as "2024-06-30 14:30", or "now"
    #[arg(long, value_name = "T")]
    from: String,
    /// The end of the period
    #[arg(long, value_name = "T")]
    to: String,
    /// Give levels above this datum, such as MLLW [default: mean sea level; a file of levels keeps
    /// its own]
    #[arg(long)]
    datum: Option<String>,
    #[command(flatten)]
    file_options: FileOptions,
}

#[derive(clap::Args)]
pub struct Levels {
    #[command(flatten)]
    query: Query,
    /// The time between two levels
    #[arg(long, default_value = "6min", value_parser = Duration::parse)]
    step: Duration,
}

/// A tide, with the datum and the period that its levels are wanted for.
struct TideRequest {
    tide: Tide,
    /// The height of the wanted datum above the tide's own zero.
    datum: Metres,
    times: RangeInclusive<UtcTime>,
}

impl Query {
    fn open(self) -> Result<TideRequest> {
        let times = period(
            &self.from,
            &self.to,
            self.file_options.timezone.unwrap_or(Tz::UTC),
        )?;
        let Place {
            station,
            near,
            file,
        } = &self.place;
        let (name, gauge) = match (file, near) {
            (Some(path), _) => {
                match File::parse(&input::read(path)?, &self.file_options.hints())? {
                    File::Constituents(gauge) => (path.display().to_string(), gauge),
                    File::Levels(record) => {
                        return self.of_table(&path.display().to_string(), record, times);
                    }
                }
            }
            (None, near) => {
                let nearest = near.and_then(|place| bundled().nearest(place));
                let station = nearest.map_or_else(
                    || bundled().find(station.as_deref().unwrap_or_default()),
                    Ok,
                )?;
                (station.id.into(), bundled().gauge(station, *near)?)
            }
        };
        self.of_gauge(&name, &gauge, times)
    }

    fn of_gauge(
        &self,
        name: &str,
        gauge: &Gauge,
        times: RangeInclusive<UtcTime>,
    ) -> Result<TideRequest> {
        let datum = gauge
            .datum(self.datum.as_deref().unwrap_or("MSL"))
            .map_err(|why| Problem::new(format!("{name}: {why}")))?;
        gauge.origin.iter().for_each(say);
        gauge.notes.iter().for_each(warn);
        Ok(TideRequest {
            tide: gauge.tide(),
            datum,
            times,
        })
    }

    fn of_table(
        &self,
        name: &str,
        record: Record,
        times: RangeInclusive<UtcTime>,
    ) -> Result<TideRequest> {
        let own = record
            .datum
            .as_deref()
            .map_or("a datum that it does not name".into(), |datum| {
                format!("its datum, {datum}")
            });
        if let Some(wanted) = self
            .datum
            .as_ref()
            .filter(|wanted| Some(wanted.to_uppercase()) != record.datum)
        {
            let problem = Problem::new(format!(
                "{name} has levels above {own}, and does not say where {wanted} is"
            ));
            return Err(problem.fix("leave out --datum"));
        }
        record.notes.iter().for_each(warn);
        let time_span = time_span(&record.levels);
        let within = record.levels.times();
        if !(within.contains(times.start()) && within.contains(times.end())) {
            let problem = Problem::new(format!(
                "{name} runs from {time_span}, and levels outside that are not known"
            ));
            return Err(problem.fix(
                "ask within it, or predict from the constituents that `tidelab tide fit` derives",
            ));
        }
        say(format_args!("Levels of {name}, above {own}."));
        let tide = Tide::from_levels(record.levels, Metres(0.0));
        let covered = tide.covered(times.clone());
        if covered != [times.clone()] {
            let from = covered
                .first()
                .filter(|span| span.start() == times.start())
                .map_or(times.start(), RangeInclusive::end);
            warn(format_args!(
                "no level is given in the file's gaps, the first from {} UTC",
                local(*from, Tz::UTC, "%F %H:%M")
            ));
        }
        Ok(TideRequest {
            tide,
            datum: Metres(0.0),
            times,
        })
    }
}

impl TideRequest {
    fn row(&self, time: UtcTime, level: Option<Metres>) -> Vec<Value> {
        vec![
            json!(rfc3339(time, SecondsFormat::AutoSi)),
            json!(level.map(|level| rounded((level - self.datum).0, 4))),
        ]
    }
}

fn write(
    names: &[&'static str],
    mut rows: impl Iterator<Item = Vec<Value>>,
    json: bool,
) -> Result<()> {
    let mut output = Output::stdout();
    let failure = output.failure();
    let format = if json { Format::Json } else { Format::Csv };
    let mut sink = Sink::new(format, names.into(), &mut output, false).map_err(&failure)?;
    rows.try_for_each(|row| sink.row(row.into_iter()))
        .and_then(|()| sink.end())
        .map_err(failure)
}

/// Prints the water level at equal steps of time.
pub fn levels(Levels { query, step }: Levels, json: bool) -> Result<()> {
    let request = query.open()?;
    let (from, to) = request.times.clone().into_inner();
    let times = std::iter::successors(Some(from), |&time| (time < to).then(|| to.min(time + step)));
    write(
        &["time", "level_m"],
        times.map(|time| request.row(time, request.tide.known_level(time))),
        json,
    )
}

/// Prints the high and low waters.
pub fn extremes(query: Query, json: bool) -> Result<()> {
    let request = query.open()?;
    let (from, to) = request.times.clone().into_inner();
    let starts = std::iter::successors(Some(from), |start| Some(start.offset(AT_ONCE)))
        .take_while(|start| *start <= to);
    let extremes = starts.flat_map(|start| {
        request
            .tide
            .extremes(start..=to.min(start.offset(AT_ONCE - 1)))
    });
    let rows = extremes.map(|extreme| {
        [
            request.row(extreme.time, Some(extreme.level)),
            vec![json!(if extreme.is_high { "high" } else { "low" })],
        ]
        .concat()
    });
    write(&["time", "level_m", "kind"], rows, json)
}
