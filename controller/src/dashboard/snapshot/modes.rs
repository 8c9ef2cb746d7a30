//! Builds each network mode's columns and links for the network view.

use std::time::Duration;

use tidelab_models::time::UtcTime;

use super::mesh::Mesh;
use super::slots;
use crate::analysis::network::turns::members;
use crate::dashboard::history::{History, Totals};
use crate::plan::network::Protocol;
use crate::support::screen::{figure, percent, printable};

/// Returns the mesh of the latest step that has begun, if that step runs a network mode.
pub fn of(history: &History, now: UtcTime) -> Option<Mesh> {
    let stage = history
        .stages
        .iter()
        .rposition(|stage| stage.step.is_some() && stage.rounds > 0 && stage.start <= now)?;
    let plan = history.predictor.plan.as_ref()?;
    let step = plan
        .steps
        .iter()
        .find(|step| step.name == history.stages[stage].name)?;
    Some(match &step.network()?.protocol {
        Protocol::Beacon(beacon) => neighbours(history, beacon.forget, stage, now),
        Protocol::Superframe(_) => tree(history, stage, now),
        Protocol::Tsch(_) => slots::of(history, history.predictor.slotted(stage)?, now),
        Protocol::Routing(routing) => {
            let lately = routing
                .flows
                .iter()
                .map(|flow| flow.every * 3 / 2)
                .fold(Duration::from_secs(3), Ord::max);
            routes(history, lately, stage, now)
        }
        Protocol::Tdma(_) => team(history, stage, now),
    })
}

/// Shows each beaconing node's interval and scores, and who has heard whom lately.
fn neighbours(history: &History, forget: Duration, stage: usize, now: UtcTime) -> Mesh {
    let nodes = 0..history.nodes.len();
    let cells = |node| {
        let chosen = history.intervals.at(node, stage, now);
        let own = [
            whole(chosen.map(|it| it.neighbours)),
            figure(chosen.map(|it| it.interval.as_secs_f64()), 2),
        ];
        own.into_iter()
            .chain(
                chosen
                    .map_or([None; 4], |it| it.scores)
                    .map(|score| figure(score, 2)),
            )
            .collect()
    };
    Mesh {
        title: "Neighbours",
        legend: "heard lately",
        columns: &[
            ("near", 4),
            ("every s", 7),
            ("motion", 6),
            ("density", 7),
            ("contact", 7),
            ("congest", 7),
        ],
        cells: nodes.map(cells).collect(),
        edges: heard(history, stage, (now, forget), |totals| totals.heard),
        ..Mesh::default()
    }
}

/// Shows each node's place in a superframe network's tree.
fn tree(history: &History, stage: usize, now: UtcTime) -> Mesh {
    let nodes = 0..history.nodes.len();
    let standing = |node| history.predictor.standings.at(node, stage, now);
    let cells = |node| {
        let parent =
            match standing(node).and_then(|standing| Some((standing.level?, standing.parent))) {
                None => "searching".into(),
                Some((_, parent)) => parent
                    .and_then(|parent| history.nodes.get(parent))
                    .map_or("coordinator".into(), |parent| printable(&parent.name)),
            };
        let level = standing(node).and_then(|it| it.level);
        let part = standing(node).and_then(|it| it.part);
        let awake = standing(node).and_then(|it| it.awake);
        vec![parent, whole(level), whole(part), percent(awake)]
    };
    Mesh {
        title: "The tree",
        legend: "child and parent",
        columns: &[("parent", 12), ("level", 5), ("part", 4), ("awake %", 7)],
        cells: nodes.clone().map(cells).collect(),
        edges: nodes
            .filter_map(|node| Some((node, standing(node)?.parent?)))
            .collect(),
        ..Mesh::default()
    }
}

/// Shows each routing node's charge and drops, and the links that have carried data lately.
fn routes(history: &History, lately: Duration, stage: usize, now: UtcTime) -> Mesh {
    let nodes = 0..history.nodes.len();

    let edges = heard(history, stage, (now, lately), |totals| totals.carried);
    let cells = |node| {
        let vitals = history.vitals.at(node, stage, now);
        let next = edges
            .iter()
            .filter(|(tx, _)| *tx == node)
            .map(|(_, rx)| printable(&history.nodes[*rx].name));
        let shares = [
            vitals.and_then(|it| it.charge),
            vitals.and_then(|it| it.awake),
        ]
        .map(percent);
        shares
            .into_iter()
            .chain([
                whole(vitals.map(|it| it.dropped)),
                next.collect::<Vec<_>>().join(" "),
            ])
            .collect()
    };
    Mesh {
        title: "Routes",
        legend: "carried data lately",
        columns: &[
            ("charge %", 8),
            ("awake %", 7),
            ("dropped", 7),
            ("passes to", 20),
        ],
        cells: nodes.map(cells).collect(),
        edges,
        ..Mesh::default()
    }
}

/// Shows each TDMA node's slot, and the members of its team that it hears.
fn team(history: &History, stage: usize, now: UtcTime) -> Mesh {
    let nodes = 0..history.nodes.len();
    let turn = |node| history.turns.at(node, stage, now);
    let cells = |node| {
        let counts =
            turn(node).map(|turn| [turn.slot, turn.team.count_ones(), turn.heard.count_ones()]);
        let shift = figure(turn(node).map(|turn| 1e3 * turn.shift.as_secs_f64()), 1);
        (0..3)
            .map(|place| whole(counts.map(|counts| counts[place])))
            .chain([shift])
            .collect()
    };
    let heard =
        |node| members(turn(node).map_or(0, |turn| turn.heard)).map(move |other| (other, node));
    Mesh {
        title: "The team",
        legend: "heard lately",
        columns: &[("slot", 4), ("team", 4), ("hears", 5), ("put off ms", 10)],
        cells: nodes.clone().map(cells).collect(),
        edges: nodes.flat_map(heard).collect(),
        ..Mesh::default()
    }
}

/// Formats a whole number that may be unknown.
fn whole(value: Option<u32>) -> String {
    figure(value.map(f64::from), 0)
}

/// Returns the links whose `latest` reception is in this stage, and no longer ago than `lately`.
fn heard(
    history: &History,
    stage: usize,
    (now, lately): (UtcTime, Duration),
    latest: fn(&Totals) -> Option<UtcTime>,
) -> Vec<(usize, usize)> {
    let is_recent = |time| now.since(time) <= lately && time >= history.stages[stage].start;
    let links = history
        .links
        .all
        .iter()
        .filter(|(_, link)| latest(&link.shown).is_some_and(is_recent));
    links.map(|(ends, _)| *ends).collect()
}
