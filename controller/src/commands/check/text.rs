//! The report of `check`, as text.

use std::time::Duration;

use super::report::Report;
use super::{schedules, timeline};
use crate::plan::outages::{Forecast, ReflectionRange};
use crate::support::input::time::local;
use crate::support::screen::{columns, counted, figure, rounded};

/// Returns the whole report: the timeline, the routes, the airtime, the links and the verdict.
pub fn lines(report: &Report) -> Vec<String> {
    let plan = report.plan;
    let radio = &report.plan.radio;
    let megahertz = radio.frequency.megahertz();
    let power = rounded(radio.power.0, 2);
    let mut lines = vec![format!(
        "{}: {} nodes, {megahertz} MHz, {power} dBm",
        plan.name,
        plan.nodes.len()
    )];
    if report.schedule.stages.is_empty() {
        lines.push("The plan has no steps. It serves for `import` and `compare --plan`.".into());
        return lines;
    }
    let start = local(report.schedule.start(), plan.zone, "%Y-%m-%d %H:%M %Z");
    lines.extend([String::new(), format!("Timeline, if started at {start}")]);
    lines.extend(indented(timeline::lines(
        plan,
        &report.schedule,
        &report.latest,
    )));
    lines.extend(schedules::lines(plan, &report.schedule));
    lines.extend(airtime_lines(report));
    if !report.links.is_empty() {
        lines.extend(prediction_lines(report));
    }
    if report.problems().next().is_none() {
        let verdict = match report.findings.warnings.len() {
            0 => "The plan can run.".into(),
            count => format!(
                "The plan can run, but check its {} first.",
                counted(count, "warning")
            ),
        };
        lines.extend([String::new(), verdict]);
    }
    lines
}

fn indented(lines: Vec<String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| format!("  {line}"))
}

/// Returns an empty line, a heading, and an indented table.
fn section(heading: String, rows: &[Vec<String>]) -> Vec<String> {
    let mut lines = vec![String::new(), heading];
    lines.extend(indented(columns(rows, usize::MAX)));
    lines
}

fn airtime_lines(report: &Report) -> Vec<String> {
    let heading = match (report.plan.region, report.findings.airtime_limit) {
        (Some(region), Some(limit)) => format!(
            "Airtime in the busiest hour; {} allows {} here",
            region.name(),
            hourly(limit)
        ),
        _ => "Airtime in the busiest hour".into(),
    };
    let row = |(node, used): (usize, &Duration)| vec![report.name(node).into(), hourly(*used)];
    let rows: Vec<_> = report
        .findings
        .airtime
        .iter()
        .enumerate()
        .map(row)
        .collect();
    section(heading, &rows)
}

fn prediction_lines(report: &Report) -> Vec<String> {
    let plan = report.plan;
    let sensitivity = plan
        .steps
        .iter()
        .map(|step| step.radio.modulation.sensitivity().0)
        .fold(0.0, f64::min);
    let heading = format!(
        "Prediction by {}; the radios hear down to {sensitivity:.0} dBm",
        plan.scene.model().name()
    );
    let rows: Vec<_> = report
        .links
        .iter()
        .flat_map(|link| link_rows(report, link))
        .collect();
    section(heading, &rows)
}

/// Returns a row with the link's name and signal, and rows with its details under that.
fn link_rows(report: &Report, link: &Forecast) -> Vec<Vec<String>> {
    let [one, other] = [link.nodes.0, link.nodes.1].map(|node| report.name(node));
    let mut rows = vec![vec![format!("{one} ↔ {other}"), link_summary(link)]];
    let mut add_detail = |text: String| rows.push(vec![String::new(), text]);
    let margin = link
        .margin
        .map(|margin| format!("least margin {} dB, ", figure(Some(margin.0), 0)))
        .unwrap_or_default();
    let delivery = figure(link.delivery().map(|ratio| 100.0 * ratio), 1);
    add_detail(format!("{margin}delivery {delivery} %"));
    if let Some(ReflectionRange {
        nearest,
        farthest,
        dry,
    }) = &link.reflection
    {
        let dry = figure(dry.mean().map(|share| 100.0 * share), 0);
        add_detail(format!(
            "reflected {:.0} to {:.0} m from {one}, by dry ground {dry} % of the time",
            nearest.0, farthest.0
        ));
    }
    let clock = |time| timeline::clock(report.plan, &report.schedule, time);
    for outage in &link.outages {
        add_detail(format!(
            "OUTAGE from {} to {}",
            clock(outage.start),
            clock(outage.end)
        ));
    }
    rows
}

fn link_summary(link: &Forecast) -> String {
    let signal = match link
        .signal
        .map(|(low, high)| (figure(Some(low.0), 0), figure(Some(high.0), 0)))
    {
        Some((low, high)) if low == high => format!("{low} dBm"),
        Some((low, high)) => format!("{low} to {high} dBm"),
        None => "no path: an antenna is under water, or behind the terrain".into(),
    };
    let verdict = if link.outages.is_empty() {
        ", no outage"
    } else {
        ""
    };
    let mut distances = [link.distance, link.farthest]
        .map(|distance| format!("{:.0}", distance.0))
        .to_vec();
    distances.dedup();
    format!("{} m, {signal}{verdict}", distances.join(" to "))
}

/// Formats an airtime in seconds, and as a share of an hour.
fn hourly(airtime: Duration) -> String {
    format!(
        "{:.1} s ({:.2} %)",
        airtime.as_secs_f64(),
        airtime.as_secs_f64() / 36.0
    )
}
