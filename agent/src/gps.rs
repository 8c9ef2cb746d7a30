//! Gives the time from GPS to an agent that has rebooted out of its controller's reach.

use std::convert::Infallible;

use crate::agent::Agent;
use crate::gps_receiver::{Feed, FeedEvent};
pub use crate::gps_receiver::{Fix, Source, nmea};

/// Two sentences must agree this well before their time is believed.
const AGREEMENT_US: u64 = 300_000;

/// Passes the receiver's time to the agent, for ever. `report` is called at each change of state.
pub async fn follow(source: Source, agent: Agent, report: impl Fn(&str)) -> Infallible {
    let mut feed = Feed::join(source);
    let mut reported = String::new();
    let mut last = None;
    loop {
        let state = match feed.next().await {
            FeedEvent::Trouble(trouble) => trouble,
            FeedEvent::Reading(reading) => {
                let Some(time) = reading.time() else { continue };
                let fix = Fix {
                    arrived: agent.now(),
                    time,
                };
                if !last
                    .replace(fix)
                    .is_some_and(|last| clocks_agree(last, fix))
                {
                    continue;
                }
                agent.take_gps_time(fix);
                "it has the time".into()
            }
        };
        if state != reported {
            reported = state;
            report(&reported);
        }
    }
}

/// Whether the agent's clock and the receiver's have advanced alike between two fixes. A backlog of
/// old sentences arrives all at once, and so fails this test.
fn clocks_agree(earlier: Fix, later: Fix) -> bool {
    let elapsed = later.arrived.micros_since(earlier.arrived);
    let advanced = later.time.micros_since(earlier.time);
    advanced > 0 && elapsed.abs_diff(advanced) < AGREEMENT_US.min(advanced.unsigned_abs() / 2)
}
