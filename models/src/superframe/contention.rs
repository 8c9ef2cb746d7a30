//! Slotted CSMA-CA among nodes that all hear each other, and each have one frame when the beacon
//! ends.
//!
//! It is a Markov chain, stepped one backoff period at a time. Its state is how many nodes have not
//! sent, and how long the channel has been busy or idle. Within one such state the nodes are taken
//! as independent and alike, which is the only approximation. Frames that overlap are all lost, and
//! none is sent again.

use std::collections::BTreeMap;

use super::{BACKOFF_EXPONENTS, MOST_BACKOFFS, Timing};

const STAGES: usize = MOST_BACKOFFS as usize + 1;
const WINDOW: usize = 1 << BACKOFF_EXPONENTS[1];
/// Idle periods that are told apart.
const IDLE_AGES: i64 = 4;
const NEGLIGIBLE: f64 = 1e-9;

/// What one node can expect of the contention after a beacon.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Contention {
    /// The chance that one node's frame arrives.
    pub success: f64,
    /// From the beacon's start to the end of a frame that arrives, in seconds.
    pub delay: Option<f64>,
}

/// The probabilities of each state of a node that has not sent. They sum to less than `total` by
/// the probability that it has given up.
#[derive(Clone, Default)]
struct Chances {
    /// These are indexed by the backoffs so far, and the periods until the first assessment.
    waiting: [[f64; WINDOW]; STAGES],
    second_assessment: [f64; STAGES],
    sending: f64,
    total: f64,
}

impl Chances {
    fn back_off(&mut self, stage: usize, chance: f64) {
        let window = 1 << (BACKOFF_EXPONENTS[0] + stage as u32).min(BACKOFF_EXPONENTS[1]);
        let waits = self
            .waiting
            .get_mut(stage)
            .into_iter()
            .flat_map(|waits| &mut waits[..window]);
        for wait in waits {
            *wait += chance / window as f64;
        }
    }

    /// Returns the chances one period later, for a node that did not send in this one.
    fn after(&self, is_busy: bool) -> Self {
        let mut next = Self {
            total: self.total - self.sending,
            ..Self::default()
        };
        for (waits, before) in next.waiting.iter_mut().zip(&self.waiting) {
            waits[..WINDOW - 1].copy_from_slice(&before[1..]);
        }
        for stage in 0..STAGES {
            if is_busy {
                next.back_off(
                    stage + 1,
                    self.waiting[stage][0] + self.second_assessment[stage],
                );
            } else {
                next.second_assessment[stage] = self.waiting[stage][0];
                next.sending += self.second_assessment[stage];
            }
        }
        next
    }

    /// Mixes in another state, so that it adds `weight` to the total.
    fn add(&mut self, other: &Self, weight: f64) {
        let share = weight / other.total.max(f64::MIN_POSITIVE);
        let ours = self
            .waiting
            .as_flattened_mut()
            .iter_mut()
            .chain(&mut self.second_assessment);
        let theirs = other
            .waiting
            .as_flattened()
            .iter()
            .chain(&other.second_assessment);
        for (ours, theirs) in ours.zip(theirs) {
            *ours += share * theirs;
        }
        self.sending += share * other.sending;
        self.total += weight;
    }
}

/// Returns the probabilities of 0, 1 and so on up to `count` successes in `count` trials.
fn binomial(count: usize, chance: f64) -> impl Iterator<Item = f64> {
    let count = count as f64;
    let mut log_ways = 0.0;
    (0..=count as usize).map(move |some| {
        let some = some as f64;
        let log = |times: f64, chance: f64| {
            if times == 0.0 {
                0.0
            } else {
                times * chance.ln()
            }
        };
        let share = (log_ways + log(some, chance) + log(count - some, 1.0 - chance)).exp();
        log_ways += ((count - some) / (some + 1.0)).ln();
        share
    })
}

/// Predicts the contention among `nodes` frames of `bytes`, after a beacon of `beacon_bytes`.
pub fn contention(timing: &Timing, nodes: usize, bytes: usize, beacon_bytes: usize) -> Contention {
    let period = timing.backoff_period();
    let airtime = timing.airtime(bytes);
    let busy_periods = ((airtime - timing.assessment() + period - 1) / period).max(1);
    let mut first = Chances {
        total: 1.0,
        ..Chances::default()
    };
    first.back_off(0, 1.0);
    // A state's key is the number of nodes left, and a phase. A positive phase counts the busy
    // periods to come, and from 0 down it counts the idle ones that have passed.
    let mut states = BTreeMap::from([((nodes, 0), first)]);
    let mut arrived = 0.0;
    let mut delays = 0.0;
    let longest = (STAGES * (WINDOW + 2)) as i64;
    let start = timing.first_period(beacon_bytes);
    for now in start..=timing.last_period(bytes).min(start + longest) {
        let mut next = BTreeMap::<_, Chances>::new();
        for ((left, phase), chances) in states {
            let quiet = chances.after(phase > 0);
            let busy = chances.after(true);
            for (senders, share) in
                binomial(left, (chances.sending / chances.total).min(1.0)).enumerate()
            {
                let weight = chances.total * share;
                if senders == 1 {
                    arrived += weight;
                    delays += weight * (now * period + airtime) as f64;
                }
                if weight > NEGLIGIBLE && senders < left {
                    let (phase, after) = if senders == 0 {
                        ((phase - 1).max(-IDLE_AGES), &quiet)
                    } else {
                        (busy_periods - 1, &busy)
                    };
                    next.entry((left - senders, phase))
                        .or_default()
                        .add(after, weight);
                }
            }
        }
        states = next;
    }
    Contention {
        success: arrived / nodes.max(1) as f64,
        delay: (arrived > 0.0).then(|| delays / arrived / 1e6),
    }
}
