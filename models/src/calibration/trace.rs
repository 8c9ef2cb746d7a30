//! One link's samples, and the signal that a guess at the site predicts for each of them.

use std::cell::RefCell;
use std::rc::Rc;

use super::data::{LinkData, Sample, Site};
use crate::propagation::Model;
use crate::scene::{Mount, Water};
use crate::tide::Tide;
use crate::time::UtcTime;
use crate::units::{Db, Metres};

/// The loss beyond that of free space where a guess leaves no path at all.
const NO_PATH: Db = Db(40.0);
/// A small change of a guess that moves a prediction by more than this has opened or closed a path.
const JUMP_DB: f64 = 3.0;

/// The figures that decide one link's prediction. The constants below name its places.
pub type Guess = [f64; 5];
/// The errors of the two heights, in metres.
pub const TX_HEIGHT: usize = 0;
pub const RX_HEIGHT: usize = 1;
/// The tide's lag, in minutes.
pub const LAG: usize = 2;
/// The share of the model's reflected field that is seen.
pub const REFLECTION: usize = 3;
/// What the weather adds to the level, in metres.
pub const SURGE: usize = 4;
/// The change of each figure over which a slope is taken.
const NUDGES: Guess = [1e-3, 1e-3, 0.1, 1e-3, 1e-3];

/// One link's samples, with a cache of what was last predicted for them.
#[derive(Clone)]
pub struct Trace<'a> {
    pub ends: [usize; 2],
    pub samples: Vec<Sample<'a>>,
    /// The block of time that each sample lies in.
    pub blocks: Vec<usize>,
    /// How many samples count as one, since their errors go together.
    pub redundancy: f64,
    tide: Option<&'a Tide>,
    measured_at: [Option<UtcTime>; 2],
    last_levels: Memo<f64>,
    last_signals: Memo<(Model, Guess)>,
}

/// Keeps the values that were last computed, with what they were computed for.
#[derive(Clone)]
struct Memo<Key>(RefCell<Option<(Key, Rc<[f64]>)>>);

impl<Key: PartialEq> Memo<Key> {
    fn new() -> Self {
        Self(RefCell::new(None))
    }

    fn get(&self, key: Key, compute: impl FnOnce() -> Rc<[f64]>) -> Rc<[f64]> {
        let mut kept = self.0.borrow_mut();
        kept.take_if(|(known, _)| *known != key);
        kept.get_or_insert_with(|| (key, compute())).1.clone()
    }
}

fn earlier(time: UtcTime, minutes: f64) -> UtcTime {
    time.offset((minutes * -60e6) as i64)
}

impl<'a> Trace<'a> {
    pub fn new(site: &Site<'a>, link: &LinkData<'a>, blocks: Vec<usize>) -> Self {
        Self {
            ends: link.ends,
            samples: link.samples.clone(),
            blocks,
            redundancy: 1.0,
            tide: site.tide,
            measured_at: link.ends.map(|node| site.masts[node].measured_at),
            last_levels: Memo::new(),
            last_signals: Memo::new(),
        }
    }

    /// Keeps only the samples that `keep` accepts. It is given each sample's index and the sample.
    pub fn filtered(&self, keep: impl Fn(usize, &Sample) -> bool) -> Self {
        let places = (0..self.samples.len()).filter(|&place| keep(place, &self.samples[place]));
        let (samples, blocks) = places
            .map(|place| (self.samples[place], self.blocks[place]))
            .unzip();
        Self {
            samples,
            blocks,
            last_levels: Memo::new(),
            last_signals: Memo::new(),
            ..*self
        }
    }

    /// Leaves out the samples that a lag moves beyond the tide's table.
    pub fn within_tide(&self, lag: f64) -> Self {
        let is_known = |time| {
            self.tide
                .is_none_or(|tide| tide.known_level(earlier(time, lag)).is_some())
        };
        self.filtered(|_, sample| !sample.hop.is_tidal() || sample.time.is_none_or(is_known))
    }

    pub fn readings(&self) -> impl Iterator<Item = f64> {
        self.samples.iter().filter_map(Sample::reading)
    }

    /// Whether the sender (0) or the receiver (1) stands on land.
    pub fn is_fixed(&self, end: usize) -> bool {
        self.samples
            .iter()
            .any(|sample| matches!(sample.hop.mounts[end], Some(Mount::Fixed(_))))
    }

    pub fn is_tidal(&self) -> bool {
        self.tide.is_some() && self.samples.iter().any(|sample| sample.hop.is_tidal())
    }

    fn level(&self, time: Option<UtcTime>, lag: f64) -> f64 {
        self.tide
            .zip(time)
            .map_or(0.0, |(tide, time)| tide.level(earlier(time, lag)).0)
    }

    /// The water level at each sample, in metres.
    pub fn levels(&self, lag: f64) -> Rc<[f64]> {
        self.last_levels.get(lag, || {
            self.samples
                .iter()
                .map(|sample| self.level(sample.time, lag))
                .collect()
        })
    }

    /// The signal of each sample in dBm, with no offset.
    pub fn signals(&self, model: Model, guess: Guess) -> Rc<[f64]> {
        self.last_signals
            .get((model, guess), || self.predict(model, guess).into())
    }

    /// How each sample's signal changes with one figure of the guess.
    pub fn slopes(&self, model: Model, guess: Guess, figure: usize) -> Vec<f64> {
        let here = self.signals(model, guess);
        let mut nudged = guess;
        nudged[figure] += NUDGES[figure];
        let slope = |(there, here): (f64, &f64)| match there - here {
            change if change.abs() < JUMP_DB => change / NUDGES[figure],
            _ => 0.0,
        };
        self.predict(model, nudged)
            .into_iter()
            .zip(here.iter())
            .map(slope)
            .collect()
    }

    fn predict(&self, model: Model, guess: Guess) -> Vec<f64> {
        let lag = guess[LAG];
        let height_errors = [TX_HEIGHT, RX_HEIGHT].map(|end| {
            let measured_at = self.measured_at[end];
            Metres(guess[end] + self.level(measured_at, lag) - self.level(measured_at, 0.0))
        });
        let signal = |(sample, level): (&Sample, &f64)| {
            let mut hop = sample.hop.with_reflection_share(guess[REFLECTION]);
            for (mount, error) in hop.mounts.iter_mut().zip(height_errors) {
                if let Some(Mount::Fixed(height)) = mount {
                    *height = *height + error;
                }
            }
            let time = sample.time.map(|time| earlier(time, lag));
            let water = Water {
                level: Metres(level + guess[SURGE]),
                time,
            };
            let loss = hop
                .loss(model, water)
                .or_else(|| Some(hop.loss(Model::FreeSpace, water)? + NO_PATH));
            (sample.budget - loss.unwrap_or_default()).0
        };
        self.samples
            .iter()
            .zip(self.levels(lag).iter())
            .map(signal)
            .collect()
    }
}
