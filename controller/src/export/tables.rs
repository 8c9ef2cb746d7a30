//! The columns of the smaller tables.

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::time::UtcTime;

use super::{Column, decimals, latitude, longitude, time};
use crate::analysis::bins::Bin;
use crate::analysis::network::turns::members;
use crate::recording::{ClockSample, Delivery, Event, Interval, Location, TreeState, Turn, View};
use crate::support::input::time::rfc3339;
use crate::support::screen::rounded;

pub const POSITIONS: &[Column<Location>] = &[
    ("time", |_, row| time(Some(row.fix.0))),
    ("node", |view, row| json!(view.nodes[row.node].name)),
    ("latitude", |_, row| latitude(Some(row.fix.1))),
    ("longitude", |_, row| longitude(Some(row.fix.1))),
    ("receiver_time", |_, row| time(row.receiver_time)),
    ("file", |_, row| json!(row.file)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const INTERVALS: &[Column<Interval>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("interval_s", |_, row| {
        decimals(Some(row.interval.as_secs_f64()), 5)
    }),
    ("neighbours", |_, row| json!(row.neighbours)),
    ("motion", |_, row| decimals(row.scores[0], 6)),
    ("density", |_, row| decimals(row.scores[1], 6)),
    ("contact", |_, row| decimals(row.scores[2], 6)),
    ("congestion", |_, row| decimals(row.scores[3], 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const TREE: &[Column<TreeState>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("parent", |view, row| {
        json!(
            row.parent
                .and_then(|parent| Some(&view.nodes.get(parent)?.name))
        )
    }),
    ("level", |_, row| json!(row.level)),
    ("part", |_, row| json!(row.part)),
    ("awake_ratio", |_, row| decimals(row.awake, 6)),
    ("schedule", |_, row| json!(row.schedule)),
    ("correction_s", |_, row| {
        decimals(row.correction.map(|time| time.as_secs_f64()), 6)
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const DELIVERIES: &[Column<Delivery>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("flow", |_, row| json!(row.flow)),
    ("source", |view, row| {
        json!(view.nodes.get(row.source).map(|node| &node.name))
    }),
    ("destination", |view, row| {
        json!(view.nodes[row.stamp.node].name)
    }),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("hops", |_, row| json!(row.hops)),
    ("latency_s", |_, row| {
        decimals(Some(row.latency.as_secs_f64()), 6)
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const TURNS: &[Column<Turn>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("seq", |_, row| json!(row.stamp.seq)),
    ("slot", |_, row| json!(row.slot)),
    ("team", |view, row| names(view, row.team)),
    ("hears", |view, row| names(view, row.heard)),
    ("delay_s", |_, row| {
        decimals(Some(row.delay.as_secs_f64()), 6)
    }),
    ("shift_s", |_, row| {
        decimals(Some(row.shift.as_secs_f64()), 6)
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

fn names(view: &View, set: u32) -> Value {
    json!(
        members(set)
            .filter_map(|node| Some(&view.nodes.get(node)?.name[..]))
            .collect::<Vec<_>>()
            .join("; ")
    )
}

/// The columns of the events. Each row is an event, and its end if it is a gap.
pub const EVENTS: &[Column<(Event, Option<UtcTime>)>] = &[
    ("time", |_, (event, _)| time(event.time)),
    ("node", |view, (event, _)| {
        json!(event.node.map(|node| &view.nodes[node].name))
    }),
    ("kind", |_, (event, _)| json!(event.kind.word())),
    ("text", |_, (event, _)| json!(event.text)),
    ("rssi_dbm", |_, (event, _)| json!(event.rssi)),
    ("snr_db", |_, (event, _)| json!(event.snr)),
    ("end", |_, (_, end)| time(*end)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

/// The columns of the clock samples. Each row is a sample, and the drift over its whole boot.
pub const CLOCKS: &[Column<(ClockSample, Option<f64>)>] = &[
    ("time", |_, (row, _)| time(Some(UtcTime(row.sample.local)))),
    ("agent", |view, (row, _)| {
        json!(view.agents.get(row.agent).map(|agent| &agent.name))
    }),
    ("boot", |_, (row, _)| json!(format!("{:#018x}", row.boot))),
    ("source", |_, (row, _)| json!(row.reference.word())),
    ("monotonic_s", |_, (row, _)| {
        json!(row.sample.remote as f64 / 1e6)
    }),
    ("uncertainty_s", |_, (row, _)| {
        json!(row.sample.uncertainty as f64 / 1e6)
    }),
    ("date_error_s", |_, (row, _)| {
        json!(
            row.wall_us
                .map(|wall| wall.saturating_sub(row.sample.local) as f64 / 1e6)
        )
    }),
    ("drift_ppm", |_, (_, drift)| {
        json!(drift.map(|drift| rounded(drift * 1e6, 2)))
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const BINS: &[Column<Bin>] = &[
    ("time", |_, bin| {
        json!(rfc3339(bin.start, SecondsFormat::AutoSi))
    }),
    ("tx", |view, bin| json!(view.nodes[bin.ends.0].name)),
    ("rx", |view, bin| json!(view.nodes[bin.ends.1].name)),
    ("sent", |_, bin| {
        json!(bin.tally.loss_is_known().then(|| bin.tally.sent()))
    }),
    ("received", |_, bin| json!(bin.tally.received)),
    ("delivery_ratio", |_, bin| decimals(bin.tally.delivery(), 4)),
    ("mean_rssi_dbm", |_, bin| decimals(bin.tally.rssi.mean(), 3)),
    ("deviation_db", |_, bin| decimals(bin.deviation(), 3)),
    ("mean_snr_db", |_, bin| decimals(bin.tally.snr.mean(), 3)),
    ("distance_m", |_, bin| decimals(bin.distance.mean(), 3)),
    ("water_level_m", |_, bin| decimals(bin.level.mean(), 4)),
    ("predicted_dbm", |_, bin| decimals(bin.predicted.mean(), 3)),
    ("flags", |_, bin| {
        json!(bin.loses_weak.then_some("loses-weak-packets"))
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
    ("mean_signal_dbm", |_, bin| {
        decimals(bin.tally.signal.mean(), 3)
    }),
];
