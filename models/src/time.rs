//! The three kinds of clock, as types that cannot be mixed. All count microseconds.

use core::ops::Add;
use core::time::Duration;

/// Returns a duration in microseconds. The result saturates at 292,000 years.
pub fn micros(duration: Duration) -> i64 {
    i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
}

macro_rules! clock {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(
            /// The microseconds since the clock's origin.
            pub i64,
        );

        impl $name {
            /// Returns this time moved by a signed number of microseconds, saturating on overflow.
            pub fn offset(self, micros: i64) -> Self {
                Self(self.0.saturating_add(micros))
            }

            /// Returns the microseconds since `earlier`, which are negative if that is later.
            pub fn micros_since(self, earlier: Self) -> i64 {
                self.0.saturating_sub(earlier.0)
            }

            /// Returns the time since `earlier`, or zero if that is later.
            pub fn since(self, earlier: Self) -> Duration {
                Duration::from_micros(self.micros_since(earlier).max(0).unsigned_abs())
            }
        }

        impl Add<Duration> for $name {
            type Output = Self;
            fn add(self, duration: Duration) -> Self {
                self.offset(micros(duration))
            }
        }
    };
}

clock!(
    /// A time in microseconds since 1970-01-01 00:00 UTC, without leap seconds.
    UtcTime
);
clock!(
    /// A node's own clock: it starts at the node's boot and drifts with its crystal.
    NodeTime
);
clock!(
    /// An agent's monotonic clock: it starts at the machine's boot and is never set.
    AgentTime
);
