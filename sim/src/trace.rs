//! Measured connectivity, to be replayed in place of a model of the channel.

use std::collections::HashMap;
use std::time::Duration;

use tidelab_models::units::{Dbm, Hertz};

/// One measurement of a link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// The time since the trace's start.
    pub since: Duration,
    pub delivery: f64,
    pub power: Option<Dbm>,
}

/// A sender, a receiver, and a frequency in hertz or `None` for all.
type Key = (usize, usize, Option<i64>);

/// The samples of each link and frequency, in order of time.
#[derive(Debug, Clone, Default)]
pub struct Trace(HashMap<Key, Vec<Sample>>);

impl FromIterator<(Key, Sample)> for Trace {
    fn from_iter<Samples: IntoIterator<Item = (Key, Sample)>>(samples: Samples) -> Self {
        let mut trace = Self::default();
        for (key, sample) in samples {
            trace.0.entry(key).or_default().push(sample);
        }
        for samples in trace.0.values_mut() {
            samples.sort_by_key(|sample| sample.since);
        }
        trace
    }
}

impl Trace {
    /// A sample holds until the next, and the first one from the start. `None` if the link was
    /// never measured.
    pub fn at(
        &self,
        (tx, rx): (usize, usize),
        frequency: Hertz,
        since: Duration,
    ) -> Option<Sample> {
        let lists = [None, Some(frequency.0.round() as i64)]
            .map(|frequency| self.0.get(&(tx, rx, frequency)));
        let last = |list: &Vec<Sample>| {
            list[..list.partition_point(|sample| sample.since <= since)]
                .last()
                .copied()
        };
        let latest = lists
            .into_iter()
            .flatten()
            .filter_map(last)
            .max_by_key(|sample| sample.since);
        latest.or_else(|| {
            lists
                .into_iter()
                .flatten()
                .rev()
                .map(|list| list[0])
                .min_by_key(|sample| sample.since)
        })
    }
}
