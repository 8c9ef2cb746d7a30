//! Reads one clock in terms of another, from timed round trips: a node's in the agent's, and an
//! agent's in UTC.

/// How far two crystals may differ in rate.
const DRIFT: f64 = 100e-6;
/// How far that rate may wander with temperature from its measured mean.
const WANDER: f64 = 10e-6;
/// How many samples on each side of a moment compete to explain it.
const NEIGHBOURS: usize = 8;

/// One round trip, in microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sample {
    /// The other clock's reading.
    pub remote: i64,
    /// Our clock, halfway between question and answer.
    pub local: i64,
    /// Half the round trip: the reading was taken at most this far from `local`.
    pub uncertainty: i64,
}

impl Sample {
    /// Makes a sample from the times of the question and the answer, and the reading in that
    /// answer.
    pub fn new(asked: i64, remote: i64, answered: i64) -> Self {
        let half = answered.saturating_sub(asked).max(0) / 2;
        Self {
            remote,
            local: asked.saturating_add(half),
            uncertainty: half + 1,
        }
    }

    fn offset(&self) -> i64 {
        self.local.saturating_sub(self.remote)
    }

    fn distance(&self, remote: i64) -> f64 {
        self.remote.abs_diff(remote) as f64
    }

    fn error_at(&self, remote: i64, rate: f64) -> f64 {
        self.uncertainty as f64 + self.distance(remote) * rate
    }
}

/// A time on our clock, and a bound on its error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reading {
    pub local: i64,
    pub uncertainty: i64,
}

/// Converts another clock's readings into times on ours.
#[derive(Debug, Clone, Default)]
pub struct Estimate {
    /// The samples are sorted by `remote`.
    samples: Vec<Sample>,
}

impl Estimate {
    /// Adds a sample, which may be older than those before it.
    pub fn add(&mut self, sample: Sample) {
        let place = self
            .samples
            .partition_point(|known| known.remote <= sample.remote);
        self.samples.insert(place, sample);
    }

    /// Drops the samples that no longer help to convert present times.
    pub fn forget_old(&mut self) {
        self.samples
            .drain(..self.samples.len().saturating_sub(NEIGHBOURS));
    }

    /// Converts a reading of the other clock. Between two samples the offset is interpolated, which
    /// takes out the drift over an outage. Returns `None` if there are no samples.
    pub fn read(&self, remote: i64) -> Option<Reading> {
        let (before, after) = self
            .samples
            .split_at(self.samples.partition_point(|known| known.remote <= remote));
        let before = best(&before[before.len().saturating_sub(NEIGHBOURS)..], remote);
        let after = best(&after[..after.len().min(NEIGHBOURS)], remote);
        let (anchor, correction, error) = match (before, after) {
            (Some(before), Some(after)) => {
                let span = before.distance(after.remote);
                let share = before.distance(remote) / span;
                let trips =
                    (1.0 - share) * before.uncertainty as f64 + share * after.uncertainty as f64;
                let error = trips + 2.0 * WANDER * share * (1.0 - share) * span;
                let nearest = best([before, after], remote)?;
                if error <= nearest.error_at(remote, DRIFT) {
                    (
                        before,
                        share * after.offset().saturating_sub(before.offset()) as f64,
                        error,
                    )
                } else {
                    (nearest, 0.0, nearest.error_at(remote, DRIFT))
                }
            }
            (Some(only), None) | (None, Some(only)) => {
                let (drift, error_bound) =
                    self.drift().map_or((0.0, DRIFT), |(drift, error_bound)| {
                        (drift, error_bound + WANDER)
                    });
                (
                    only,
                    drift * remote.saturating_sub(only.remote) as f64,
                    only.error_at(remote, error_bound),
                )
            }
            (None, None) => return None,
        };
        let local = remote
            .saturating_add(anchor.offset())
            .saturating_add(correction.round() as i64);
        Some(Reading {
            local,
            uncertainty: error.ceil() as i64,
        })
    }

    /// How much our clock gains on the other in each second, and the bound on that figure's error.
    /// `None` until the samples span enough time to tell.
    pub fn drift(&self) -> Option<(f64, f64)> {
        let ends = self.samples.len().min(2 * NEIGHBOURS) / 2;
        let first = self.samples[..ends]
            .iter()
            .min_by_key(|sample| sample.uncertainty)?;
        let last = self
            .samples
            .iter()
            .rev()
            .take(ends)
            .min_by_key(|sample| sample.uncertainty)?;
        let span = first.distance(last.remote);
        let error_bound = (first.uncertainty as f64 + last.uncertainty as f64) / span;
        (error_bound < DRIFT / 2.0).then(|| {
            (
                last.offset().saturating_sub(first.offset()) as f64 / span,
                error_bound,
            )
        })
    }
}

fn best<'a>(samples: impl IntoIterator<Item = &'a Sample>, remote: i64) -> Option<&'a Sample> {
    samples.into_iter().min_by(|one, other| {
        one.error_at(remote, DRIFT)
            .total_cmp(&other.error_at(remote, DRIFT))
    })
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const HOUR: i64 = 3_600_000_000;

    #[test]
    fn drift_over_an_outage_is_taken_out() {
        let remote = |local: i64| 17 + local + local / 20_000; // 50 ppm fast
        let mut estimate = Estimate::default();
        for local in [0, 6 * HOUR] {
            estimate.add(Sample::new(local - 500, remote(local), local + 500));
        }
        // Without the correction these would be half a second off and more.
        for local in [3 * HOUR, 9 * HOUR] {
            assert!((estimate.read(remote(local)).unwrap().local - local).abs() < 10);
        }
    }

    proptest! {
        #[test]
        fn the_truth_is_within_the_stated_uncertainty(
            offset in -9000 * HOUR..9000 * HOUR,
            ppm in -95.0..95.0f64,
            trips in vec((0..HOUR, 0..300_000i64, 0..300_000i64), 1..40),
            moment in -HOUR..2 * HOUR,
        ) {
            let remote = |local: i64| offset + local + (local as f64 * ppm / 1e6) as i64;
            let mut estimate = Estimate::default();
            for (local, out, back) in trips {
                estimate.add(Sample::new(local - out, remote(local), local + back));
            }
            let reading = estimate.read(remote(moment)).unwrap();
            prop_assert!((reading.local - moment).abs() <= reading.uncertainty + 2, "{reading:?}");
        }
    }
}
