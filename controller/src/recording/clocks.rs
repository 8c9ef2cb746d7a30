//! Turns agents' stamps into UTC, from samples of their monotonic clocks.
//!
//! An agent's own idea of the date is stored and never used: it may be years off, and may step.

use foldhash::HashMap;
use rusqlite::{Connection, params};
use tidelab_agent::estimate::{Estimate, Sample};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Anchor, Stamp};
use tidelab_sim::SIMULATED_BOOT;

use super::sql::all;
use super::{ClockSample, Reference};

/// A time in UTC, corrected from an agent's clock, with its uncertainty.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment {
    pub time: UtcTime,
    /// How far the time may be off either way, or `None` if nothing bounds the error.
    pub uncertainty_us: Option<i64>,
}

impl Moment {
    /// Returns the time of something that happened at most `micros` before this.
    pub fn within_last(self, micros: i64) -> Self {
        let uncertainty_us = self
            .uncertainty_us
            .map(|uncertainty| uncertainty.saturating_add(micros / 2));
        Self {
            time: self.time.offset(-micros / 2),
            uncertainty_us,
        }
    }
}

/// An estimate of each agent's monotonic clock against UTC, for each boot of its machine.
#[derive(Default)]
pub struct Clocks(HashMap<(usize, u64), Estimate>);

impl ClockSample {
    /// Creates the sample that an agent took itself, and reported as an anchor.
    pub fn of_anchor(agent: usize, anchor: &Anchor) -> Self {
        let sample = Sample {
            remote: anchor.monotonic_us,
            local: anchor.utc_us,
            uncertainty: anchor.uncertainty_us,
        };
        let reference = if anchor.from_gps {
            Reference::Gps
        } else {
            Reference::Controller
        };
        Self {
            agent,
            boot: anchor.boot,
            sample,
            reference,
            wall_us: None,
        }
    }
}

/// Reads all clock samples, by agent and then in order of time.
pub fn samples(connection: &Connection) -> rusqlite::Result<Vec<ClockSample>> {
    let query = "SELECT * FROM clock_samples ORDER BY agent, time_us";
    all(connection, query, [], |row| {
        Ok(ClockSample {
            agent: row.get::<_, u32>(0)? as usize,
            boot: row.get::<_, i64>(1)? as u64,
            sample: Sample {
                remote: row.get(2)?,
                local: row.get(3)?,
                uncertainty: row.get(4)?,
            },
            reference: row.get(5)?,
            wall_us: row.get(6)?,
        })
    })
}

impl Clocks {
    /// Estimates the clocks from their samples.
    pub fn new(samples: &[ClockSample]) -> Self {
        let mut clocks = Self::default();
        for known in samples {
            let estimate = clocks.0.entry((known.agent, known.boot)).or_default();
            estimate.add(known.sample);
        }
        clocks
    }

    /// Stores a sample, and takes it into its clock's estimate.
    pub(super) fn add(
        &mut self,
        connection: &Connection,
        new: ClockSample,
    ) -> rusqlite::Result<()> {
        let ClockSample {
            agent,
            boot,
            sample,
            reference,
            wall_us,
        } = new;
        let row = params![
            agent as u32,
            boot as i64,
            sample.remote,
            sample.local,
            sample.uncertainty,
            reference,
            wall_us
        ];
        let statement =
            "INSERT INTO clock_samples VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        let is_new = connection.prepare_cached(statement)?.execute(row)? == 1;
        if is_new || !self.0.contains_key(&(agent, boot)) {
            self.0.entry((agent, boot)).or_default().add(sample);
        }
        Ok(())
    }

    /// How much a boot's clock gains on UTC in each second. `None` until the samples tell.
    pub fn drift(&self, agent: usize, boot: u64) -> Option<f64> {
        self.0.get(&(agent, boot))?.drift().map(|(drift, _)| -drift)
    }

    /// Whether this boot's stamps can be turned into UTC.
    pub(super) fn knows(&self, agent: usize, boot: u64) -> bool {
        boot == SIMULATED_BOOT || self.0.contains_key(&(agent, boot))
    }

    /// Turns a stamp into UTC. Returns `None` for a boot whose clock was never compared with
    /// anything.
    pub(super) fn correct(&self, agent: usize, stamp: &Stamp) -> Option<Moment> {
        if stamp.boot == SIMULATED_BOOT {
            return Some(Moment {
                time: UtcTime(stamp.monotonic_us),
                uncertainty_us: Some(0),
            });
        }
        let reading = self.0.get(&(agent, stamp.boot))?.read(stamp.monotonic_us)?;
        Some(Moment {
            time: UtcTime(reading.local),
            uncertainty_us: Some(reading.uncertainty),
        })
    }
}
