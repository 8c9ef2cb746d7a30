//! Whether a plan is legal and can work, without any port or agent.

use std::time::Duration;

use tidelab_models::regulation::{Band, Region};
use tidelab_models::time::UtcTime;

use super::timeline::{Schedule, Stage};
use super::{Mode, Ping, Plan, Step};
use crate::problem::Problem;
use crate::screen::span;

const HOUR: Duration = Duration::from_secs(3600);

#[derive(Debug, Default)]
pub struct Findings {
    pub illegal: Vec<Problem>,
    pub impossible: Vec<Problem>,
    pub warnings: Vec<String>,
    /// For each node, the most that it transmits in any hour.
    pub airtime: Vec<Duration>,
    /// The most that the band allows in an hour.
    pub airtime_limit: Option<Duration>,
}

pub fn check(plan: &Plan, schedule: &Schedule) -> Findings {
    let airtime = (0..plan.nodes.len()).map(|node| busiest_hour(plan, schedule, node)).collect();
    let mut findings = Findings { warnings: plan.notes.clone(), airtime, ..Findings::default() };
    devices(plan, &mut findings);
    for step in &plan.steps {
        if let Mode::Ping(ping) = &step.mode {
            timing(plan, step, ping, &mut findings);
        }
    }
    if let Some(region) = plan.region.filter(|_| findings.airtime.iter().any(|airtime| !airtime.is_zero())) {
        match region.band(&plan.radio) {
            Some(band) => limits(plan, region, band, &mut findings),
            None => findings.illegal.push(outside(plan, region)),
        }
    }
    findings
}

/// The largest frame that a node sends or receives.
fn largest_frame(plan: &Plan, node: usize) -> Option<usize> {
    let size = |step: &Step| match &step.mode {
        Mode::Ping(ping) if ping.from == node || ping.to.contains(&node) => Some(ping.size),
        _ => None,
    };
    plan.steps.iter().filter_map(size).max()
}

fn devices(plan: &Plan, findings: &mut Findings) {
    for (index, node) in plan.nodes.iter().enumerate() {
        let mut refuse = |why: String| {
            findings.impossible.push(plan.problem(&node.place, format!("node {}: {why}", node.name)));
        };
        if let Some(objection) = (node.driver.objection)(&plan.radio, largest_frame(plan, index).unwrap_or(0)) {
            refuse(format!("{objection}; change the radio's settings, the steps' `size` or the driver"));
        }
        let earlier = &plan.nodes[..index];
        if let Some(other) =
            earlier.iter().find(|other| node.port.is_some() && (other.agent, &other.port) == (node.agent, &node.port))
        {
            refuse(format!("node {} has the same port; give each its own", other.name));
        }
        let known = |name: &str| name != "auto";
        let differs = |other: &&super::Node| known(other.driver.name) && other.driver.name != node.driver.name;
        if let Some(other) = earlier.iter().find(differs).filter(|_| known(node.driver.name)) {
            let (ours, theirs) = (node.driver.device, other.driver.device);
            refuse(format!("its {ours} cannot hear the {theirs} of node {}; use one make", other.name));
        }
        let antenna = &plan.scene.antennas[index];
        if antenna.position.is_none() || antenna.mount.is_none() {
            findings.warnings.push(format!("node {} lacks a position or a height, so it has no prediction", node.name));
        }
    }
}

fn timing(plan: &Plan, step: &Step, ping: &Ping, findings: &mut Findings) {
    // Whatever the device turns out to be, it takes the bare frame's time at least.
    let airtime = |node: usize| match plan.nodes[node].driver.name {
        "auto" => plan.radio.modulation.airtime(ping.size),
        _ => plan.flight(node, ping.size).airtime,
    };
    let on_air = airtime(ping.from) + ping.to.iter().copied().map(airtime).max().unwrap_or_default();
    let (name, slot, exchange) = (&step.name, ping.slot(), plan.exchange(ping));
    let enough = Duration::from_millis((exchange * ping.to.len() as u32).as_millis() as u64 + 1);
    let fix = format!("set `every` to \"{} ms\" or more", enough.as_millis());
    if slot < on_air {
        let (on_air, slot) = (span(on_air), span(slot));
        let message = format!("step {name}: a request and its reply are on air for {on_air}, but have only {slot}");
        findings.impossible.push(plan.problem(&step.place, message).fix(fix));
    } else if slot < exchange {
        let (exchange, slot) = (span(exchange), span(slot));
        findings.warnings.push(format!(
            "step {name}: timing is tight. A request and its reply may take {exchange} and have {slot}, \
             so some may collide; {fix}"
        ));
    }
}

