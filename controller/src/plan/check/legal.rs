//! Checks that a plan keeps to its region's bands, power and dwell time.

use tidelab_models::regulation::{Band, Region};

use super::airtime::largest_frame;
use crate::plan::Plan;
use crate::plan::findings::Findings;
use crate::support::problem::Problem;
use crate::support::screen::span;

/// Returns the problem of a plan whose channel is in none of its region's bands.
pub(super) fn outside_bands(plan: &Plan, region: Region) -> Problem {
    let bands: Vec<String> = region
        .bands()
        .iter()
        .map(|band| format!("{}-{}", band.low_mhz, band.high_mhz))
        .collect();
    let name = region.name();
    let frequency = plan.radio.frequency.megahertz();
    Problem::new(format!(
        "{}: the channel at {frequency} MHz is not within one band of {name}",
        plan.source.name
    ))
    .fix(format!(
        "change `frequency` or `region`; the bands are {} MHz",
        bands.join(", ")
    ))
}

/// Checks the plan's bandwidth, and each node's power and longest frame, against its band.
pub(super) fn limits(plan: &Plan, region: Region, band: &Band, findings: &mut Findings) {
    let region = region.name();
    if plan.radio.modulation.bandwidth().0 < band.min_bandwidth_khz * 1e3 {
        let name = &plan.source.name;
        let least = band.min_bandwidth_khz;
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
        let eirp = (plan.radio.power + plan.scene.antennas[index].gain).0;
        let most = band.max_eirp.0;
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
