//! A recording's tables, for other programs.

mod geojson;
mod k7;
mod packets;
mod parquet;
mod pcapng;
pub mod route;
mod routing;
mod sink;
mod tables;

use std::io::{self, Write};
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use self::geojson::Geojson;
use self::packets::{PACKETS, PacketRow};
use self::parquet::Parquet;
pub use self::sink::{Format, Sink};
use self::tables::{BINS, CLOCKS, DELIVERIES, EVENTS, INTERVALS, POSITIONS, TREE, TURNS};
use crate::analysis::bins::bins;
use crate::analysis::predict::Predictor;
use crate::recording::{Clocks, Event, EventKind, View};
use crate::support::input::time::rfc3339;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{rounded, span};

/// The file formats that an export can write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    Csv,
    Json,
    Parquet,
    Geojson,
    Pcapng,
    /// A K7 connectivity trace, in which each row sums up this length of time.
    K7(Duration),
}

impl From<Format> for Form {
    fn from(format: Format) -> Self {
        if format == Format::Json {
            Self::Json
        } else {
            Self::Csv
        }
    }
}

/// Writes a table, a row at a time.
trait Rows {
    fn add(&mut self, values: &mut dyn Iterator<Item = Value>) -> io::Result<()>;
    fn close(self: Box<Self>) -> io::Result<()>;
}

/// The tables that an export can write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Table {
    /// One row for each packet of the steps whose fate is known.
    Packets,
    /// The same columns, for the check before the first step.
    PreFlight,
    /// Packets that say nothing of the link: not sent, or sent while one end was not working.
    Gaps,
    /// Steps, faults, gaps, and frames that were corrupt or somebody else's.
    Events,
    /// Each comparison of an agent's clock with UTC.
    Clocks,
    /// The fixes of the nodes that move.
    Positions,
    /// Each beacon interval that a node chose, with its scores.
    Intervals,
    /// The nodes' places in a superframe's tree or in that of TSCH's time, over time.
    Tree,
    /// Each packet of a flow that reached its goal.
    Deliveries,
    /// Each frame of RA-TDMA, with its sender's team and delay.
    Turns,
    /// Each packet of a routing step, from end to end.
    Messages,
    /// Each routing node's battery and time awake, over time.
    Vitals,
}

