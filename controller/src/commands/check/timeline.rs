//! The day as `check` prints it: steps and prompts in the site's time, among the turns of the tide.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::plan::timeline::{Role, Schedule, Stage};
use crate::plan::{Plan, When};
use crate::support::input::time::local;
use crate::support::screen::{brief_span as span, columns, rounded};

/// With more, a long campaign's turns of the tide would bury its steps.
const MOST_TURNS: usize = 60;

/// Each step as one stage, from its first window to its last.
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
        (whole.end, whole.rounds) = (stage.end, whole.rounds + stage.rounds);
    }
    steps.into_values().collect()
}

/// With the date and the zone wherever they are not those of the start.
pub fn clock(plan: &Plan, schedule: &Schedule, time: UtcTime) -> String {
    let day = |time| local(time, plan.zone, "%F %z");
    local(
        time,
        plan.zone,
        if day(time) == day(schedule.start()) {
            "%H:%M:%S"
        } else {
            "%m-%d %H:%M:%S %Z"
        },
    )
}

/// `expected` has each cue when it should come, and `latest` has none.
pub fn lines(plan: &Plan, expected: &Schedule, latest: &Schedule) -> Vec<String> {
    let water = |time| {
        let level = |time| plan.scene.tide.as_ref()?.known_level(time);
        let trend = if level(time + Duration::from_secs(1)) > level(time) {
            '↑'
        } else {
            '↓'
        };
        level(time).map_or(String::new(), |level| {
            format!("{:+.2} m {trend}", rounded(level.0, 2))
        })
    };
    // A time that hangs on a cue is only a guess.
    let row = |time: UtcTime, limit: UtcTime, cells: [String; 3]| {
        let clock = format!(
            "{}{}",
            if time == limit { "" } else { "~" },
            clock(plan, expected, time)
        );
        (
            time,
            [
                vec![clock],
                Vec::from_iter(plan.scene.tide.as_ref().map(|_| water(time))),
                cells.into(),
            ]
            .concat(),
        )
    };
    let outside = expected
        .stages
        .iter()
        .zip(&latest.stages)
        .filter(|(stage, _)| matches!(stage.role, Role::Preflight | Role::Prompt(_)));
    let (steps, limits) = (steps(expected), steps(latest));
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
    let turns = plan
        .scene
        .tide
        .iter()
        .flat_map(|tide| tide.extremes(expected.start()..=expected.end()));
    for turn in turns.take(MOST_TURNS) {
        let (level, name) = (
            format!("{:+.2} m", rounded(turn.level.0, 2)),
            if turn.is_high {
                "high water"
            } else {
                "low water"
            },
        );
        rows.insert(
            0,
            (
                turn.time,
                vec![clock(plan, expected, turn.time), level, name.into()],
            ),
        );
    }
    rows.push(row(
        expected.end(),
        latest.end(),
        ["end".into(), String::new(), String::new()],
    ));
    rows.sort_by_key(|(time, _)| *time);
    let mut lines = columns(
        &rows.into_iter().map(|(_, cells)| cells).collect::<Vec<_>>(),
        usize::MAX,
    );
    if expected
        .stages
        .iter()
        .zip(&latest.stages)
        .any(|(stage, limit)| stage.end != limit.end)
    {
        lines.push(
            "~ if each key is pressed in a minute, and each route is sailed at its speed.".into(),
        );
        lines.push(format!(
            "An agent that is out of contact keeps to its step until the limit. At the latest, all ends at {}.",
            clock(plan, expected, latest.end())
        ));
    }
    lines
}

fn describe(plan: &Plan, stage: &Stage, limit: &Stage) -> Vec<String> {
    let (name, most) = (
        |node: usize| plan.nodes[node].name.as_str(),
        span(limit.end.since(limit.start)),
    );
    if matches!(stage.role, Role::Prompt(_)) {
        return vec![format!(
            "{:?}, and a key; {most} at most",
            stage.rule.prompt
        )];
    }
    let mut lines = vec![
        stage.ping.as_ref().map_or(
            stage
                .network
                .as_ref()
                .map_or("all nodes listen".into(), |network| {
                    network.describe(plan, &stage.radio)
                }),
            |ping| {
                let (from, to) = (
                    name(ping.from),
                    ping.to
                        .iter()
                        .map(|&to| name(to))
                        .collect::<Vec<_>>()
                        .join(", "),
                );
                match stage.rounds {
                    1 => format!("{from} pings {to} once"),
                    rounds => format!(
                        "{from} pings {to} {rounds} times, every {}, {} bytes",
                        span(ping.every),
                        ping.size
                    ),
                }
            },
        ),
    ];
    let Some(step) = stage.step.map(|step| &plan.steps[step]) else {
        return lines;
    };
    let ([start, until], timing) = (&step.timing.words, &step.timing);
    let terms = [
        timing.start.map(|_| format!("from {start}")),
        timing.until.map(|when| match when {
            When::Key => format!("until a key, {most} at most"),
            When::RouteEnd => format!("until the route's end, {most} at most"),
            _ => format!("until {until}"),
        }),
        timing.duty.map(|duty| match duty.off.is_zero() {
            true => format!("{} at a time", span(duty.on)),
            false => format!("{} on and {} off", span(duty.on), span(duty.off)),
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
    lines.extend(
        Some(terms.into_iter().flatten().collect::<Vec<_>>().join("; "))
            .filter(|terms| !terms.is_empty()),
    );
    lines
}
