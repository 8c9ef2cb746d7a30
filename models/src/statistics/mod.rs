//! How far readings lie from a prediction, when a radio loses the weak ones or clips.
//!
//! Readings are taken as normal about the prediction plus an offset. Of a packet that is lost or
//! clipped, only a bound is known (Tobin's model), and some are lost whatever their strength.

mod samples;

use std::f64::consts::{SQRT_2, TAU};

pub(crate) use self::samples::student;
pub use self::samples::{BoxPlot, mean_with_margin};

/// The standard deviation that rounding to whole decibels causes. As a lower bound, it keeps the
/// likelihood of a perfect fit finite.
const LEAST_DEVIATION: f64 = 0.29;
const MOST_ROUNDS: usize = 200;

/// Packets with one prediction. All levels are in dBm.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Cell {
    /// How many readings it has, with their sum and the sum of their squares.
    pub count: f64,
    pub sum: f64,
    pub squares: f64,
    pub lost: f64,
    /// Readings at the bottom and at the top of the radio's scale.
    pub clipped: [f64; 2],
}

/// The range of powers that a radio can report, in dBm.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Scale {
    /// A packet that is lost for its weakness, or clipped at the bottom, is under this.
    pub floor: f64,
    /// One that is clipped at the top is over this.
    pub ceiling: f64,
}

/// How readings lie about their predictions. The offset and the deviation are in decibels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Spread {
    pub offset: f64,
    pub deviation: f64,
    /// The share of packets that is lost whatever their strength.
    pub chance_loss: f64,
    /// The negative log-likelihood, less a constant.
    pub cost: f64,
}

impl Cell {
    /// Adds a reading with the weight `times`.
    pub fn add_reading(&mut self, reading: f64, times: f64) {
        self.count += times;
        self.sum += times * reading;
        self.squares += times * reading * reading;
    }

    /// The sum of its readings' squared distances from `level`.
    pub fn squares_about(&self, level: f64) -> f64 {
        (self.squares - 2.0 * level * self.sum + self.count * level * level).max(0.0)
    }
}

/// The chance that a standard normal value is under `z`.
pub fn normal_below(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

/// Returns the logarithm of [`normal_below`], and the negated mean of the values under `z`. Far out
/// in the tail, both come from their asymptotic series.
pub(crate) fn tail(z: f64) -> (f64, f64) {
    if z < -25.0 {
        return (-z * z / 2.0 - (-z * TAU.sqrt()).ln(), -z - 1.0 / z);
    }
    let below = normal_below(z);
    (below.ln(), (-z * z / 2.0).exp() / TAU.sqrt() / below)
}

/// The likeliest spread, by expectation and maximisation, of cells that each come with their
/// prediction. It stops once a round gains less than `settled`. `None` if there is no reading.
pub fn spread(cells: &[(f64, Cell)], scale: Scale, settled: f64) -> Option<Spread> {
    let add = |sums: [f64; 3], (predicted, cell): &(f64, Cell)| {
        [
            sums[0] + cell.count,
            sums[1] + cell.sum - cell.count * predicted,
            sums[2] + cell.squares_about(*predicted),
        ]
    };
    let read = Some(cells.iter().fold([0.0; 3], add)).filter(|read| read[0] > 0.0)?;
    let bounded: Vec<_> = cells
        .iter()
        .filter(|(_, cell)| cell.lost + cell.clipped[0] + cell.clipped[1] > 0.0)
        .collect();
    let lost: f64 = bounded.iter().map(|(_, cell)| cell.lost).sum();
    let heard = read[0]
        + bounded
            .iter()
            .map(|(_, cell)| cell.clipped[0] + cell.clipped[1])
            .sum::<f64>();
    let mut sums = read;
    let mut by_chance = lost / 2.0;
    let mut last = None::<Spread>;
    for _ in 0..MOST_ROUNDS {
        let offset = sums[1] / sums[0];
        let deviation = (sums[2] / sums[0] - offset * offset)
            .max(LEAST_DEVIATION.powi(2))
            .sqrt();
        let chance_loss = if lost > 0.0 {
            (by_chance / (by_chance + heard)).max(1e-9)
        } else {
            0.0
        };
        let squares = read[2] - 2.0 * offset * read[1] + read[0] * offset * offset;
        let cost = read[0] * deviation.ln() + squares / (2.0 * deviation * deviation)
            - heard * (1.0 - chance_loss).ln();
        let mut round = Round {
            spread: Spread {
                offset,
                deviation,
                chance_loss,
                cost,
            },
            sums: read,
            by_chance: 0.0,
        };
        for (predicted, cell) in &bounded {
            round.add_bounded(*predicted, cell, scale);
        }
        sums = round.sums;
        by_chance = round.by_chance;
        let gain = last
            .replace(round.spread)
            .map(|last| last.cost - round.spread.cost);
        if bounded.is_empty() || gain.is_some_and(|gain| gain < settled) {
            break;
        }
    }
    last
}

/// One expectation step of [`spread`], which fills in the packets of which only a bound is known.
struct Round {
    /// The current estimate. Its cost grows as cells are added.
    spread: Spread,
    /// The count, the sum and the sum of squares of the errors, both read and filled in.
    sums: [f64; 3],
    /// The expected number of packets that were lost whatever their strength.
    by_chance: f64,
}

impl Round {
    /// Adds the lost and the clipped packets of one cell.
    #[inline]
    fn add_bounded(&mut self, predicted: f64, cell: &Cell, scale: Scale) {
        let Spread {
            offset,
            deviation,
            chance_loss,
            ..
        } = self.spread;
        let z = (scale.floor - predicted - offset) / deviation;
        let (log_under, ratio) = tail(z);
        let chance_of_loss = chance_loss + (1.0 - chance_loss) * log_under.exp();
        let mut weak = 0.0;
        let mut log_lost = 0.0;
        if cell.lost > 0.0 {
            weak = cell.lost * log_under.exp() / chance_of_loss;
            log_lost = cell.lost * chance_of_loss.ln();
        }
        self.impute(weak + cell.clipped[0], -1.0, z, ratio);
        self.spread.cost -= cell.clipped[0] * log_under + log_lost;
        self.by_chance += cell.lost - weak;
        if cell.clipped[1] > 0.0 {
            let z = (predicted + offset - scale.ceiling) / deviation;
            let (log_over, ratio) = tail(z);
            self.impute(cell.clipped[1], 1.0, z, ratio);
            self.spread.cost -= cell.clipped[1] * log_over;
        }
    }

    /// Adds the expected errors of `count` packets beyond a bound. `side` is -1 under the bound and
    /// 1 over it, and `ratio` is the second value of [`tail`] at `z`.
    #[inline]
    fn impute(&mut self, count: f64, side: f64, z: f64, ratio: f64) {
        let Spread {
            offset, deviation, ..
        } = self.spread;
        let mean = side * deviation * ratio;
        let square = deviation * deviation * (1.0 - z * ratio);
        self.sums[0] += count;
        self.sums[1] += count * (offset + mean);
        self.sums[2] += count * (offset * offset + 2.0 * offset * mean + square);
    }
}
