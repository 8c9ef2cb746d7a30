//! Plans a `tsch` step from the beacons that its nodes have heard of each other.

use std::collections::HashMap;
use std::time::Duration;

use tidelab_models::net::Graph;
use tidelab_models::time::UtcTime;
use tidelab_node::tsch::control;
use tidelab_proto::host::agent::{Dispatch, Slotting};

use crate::analysis::network::as_run;
use crate::analysis::network::slotted::{DISCOVERED, Slotted};
use crate::plan::network::{Protocol, tsch};
use crate::recording::{Event, EventKind, Origin, View, Writer};
use crate::site::topology::{Topology, explain};
use crate::support::problem::Result;
use crate::support::screen::counted;

/// For the last records to come in, and how long those of an agent that is behind are waited for.
const PATIENCE: [Duration; 2] = [Duration::from_millis(1500), Duration::from_secs(15)];
/// For a schedule to reach the agents.
const DELIVERY: Duration = Duration::from_secs(2);
const AGAIN: Duration = Duration::from_millis(500);

/// Plans what is due, and returns when to call again.
pub fn attend(writer: &mut Writer, now: UtcTime) -> Result<Option<UtcTime>> {
    let view = writer.view()?;
    let script = &view.progress.script;
    let is_open = |slotting: &&Slotting| {
        let is_planned = script
            .schedules
            .iter()
            .any(|it| it.segment == slotting.segment && it.version == DISCOVERED);
        let stage = view.stages.get(slotting.segment as usize);
        slotting.survey_to > slotting.survey_from
            && !is_planned
            && stage.is_some_and(|stage| now < stage.end)
    };
    let Some(slotted) = script
        .slottings
        .iter()
        .filter(is_open)
        .find_map(|it| Slotted::new(it, &[]))
    else {
        return Ok(None);
    };
    let (stage, survey) = (&view.stages[slotted.stage], slotted.survey.clone());
    let end = slotted.time(stage, survey.end);
    if now < end + PATIENCE[0] {
        // A cue may move the stage forward meanwhile.
        let may_move =
            now < stage.start && script.rules.iter().any(|rule| rule.expected_us.is_some());
        return Ok(Some(if may_move {
            now + end.since(stage.start)
        } else {
            end + PATIENCE[0]
        }));
    }
    let is_field = view.campaign.origin == Origin::Field;
    let is_behind = |node: usize| {
        is_field && view.nodes[node].agent.is_some() && !view.coverage.covers(node, end, end)
    };
    if now < end + PATIENCE[1] && (0..view.nodes.len()).any(is_behind) {
        return Ok(Some(now + AGAIN));
    }
    let (dispatch, events) = plan(&view, &slotted, now)?;
    drop(view);
    writer.add_schedule(&dispatch, &events).map(|()| Some(now))
}

/// With no use for any schedule, the dispatch has none, and only marks the step as planned.
fn plan(view: &View, slotted: &Slotted, now: UtcTime) -> Result<(Dispatch, Vec<Event>)> {
    let (stage, settings, mut heard) = (
        &view.stages[slotted.stage],
        &slotted.settings,
        HashMap::new(),
    );
    let (segment, first_seq) = (slotted.stage as u32, settings.first_seq);
    let mark = Dispatch {
        segment,
        first_seq,
        version: DISCOVERED,
        origin: "discovered".into(),
        ..Dispatch::default()
    };
    let plan = as_run(view)?;
    let step = plan
        .as_ref()
        .and_then(|plan| Some((plan, plan.steps.get(stage.step? as usize)?)));
    let protocol = step
        .and_then(|(_, step)| step.network())
        .map(|network| &network.protocol);
    let (Some((plan, step)), Some(Protocol::Tsch(tsch))) = (step, protocol) else {
        return Ok((mark, Vec::new()));
    };

    let cycle = control(settings).cycles()[0];
    let beacons = f64::from((slotted.survey.end - slotted.survey.start) / cycle);
    view.packets(Some(stage.start), |packet| {
        let slot = packet.seq.map(|seq| (seq as u32).wrapping_sub(first_seq));
        if packet.kind == Some("beacon")
            && packet.outcome.is_received()
            && slot.is_some_and(|it| slotted.survey.contains(&it))
        {
            *heard.entry((packet.tx, packet.rx)).or_default() += 1.0 / beacons;
        }
        Ok(())
    })?;
    // Nobody records what a node with no agent hears, so between two of them the model decides.
    let is_alone = |node: usize| view.nodes[node].agent.is_none();
    let names = view.nodes.iter().map(|node| node.name.clone()).collect();
    let topology = Topology::measured(names, &heard, tsch.quality, |_, rx| is_alone(rx));
    let mut links = topology.links.clone();
    links.extend(
        tsch.likely_links(plan, step, settings)
            .into_iter()
            .filter(|(one, other)| is_alone(*one) && is_alone(*other)),
    );
    let (graph, flows) = (
        Graph::new(view.nodes.len(), links).around(settings.root as usize),
        tsch.periodic(settings.slot_us),
    );
    let service = tsch.planner(settings).serve(&graph, &flows);

    let soonest = (now + DELIVERY)
        .since(slotted.time(stage, 0))
        .mul_f64(1.0002)
        .as_micros()
        / u128::from(settings.slot_us)
        + 1;
    let start = (soonest as u32)
        .max(slotted.start)
        .checked_next_multiple_of(tsch.alignment(settings))
        .unwrap_or(u32::MAX);
    let event =
        |kind, text: String| Event::new(now, None, kind, format!("step {}: {text}", stage.name));
    let mut events = vec![event(
        EventKind::Note,
        format!("discovery found {}", counted(graph.links().count(), "link")),
    )];
    events.extend(
        topology
            .warning()
            .map(|warning| event(EventKind::Alarm, warning)),
    );
    for (what, fix) in service
        .dropped
        .iter()
        .map(|failure| explain(failure, &flows, |node| &view.nodes[node].name))
    {
        events.push(event(
            EventKind::Alarm,
            format!("{what}, and is left out; {fix}"),
        ));
    }
    let dispatch = match tsch::dispatch(&service, &flows, start) {
        Ok(_) if service.table.cells.is_empty() => mark,
        Ok(Dispatch {
            schedule, gateways, ..
        }) => Dispatch {
            schedule,
            gateways,
            ..mark
        },
        Err(why) => {
            events.push(event(EventKind::Alarm, why));
            mark
        }
    };
    Ok((dispatch, events))
}
