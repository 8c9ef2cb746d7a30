//! The campaign's clock, which no change of this machine's date can move.

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::time::UtcTime;

/// UTC as this machine had it at one moment, and its monotonic clock from then on.
#[derive(Debug, Clone, Copy)]
pub struct CampaignClock {
    pub epoch_us: i64,
}

impl CampaignClock {
    pub fn set_now() -> Self {
        Self {
            epoch_us: SystemClock.wall_us() - SystemClock.now().0,
        }
    }

    pub fn now(self) -> UtcTime {
        UtcTime(self.epoch_us.saturating_add(SystemClock.now().0))
    }
}
