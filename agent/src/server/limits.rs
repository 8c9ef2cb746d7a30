//! How much a peer may ask of the agent. docs/security.md states these figures.

use std::time::Duration;

use tokio::time::Instant;

/// The largest request. It holds a timeline of some 25,000 configs, with the recording's set-up.
pub const REQUEST_BYTES: usize = 4 * 1024 * 1024;
/// The most bytes in the headers of one call.
pub const HEADER_BYTES: u32 = 8 * 1024;
/// The most calls under way on one connection.
pub const CALLS_AT_ONCE: u32 = 16;
/// The most calls in a second on one connection. A controller makes about five.
pub const CALLS_A_SECOND: u32 = 200;
/// The most new connections that are accepted in a second.
pub const CONNECTIONS_A_SECOND: u32 = 50;
/// The most connections that have shown the secret, and the most that have not. Beyond that, the
/// oldest is closed.
pub const CONNECTIONS: usize = 32;
/// How long a client has for the handshake and a first call with the secret.
pub const TIME_TO_SHOW_SECRET: Duration = Duration::from_secs(10);
/// The most devices in one campaign on one agent.
pub const DEVICES: usize = 64;

/// Limits how often something may happen, and allows a short burst.
#[derive(Debug)]
pub struct Rate {
    interval: Duration,
    /// How far `busy_until` may run ahead of the present.
    burst: Duration,
    /// When the events so far would have ended, had each taken one interval.
    busy_until: Instant,
}

impl Rate {
    /// Allows so many events a second, and a second's worth at once.
    pub fn new(per_second: u32) -> Self {
        Self {
            interval: Duration::from_secs(1) / per_second,
            burst: Duration::from_secs(1),
            busy_until: Instant::now(),
        }
    }

    /// Allows `count` events at once, and after those one in each `interval`.
    pub(super) fn with_burst(count: u32, interval: Duration) -> Self {
        Self {
            interval,
            burst: interval * count,
            busy_until: Instant::now(),
        }
    }

    /// Counts an event if it is allowed now. Otherwise the error says how long to wait.
    pub fn admit(&mut self, now: Instant) -> Result<(), Duration> {
        let busy_until = self.busy_until.max(now) + self.interval;
        let wait = (busy_until - now).saturating_sub(self.burst);
        if !wait.is_zero() {
            return Err(wait);
        }
        self.busy_until = busy_until;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_gets_one_seconds_worth_and_no_more_after_a_rest() {
        let mut rate = Rate::new(50);
        let start = Instant::now();
        let mut burst = |millis| {
            (0..1000)
                .filter(|_| rate.admit(start + Duration::from_millis(millis)).is_ok())
                .count()
        };
        assert_eq!([burst(0), burst(100), burst(60_000)], [50, 5, 50]);
    }
}
