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

/// How long after the survey its last records have come in.
const SETTLE: Duration = Duration::from_millis(1500);
/// How long the records of an agent that is behind are waited for.
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// How long a schedule takes to reach the agents.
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
    let stage = &view.stages[slotted.stage];
    let survey = slotted.survey.clone();
    let end = slotted.time(stage, survey.end);
    if now < end + SETTLE {
        // A cue may move the stage forward meanwhile.
        let may_move =
            now < stage.start && script.rules.iter().any(|rule| rule.expected_us.is_some());
        return Ok(Some(if may_move {
            now + end.since(stage.start)
        } else {
            end + SETTLE
        }));
    }
    let is_field = view.campaign.origin == Origin::Field;
    let is_behind = |node: usize| {
        is_field && view.nodes[node].agent.is_some() && !view.coverage.covers(node, end, end)
    };
    if now < end + LONGEST_WAIT && (0..view.nodes.len()).any(is_behind) {
        return Ok(Some(now + AGAIN));
    }
    let (dispatch, events) = plan(&view, &slotted, now)?;
    drop(view);
    writer.add_schedule(&dispatch, &events).map(|()| Some(now))
}

/// With no use for any schedule, the dispatch has none, and only marks the step as planned.
fn plan(view: &View, slotted: &Slotted, now: UtcTime) -> Result<(Dispatch, Vec<Event>)> {
    let stage = &view.stages[slotted.stage];
    let settings = &slotted.settings;
    let segment = slotted.stage as u32;
    let first_seq = settings.first_seq;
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

    let heard = beacon_deliveries(view, slotted)?;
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
    let graph = Graph::new(view.nodes.len(), links).around(settings.root as usize);
    let flows = tsch.periodic(settings.slot_us);
    let service = tsch.planner(settings).serve(&graph, &flows);

    let start = first_slot(view, slotted, tsch, now);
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

/// For each sender and receiver, the share of the survey's beacons that were heard.
fn beacon_deliveries(view: &View, slotted: &Slotted) -> Result<HashMap<(usize, usize), f64>> {
    let cycle = control(&slotted.settings).cycles()[0];
    let beacons = f64::from((slotted.survey.end - slotted.survey.start) / cycle);
    let mut heard = HashMap::new();
    view.packets(Some(view.stages[slotted.stage].start), |packet| {
        let slot = packet
            .seq
            .map(|seq| (seq as u32).wrapping_sub(slotted.settings.first_seq));
        let is_in_survey = slot.is_some_and(|slot| slotted.survey.contains(&slot));
        if packet.kind == Some("beacon") && packet.outcome.is_received() && is_in_survey {
            *heard.entry((packet.tx, packet.rx)).or_default() += 1.0 / beacons;
        }
        Ok(())
    })?;
    Ok(heard)
}

/// The first slot in which a schedule that is made now can take effect.
fn first_slot(view: &View, slotted: &Slotted, tsch: &tsch::Tsch, now: UtcTime) -> u32 {
    let slot_zero = slotted.time(&view.stages[slotted.stage], 0);
    // The nodes' clocks may run up to 200 ppm fast.
    let elapsed = (now + DELIVERY).since(slot_zero).mul_f64(1.0002);
    let soonest = elapsed.as_micros() / u128::from(slotted.settings.slot_us) + 1;
    (soonest as u32)
        .max(slotted.start)
        .checked_next_multiple_of(tsch.alignment(&slotted.settings))
        .unwrap_or(u32::MAX)
}
