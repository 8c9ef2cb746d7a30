//! Whether a plan is legal and can work, without any port or agent.

mod duty_cycle;
mod legal;
mod places;
mod submersion;

use std::time::Duration;

use tidelab_agent::drivers::Family;

pub use self::legal::shortest_legal_interval;
use self::legal::{busiest_hour, limits, outside};
pub use super::findings::Findings;
use super::timeline::Schedule;
use super::{Gps, Mode, Node, Ping, Plan, Step, When};
use crate::support::input::time::local;
use crate::support::screen::span;

pub fn check(plan: &Plan, schedule: &Schedule) -> Findings {
    let expected = schedule.expected();
    let busiest =
        |node| busiest_hour(plan, schedule, node).max(busiest_hour(plan, &expected, node));
    let airtime = (0..plan.nodes.len()).map(busiest).collect();
    let mut findings = Findings {
        warnings: plan.notes.clone(),
        airtime,
        ..Findings::default()
    };
    findings.warnings.extend(
        unknown_tide(plan, schedule).map(|what| format!("{what}, so nothing is predicted then")),
    );
    let mut radios = vec![plan.radio];
    plan.steps
        .iter()
        .for_each(|step| radios.extend(Some(step.radio).filter(|radio| !radios.contains(radio))));
    for radio in radios {
        let mut tuned = plan.tuned(radio);
        if radio != plan.radio || plan.steps.iter().any(|step| step.radio != radio) {
            // The plan's own settings carry at least the pre-flight check and any orders.
            let outside = schedule
                .stages
                .iter()
                .filter(|stage| stage.step.is_none() && stage.rounds > 0 && radio == plan.radio);
            let outside = outside.filter_map(|stage| {
                Some(Step {
                    mode: Mode::Ping(stage.ping.clone()?),
                    ..plan.steps[0].clone()
                })
            });
            tuned.to_mut().steps = plan
                .steps
                .iter()
                .filter(|step| step.radio == radio)
                .cloned()
                .chain(outside)
                .collect();
        }
        with_one_radio(&tuned, radio == plan.radio, &mut findings);
    }
    findings
        .illegal
        .extend(duty_cycle::overruns(plan, &findings.airtime));
    findings.warnings.extend(places::warnings(plan));
    findings
        .warnings
        .extend(submersion::warnings(plan, &expected));
    waits(plan, schedule, &mut findings.warnings);
    findings.warnings.extend(
        schedule
            .planned()
            .flat_map(|planned| planned.warnings.clone()),
    );
    findings.impossible.extend(plan.restless_fleet(schedule));
    findings.without_repeats()
}

/// `is_own` unless its radio is that of some steps alone.
fn with_one_radio(plan: &Plan, is_own: bool, findings: &mut Findings) {
    devices(plan, is_own, findings);
    for step in &plan.steps {
        match &step.mode {
            Mode::Ping(ping) => timing(plan, step, ping, findings),
            Mode::Network(network) => network.check(plan, &step.view(), findings),
            Mode::Listen(..) => {}
        }
    }
    if let Some(region) = plan
        .region
        .filter(|_| findings.airtime.iter().any(|airtime| !airtime.is_zero()))
    {
        match region.band(&plan.radio) {
            Some(band) => limits(plan, region, band, findings),
            None => findings.illegal.push(outside(plan, region)),
        }
    }
}

fn waits(plan: &Plan, schedule: &Schedule, warnings: &mut Vec<String>) {
    for stage in schedule.stages.iter().filter(|stage| !stage.late.is_zero()) {
        let (name, late) = (stage.name(plan), span(stage.late));
        warnings.push(format!(
            "step {name} has missed its start by {late}, and begins at once"
        ));
    }
    for (index, node) in plan.nodes.iter().enumerate() {
        let Some(Gps::File(file, track)) = &node.gps else {
            continue;
        };
        let waits = |step: &&Step| {
            step.timing.until == Some(When::RouteEnd)
                && step
                    .route
                    .as_ref()
                    .is_some_and(|route| route.node == index as u32)
        };
        warnings.extend(track.is_none().then(|| {
            format!("{file} cannot be read yet; after the day, add the track of {} with `tidelab import`", node.name)
        }));
        warnings.extend(plan.steps.iter().find(waits).map(|step| {
            format!("a file tells of no arrival in the field, so step {} lasts until its limit or a key", step.name)
        }));
    }
}

/// Says when, during a schedule, the tide's files first have no level.
pub fn unknown_tide(plan: &Plan, schedule: &Schedule) -> Option<String> {
    let (start, end) = (schedule.stages.first()?.start, schedule.end());
    let times = std::iter::successors(Some(start), |&time| {
        (time < end).then(|| end.min(time + Duration::from_secs(600)))
    });
    let first = plan.scene.tide.as_ref().and(
        times
            .into_iter()
            .find(|time| plan.scene.water(*time).is_none()),
    )?;
    Some(format!(
        "the files of {} have no water level for {}",
        plan.source.name,
        local(first, plan.zone, "%F %H:%M %Z")
    ))
}

