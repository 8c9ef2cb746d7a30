//! The limits and allowances of time that steps, modes and the timeline share.

use std::time::Duration;

/// The longest that a campaign may last. It also stands for the length of a step that only `until`
/// ends.
pub const LONGEST: Duration = Duration::from_secs(366 * 86_400);
/// The wait at the start of a step, so that every node has its config before the first frame.
pub const LEAD: Duration = Duration::from_millis(200);
/// The allowance for serial lines and a busy host, in each direction.
pub const HANDLING: Duration = Duration::from_millis(100);
/// A node's crystal is taken to be accurate to one part in this many.
pub const CRYSTAL: u32 = 20_000;
