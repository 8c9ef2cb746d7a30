//! Follows the receivers of a campaign's nodes, and times their fixes on the agent's clock.

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Fix, Receiver};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::feed::{Feed, News};
use super::nmea::DAY_US;
use crate::clock::Clock;
use crate::supervisor::Observation;

/// A fix that seems later than this is of a receiver whose clock has jumped.
const LONGEST_DELAY_US: i64 = 30_000_000;
/// The two clocks may drift apart by one part in this many.
const DRIFT: i64 = 1000;
/// What the promptest sentence may still have taken.
const UNCERTAINTY: Duration = Duration::from_millis(500);

/// The receivers are let go when this is dropped.
#[derive(Default)]
pub struct Trackers(Option<(Observations, JoinSet<()>)>);

/// Each with its node.
type Observations = mpsc::UnboundedReceiver<(u32, Observation)>;

impl Trackers {
    pub fn start(receivers: &[Receiver], clock: &Arc<dyn Clock>) -> Self {
        let ((sender, seen), mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
        for (node, source) in receivers.iter().filter_map(|one| Some((one.node, one.source.parse().ok()?))) {
            tasks.spawn(track(node, Feed::join(source), clock.clone(), sender.clone()));
        }
        Self(Some((seen, tasks)))
    }

    /// A node's address, and its fix or why it has none.
    pub async fn next(&mut self) -> (u32, Observation) {
        if let Some((seen, _)) = &mut self.0
            && let Some(next) = seen.recv().await
        {
            return next;
        }
        std::future::pending().await
    }
}

async fn track(node: u32, mut feed: Feed, clock: Arc<dyn Clock>, seen: mpsc::UnboundedSender<(u32, Observation)>) {
    let (mut last, mut said) = (None, None);
    loop {
        let (at, body) = match (feed.next().await, clock.now()) {
            (News::Trouble(trouble), _) if said.as_ref() == Some(&trouble) => continue,
            (News::Trouble(trouble), now) => (now, Body::NoFix(said.insert(trouble).clone())),
            // A receiver that has hung repeats its last fix.
            (News::Reading(reading), _)
                if last.is_some_and(|(clock, _)| reading.clock.micros_since(clock) % DAY_US == 0) =>
            {
                continue;
            }
            (News::Reading(reading), now) => {
                let (at, position) = (taken(last, reading.clock, now), reading.position);
                (last, said) = (Some((reading.clock, at)), None);
                let time_us = reading.time().map(|time| time.0);
                (at, Body::Fix(Fix { latitude: position.latitude, longitude: position.longitude, time_us }))
            }
        };
        let _ = seen.send((node, Observation { at, uncertainty: UNCERTAINTY, body }));
    }
}

/// When a fix was taken. The receiver's clock says how long after the last one, so a sentence that was
/// held up keeps its place. Its date is not used, since the packets go by the controller's clock.
fn taken(last: Option<(UtcTime, AgentTime)>, clock: UtcTime, arrived: AgentTime) -> AgentTime {
    let after = |(before, at): (UtcTime, AgentTime)| {
        Some(clock.micros_since(before)).filter(|passed| *passed > 0).map(|passed| at.offset(passed + passed / DRIFT))
    };
    last.and_then(after).filter(|at| (0..LONGEST_DELAY_US).contains(&arrived.micros_since(*at))).unwrap_or(arrived)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixes_that_were_held_up_keep_their_places() {
        let mut last = None;
        let times = [(50, 100.3), (51, 101.1), (52, 105.0), (53, 105.0), (7, 106.0)].map(|(second, arrived)| {
            let clock = UtcTime(second * 1_000_000);
            let (_, at) = *last.insert((clock, taken(last, clock, AgentTime((arrived * 1e6) as i64))));
            (at.0 + 50_000) / 100_000
        });
        assert_eq!(times, [1003, 1011, 1021, 1031, 1060]);
    }
}
