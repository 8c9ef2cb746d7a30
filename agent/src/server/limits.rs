//! How much a peer may ask of the agent. docs/security.md states these figures.

use std::time::Duration;

use tokio::time::Instant;

/// A timeline of some 25,000 configs, with the recording's set-up.
pub const REQUEST_BYTES: usize = 4 * 1024 * 1024;
pub const HEADER_BYTES: u32 = 8 * 1024;
pub const CALLS_AT_ONCE: u32 = 16;
/// On each connection. A controller makes about five.
pub const CALLS_A_SECOND: u32 = 200;
pub const CONNECTIONS_A_SECOND: u32 = 50;
/// Of those that have shown the secret, and again of those that have not. The oldest makes way.
pub const CONNECTIONS: usize = 32;
/// For the handshake and a first call with the secret.
pub const TIME_TO_SHOW_SECRET: Duration = Duration::from_secs(10);
pub const DEVICES: usize = 64;

/// Allows so many events a second, and a second's worth at once.
#[derive(Debug)]
pub struct Rate {
    interval: Duration,
    /// When the events so far will have been paid for.
    paid: Instant,
}

impl Rate {
    pub fn new(per_second: u32) -> Self {
        Self {
            interval: Duration::from_secs(1) / per_second,
            paid: Instant::now(),
        }
    }

    /// `Err` says how long to wait.
    pub fn admit(&mut self, now: Instant) -> Result<(), Duration> {
        let paid = self.paid.max(now) + self.interval;
        match (paid - now)
            .checked_sub(Duration::from_secs(1))
            .filter(|wait| !wait.is_zero())
        {
            Some(wait) => Err(wait),
            None => {
                self.paid = paid;
                Ok(())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_gets_one_seconds_worth_and_no_more_after_a_rest() {
        let (mut rate, start) = (Rate::new(50), Instant::now());
        let mut burst = |millis| {
            (0..1000)
                .filter(|_| rate.admit(start + Duration::from_millis(millis)).is_ok())
                .count()
        };
        assert_eq!([burst(0), burst(100), burst(60_000)], [50, 5, 50]);
    }
}
