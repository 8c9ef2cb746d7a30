//! The timeline as `check` prints it: steps, prompts, and high and low waters, in the site's time.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::plan::timeline::{Role, Schedule, Stage};
use crate::plan::{Mode, Ping, Plan, Step, When};
use crate::support::input::time::local;
use crate::support::screen::{brief_span as span, columns, rounded};

/// The most high and low waters that are listed, so that they do not hide a long campaign's steps.
const MOST_TURNS: usize = 60;

/// Returns each step as one stage, from its first window to its last.
pub fn steps(schedule: &Schedule) -> Vec<Stage> {
    let mut steps = BTreeMap::<usize, Stage>::new();
    for (step, stage) in schedule
        .stages
        .iter()
        .filter_map(|stage| Some((stage.step?, stage)))
    {
        let whole = steps.entry(step).or_insert(Stage {
            rounds: 0,
            ..stage.clone()
        });
        whole.end = stage.end;
        whole.rounds += stage.rounds;
    }
    steps.into_values().collect()
}

/// Formats a time of day, with its date and zone if those differ from the start's.
pub fn clock(plan: &Plan, schedule: &Schedule, time: UtcTime) -> String {
    let day = |time| local(time, plan.zone, "%F %z");
    let format = if day(time) == day(schedule.start()) {
        "%H:%M:%S"
    } else {
        "%m-%d %H:%M:%S %Z"
    };
    local(time, plan.zone, format)
}

/// A row of the timeline: the time by which it is sorted, and its cells.
type Row = (UtcTime, Vec<String>);

/// Returns the timeline. In `expected` each cue comes on time, and in `latest` none comes.
pub fn lines(plan: &Plan, expected: &Schedule, latest: &Schedule) -> Vec<String> {
    let mut rows = tide_rows(plan, expected);
    rows.extend(stage_rows(plan, expected, latest));
    rows.sort_by_key(|(time, _)| *time);
    let rows: Vec<_> = rows.into_iter().map(|(_, cells)| cells).collect();
    let mut lines = columns(&rows, usize::MAX);
    let mut stages = expected.stages.iter().zip(&latest.stages);
    if stages.any(|(stage, limit)| stage.end != limit.end) {
        lines.push(
            "~ if each key is pressed in a minute, and each route is sailed at its speed.".into(),
        );
        lines.push(format!(
            "An agent that is out of contact keeps to its step until the limit. \
             At the latest, all ends at {}.",
            clock(plan, expected, latest.end())
        ));
    }
    lines
}

/// Returns a row for each high and low water, the latest first.
fn tide_rows(plan: &Plan, expected: &Schedule) -> Vec<Row> {
    let turns = plan
        .scene
        .tide
        .iter()
        .flat_map(|tide| tide.extremes(expected.start()..=expected.end()));
    let mut rows = Vec::new();
    for turn in turns.take(MOST_TURNS) {
        let time = clock(plan, expected, turn.time);
        let level = format!("{:+.2} m", rounded(turn.level.0, 2));
        let name = if turn.is_high {
            "high water"
        } else {
            "low water"
        };
        rows.push((turn.time, vec![time, level, name.into()]));
    }
    rows.reverse();
    rows
}

/// Returns the rows of the preflight, the prompts, the steps and the end.
fn stage_rows(plan: &Plan, expected: &Schedule, latest: &Schedule) -> Vec<Row> {
    let row = |time: UtcTime, limit: UtcTime, rest: [String; 3]| {
        // A time that depends on a cue is only an estimate.
        let about = if time == limit { "" } else { "~" };
        let mut cells = vec![format!("{about}{}", clock(plan, expected, time))];
        if plan.scene.tide.is_some() {
            cells.push(water(plan, time));
        }
        cells.extend(rest);
        (time, cells)
    };
    let outside = expected
        .stages
        .iter()
        .zip(&latest.stages)
        .filter(|(stage, _)| matches!(stage.role, Role::Preflight | Role::Prompt(_)));
    let limits = steps(latest);
    let steps = steps(expected);
    let mut rows = Vec::new();
    for (stage, limit) in outside.chain(steps.iter().zip(&limits)) {
        let length = span(stage.end.since(stage.start));
        let mut what = describe(plan, stage, limit).into_iter();
        rows.push(row(
            stage.start,
            limit.start,
            [
                length,
                stage.name(plan).into(),
                what.next().unwrap_or_default(),
            ],
        ));
        let blanks = vec![String::new(); rows[0].1.len() - 1];
        rows.extend(what.map(|more| (stage.start, [blanks.clone(), vec![more]].concat())));
    }
    let end = ["end".into(), String::new(), String::new()];
    rows.push(row(expected.end(), latest.end(), end));
    rows
}

