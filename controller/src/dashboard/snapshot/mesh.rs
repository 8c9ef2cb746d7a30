//! What a network mode adds to the network view: its own columns, and the links that hold now.

use tidelab_models::time::UtcTime;

use crate::dashboard::history::History;
use crate::plan::network::Protocol;
use crate::screen::{figure, percent, printable};

pub struct Mesh {
    pub title: &'static str,
    pub legend: &'static str,
    /// Each with its width.
    pub columns: &'static [(&'static str, u16)],
    /// For each node.
    pub cells: Vec<Vec<String>>,
    pub edges: Vec<(usize, usize)>,
}

/// For the latest stage that has begun.
pub fn of(history: &History, now: UtcTime) -> Option<Mesh> {
    let stage =
        history.stages.iter().rposition(|stage| stage.step.is_some() && stage.rounds > 0 && stage.start <= now)?;
    let (plan, nodes) = (history.predictor.plan.as_ref()?, 0..history.nodes.len());
    let step = plan.steps.iter().find(|step| step.name == history.stages[stage].name)?;
    let whole = |value: Option<u32>| figure(value.map(f64::from), 0);
    Some(match &step.network()?.protocol {
        Protocol::Beacon(beacon) => {
            let cells = |node| {
                let chosen = history.intervals.at(node, stage, now);
                let own =
                    [whole(chosen.map(|it| it.neighbours)), figure(chosen.map(|it| it.interval.as_secs_f64()), 2)];
                own.into_iter().chain(chosen.map_or([None; 4], |it| it.scores).map(|score| figure(score, 2))).collect()
            };
            let links = history.links.iter().filter(|(_, link)| {
                let recent = link.until(now).iter().rev().take_while(|point| now.since(point.time) <= beacon.forget);
                recent
                    .take_while(|point| point.time >= history.stages[stage].start)
                    .any(|point| point.outcome.is_received())
            });
            Mesh {
                title: "Neighbours",
                legend: "heard lately",
                columns: &[("near", 4), ("every s", 7), ("motion", 6), ("density", 7), ("contact", 7), ("congest", 7)],
                cells: nodes.map(cells).collect(),
                edges: links.map(|(ends, _)| *ends).collect(),
            }
        }
        Protocol::Superframe(_) => {
            let place = |node| history.predictor.standings.at(node, stage, now);
            let cells = |node| {
                let parent = match place(node).and_then(|place| Some((place.level?, place.parent))) {
                    None => "searching".into(),
                    Some((_, parent)) => parent
                        .and_then(|parent| history.nodes.get(parent))
                        .map_or("coordinator".into(), |parent| printable(&parent.name)),
                };
                let (level, part, awake) = place(node).map_or((None, None, None), |it| (it.level, it.part, it.awake));
                vec![parent, whole(level), whole(part), percent(awake)]
            };
            Mesh {
                title: "The tree",
                legend: "child and parent",
                columns: &[("parent", 12), ("level", 5), ("part", 4), ("awake %", 7)],
                cells: nodes.clone().map(cells).collect(),
                edges: nodes.filter_map(|node| Some((node, place(node)?.parent?))).collect(),
            }
        }
    })
}
