//! `tidelab check`.

mod schedules;
mod timeline;

use std::path::PathBuf;
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_models::time::UtcTime;

use super::run::now;
use crate::export::route;
use crate::plan::Plan;
use crate::plan::check::{Findings, check};
use crate::plan::outages::{Forecast, Wander, forecast};
use crate::plan::timeline::{Schedule, Stage};
use crate::support::input::time::{local, moment, rfc3339};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{columns, counted, figure, rounded, say, warn};

#[derive(clap::Args)]
pub struct Arguments {
    plan: PathBuf,
    /// When the campaign is to start, in the site's zone [default: now]
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Write the plan's route: OUT.gpx for a plotter, or OUT.plan for QGroundControl
    #[arg(long, value_name = "OUT")]
    route: Option<PathBuf>,
}

struct Report<'a> {
    plan: &'a Plan,
    /// With each cue when it should come, and with none.
    schedule: Schedule,
    latest: Schedule,
    findings: Findings,
    links: Vec<Forecast>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let plan = Plan::load(&arguments.plan)?;
    let start = arguments
        .start
        .map(|start| moment(&start, plan.zone))
        .transpose();
    let start = start
        .map_err(|why| Problem::wrong_call(format!("--start: {why}")))?
        .unwrap_or_else(now);
    let schedule = if plan.steps.is_empty() {
        Schedule { stages: Vec::new() }
    } else {
        Schedule::new(&plan, start)?
    };
    let written = arguments
        .route
        .map(|path| {
            route::write(&plan, &schedule, &path, &[&arguments.plan]).map(|count| (count, path))
        })
        .transpose()?;
    let (findings, expected) = (check(&plan, &schedule), schedule.expected());
    let report = Report {
        plan: &plan,
        findings,
        links: forecast(&plan, &expected),
        schedule: expected,
        latest: schedule,
    };
    plan.name_station();
    if json {
        Output::stdout().json(&report.json())
    } else {
        Output::stdout().lines(report.lines())
    }?;
    written.iter().for_each(|(count, path)| {
        say(format_args!(
            "Wrote {count} waypoints to {}.",
            path.display()
        ))
    });
    report.findings.warnings.iter().for_each(warn);
    let mut problems: Vec<&Problem> = report.problems().collect();
    let last = problems.pop();
    problems.into_iter().for_each(Problem::print);
    last.cloned().map_or(Ok(()), Err)
}

