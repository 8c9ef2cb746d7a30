//! The predicted margins that `multi-criteria` weighs: a list of the links for each few minutes of
//! a stage.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};
use tidelab_node::routing::{AMPLE_MARGIN, MOST_FORECAST};
use tidelab_proto::host::agent::Dispatch;

use crate::plan::Plan;
use crate::plan::network::mode::{StepView, TimedStage};
use crate::site::topology::forecast::LinkForecast;

const SHORTEST_TICK: Duration = Duration::from_secs(120);
const MOST_TICKS: u32 = 400;
/// A link counts with its least margin from this long before to this long after, since the tide may
/// be early or late.
const ALLOWANCE: Duration = Duration::from_secs(1200);

/// Returns the lists of margins that the agents load into the nodes as a stage goes on.
pub(super) fn dispatches(plan: &Plan, step: &StepView, stage: &TimedStage) -> Arc<[Dispatch]> {
    lists(plan, step, stage.start, stage.length)
        .into_iter()
        .zip(1..)
        .map(|((load, schedule), version)| Dispatch {
            segment: stage.segment,
            first_seq: stage.first_seq,
            version,
            load_us: micros(load),
            schedule,
            origin: "predicted".into(),
            gateways: Vec::new(),
        })
        .collect()
}

/// Returns each encoded list of margins, with the time into the stage from which it holds.
fn lists(
    plan: &Plan,
    step: &StepView,
    start: UtcTime,
    length: Duration,
) -> Vec<(Duration, Vec<u8>)> {
    let tick = (length / MOST_TICKS).max(SHORTEST_TICK);
    let [ticks, slack] =
        [length, ALLOWANCE].map(|time| time.div_duration_f64(tick).ceil() as usize);
    let outlook = LinkForecast {
        scene: &plan.scene,
        antennas: step.antennas,
        radio: step.radio,
        frequencies: Vec::new(),
    };
    let waters = outlook.waters(
        start.offset(-micros(tick * slack as u32)),
        tick,
        ticks + 2 * slack,
    );
    let links = outlook.margins_with_reflection(&waters, plan.reflection);
    let mut lists: Vec<_> = (0..ticks)
        .map(|index| {
            (
                tick * index as u32,
                encode(&links, index..=index + 2 * slack),
            )
        })
        .collect();
    lists.dedup_by(|later, earlier| later.1 == earlier.1);
    lists
}

/// Encodes each link's least margin over some ticks, in three bytes: its two nodes and the margin.
/// The first three bytes give the margin of all links that are not listed.
fn encode(links: &[((usize, usize), Vec<f64>)], ticks: RangeInclusive<usize>) -> Vec<u8> {
    let margin = |((one, other), margins): &((usize, usize), Vec<f64>)| {
        let least = margins[ticks.clone()]
            .iter()
            .copied()
            .fold(f64::MAX, f64::min) as u8;
        ([*one as u8, *other as u8], least.min(AMPLE_MARGIN))
    };
    let mut listed: Vec<_> = links
        .iter()
        .map(margin)
        .filter(|(_, margin)| *margin > 0)
        .collect();
    // The links that are down are left out. If too many are up, the strongest are left out instead.
    let mut unlisted_margin = 0;
    if listed.len() >= MOST_FORECAST {
        listed = links.iter().map(margin).collect();
        listed.sort_by_key(|(_, margin)| *margin);
        unlisted_margin = listed.split_off(MOST_FORECAST - 1)[0].1;
    }
    [([0, 0], unlisted_margin)]
        .into_iter()
        .chain(listed)
        .flat_map(|([one, other], margin)| [one, other, margin])
        .collect()
}
