//! Antenna heights for a link that the tide moves, after chapter 4 of M. Gutiérrez Gaitán,
//! *Real-Time Overwater Wireless Network Design*.

use std::ops::RangeInclusive;

use crate::propagation::{Channel, Model, Path};
use crate::units::{Db, Hertz, Metres};

/// Heights are tried this far apart, if that makes no more than [`MOST_HEIGHTS`].
const HEIGHT_STEP: f64 = 0.01;
const MOST_HEIGHTS: f64 = 2000.0;
/// How many states of the tide are averaged over. The loss is infinite in a null, so a coarse mean
/// picks the wrong height. All heights get the least number, and for the best heights it is doubled
/// until the answer settles.
const STATES: RangeInclusive<usize> = 512..=32_768;
const FINALISTS: usize = 40;
const SETTLED_DB: f64 = 0.002;

/// What a design minimises.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// The mean loss over the tide is minimised.
    MeanLoss,
    /// The outage is minimised, and then the mean loss among equals.
    Outage,
}

/// How some antennas do when the best of them is always chosen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Score {
    /// `None` if at times there is no path: an antenna is under water, or behind the terrain.
    pub mean_loss: Option<Db>,
    /// The share of the tide with no path, or more loss than the link can bear.
    pub outage: f64,
}

/// The problem of choosing the heights of the antennas at one end of a link.
pub struct Design<'a> {
    /// Gives the loss for an antenna's height and a state of the tide, from 0 (lowest) to 1
    /// (highest). Equal steps of the state take equal times.
    pub loss: &'a dyn Fn(Metres, f64) -> Option<Db>,
    /// The heights at which an antenna can be mounted.
    pub heights: RangeInclusive<Metres>,
    /// The greatest loss at which the link still works, if there is a limit.
    pub bearable: Option<Db>,
    pub goal: Goal,
}

impl Design<'_> {
    /// Scores antennas at these heights over the whole tide.
    pub fn score(&self, heights: &[Metres]) -> Score {
        self.score_beside(&self.least_losses(heights, *STATES.end()), None)
    }

    /// Returns each height that is tried, with its score together with the `existing` antennas.
    pub fn curve(&self, existing: &[Metres]) -> Vec<(Metres, Score)> {
        let low = self.heights.start().0;
        let high = self.heights.end().0;
        let steps = ((high - low) / HEIGHT_STEP - 1e-9).ceil().min(MOST_HEIGHTS);
        let heights = (0..=steps as usize)
            .map(|step| Metres(low + (high - low) * step as f64 / steps.max(1.0)));
        let losses = self.least_losses(existing, *STATES.start());
        heights
            .map(|height| (height, self.score_beside(&losses, Some(height))))
            .collect()
    }

    /// Returns the `existing` heights, followed by the best further ones until there are `count`.
    pub fn choose(&self, existing: &[Metres], count: usize) -> Vec<Metres> {
        let mut heights = existing.to_vec();
        while heights.len() < count {
            heights.push(self.best_beside(&heights));
        }
        heights
    }

    fn best_beside(&self, existing: &[Metres]) -> Metres {
        let mut candidates = self.curve(existing);
        let mut states = *STATES.start();
        self.rank(&mut candidates);
        candidates.truncate(FINALISTS);
        loop {
            let (last_height, last_score) = candidates[0];
            let losses = self.least_losses(existing, 2 * states);
            for (height, score) in candidates.iter_mut() {
                *score = self.score_beside(&losses, Some(*height));
            }
            self.rank(&mut candidates);
            states *= 2;
            let (height, score) = candidates[0];
            let moved = last_score
                .mean_loss
                .zip(score.mean_loss)
                .map_or(0.0, |(old, new)| (old - new).0.abs());
            let has_settled = height == last_height && moved < SETTLED_DB;
            if has_settled || states >= *STATES.end() {
                return height;
            }
        }
    }

    /// Sorts the best first. Candidates with equal scores keep their order.
    fn rank(&self, candidates: &mut [(Metres, Score)]) {
        let key = |score: &Score| {
            let loss = score.mean_loss.map_or(f64::INFINITY, |loss| loss.0);
            if self.goal == Goal::Outage {
                [score.outage, loss]
            } else {
                [loss, score.outage]
            }
        };
        candidates.sort_by(|one, other| {
            key(&one.1)
                .partial_cmp(&key(&other.1))
                .unwrap_or(std::cmp::Ordering::Equal)
        });
    }

    fn loss_in(&self, height: Metres, state: usize, states: usize) -> f64 {
        (self.loss)(height, (state as f64 + 0.5) / states as f64)
            .map_or(f64::INFINITY, |loss| loss.0)
    }

    fn least_losses(&self, heights: &[Metres], states: usize) -> Vec<f64> {
        let least = |state| {
            heights
                .iter()
                .map(|height| self.loss_in(*height, state, states))
                .fold(f64::INFINITY, f64::min)
        };
        (0..states).map(least).collect()
    }

    fn score_beside(&self, losses: &[f64], another: Option<Metres>) -> Score {
        let mut sum = 0.0;
        let mut out = 0;
        let states = losses.len();
        for (state, &loss) in losses.iter().enumerate() {
            let loss = another.map_or(loss, |height| loss.min(self.loss_in(height, state, states)));
            sum += loss;
            out += usize::from(loss > self.bearable.map_or(f64::MAX, |bearable| bearable.0));
        }
        Score {
            mean_loss: sum.is_finite().then_some(Db(sum / states as f64)),
            outage: out as f64 / states as f64,
        }
    }
}

/// The textbook's space diversity: the next antenna goes λ d / 4 h under one at `height`.
pub fn classical_spacing(frequency: Hertz, distance: Metres, height: Metres) -> Metres {
    Metres(0.25 * frequency.wavelength().0 * distance.0 / height.0)
}

/// The last of the fades that a boat passes on its way out, and the peak after it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LastLobe {
    /// The distance of the last fade.
    pub null: Metres,
    /// The distance of the last peak, which the thesis calls d_conv. The signal stays good from
    /// here to twice as far.
    pub peak: Metres,
}

/// Finds the last fade and peak. Returns `None` if the signal only falls with distance.
pub fn last_lobe(
    model: Model,
    channel: &Channel,
    tx_height: Metres,
    rx_height: Metres,
) -> Option<LastLobe> {
    // The last peak is within 4 h₁ h₂ / λ, where the detour is half a wavelength.
    let start = 8.0 * tx_height.0 * rx_height.0 / channel.frequency.wavelength().0;
    let inwards = (0..25_000).map(|step| Metres(start * 0.9998f64.powi(step)));
    let loss = |distance| {
        let path = Path {
            distance,
            tx_height,
            rx_height,
        };
        Some((distance, model.path_loss(channel, &path)?))
    };
    let losses: Vec<(Metres, Db)> = inwards.map_while(loss).collect();
    let mut pairs = losses.windows(2);
    let peak = pairs.find(|pair| pair[1].1 > pair[0].1)?[0].0;
    Some(LastLobe {
        null: pairs.find(|pair| pair[1].1 < pair[0].1)?[0].0,
        peak,
    })
}
