//! A recording's tables, for other programs.

mod packets;
pub mod route;
mod routing;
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
use crate::analysis::network::turns::members;
use crate::analysis::predict::Predictor;
use crate::input::time::rfc3339;
use crate::output::Output;
use crate::problem::Result;
use crate::recording::{ClockSample, Clocks, Delivery, Event, EventKind, Interval, Location, Standing, Turn, View};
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

const INTERVALS: &[Column<Interval>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("interval_s", |_, row| decimals(Some(row.interval.as_secs_f64()), 5)),
    ("neighbours", |_, row| json!(row.neighbours)),
    ("motion", |_, row| decimals(row.scores[0], 6)),
    ("density", |_, row| decimals(row.scores[1], 6)),
    ("contact", |_, row| decimals(row.scores[2], 6)),
    ("congestion", |_, row| decimals(row.scores[3], 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

const TREE: &[Column<Standing>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("parent", |view, row| json!(row.parent.and_then(|parent| Some(&view.nodes.get(parent)?.name)))),
    ("level", |_, row| json!(row.level)),
    ("part", |_, row| json!(row.part)),
    ("awake_ratio", |_, row| decimals(row.awake, 6)),
    ("schedule", |_, row| json!(row.schedule)),
    ("correction_s", |_, row| decimals(row.correction.map(|time| time.as_secs_f64()), 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

const DELIVERIES: &[Column<Delivery>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("flow", |_, row| json!(row.flow)),
    ("source", |view, row| json!(view.nodes.get(row.source).map(|node| &node.name))),
    ("destination", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("hops", |_, row| json!(row.hops)),
    ("latency_s", |_, row| decimals(Some(row.latency.as_secs_f64()), 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

const TURNS: &[Column<Turn>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("slot", |_, row| json!(row.slot)),
    ("team", |view, row| names(view, row.team)),
    ("hears", |view, row| names(view, row.heard)),
    ("delay_s", |_, row| decimals(Some(row.delay.as_secs_f64()), 6)),
    ("shift_s", |_, row| decimals(Some(row.shift.as_secs_f64()), 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

fn names(view: &View, set: u32) -> Value {
    json!(members(set).filter_map(|node| Some(&view.nodes.get(node)?.name[..])).collect::<Vec<_>>().join("; "))
}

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
        return in_order(view, POSITIONS, format, output, view.locations(0)?, |row| row.fix.0);
    }
    if table == Table::Intervals {
        return in_order(view, INTERVALS, format, output, view.intervals(0)?, |row| row.stamp.time);
    }
    if table == Table::Deliveries {
        return in_order(view, DELIVERIES, format, output, view.deliveries()?, |row| row.stamp.time);
    }
    if table == Table::Turns {
        return in_order(view, TURNS, format, output, view.turns(0)?, |row| row.stamp.time);
    }
    if table == Table::Messages {
        return in_order(view, routing::MESSAGES, format, output, routing::messages(view)?, |row| row.0.stamp.time);
    }
    if table == Table::Vitals {
        return in_order(view, routing::VITALS, format, output, view.vitals(0)?, |row| row.stamp.time);
    }
    if table == Table::Tree {
        return in_order(view, TREE, format, output, view.standings(0)?, |row| row.stamp.time);
    }
    write(view, PACKETS, format, output, |each| {
        predictor.packets(view, None, |packet| {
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

fn in_order<Row>(
    view: &View,
    columns: &[Column<Row>],
    format: Format,
    output: &mut Output,
    mut rows: Vec<(i64, Row)>,
    time: fn(&Row) -> UtcTime,
) -> Result<()> {
    rows.sort_by_key(|(_, row)| time(row));
    write(view, columns, format, output, |each| rows.into_iter().try_for_each(|(_, row)| each(row)))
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
