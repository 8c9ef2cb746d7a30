//! Logs the clients that the agent refuses, at a rate at which a flood cannot fill an SD card.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use tracing::warn;

use super::limits::Rate;

/// How many refusals in quick succession are logged.
const BURST: u32 = 10;
/// After a burst, one refusal is logged in each such interval.
const INTERVAL: Duration = Duration::from_secs(60);

/// Logs refused clients. Its clones share one rate limit.
#[derive(Clone)]
pub struct RefusalLog(Arc<Mutex<Throttle>>);

impl RefusalLog {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Throttle::new())))
    }

    /// Logs or counts one refusal. `reason` must not quote the secret that the client sent.
    pub fn add(&self, peer: SocketAddr, reason: impl Display) {
        let skipped = self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .admit(Instant::now());
        match skipped {
            None => {}
            Some(0) => warn!("refused the client {peer}: {reason}"),
            Some(count) => {
                warn!("refused the client {peer}: {reason} (and {count} more, not listed)")
            }
        }
    }
}

struct Throttle {
    rate: Rate,
    /// How many refusals have come since the last one that was logged.
    skipped: u64,
}

impl Throttle {
    fn new() -> Self {
        Self {
            rate: Rate::with_burst(BURST, INTERVAL),
            skipped: 0,
        }
    }

    /// If this refusal may be logged, returns how many were skipped before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.rate.admit(now).is_err() {
            self.skipped += 1;
            return None;
        }
        Some(std::mem::take(&mut self.skipped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_one_burst_and_the_next_line_counts_the_rest() {
        let mut throttle = Throttle::new();
        let start = Instant::now();
        let logged = (0..1000).filter_map(|_| throttle.admit(start)).count();
        assert_eq!(logged, 10);
        assert_eq!(throttle.admit(start + INTERVAL), Some(990));
        assert_eq!(throttle.admit(start + INTERVAL), None);
    }
}
