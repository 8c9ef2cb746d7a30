//! The report of `check`, as JSON.

use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::time::UtcTime;

use super::report::Report;
use super::{schedules, timeline};
use crate::plan::outages::Forecast;
use crate::plan::timeline::Stage;
use crate::support::input::time::rfc3339;
use crate::support::screen::rounded;

/// Returns what `check --json` prints.
pub fn of(report: &Report) -> Value {
    let stage = |stage: &Stage| {
        json!({
            "name": stage.name(report.plan),
            "mode": stage.mode(),
            "start": time(stage.start),
            "end": time(stage.end),
            "rounds": stage.rounds,
        })
    };
    let limit = report
        .findings
        .airtime_limit
        .map(|limit| limit.as_secs_f64());
    let airtime = |(node, used): (usize, &Duration)| {
        json!({
            "node": report.name(node),
            "busiest_hour_s": used.as_secs_f64(),
            "limit_s": limit,
        })
    };
    json!({
        "name": report.plan.name,
        "ok": report.problems().next().is_none(),
        "errors": report.problems().map(ToString::to_string).collect::<Value>(),
        "tide_station": report.plan.tide_station,
        "warnings": report.findings.warnings,
        "steps": timeline::steps(&report.schedule).iter().map(stage).collect::<Value>(),
        "schedules": schedules::json(report.plan, &report.schedule),
        "latest_end": report.latest.stages.last().map(|last| time(last.end)),
        "airtime": report.findings.airtime.iter().enumerate().map(airtime).collect::<Value>(),
        "links": report.links.iter().map(|it| link(report, it)).collect::<Value>(),
    })
}

fn link(report: &Report, link: &Forecast) -> Value {
    let (weakest, strongest) = link
        .signal
        .map(|(low, high)| (rounded(low.0, 2), rounded(high.0, 2)))
        .unzip();
    let outages = link
        .outages
        .iter()
        .map(|outage| json!({ "start": time(outage.start), "end": time(outage.end) }));
    json!({
        "nodes": [report.name(link.nodes.0), report.name(link.nodes.1)],
        "distance_m": rounded(link.distance.0, 3),
        "farthest_m": rounded(link.farthest.0, 3),
        "weakest_dbm": weakest,
        "strongest_dbm": strongest,
        "least_margin_db": link.margin.map(|margin| rounded(margin.0, 2)),
        "delivery_ratio": link.delivery().map(|ratio| rounded(ratio, 4)),
        "reflection": link.reflection.as_ref().map(|wander| json!({
            "nearest_m": rounded(wander.nearest.0, 1),
            "farthest_m": rounded(wander.farthest.0, 1),
            "dry_ratio": wander.dry.mean().map(|share| rounded(share, 4)),
        })),
        "outages": outages.collect::<Value>(),
    })
}

fn time(time: UtcTime) -> String {
    rfc3339(time, SecondsFormat::Millis)
}
