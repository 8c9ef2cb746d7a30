//! Whether a plan keeps to its region's bands, power and dwell time, and each node's airtime.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::regulation::{Band, Region};
use tidelab_models::time::UtcTime;

use super::{Findings, largest_frame};
use crate::plan::network::Network;
use crate::plan::timeline::{Schedule, Stage};
use crate::plan::{Ping, Plan};
use crate::support::problem::Problem;
use crate::support::screen::span;

pub(super) const HOUR: Duration = Duration::from_secs(3600);

/// The `every` at which a step could go on for ever within the duty cycle. It leaves 2 % spare,
/// since a node counts its hour in half minutes.
pub fn shortest_legal_interval(plan: &Plan, ping: &Ping) -> Duration {
    let replies = ping.to.iter().map(|&to| plan.flight(to, ping.size).airtime);
    let round = replies.fold(
        plan.flight(ping.from, ping.size).airtime * ping.to.len() as u32,
        Duration::max,
    );
    let interval = plan.airtime_limit().map_or(0.0, |limit| {
        1.02 * round.as_secs_f64() * HOUR.div_duration_f64(limit)
    });
    Duration::from_millis((interval * 10.0).ceil() as u64 * 100)
}

pub(super) fn outside(plan: &Plan, region: Region) -> Problem {
    let bands: Vec<String> = region
        .bands()
        .iter()
        .map(|band| format!("{}-{}", band.low_mhz, band.high_mhz))
        .collect();
    let (name, frequency) = (region.name(), plan.radio.frequency.megahertz());
    Problem::new(format!(
        "{}: the channel at {frequency} MHz is not within one band of {name}",
        plan.source.name
    ))
    .fix(format!(
        "change `frequency` or `region`; the bands are {} MHz",
        bands.join(", ")
    ))
}

pub(super) fn limits(plan: &Plan, region: Region, band: &Band, findings: &mut Findings) {
    let region = region.name();
    if plan.radio.modulation.bandwidth().0 < band.min_bandwidth_khz * 1e3 {
        let (name, least) = (&plan.source.name, band.min_bandwidth_khz);
        let problem = Problem::new(format!(
            "{name}: {region} allows a fixed channel only if it is {least} kHz wide"
        ));
        let fix = format!(
            "set `bandwidth` to \"{least} kHz\"; under a licence, set `region` to \"none\""
        );
        findings.illegal.push(problem.fix(fix));
    }
    findings.airtime_limit = findings
        .airtime_limit
        .into_iter()
        .chain(plan.airtime_limit())
        .min();
    for (index, node) in plan.nodes.iter().enumerate() {
        // What holds for a fleet's first member holds for all.
        let is_copy =
            node.fleet.is_some() && index > 0 && plan.nodes[index - 1].place == node.place;
        let Some(size) = largest_frame(plan, index).filter(|_| !is_copy) else {
            continue;
        };
        let mut refuse = |why: String, fix: &str| {
            findings.illegal.push(
                plan.problem(&node.place, format!("node {} {why}", node.name))
                    .fix(fix),
            );
        };
        let (eirp, most) = (
            (plan.radio.power + plan.scene.antennas[index].gain).0,
            band.max_eirp.0,
        );
        if eirp > most + 1e-9 {
            let fix = format!("lower `power` by {:.2} dB", eirp - most);
            refuse(
                format!("radiates {eirp:.2} dBm EIRP, and {region} allows {most} dBm here"),
                &fix,
            );
        }
        if region == Region::Us915.name() && plan.radio.power.0 > 30.0 {
            refuse(
                "sends with over 1 W, which US915 allows into no antenna".into(),
                "lower `power` to 30 dBm",
            );
        }
        let frame = plan.flight(index, size).airtime;
        if let Some(dwell) = band.dwell.filter(|dwell| frame > *dwell) {
            let why = format!(
                "sends frames of {}, and {region} allows a dwell time of {}",
                span(frame),
                span(dwell)
            );
            refuse(why, "lower `spreading_factor` or `size`");
        }
    }
}

/// How often a node sends at the most, and for how long.
pub(super) fn network_round(
    plan: &Plan,
    network: &Network,
    radio: &Radio,
    node: usize,
) -> (Duration, Duration) {
    let traffic = network.traffic(plan, radio, node);
    (
        traffic.period,
        total_airtime(plan, radio, node, &traffic.sizes),
    )
}

fn total_airtime(plan: &Plan, radio: &Radio, node: usize, sizes: &[usize]) -> Duration {
    sizes
        .iter()
        .map(|size| plan.flight_on(radio, node, *size).airtime)
        .sum()
}

pub(super) fn busiest_hour(plan: &Plan, schedule: &Schedule, node: usize) -> Duration {
    // Each stage in which the node sends, with how long its rounds last and its airtime in one.
    let sending = |stage: &Stage| {
        if let Some(network) = &stage.network {
            let (every, round) = network_round(plan, network, &stage.radio, node);
            return Some((stage.start, stage.end, every, round));
        }
        let ping = stage.ping.as_ref()?;
        let frames = if ping.from == node {
            ping.to.len()
        } else {
            ping.to.contains(&node).then_some(1)?
        };
        let end = (stage.start + ping.every.saturating_mul(stage.rounds)).min(stage.end);
        Some((
            stage.start,
            end,
            ping.every,
            plan.flight_on(&stage.radio, node, ping.size).airtime * frames as u32,
        ))
    };
    let opening = |stage: &Stage| {
        let sizes = Some(stage.network.as_ref()?.forming_frames(plan, &stage.radio))
            .filter(|sizes| !sizes.is_empty())?;
        let airtime = sizes
            .into_iter()
            .map(|size| plan.flight_on(&stage.radio, node, size).airtime)
            .sum();
        Some((
            stage.start,
            stage.start.offset(1).min(stage.end),
            HOUR,
            airtime,
        ))
    };
    let stages: Vec<_> = schedule
        .stages
        .iter()
        .flat_map(|stage| [opening(stage), sending(stage)])
        .flatten()
        .collect();
    let within = |from: UtcTime| {
        let airtime = |&(start, end, every, round): &(UtcTime, UtcTime, Duration, Duration)| {
            let overlap = end.min(from + HOUR).since(start.max(from));
            round.saturating_mul(
                overlap
                    .as_micros()
                    .div_ceil(every.as_micros())
                    .try_into()
                    .unwrap_or(u32::MAX),
            )
        };
        let first = stages.partition_point(|(_, end, ..)| *end <= from);
        stages[first..]
            .iter()
            .take_while(|(start, ..)| *start < from + HOUR)
            .map(airtime)
            .sum()
    };
    // The busiest hour starts with a stage or ends with one.
    let starts = stages
        .iter()
        .flat_map(|(start, end, ..)| [*start, end.offset(-3_600_000_000)]);
    starts.map(within).max().unwrap_or_default()
}
