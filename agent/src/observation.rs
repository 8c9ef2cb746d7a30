//! What a device or a GPS receiver has reported, on its way to the spool.

use std::time::Duration;

use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::record::Body;

/// A record that has no number yet, with its time and a bound on that time's error.
#[derive(Debug, Clone, PartialEq)]
pub struct Observation {
    pub at: AgentTime,
    pub uncertainty: Duration,
    pub body: Body,
}
