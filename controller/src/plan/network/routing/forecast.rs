//! The predicted margins that `multi-criteria` weighs: a list of the links for each few minutes of
//! a stage.

use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};
use tidelab_node::routing::{AMPLE_MARGIN, MOST_FORECAST};
use tidelab_proto::host::agent::Dispatch;

use crate::plan::network::Protocol;
use crate::plan::timeline::{Schedule, Stage};
use crate::plan::{Plan, Step};
use crate::site::topology::forecast::Outlook;

const SHORTEST_TICK: Duration = Duration::from_secs(120);
const MOST_TICKS: u32 = 400;
/// A link counts with its least margin from this long before to this long after, since the tide may
/// be early or late.
const ALLOWANCE: Duration = Duration::from_secs(1200);

pub fn add_forecasts(plan: &Plan, schedule: &mut Schedule) {
    let expected = schedule.expected();
    for (segment, stage) in schedule.stages.iter_mut().enumerate() {
        let (length, start) = (stage.end.since(stage.start), expected.stages[segment].start);
        if let Stage {
            network: Some(network),
            step: Some(step),
            rounds: 1..,
            first_seq,
            ..
        } = stage
            && let Protocol::Routing(routing) = &mut network.protocol
            && routing.looks_ahead()
        {
            let dispatch = |((load, schedule), version): ((Duration, _), u32)| Dispatch {
                segment: segment as u32,
                first_seq: *first_seq,
                version,
                load_us: micros(load),
                schedule,
                origin: "predicted".into(),
                gateways: Vec::new(),
            };
            routing.forecasts = lists(plan, &plan.steps[*step], start, length)
                .into_iter()
                .zip(1..)
                .map(dispatch)
                .collect();
        }
    }
}

/// Each with the time from which it holds.
fn lists(plan: &Plan, step: &Step, start: UtcTime, length: Duration) -> Vec<(Duration, Vec<u8>)> {
    let tick = (length / MOST_TICKS).max(SHORTEST_TICK);
    let [ticks, slack] =
        [length, ALLOWANCE].map(|time| time.div_duration_f64(tick).ceil() as usize);
    let outlook = Outlook {
        scene: &plan.scene,
        antennas: &step.antennas,
        radio: step.radio,
        frequencies: Vec::new(),
    };
    let waters = outlook.waters(
        start.offset(-micros(tick * slack as u32)),
        tick,
        ticks + 2 * slack,
    );
    let links = outlook.margins_with_reflection(&waters, plan.reflection);
    let list = |place: usize| {
        let least = |margins: &[f64]| {
            margins[place..=place + 2 * slack]
                .iter()
                .copied()
                .fold(f64::MAX, f64::min) as u8
        };
        let margin = |((one, other), margins): &((usize, usize), Vec<f64>)| {
            ([*one as u8, *other as u8], least(margins).min(AMPLE_MARGIN))
        };
        let mut up: Vec<_> = links
            .iter()
            .map(margin)
            .filter(|(_, margin)| *margin > 0)
            .collect();
        // Those that are not listed are down, unless there are too many: then the strongest are
        // left out.
        let mut rest = 0;
        if up.len() >= MOST_FORECAST {
            up = links.iter().map(margin).collect();
            up.sort_by_key(|(_, margin)| *margin);
            rest = up.split_off(MOST_FORECAST - 1)[0].1;
        }
        let bytes = [([0, 0], rest)]
            .into_iter()
            .chain(up)
            .flat_map(|([one, other], margin)| [one, other, margin]);
        (tick * place as u32, Vec::from_iter(bytes))
    };
    let mut lists: Vec<_> = (0..ticks).map(list).collect();
    lists.dedup_by(|later, earlier| later.1 == earlier.1);
    lists
}
