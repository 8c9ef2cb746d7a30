//! A recording's tables, for other programs.

mod packets;
pub mod route;
mod sink;

use std::io::Write;
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use self::packets::{PACKETS, PacketRow};
pub use self::sink::{Format, Sink};
use crate::analysis::bins::{Bin, bins};
use crate::analysis::predict::Predictor;
use crate::input::time::rfc3339;
use crate::output::Output;
use crate::problem::Result;
use crate::recording::{ClockSample, Clocks, Event, EventKind, Location, View};
use crate::screen::{rounded, span};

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
}

/// A column's name with its value, so that header and rows cannot part.
type Column<Row> = (&'static str, fn(&View, &Row) -> Value);

const POSITIONS: &[Column<Location>] = &[
    ("time", |_, row| time(Some(row.fix.0))),
    ("node", |view, row| json!(view.nodes[row.node].name)),
    ("latitude", |_, row| latitude(Some(row.fix.1))),
    ("longitude", |_, row| longitude(Some(row.fix.1))),
    ("receiver_time", |_, row| time(row.receiver_time)),
    ("file", |_, row| json!(row.file)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

/// A gap comes with its end.
const EVENTS: &[Column<(Event, Option<UtcTime>)>] = &[
    ("time", |_, (event, _)| time(event.time)),
    ("node", |view, (event, _)| json!(event.node.map(|node| &view.nodes[node].name))),
    ("kind", |_, (event, _)| json!(event.kind.word())),
    ("text", |_, (event, _)| json!(event.text)),
    ("rssi_dbm", |_, (event, _)| json!(event.rssi)),
    ("snr_db", |_, (event, _)| json!(event.snr)),
    ("end", |_, (_, end)| time(*end)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

/// With the drift over its whole boot.
const CLOCKS: &[Column<(ClockSample, Option<f64>)>] = &[
    ("time", |_, (row, _)| time(Some(UtcTime(row.sample.local)))),
    ("agent", |view, (row, _)| json!(view.agents.get(row.agent).map(|agent| &agent.name))),
    ("boot", |_, (row, _)| json!(format!("{:#018x}", row.boot))),
    ("source", |_, (row, _)| json!(row.reference.word())),
    ("monotonic_s", |_, (row, _)| json!(row.sample.remote as f64 / 1e6)),
    ("uncertainty_s", |_, (row, _)| json!(row.sample.uncertainty as f64 / 1e6)),
    ("date_error_s", |_, (row, _)| json!(row.wall_us.map(|wall| wall.saturating_sub(row.sample.local) as f64 / 1e6))),
    ("drift_ppm", |_, (_, drift)| json!(drift.map(|drift| rounded(drift * 1e6, 2)))),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

const BINS: &[Column<Bin>] = &[
    ("time", |_, bin| json!(rfc3339(bin.start, SecondsFormat::AutoSi))),
    ("tx", |view, bin| json!(view.nodes[bin.ends.0].name)),
    ("rx", |view, bin| json!(view.nodes[bin.ends.1].name)),
    ("sent", |_, bin| json!(bin.tally.loss_is_known().then(|| bin.tally.sent()))),
    ("received", |_, bin| json!(bin.tally.received)),
    ("delivery_ratio", |_, bin| decimals(bin.tally.delivery(), 4)),
    ("mean_rssi_dbm", |_, bin| decimals(bin.tally.rssi.mean(), 3)),
    ("deviation_db", |_, bin| decimals(bin.deviation(), 3)),
    ("mean_snr_db", |_, bin| decimals(bin.tally.snr.mean(), 3)),
    ("distance_m", |_, bin| decimals(bin.distance.mean(), 3)),
    ("water_level_m", |_, bin| decimals(bin.level.mean(), 4)),
    ("predicted_dbm", |_, bin| decimals(bin.predicted.mean(), 3)),
    ("flags", |_, bin| json!(bin.loses_weak.then_some("loses-weak-packets"))),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub fn write_bins(
    view: &View,
    predictor: &Predictor,
    length: Duration,
    format: Format,
    output: &mut Output,
) -> Result<()> {
    write(view, BINS, format, output, |each| bins(view, predictor, length, each))
}

pub fn export(view: &View, predictor: &Predictor, table: Table, format: Format, output: &mut Output) -> Result<()> {
    if table == Table::Events {
        let mut events: Vec<_> = view.events(0)?.into_iter().map(|event| (event, None)).collect();
        for (node, gap) in
            (0..view.nodes.len()).flat_map(|node| view.gaps(node).into_iter().map(move |gap| (node, gap)))
        {
            let text = format!("not known to have worked for {}", span(gap.end.since(gap.start)));
            events.push((Event::new(gap.start, Some(node), EventKind::Gap, text), Some(gap.end)));
        }
        events.sort_by_key(|(event, _)| event.time);
        return write(view, EVENTS, format, output, |each| events.into_iter().try_for_each(each));
    }
    if table == Table::Clocks {
        let samples = view.clock_samples()?;
        let clocks = Clocks::new(&samples);
        let mut rows = samples.into_iter().map(|row| (row, clocks.drift(row.agent, row.boot)));
        return write(view, CLOCKS, format, output, |each| rows.try_for_each(each));
    }
    if table == Table::Positions {
        let mut rows: Vec<Location> = view.locations(0)?.into_iter().map(|(_, location)| location).collect();
        rows.sort_by_key(|row| row.fix.0);
        return write(view, POSITIONS, format, output, |each| rows.into_iter().try_for_each(each));
    }
    write(view, PACKETS, format, output, |each| {
        view.packets(None, |packet| {
            let belongs = match (packet.outcome.is_known(), view.is_preflight(&packet)) {
                (false, _) => Table::Gaps,
                (true, true) => Table::PreFlight,
                (true, false) => Table::Packets,
            };
            if belongs != table {
                return Ok(());
            }
            each(PacketRow::new(predictor, packet))
        })
    })
}

fn latitude(position: Option<Position>) -> Value {
    decimals(position.map(|position| position.latitude), 9)
}

fn longitude(position: Option<Position>) -> Value {
    decimals(position.map(|position| position.longitude), 9)
}

fn write<Row>(
    view: &View,
    columns: &[Column<Row>],
    format: Format,
    output: &mut Output,
    rows: impl FnOnce(&mut dyn FnMut(Row) -> Result<()>) -> Result<()>,
) -> Result<()> {
    let (failure, to_terminal) = (output.failure(), output.is_terminal());
    let names = columns.iter().map(|(name, _)| *name).collect();
    let mut sink = Sink::new(format, names, output as &mut dyn Write, to_terminal).map_err(&failure)?;
    rows(&mut |row| sink.row(columns.iter().map(|(_, value)| value(view, &row))).map_err(&failure))?;
    sink.end().map_err(&failure)
}

fn time(time: Option<UtcTime>) -> Value {
    json!(time.map(|time| rfc3339(time, SecondsFormat::Micros)))
}

fn decimals(value: Option<f64>, places: usize) -> Value {
    json!(value.map(|value| rounded(value, places)))
}
