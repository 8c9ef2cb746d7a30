//! The result of planning a stage that runs in slots.

use tidelab_proto::host::agent::{Dispatch, Slotting};

/// What is known of a `tsch` stage before it runs.
#[derive(Debug)]
pub struct Planned {
    /// The settings of its slots, and the slots in which discovery counts beacons.
    pub slotting: Slotting,
    /// Its schedules, in the order in which the nodes get them.
    pub schedules: Vec<Dispatch>,
    /// What the user should know about those schedules.
    pub warnings: Vec<String>,
}
