//! Follows the receivers of a campaign's nodes, and times their fixes on the agent's clock.

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::time::{AgentTime, UtcTime, micros};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Fix, Receiver};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::feed::{Feed, FeedEvent};
use super::nmea::DAY_US;
use crate::clock::Clock;
use crate::observation::Observation;

/// A fix that seems later than this, with no stall to explain it, is of a receiver whose clock has
/// jumped.
const LONGEST_DELAY_US: i64 = 30_000_000;
const CHECK_CLOCK_EVERY: Duration = Duration::from_secs(1);
/// The two clocks may drift apart by one part in this many.
const DRIFT: i64 = 1000;
/// Even the promptest sentence may have taken this long to arrive.
const UNCERTAINTY: Duration = Duration::from_millis(500);

/// The tasks that follow a campaign's receivers. They end when this is dropped.
#[derive(Default)]
pub struct Trackers(Option<(Observations, JoinSet<()>)>);

/// Each observation comes with its node's address.
type Observations = mpsc::UnboundedReceiver<(u32, Observation)>;

impl Trackers {
    pub fn start(receivers: &[Receiver], clock: &Arc<dyn Clock>) -> Self {
        let (sender, seen) = mpsc::unbounded_channel();
        let mut tasks = JoinSet::new();
        for (node, source) in receivers
            .iter()
            .filter_map(|one| Some((one.node, one.source.parse().ok()?)))
        {
            tasks.spawn(track(
                node,
                Feed::join(source),
                clock.clone(),
                sender.clone(),
            ));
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

async fn track(
    node: u32,
    mut feed: Feed,
    clock: Arc<dyn Clock>,
    seen: mpsc::UnboundedSender<(u32, Observation)>,
) {
    let mut last = None;
    let mut reported = None;
    // This is how long the agent has not run since the last fix that came promptly.
    let mut stalled_us = 0;
    loop {
        let event = timing_stalls(feed.next(), &*clock, &mut stalled_us).await;
        let (at, body) = match (event, clock.now()) {
            (FeedEvent::Trouble(trouble), _) if reported.as_ref() == Some(&trouble) => continue,
            (FeedEvent::Trouble(trouble), now) => {
                (now, Body::NoFix(reported.insert(trouble).clone()))
            }
            // A receiver that has hung repeats its last fix.
            (FeedEvent::Reading(reading), _)
                if last
                    .is_some_and(|(clock, _)| reading.clock.micros_since(clock) % DAY_US == 0) =>
            {
                continue;
            }
            (FeedEvent::Reading(reading), now) => {
                let at = taken(last, reading.clock, now, stalled_us);
                let position = reading.position;
                if now.micros_since(at) < LONGEST_DELAY_US {
                    stalled_us = 0;
                }
                last = Some((reading.clock, at));
                reported = None;
                let time_us = reading.time().map(|time| time.0);
                (
                    at,
                    Body::Fix(Fix {
                        latitude: position.latitude,
                        longitude: position.longitude,
                        time_us,
                    }),
                )
            }
        };
        let _ = seen.send((
            node,
            Observation {
                at,
                uncertainty: UNCERTAINTY,
                body,
            },
        ));
    }
}

/// Waits for `work`, and adds to `stalled_us` any time for which the agent did not run meanwhile.
async fn timing_stalls<T>(
    work: impl Future<Output = T>,
    clock: &dyn Clock,
    stalled_us: &mut i64,
) -> T {
    let mut work = std::pin::pin!(work);
    loop {
        let began = clock.now();
        let outcome = tokio::time::timeout(CHECK_CLOCK_EVERY, &mut work).await;
        *stalled_us += micros(clock.now().since(began).saturating_sub(CHECK_CLOCK_EVERY));
        if let Ok(outcome) = outcome {
            return outcome;
        }
    }
}

/// When a fix was taken. The receiver's clock says how long after the last one, so a sentence that
/// was held up keeps its place. Its date is not used, since the packets go by the controller's
/// clock.
fn taken(
    last: Option<(UtcTime, AgentTime)>,
    clock: UtcTime,
    arrived: AgentTime,
    stalled_us: i64,
) -> AgentTime {
    let after = |(before, at): (UtcTime, AgentTime)| {
        Some(clock.micros_since(before))
            .filter(|passed| *passed > 0)
            .map(|passed| at.offset(passed + passed / DRIFT))
    };
    let delays = 0..LONGEST_DELAY_US + stalled_us;
    last.and_then(after)
        .filter(|at| delays.contains(&arrived.micros_since(*at)))
        .unwrap_or(arrived)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixes_that_were_held_up_keep_their_places() {
        let mut last = None;
        let times = [
            (50, 100.3),
            (51, 101.1),
            (52, 105.0),
            (53, 105.0),
            (7, 106.0),
        ]
        .map(|(second, arrived)| {
            let clock = UtcTime(second * 1_000_000);
            let (_, at) = *last.insert((
                clock,
                taken(last, clock, AgentTime((arrived * 1e6) as i64), 0),
            ));
            (at.0 + 50_000) / 100_000
        });
        assert_eq!(times, [1003, 1011, 1021, 1031, 1060]);
    }

    #[test]
    fn a_fix_that_waited_out_a_long_stall_keeps_its_place() {
        let last = Some((UtcTime(0), AgentTime(0)));
        let after = |stalled_us| {
            taken(last, UtcTime(1_000_000), AgentTime(90_000_000), stalled_us).0 / 1_000_000
        };
        assert_eq!((after(89_000_000), after(0)), (1, 90));
    }
}
