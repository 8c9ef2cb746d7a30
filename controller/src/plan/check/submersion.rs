//! Warns of a fixed antenna that the tide covers.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_models::scene::Mount;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::support::input::time::local;

/// The water level is sampled this often.
const STRIDE: Duration = Duration::from_secs(120);
/// A long stage is sampled less often, so that it has no more samples than this.
const MOST_SAMPLES: u32 = 20_000;

/// The time in which the tide covers an antenna.
struct Flooding {
    node: usize,
    from: UtcTime,
    /// The greatest depth of water over the antenna.
    depth: Metres,
}

/// Returns a warning for each node whose antenna goes under water during a step.
pub fn warnings(plan: &Plan, schedule: &Schedule) -> Vec<String> {
    let Some(tide) = &plan.scene.tide else {
        return Vec::new();
    };
    // The members of a fleet share their place in the plan, and one warning.
    let mut floodings = BTreeMap::<usize, Flooding>::new();
    for stage in &schedule.stages {
        let Some(step) = stage.step.map(|step| &plan.steps[step]) else {
            continue;
        };
        let stride = STRIDE.max(stage.end.since(stage.start) / MOST_SAMPLES);
        let times = std::iter::successors(Some(stage.start), |&time| Some(time + stride));
        let times = times.take_while(|time| *time < stage.end);
        let levels: Vec<_> = times
            .filter_map(|time| Some((time, tide.known_level(time)?)))
            .collect();
        let highest = levels
            .iter()
            .map(|(_, level)| level.0)
            .fold(f64::MIN, f64::max);
        for (node, antenna) in step.antennas.iter().enumerate() {
            let Some(Mount::Fixed(height)) =
                antenna.mount.filter(|mount| mount.height().0 <= highest)
            else {
                continue;
            };
            let from = levels
                .iter()
                .find(|(_, level)| *level >= height)
                .map_or(stage.start, |(time, _)| *time);
            let first = Flooding {
                node,
                from,
                depth: Metres(0.0),
            };
            let flooding = floodings
                .entry(plan.nodes[node].place.start)
                .or_insert(first);
            flooding.depth = Metres(flooding.depth.0.max(highest - height.0));
        }
    }
    let warning = |Flooding { node, from, depth }| {
        format!(
            "the antenna of node {} goes under water at {}, by up to {:.1} m. Its `height` counts \
             from mean sea level, and is not the length of its mast: add the height of the mast's \
             foot, or give `measured_at` or datum = \"chart\". On a boat or a buoy, add \
             mount = \"floating\"",
            plan.nodes[node].name,
            local(from, plan.zone, "%F %H:%M %Z"),
            depth.0
        )
    };
    floodings.into_values().map(warning).collect()
}
