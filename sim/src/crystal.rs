//! A node's clock, which starts at its boot and runs a little fast or slow.

use rand::{Rng, RngExt};
use tidelab_models::time::{NodeTime, UtcTime};

/// The relative error of an ordinary watch crystal.
const TOLERANCE: f64 = 20e-6;

#[derive(Debug, Clone, Copy)]
pub struct Crystal {
    boot: UtcTime,
    rate: f64,
}

impl Crystal {
    pub fn new(boot: UtcTime, random: &mut impl Rng) -> Self {
        Self {
            boot,
            rate: 1.0 + random.random_range(-TOLERANCE..TOLERANCE),
        }
    }

    /// Scales the crystal's error to another tolerance. It is for a crystal that has only just
    /// started.
    pub fn within(self, ppm: f64) -> Self {
        Self {
            rate: 1.0 + (self.rate - 1.0) * ppm * 1e-6 / TOLERANCE,
            ..self
        }
    }

    pub fn read(&self, time: UtcTime) -> NodeTime {
        NodeTime((time.micros_since(self.boot) as f64 * self.rate) as i64)
    }

    /// A moment at which the clock has just reached `reading`.
    pub fn when(&self, reading: NodeTime) -> UtcTime {
        self.boot
            .offset(((reading.0 as f64 / self.rate) as i64).saturating_add(2))
    }
}
