//! Times the bytes that waited in a port while the agent did not run, as on a laptop that slept.

use std::time::Duration;

use tidelab_models::time::{AgentTime, micros};

use crate::observation::Observation;

/// A device's task wakes at least this often, and counts a gap of twice as long as a stall.
pub const HEARTBEAT: Duration = Duration::from_millis(100);
/// For this long after a stall, bytes may still be from its backlog.
const CATCH_UP: Duration = Duration::from_millis(500);

/// A stretch of time in which the agent read nothing.
#[derive(Debug, Clone, Copy)]
pub struct Stall {
    pub since: AgentTime,
    pub until: AgentTime,
}

impl Stall {
    /// A stall that comes before the last one's backlog is read prolongs that one.
    pub fn after(self, last: Option<Self>) -> Self {
        let since = last
            .filter(|last| self.since <= last.until + CATCH_UP)
            .map_or(self.since, |last| last.since);
        Self { since, ..self }
    }

    /// An observation that was timed by its arrival just after the stall may be from any moment of
    /// it. So it moves to the middle, with an uncertainty that covers the whole.
    pub fn allow_for(self, observation: &mut Observation) {
        if (self.until..=self.until + CATCH_UP).contains(&observation.at) {
            let half = observation.at.since(self.since) / 2;
            observation.at = observation.at.offset(-micros(half));
            observation.uncertainty += half;
        }
    }
}