fn outside(plan: &Plan, region: Region) -> Problem {
    let bands: Vec<String> = region.bands().iter().map(|band| format!("{}-{}", band.low_mhz, band.high_mhz)).collect();
    let (name, frequency) = (region.name(), plan.radio.frequency.megahertz());
    Problem::new(format!("{}: the channel at {frequency} MHz is not within one band of {name}", plan.source.name))
        .fix(format!("change `frequency` or `region`; the bands are {} MHz", bands.join(", ")))
}

fn limits(plan: &Plan, region: Region, band: &Band, findings: &mut Findings) {
    let region = region.name();
    if plan.radio.modulation.bandwidth().0 < band.min_bandwidth_khz * 1e3 {
        let (name, least) = (&plan.source.name, band.min_bandwidth_khz);
        let problem = Problem::new(format!("{name}: {region} allows a fixed channel only if it is {least} kHz wide"));
        let fix = format!("set `bandwidth` to \"{least} kHz\"; under a licence, set `region` to \"none\"");
        findings.illegal.push(problem.fix(fix));
    }
    findings.airtime_limit = band.duty_cycle.map(|share| HOUR.mul_f64(share));
    for (index, node) in plan.nodes.iter().enumerate() {
        let Some(size) = largest_frame(plan, index) else { continue };
        let mut refuse = |why: String, fix: &str| {
            findings.illegal.push(plan.problem(&node.place, format!("node {} {why}", node.name)).fix(fix));
        };
        let (eirp, most) = ((plan.radio.power + plan.scene.antennas[index].gain).0, band.max_eirp.0);
        if eirp > most + 1e-9 {
            let fix = format!("lower `power` by {:.2} dB", eirp - most);
            refuse(format!("radiates {eirp:.2} dBm EIRP, and {region} allows {most} dBm here"), &fix);
        }
        let (frame, hourly) = (plan.flight(index, size).airtime, findings.airtime[index]);
        if let Some(dwell) = band.dwell.filter(|dwell| frame > *dwell) {
            let why = format!("sends frames of {}, and {region} allows a dwell time of {}", span(frame), span(dwell));
            refuse(why, "lower `spreading_factor` or `size`");
        }
        if let Some(limit) = findings.airtime_limit.filter(|limit| hourly > *limit) {
            let percent = |airtime: Duration| airtime.as_secs_f64() / 36.0;
            let (used, allowed) = (percent(hourly), percent(limit));
            let why = format!("has a duty cycle of {used:.2} % in its busiest hour, and {region} allows {allowed} %");
            refuse(why, "send less often (`every`), or lower `size` or `spreading_factor`");
        }
    }
}

fn busiest_hour(plan: &Plan, schedule: &Schedule, node: usize) -> Duration {
    // Each stage in which the node sends, with how long its rounds last and its airtime in one.
    let sending = |stage: &Stage| {
        let ping = stage.ping.as_ref()?;
        let frames = if ping.from == node { ping.to.len() } else { ping.to.contains(&node).then_some(1)? };
        let end = stage.start + ping.every.saturating_mul(stage.rounds);
        Some((stage.start, end, ping.every, plan.flight(node, ping.size).airtime * frames as u32))
    };
    let stages: Vec<_> = schedule.stages.iter().filter_map(sending).collect();
    let within = |from: UtcTime| {
        let airtime = |&(start, end, every, round): &(UtcTime, UtcTime, Duration, Duration)| {
            let overlap = end.min(from + HOUR).since(start.max(from));
            round.saturating_mul(overlap.as_micros().div_ceil(every.as_micros()).try_into().unwrap_or(u32::MAX))
        };
        stages.iter().map(airtime).sum()
    };
    // The busiest hour starts with a stage or ends with one.
    let starts = stages.iter().flat_map(|(start, end, ..)| [*start, end.offset(-3_600_000_000)]);
    starts.map(within).max().unwrap_or_default()
}
