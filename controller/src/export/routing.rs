//! The tables of `routing`.

use std::time::Duration;

use serde_json::json;

use super::{Column, decimals, time};
use crate::analysis::network::as_run;
use crate::analysis::network::routes::is_judged;
use crate::plan::network::Protocol;
use crate::recording::{Message, View, Vitals};
use crate::support::problem::Result;

/// The columns of the messages. Each row is a message, and whether it counts in the delivery ratio.
pub const MESSAGES: &[Column<(Message, bool)>] = &[
    ("time", |_, (row, _)| time(Some(row.stamp.time))),
    ("step", |view, (row, _)| {
        json!(view.stages[row.stamp.stage].name)
    }),
    ("source", |view, (row, _)| {
        json!(view.nodes[row.stamp.node].name)
    }),
    ("destination", |view, (row, _)| {
        json!(view.nodes.get(row.destination).map(|node| &node.name))
    }),
    ("seq", |_, (row, _)| json!(row.stamp.seq)),
    ("answers", |_, (row, _)| json!(row.answers)),
    ("size_bytes", |_, (row, _)| json!(row.size)),
    ("delivered", |_, (row, is_judged)| {
        json!((*is_judged || row.arrival.is_some()).then_some(row.arrival.is_some()))
    }),
    ("hops", |_, (row, _)| {
        json!(row.arrival.map(|(_, hops)| hops))
    }),
    ("latency_s", |_, (row, _)| {
        decimals(row.latency().map(|time| time.as_secs_f64()), 6)
    }),
    ("flags", |_, (_, is_judged)| {
        json!((!is_judged).then_some("in-gap"))
    }),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

pub const VITALS: &[Column<Vitals>] = &[
    ("time", |_, row| time(Some(row.stamp.time))),
    ("step", |view, row| json!(view.stages[row.stamp.stage].name)),
    ("node", |view, row| json!(view.nodes[row.stamp.node].name)),
    ("awake_ratio", |_, row| decimals(row.awake, 6)),
    ("charge_ratio", |_, row| decimals(row.charge, 6)),
    ("spent_j", |_, row| decimals(row.spent_j, 6)),
    ("dropped", |_, row| json!(row.dropped)),
    ("energy_weight", |_, row| decimals(row.energy_weight, 6)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
];

/// Returns the rows of [`MESSAGES`], each with its number in the recording.
pub fn messages(view: &View) -> Result<Vec<(i64, (Message, bool))>> {
    let plan = as_run(view)?;
    let patience = |step: Option<u32>| {
        let plan = plan.as_ref()?;
        let step = plan.steps.get(step? as usize)?;
        let Protocol::Routing(routing) = &step.network()?.protocol else {
            return None;
        };
        Some(routing.timers(plan, &step.radio).patience)
    };
    let patiences: Vec<Duration> = view
        .stages
        .iter()
        .map(|stage| patience(stage.step).unwrap_or_default())
        .collect();
    let judged = |(row, message): (i64, Message)| {
        (
            row,
            (
                message,
                is_judged(view, &message, patiences[message.stamp.stage]),
            ),
        )
    };
    Ok(view.messages()?.into_iter().map(judged).collect())
}