/// A column's name, and the function that gives its value in a row.
type Column<Row> = (&'static str, fn(&View, &Row) -> Value);

/// Writes each link's statistics over successive intervals of this `length`.
pub fn write_bins(
    view: &View,
    predictor: &Predictor,
    length: Duration,
    format: Format,
    output: &mut Output,
) -> Result<()> {
    TableWriter {
        view,
        form: format.into(),
        output,
    }
    .write(BINS, |each| bins(view, predictor, length, each))
}

/// Writes one of a recording's tables as CSV or JSON.
pub fn export(
    view: &View,
    predictor: &Predictor,
    table: Table,
    format: Format,
    output: &mut Output,
) -> Result<()> {
    export_as(view, predictor, table, format.into(), output)
}

/// Finds what would make an export fail. Call it first, so that no file is replaced in vain.
pub fn check(view: &View, predictor: &Predictor, table: Table, form: Form) -> Result<()> {
    let is_of_packets = [Table::Packets, Table::PreFlight, Table::Gaps].contains(&table);
    let lacks = |what: &str| {
        Err(Problem::wrong_call(format!("this format needs {what}"))
            .fix("take another --table or --format"))
    };
    match form {
        Form::Pcapng | Form::K7(_) if ![Table::Packets, Table::PreFlight].contains(&table) => {
            lacks("the table of packets")
        }
        Form::Geojson if !is_of_packets && table != Table::Positions => {
            lacks("a table of packets or of positions")
        }
        Form::Pcapng => pcapng::check(view, predictor),
        Form::K7(window) => k7::Survey::of(view, predictor, table, window).map(drop),
        _ => Ok(()),
    }
}

/// Writes one of a recording's tables in any format.
pub fn export_as(
    view: &View,
    predictor: &Predictor,
    table: Table,
    form: Form,
    output: &mut Output,
) -> Result<()> {
    match form {
        Form::Pcapng => return pcapng::write(view, predictor, table, output),
        Form::K7(window) => return k7::Survey::of(view, predictor, table, window)?.write(output),
        _ => {}
    }
    let writer = TableWriter { view, form, output };
    match table {
        Table::Events => writer.in_order(EVENTS, events(view)?, |(event, _)| event.time),
        Table::Clocks => {
            let samples = view.clock_samples()?;
            let clocks = Clocks::new(&samples);
            writer.write(CLOCKS, |each| {
                samples
                    .into_iter()
                    .try_for_each(|row| each((row, clocks.drift(row.agent, row.boot))))
            })
        }
        Table::Positions => writer.write(POSITIONS, |each| view.each_location(each)),
        Table::Intervals => writer.in_order(INTERVALS, without_ids(view.intervals(0)?), |row| {
            Some(row.stamp.time)
        }),
        Table::Deliveries => writer.in_order(DELIVERIES, without_ids(view.deliveries()?), |row| {
            Some(row.stamp.time)
        }),
        Table::Turns => writer.in_order(TURNS, without_ids(view.turns(0)?), |row| {
            Some(row.stamp.time)
        }),
        Table::Messages => writer.in_order(
            routing::MESSAGES,
            without_ids(routing::messages(view)?),
            |row| Some(row.0.stamp.time),
        ),
        Table::Vitals => writer.in_order(routing::VITALS, without_ids(view.vitals(0)?), |row| {
            Some(row.stamp.time)
        }),
        Table::Tree => writer.in_order(TREE, without_ids(view.standings(0)?), |row| {
            Some(row.stamp.time)
        }),
        Table::Packets | Table::PreFlight | Table::Gaps => writer.write(PACKETS, |each| {
            packets::each(view, predictor, table, |packet, channel| {
                each(PacketRow::new(predictor, packet, channel))
            })
        }),
    }
}

/// Returns the events and the gaps. A gap comes with its end.
fn events(view: &View) -> Result<Vec<(Event, Option<UtcTime>)>> {
    let gaps = (0..view.nodes.len())
        .flat_map(|node| view.gaps(node).into_iter().map(move |gap| (node, gap)));
    let gaps = gaps.map(|(node, gap)| {
        let text = format!(
            "not known to have worked for {}",
            span(gap.end.since(gap.start))
        );
        (
            Event::new(gap.start, Some(node), EventKind::Gap, text),
            Some(gap.end),
        )
    });
    Ok(view
        .events(0)?
        .into_iter()
        .map(|event| (event, None))
        .chain(gaps)
        .collect())
}

fn without_ids<Row>(rows: Vec<(i64, Row)>) -> Vec<Row> {
    rows.into_iter().map(|(_, row)| row).collect()
}

struct TableWriter<'a> {
    view: &'a View<'a>,
    form: Form,
    output: &'a mut Output,
}

impl TableWriter<'_> {
    /// Writes rows in the order of their times.
    fn in_order<Row>(
        self,
        columns: &[Column<Row>],
        mut rows: Vec<Row>,
        time: fn(&Row) -> Option<UtcTime>,
    ) -> Result<()> {
        rows.sort_by_key(time);
        self.write(columns, |each| rows.into_iter().try_for_each(each))
    }

    fn write<Row>(
        self,
        columns: &[Column<Row>],
        rows: impl FnOnce(&mut dyn FnMut(Row) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let failure = self.output.failure();
        let to_terminal = self.output.is_terminal();
        let view = self.view;
        let names = columns.iter().map(|(name, _)| *name).collect();
        let writer = self.output as &mut dyn Write;
        let mut sink: Box<dyn Rows> = match self.form {
            Form::Parquet => Box::new(Parquet::new(names, writer).map_err(&failure)?),
            Form::Geojson => Box::new(Geojson::new(names, writer).map_err(&failure)?),
            form => {
                let format = if form == Form::Json {
                    Format::Json
                } else {
                    Format::Csv
                };
                Box::new(Sink::new(format, names, writer, to_terminal).map_err(&failure)?)
            }
        };
        rows(&mut |row| {
            sink.add(&mut columns.iter().map(|(_, value)| value(view, &row)))
                .map_err(&failure)
        })?;
        sink.close().map_err(&failure)
    }
}

fn latitude(position: Option<Position>) -> Value {
    decimals(position.map(|position| position.latitude), 9)
}

fn longitude(position: Option<Position>) -> Value {
    decimals(position.map(|position| position.longitude), 9)
}

fn time(time: Option<UtcTime>) -> Value {
    json!(time.map(|time| rfc3339(time, SecondsFormat::Micros)))
}

fn decimals(value: Option<f64>, places: usize) -> Value {
    json!(value.map(|value| rounded(value, places)))
}
