//! The machine's clocks.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tidelab_models::time::{AgentTime, micros};
use tidelab_proto::host::agent::Stamp;

/// The agent's source of time. Tests put their own in its place.
pub trait Clock: Send + Sync {
    /// An id that changes whenever [`now`](Self::now) starts again from zero.
    fn boot(&self) -> u64;

    /// The monotonic time. It is never set, and it counts on while the machine sleeps.
    fn now(&self) -> AgentTime;

    /// Microseconds since 1970, as far as the machine knows.
    fn wall_us(&self) -> i64;

    /// Describes a moment by both clocks, for a record.
    fn stamp(&self, at: AgentTime) -> Stamp {
        let wall_us = self.wall_us().saturating_sub(self.now().micros_since(at));
        Stamp {
            boot: self.boot(),
            monotonic_us: at.0,
            wall_us,
        }
    }
}

/// The clocks of the operating system.
#[derive(Debug, Clone, Copy)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn boot(&self) -> u64 {
        static BOOT: std::sync::OnceLock<u64> = std::sync::OnceLock::new();
        // Where the kernel does not name the boot, each process counts as one.
        *BOOT.get_or_init(|| kernel_boot().unwrap_or_else(random_id))
    }

    fn now(&self) -> AgentTime {
        AgentTime(micros(since_boot()))
    }

    fn wall_us(&self) -> i64 {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .map_or_else(|before| -micros(before.duration()), micros)
    }
}

/// Returns a random number for use as a unique id.
pub fn random_id() -> u64 {
    getrandom::u64()
        .unwrap_or_else(|_| SystemClock.wall_us() as u64 ^ u64::from(std::process::id()) << 40)
}

/// Waits for a deadline, but a second at most: timers stand still while the machine sleeps.
pub(crate) async fn sleep_towards(clock: &dyn Clock, deadline: Option<AgentTime>) {
    let longest = Duration::from_secs(1);
    tokio::time::sleep(
        deadline.map_or(longest, |deadline| deadline.since(clock.now()).min(longest)),
    )
    .await;
}

fn kernel_boot() -> Option<u64> {
    let uuid = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    let bits = u128::from_str_radix(&uuid.trim().replace('-', ""), 16).ok()?;
    Some(bits as u64 ^ (bits >> 64) as u64)
}

#[cfg(unix)]
fn since_boot() -> Duration {
    use nix::time::ClockId;
    #[cfg(target_os = "linux")]
    let clock = ClockId::CLOCK_BOOTTIME;
    #[cfg(not(target_os = "linux"))]
    let clock = ClockId::CLOCK_MONOTONIC;
    clock.now().map(Duration::from).unwrap_or_default()
}

#[cfg(not(unix))]
fn since_boot() -> Duration {
    static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    START.get_or_init(std::time::Instant::now).elapsed()
}
