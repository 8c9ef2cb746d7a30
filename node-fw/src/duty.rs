//! The airtime of the last hour, so that a node keeps to its duty cycle whatever it is asked to
//! send.

use core::time::Duration;

use tidelab_models::time::{NodeTime, micros};

const BIN_US: i64 = 30_000_000;
/// An hour has 120 bins. One more is kept, so that no frame is forgotten early.
const BINS: usize = 121;

/// The airtime that was used in each half minute of the last hour.
#[derive(Debug)]
pub struct AirtimeLog {
    /// The airtime in each bin, in microseconds.
    bins: [u32; BINS],
    /// The number of the newest bin, counted from the node's boot.
    latest: i64,
}

impl Default for AirtimeLog {
    fn default() -> Self {
        Self {
            bins: [0; BINS],
            latest: 0,
        }
    }
}

impl AirtimeLog {
    /// Records a frame and returns true, unless it would take the hour's airtime over `budget_us`.
    /// A budget of 0 is no limit.
    pub fn book(&mut self, now: NodeTime, airtime: Duration, budget_us: u32) -> bool {
        let bin = (now.0 / BIN_US).max(self.latest);
        for passed in (self.latest + 1..=bin).take(BINS) {
            self.bins[passed as usize % BINS] = 0;
        }
        self.latest = bin;
        let used = self.bins.iter().map(|bin| i64::from(*bin)).sum::<i64>();
        let airtime = micros(airtime);
        let allowed = budget_us == 0 || used.saturating_add(airtime) <= budget_us.into();
        if allowed {
            let present = &mut self.bins[bin as usize % BINS];
            *present = present.saturating_add(airtime.try_into().unwrap_or(u32::MAX));
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;

    #[test]
    fn no_hour_has_more_than_the_budget_and_little_of_it_goes_unused() {
        let mut airtime_log = AirtimeLog::default();
        // A second of airtime every 7 s for four hours, against the 36 s of one percent.
        let wishes = (0..4 * 3600).step_by(7);
        let sent: Vec<i64> = wishes
            .filter(|second| {
                airtime_log.book(
                    NodeTime(second * 1_000_000),
                    Duration::from_secs(1),
                    36_000_000,
                )
            })
            .collect();
        assert!(
            sent.windows(37)
                .all(|frames| frames[36] - frames[0] >= 3600)
        );
        assert_eq!(sent.len(), 4 * 36);
    }
}