impl Report<'_> {
    fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.findings
            .impossible
            .iter()
            .chain(&self.findings.unlikely)
            .chain(&self.findings.illegal)
    }

    fn name(&self, node: usize) -> &str {
        &self.plan.nodes[node].name
    }

    fn lines(&self) -> Vec<String> {
        let (plan, radio) = (self.plan, &self.plan.radio);
        let (megahertz, power) = (radio.frequency.megahertz(), rounded(radio.power.0, 2));
        let mut lines = vec![format!(
            "{}: {} nodes, {megahertz} MHz, {power} dBm",
            plan.name,
            plan.nodes.len()
        )];
        if self.schedule.stages.is_empty() {
            lines
                .push("The plan has no steps. It serves for `import` and `compare --plan`.".into());
            return lines;
        }
        let indented = |rows: Vec<Vec<String>>| {
            columns(&rows, usize::MAX)
                .into_iter()
                .map(|line| format!("  {line}"))
        };
        lines.push(String::new());
        lines.push(format!(
            "Timeline, if started at {}",
            local(self.schedule.start(), plan.zone, "%Y-%m-%d %H:%M %Z")
        ));
        lines.extend(
            timeline::lines(plan, &self.schedule, &self.latest)
                .into_iter()
                .map(|line| format!("  {line}")),
        );
        lines.extend(schedules::lines(plan, &self.schedule));
        lines.push(String::new());
        lines.push(
            match (
                plan.region.map(|region| region.name()),
                self.findings.airtime_limit,
            ) {
                (Some(region), Some(limit)) => {
                    format!(
                        "Airtime in the busiest hour; {region} allows {} here",
                        hourly(limit)
                    )
                }
                _ => "Airtime in the busiest hour".into(),
            },
        );
        let airtimes = self.findings.airtime.iter().enumerate();
        lines.extend(indented(
            airtimes
                .map(|(node, used)| vec![self.name(node).into(), hourly(*used)])
                .collect(),
        ));
        if !self.links.is_empty() {
            let sensitivity = plan
                .steps
                .iter()
                .map(|step| step.radio.modulation.sensitivity().0)
                .fold(0.0, f64::min);
            lines.extend([
                String::new(),
                format!(
                    "Prediction by {}; the radios hear down to {sensitivity:.0} dBm",
                    plan.scene.model().name()
                ),
            ]);
            lines.extend(indented(
                self.links.iter().flat_map(|link| self.link(link)).collect(),
            ));
        }
        if self.problems().next().is_none() {
            let verdict = match self.findings.warnings.len() {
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

    fn clock(&self, time: UtcTime) -> String {
        timeline::clock(self.plan, &self.schedule, time)
    }

    fn link(&self, link: &Forecast) -> Vec<Vec<String>> {
        let signal = match link
            .signal
            .map(|(low, high)| (figure(Some(low.0), 0), figure(Some(high.0), 0)))
        {
            Some((low, high)) if low == high => format!("{low} dBm"),
            Some((low, high)) => format!("{low} to {high} dBm"),
            None => "no path: an antenna is under water, or behind the terrain".into(),
        };
        let name = format!("{} ↔ {}", self.name(link.nodes.0), self.name(link.nodes.1));
        let verdict = if link.outages.is_empty() {
            ", no outage"
        } else {
            ""
        };
        let outage = |outage: &std::ops::Range<UtcTime>| {
            vec![
                String::new(),
                format!(
                    "OUTAGE from {} to {}",
                    self.clock(outage.start),
                    self.clock(outage.end)
                ),
            ]
        };
        let mut distances = [link.distance, link.farthest]
            .map(|distance| format!("{:.0}", distance.0))
            .to_vec();
        distances.dedup();
        let first = vec![
            name,
            format!("{} m, {signal}{verdict}", distances.join(" to ")),
        ];
        let margin = link
            .margin
            .map(|margin| format!("least margin {} dB, ", figure(Some(margin.0), 0)))
            .unwrap_or_default();
        let mut more = vec![format!(
            "{margin}delivery {} %",
            figure(link.delivery().map(|ratio| 100.0 * ratio), 1)
        )];
        more.extend(link.reflection.iter().map(
            |Wander {
                 nearest,
                 farthest,
                 dry,
             }| {
                let (name, dry) = (
                    self.name(link.nodes.0),
                    figure(dry.mean().map(|share| 100.0 * share), 0),
                );
                format!(
                    "reflected {:.0} to {:.0} m from {name}, by dry ground {dry} % of the time",
                    nearest.0, farthest.0
                )
            },
        ));
        [first]
            .into_iter()
            .chain(more.into_iter().map(|line| vec![String::new(), line]))
            .chain(link.outages.iter().map(outage))
            .collect()
    }

    fn json(&self) -> Value {
        let time = |time| rfc3339(time, SecondsFormat::Millis);
        let stage = |stage: &Stage| {
            let (name, mode) = (stage.name(self.plan), stage.mode());
            json!({ "name": name, "mode": mode, "start": time(stage.start), "end": time(stage.end), "rounds": stage.rounds })
        };
        let limit = self.findings.airtime_limit.map(|limit| limit.as_secs_f64());
        let airtime = |(node, used): (usize, &Duration)| json!({ "node": self.name(node), "busiest_hour_s": used.as_secs_f64(), "limit_s": limit });
        let link = |link: &Forecast| {
            let (weakest, strongest) = link
                .signal
                .map(|(low, high)| (rounded(low.0, 2), rounded(high.0, 2)))
                .unzip();
            let outages = link
                .outages
                .iter()
                .map(|outage| json!({ "start": time(outage.start), "end": time(outage.end) }));
            json!({
                "nodes": [self.name(link.nodes.0), self.name(link.nodes.1)],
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
        };
        json!({
            "name": self.plan.name,
            "ok": self.problems().next().is_none(),
            "errors": self.problems().map(ToString::to_string).collect::<Value>(),
            "tide_station": self.plan.tide_station,
            "warnings": self.findings.warnings,
            "steps": timeline::steps(&self.schedule).iter().map(stage).collect::<Value>(),
            "schedules": schedules::json(self.plan, &self.schedule),
            "latest_end": self.latest.stages.last().map(|last| time(last.end)),
            "airtime": self.findings.airtime.iter().enumerate().map(airtime).collect::<Value>(),
            "links": self.links.iter().map(link).collect::<Value>(),
        })
    }
}

fn hourly(airtime: Duration) -> String {
    format!(
        "{:.1} s ({:.2} %)",
        airtime.as_secs_f64(),
        airtime.as_secs_f64() / 36.0
    )
}
