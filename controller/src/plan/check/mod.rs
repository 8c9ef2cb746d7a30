//! Checks whether a plan is legal and can work, without opening any port or reaching any agent.

mod airtime;
mod devices;
mod duty_cycle;
mod legal;
mod places;
mod submersion;

use std::borrow::Cow;
use std::time::Duration;

use tidelab_models::radio::Radio;

use self::airtime::busiest_hour;
pub use self::duty_cycle::shortest_legal_interval;
pub use super::findings::Findings;
use super::timeline::Schedule;
use super::{Gps, Mode, Ping, Plan, Step, When};
use crate::support::input::time::local;
use crate::support::screen::span;

/// Checks a plan and the schedule that was made from it.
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
    for step in &plan.steps {
        if !radios.contains(&step.radio) {
            radios.push(step.radio);
        }
    }
    for radio in radios {
        let part = part_with_radio(plan, schedule, radio);
        check_one_radio(&part, radio == plan.radio, &mut findings);
    }
    findings
        .illegal
        .extend(duty_cycle::overruns(plan, &findings.airtime));
    findings.warnings.extend(places::warnings(plan));
    findings
        .warnings
        .extend(submersion::warnings(plan, &expected));
    warn_of_waits(plan, schedule, &mut findings.warnings);
    findings.warnings.extend(
        schedule
            .planned()
            .flat_map(|planned| planned.warnings.clone()),
    );
    findings
        .impossible
        .extend(plan.too_many_fleet_turns(schedule));
    findings.without_repeats()
}

/// Returns the plan with this radio, and with only the steps that use it.
fn part_with_radio<'a>(plan: &'a Plan, schedule: &Schedule, radio: Radio) -> Cow<'a, Plan> {
    let mut part = plan.tuned(radio);
    let is_plans_radio = radio == plan.radio;
    if is_plans_radio && plan.steps.iter().all(|step| step.radio == radio) {
        return part;
    }
    let mut steps: Vec<Step> = plan
        .steps
        .iter()
        .filter(|step| step.radio == radio)
        .cloned()
        .collect();
    if is_plans_radio {
        // The plan's own settings also carry the pre-flight check and any orders.
        for stage in &schedule.stages {
            if let Some(ping) = &stage.ping
                && stage.step.is_none()
                && stage.rounds > 0
            {
                steps.push(Step {
                    mode: Mode::Ping(ping.clone()),
                    ..plan.steps[0].clone()
                });
            }
        }
    }
    part.to_mut().steps = steps;
    part
}

/// Checks a plan whose steps all use its radio. `is_plans_radio` is false if those settings are
/// only some steps' own.
fn check_one_radio(plan: &Plan, is_plans_radio: bool, findings: &mut Findings) {
    devices::check(plan, is_plans_radio, findings);
    for step in &plan.steps {
        match &step.mode {
            Mode::Ping(ping) => check_ping_timing(plan, step, ping, findings),
            Mode::Network(network) => network.check(plan, &step.view(), findings),
            Mode::Listen(..) => {}
        }
    }
    if let Some(region) = plan
        .region
        .filter(|_| findings.airtime.iter().any(|airtime| !airtime.is_zero()))
    {
        match region.band(&plan.radio) {
            Some(band) => legal::limits(plan, region, band, findings),
            None => findings.illegal.push(legal::outside_bands(plan, region)),
        }
    }
}

fn warn_of_waits(plan: &Plan, schedule: &Schedule, warnings: &mut Vec<String>) {
    for stage in schedule.stages.iter().filter(|stage| !stage.late.is_zero()) {
        let name = stage.name(plan);
        let late = span(stage.late);
        warnings.push(format!(
            "step {name} has missed its start by {late}, and begins at once"
        ));
    }
    for (index, node) in plan.nodes.iter().enumerate() {
        let Some(Gps::File(file, track)) = &node.gps else {
            continue;
        };
        let waits_for_arrival = |step: &&Step| {
            step.timing.until == Some(When::RouteEnd)
                && step
                    .route
                    .as_ref()
                    .is_some_and(|route| route.node == index as u32)
        };
        if track.is_none() {
            warnings.push(format!(
                "{file} cannot be read yet; after the day, add the track of {} with `tidelab \
                 import`",
                node.name
            ));
        }
        if let Some(step) = plan.steps.iter().find(waits_for_arrival) {
            warnings.push(format!(
                "a track file cannot report the end of a route during a field run, so step {} \
                 lasts until its limit or a key press",
                step.name
            ));
        }
    }
}

/// Says when, during a schedule, the tide's files first have no level.
pub fn unknown_tide(plan: &Plan, schedule: &Schedule) -> Option<String> {
    let start = schedule.stages.first()?.start;
    let end = schedule.end();
    plan.scene.tide.as_ref()?;
    let mut times = std::iter::successors(Some(start), |&time| {
        (time < end).then(|| end.min(time + Duration::from_secs(600)))
    });
    let first = times.find(|time| plan.scene.water(*time).is_none())?;
    Some(format!(
        "the files of {} have no water level for {}",
        plan.source.name,
        local(first, plan.zone, "%F %H:%M %Z")
    ))
}

/// Checks that each request of a `ping` step leaves time for its reply.
fn check_ping_timing(plan: &Plan, step: &Step, ping: &Ping, findings: &mut Findings) {
    let airtime = |node: usize| plan.flight(node, ping.size).airtime;
    let longest_reply = ping.to.iter().copied().map(airtime).max();
    let on_air = airtime(ping.from) + longest_reply.unwrap_or_default();
    let name = &step.name;
    let slot = ping.slot();
    let exchange = plan.exchange(ping);
    let enough = Duration::from_millis((exchange * ping.to.len() as u32).as_millis() as u64 + 1);
    let fix = format!("set `every` to \"{} ms\" or more", enough.as_millis());
    if slot < on_air {
        let on_air = span(on_air);
        let slot = span(slot);
        let message = format!(
            "step {name}: a request and its reply are on air for {on_air}, but have only {slot}"
        );
        findings
            .impossible
            .push(plan.problem(&step.place, message).fix(fix));
    } else if slot < exchange {
        let exchange = span(exchange);
        let slot = span(slot);
        findings.warnings.push(format!(
            "step {name}: timing is tight. A request and its reply may take {exchange} and have \
             {slot}, so some may collide; {fix}"
        ));
    }
}