/// Formats the water level with an arrow for its trend, or nothing if it is not known.
fn water(plan: &Plan, time: UtcTime) -> String {
    let level = |time| plan.scene.tide.as_ref()?.known_level(time);
    let trend = if level(time + Duration::from_secs(1)) > level(time) {
        '↑'
    } else {
        '↓'
    };
    level(time).map_or(String::new(), |level| {
        format!("{:+.2} m {trend}", rounded(level.0, 2))
    })
}

/// Returns a line on what a stage does, and another on its terms if it has any.
fn describe(plan: &Plan, stage: &Stage, limit: &Stage) -> Vec<String> {
    let most = span(limit.end.since(limit.start));
    if matches!(stage.role, Role::Prompt(_)) {
        return vec![format!(
            "{:?}, and a key; {most} at most",
            stage.rule.prompt
        )];
    }
    let step = stage.step.map(|step| &plan.steps[step]);
    let mut lines = vec![activity(plan, stage, step)];
    lines.extend(
        step.map(|step| terms(plan, step, &most))
            .filter(|terms| !terms.is_empty()),
    );
    lines
}

/// Says what the nodes do in a stage.
fn activity(plan: &Plan, stage: &Stage, step: Option<&Step>) -> String {
    if let Some(ping) = &stage.ping {
        return describe_ping(plan, ping, stage.rounds);
    }
    if let Some(network) = &stage.network {
        return network.describe(plan, &stage.radio);
    }
    // Each mode is named, so that a new one cannot pass for listening unnoticed.
    match step.map(|step| &step.mode) {
        None | Some(Mode::Listen(..) | Mode::Ping(_) | Mode::Network(_)) => {
            "all nodes listen".into()
        }
    }
}

fn describe_ping(plan: &Plan, ping: &Ping, rounds: u32) -> String {
    let name = |node: usize| plan.nodes[node].name.as_str();
    let from = name(ping.from);
    let to: Vec<&str> = ping.to.iter().map(|&to| name(to)).collect();
    let to = to.join(", ");
    match rounds {
        1 => format!("{from} pings {to} once"),
        _ => format!(
            "{from} pings {to} {rounds} times, every {}, {} bytes",
            span(ping.every),
            ping.size
        ),
    }
}

/// Says when a step runs and what it changes. `most` is the longest that it can last.
fn terms(plan: &Plan, step: &Step, most: &str) -> String {
    let name = |node: usize| plan.nodes[node].name.as_str();
    let [start, until] = &step.timing.words;
    let timing = &step.timing;
    let terms = [
        timing.start.map(|_| format!("from {start}")),
        timing.until.map(|when| match when {
            When::Key => format!("until a key, {most} at most"),
            When::RouteEnd => format!("until the route's end, {most} at most"),
            _ => format!("until {until}"),
        }),
        timing.duty.map(|duty| {
            if duty.off.is_zero() {
                format!("{} at a time", span(duty.on))
            } else {
                format!("{} on and {} off", span(duty.on), span(duty.off))
            }
        }),
        step.route.as_ref().map(|route| {
            format!(
                "{} passes {} waypoints",
                name(route.node as usize),
                route.waypoints.len()
            )
        }),
        (!step.changed.is_empty()).then(|| {
            format!(
                "changes {}",
                step.changed
                    .iter()
                    .map(|node| name(*node))
                    .collect::<Vec<_>>()
                    .join(" and ")
            )
        }),
        (!plan.leased(step).is_empty()).then(|| "its settings go out over the air".into()),
    ];
    terms.into_iter().flatten().collect::<Vec<_>>().join("; ")
}
