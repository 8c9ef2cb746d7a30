//! What every mode needs at the start of a step: random numbers, and a bound on the time so far.

use fastrand::Rng;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::Config;

/// Returns a random number generator that differs for each node, step and campaign.
pub fn random(now: NodeTime, config: &Config, first_seq: u32) -> Rng {
    let identity =
        u64::from(config.tag) << 48 | u64::from(config.address) << 32 | u64::from(first_seq);
    Rng::with_seed(Rng::with_seed(identity).u64(..) ^ now.0 as u64)
}

/// Returns the most that this node's clock may have counted while its host's counted `micros`. It
/// allows for a drift of 100 ppm.
pub fn most_elapsed(micros: i64) -> i64 {
    micros.saturating_add(micros / 10_000)
}
