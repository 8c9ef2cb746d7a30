//! The schedules of `tsch` steps, as `check` shows them.

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::time::UtcTime;

use super::timeline::clock;
use crate::analysis::network::slotted::{Slotted, route};
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::support::input::time::rfc3339;

/// A schedule with more routes than this has them listed only in the JSON.
const MOST_LISTED: usize = 12;

/// One schedule of a step, which is in force from `start` until the next.
struct Entry<'a> {
    step: &'a str,
    start: UtcTime,
    /// Where the planner's knowledge of the links came from.
    origin: String,
    gateways: Vec<&'a str>,
    routes: Vec<String>,
}

fn entries<'a>(plan: &'a Plan, schedule: &Schedule) -> Vec<Entry<'a>> {
    let mut entries = Vec::new();
    let name = |node: usize| plan.nodes.get(node).map(|node| &node.name[..]);
    for slotted in schedule.script(plan, &[]).iter().flat_map(Slotted::all) {
        let stage = &schedule.stages[slotted.stage];
        entries.extend(slotted.schedules().into_iter().map(|(dispatch, own)| {
            Entry {
                step: stage.name(plan),
                start: stage.start.offset(slotted.settings.lead_us) + slotted.length(own.start),
                origin: dispatch.origin.clone(),
                gateways: dispatch
                    .gateways
                    .iter()
                    .filter_map(|node| name(*node as usize))
                    .collect(),
                routes: own.flows().map(|flow| route(flow.route, name)).collect(),
            }
        }));
    }
    entries
}

/// Returns a section for each `tsch` step, with a line for each of its schedules.
pub fn lines(plan: &Plan, schedule: &Schedule) -> Vec<String> {
    let mut lines = Vec::new();
    for epochs in entries(plan, schedule).chunk_by(|one, other| one.step == other.step) {
        let Entry {
            step,
            origin,
            gateways,
            ..
        } = &epochs[0];
        lines.extend([
            String::new(),
            format!(
                "Routes of {step}, to {}; links: {origin}",
                gateways.join(", ")
            ),
        ]);
        lines.extend(epochs.iter().map(|Entry { start, routes, .. }| {
            let routes = if routes.len() <= MOST_LISTED {
                routes.join("; ")
            } else {
                format!("{} flows; --json has them", routes.len())
            };
            format!("  {}  {routes}", clock(plan, schedule, *start))
        }));
    }
    lines
}

/// Returns each schedule with all its routes, for `check --json`.
pub fn json(plan: &Plan, schedule: &Schedule) -> Value {
    let entry = |entry: Entry| {
        json!({
            "step": entry.step,
            "start": rfc3339(entry.start, SecondsFormat::Secs),
            "links": entry.origin,
            "gateways": entry.gateways,
            "routes": entry.routes,
        })
    };
    entries(plan, schedule).into_iter().map(entry).collect()
}