/// The largest frame that a node sends or receives.
fn largest_frame(plan: &Plan, node: usize) -> Option<usize> {
    let size = |step: &Step| match &step.mode {
        Mode::Ping(ping) => ping.involves(node).then_some(ping.size),
        Mode::Network(network) => network.traffic(plan, &step.radio, node).largest_frame(),
        Mode::Listen(..) => None,
    };
    plan.steps.iter().filter_map(size).max()
}

fn exchange_packets(plan: &Plan, one: usize, other: usize) -> bool {
    let asks = |ping: &Ping, from, to| ping.from == from && ping.to.contains(&to);
    let pings = |step: &Step| {
        step.ping()
            .is_some_and(|ping| asks(ping, one, other) || asks(ping, other, one))
    };
    plan.steps
        .iter()
        .any(|step| step.network().is_some() || pings(step))
}

fn devices(plan: &Plan, is_own: bool, findings: &mut Findings) {
    let listens = plan.steps.iter().any(|step| step.ping().is_none());
    for (index, node) in plan
        .nodes
        .iter()
        .enumerate()
        .filter(|(node, _)| is_own || listens || largest_frame(plan, *node).is_some())
    {
        let problem = |why: String| plan.problem(&node.place, format!("node {}: {why}", node.name));
        let (radio, size) = (
            plan.radio_of(index),
            plan.carried(index, largest_frame(plan, index).unwrap_or(0)),
        );
        if let Some(objection) = (node.driver.objection)(&radio, size, node.model) {
            let certain =
                node.model.is_some() || node.driver.objection_of_all(&radio, size).is_some();
            let list = if certain {
                &mut findings.impossible
            } else {
                &mut findings.unlikely
            };
            list.push(
                problem(objection).fix("change the radio's settings, the steps or the driver"),
            );
        }
        if !is_own && [Family::Meshtastic, Family::Lines].contains(&node.driver.family) {
            let why = format!(
                "tidelab does not change the settings of a {}",
                node.driver.device
            );
            findings
                .impossible
                .push(problem(why).fix("take `radio` out of the steps"));
        }
        let earlier = &plan.nodes[..index];
        let shares_port = |other: &&Node| {
            node.port.is_some()
                && !node.is_deployed
                && !other.is_deployed
                && (other.agent, &other.port) == (node.agent, &node.port)
        };
        if let Some(other) = earlier.iter().find(shares_port) {
            findings.impossible.push(
                problem(format!("node {} has the same port", other.name)).fix("give each its own"),
            );
        }
        let partners = earlier
            .iter()
            .enumerate()
            .filter(|(other, _)| exchange_packets(plan, *other, index));
        for (_, other) in partners {
            let (ours, theirs, name) = (node.driver.device, other.driver.device, &other.name);
            if let Some(why) = node.driver.mismatch(other.driver, &plan.radio) {
                let message = format!("its {ours} cannot hear the {theirs} of node {name}: {why}");
                findings
                    .impossible
                    .push(problem(message).fix("use makes and settings that go together"));
            } else if node.driver.family == Family::Rylr
                && node
                    .model
                    .zip(other.model)
                    .is_some_and(|(ours, theirs)| ours != theirs)
            {
                findings.warnings.push(format!(
                    "nodes {name} and {} are different RYLRs, which may not hear each other",
                    node.name
                ));
            }
        }
        let antenna = &plan.scene.antennas[index];
        if antenna.position.is_none() && node.gps.is_none() || antenna.mount.is_none() {
            findings.warnings.push(format!(
                "node {} lacks a position or a height, so it has no prediction",
                node.name
            ));
        }
    }
}

fn timing(plan: &Plan, step: &Step, ping: &Ping, findings: &mut Findings) {
    let airtime = |node: usize| plan.flight(node, ping.size).airtime;
    let on_air = airtime(ping.from)
        + ping
            .to
            .iter()
            .copied()
            .map(airtime)
            .max()
            .unwrap_or_default();
    let (name, slot, exchange) = (&step.name, ping.slot(), plan.exchange(ping));
    let enough = Duration::from_millis((exchange * ping.to.len() as u32).as_millis() as u64 + 1);
    let fix = format!("set `every` to \"{} ms\" or more", enough.as_millis());
    if slot < on_air {
        let (on_air, slot) = (span(on_air), span(slot));
        let message = format!(
            "step {name}: a request and its reply are on air for {on_air}, but have only {slot}"
        );
        findings
            .impossible
            .push(plan.problem(&step.place, message).fix(fix));
    } else if slot < exchange {
        let (exchange, slot) = (span(exchange), span(slot));
        findings.warnings.push(format!(
            "step {name}: timing is tight. A request and its reply may take {exchange} and have {slot}, \
             so some may collide; {fix}"
        ));
    }
}
