//! Turns agents' stamps into UTC, from samples of their monotonic clocks.
//!
//! An agent's own idea of the date is stored and never used: it may be years off, and may step.

use std::collections::HashMap;

use rusqlite::{Connection, params};
use tidelab_agent::estimate::{Estimate, Sample};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Stamp;
use tidelab_sim::SIMULATED_BOOT;

use super::reader::all;

/// A corrected time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment {
    pub time: UtcTime,
    /// `None` if nothing bounds the error.
    pub uncertainty_us: Option<i64>,
}

impl Moment {
    /// Some time in the `micros` before this.
    pub fn within_last(self, micros: i64) -> Self {
        let uncertainty_us = self.uncertainty_us.map(|doubt| doubt.saturating_add(micros / 2));
        Self { time: self.time.offset(-micros / 2), uncertainty_us }
    }
}

/// By agent and boot.
#[derive(Default)]
pub struct Clocks(HashMap<(usize, u64), Estimate>);

impl Clocks {
    pub fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let mut clocks = Self::default();
        let query = "SELECT agent, boot, monotonic_us, time_us, uncertainty_us FROM clock_samples";
        for row in all(connection, query, [], |row| row.try_into())? {
            let (agent, boot, remote, local, uncertainty): (u32, i64, _, _, _) = row;
            clocks.0.entry((agent as usize, boot as u64)).or_default().add(Sample { remote, local, uncertainty });
        }
        Ok(clocks)
    }

    pub fn add(&mut self, connection: &Connection, agent: usize, boot: u64, sample: Sample) -> rusqlite::Result<()> {
        let row = params![agent as u32, boot as i64, sample.remote, sample.local, sample.uncertainty];
        connection.prepare_cached("INSERT INTO clock_samples VALUES (?, ?, ?, ?, ?)")?.execute(row)?;
        self.0.entry((agent, boot)).or_default().add(sample);
        Ok(())
    }

    /// `None` for a boot whose clock was never compared with anything.
    pub fn correct(&self, agent: usize, stamp: &Stamp) -> Option<Moment> {
        if stamp.boot == SIMULATED_BOOT {
            return Some(Moment { time: UtcTime(stamp.monotonic_us), uncertainty_us: Some(0) });
        }
        let reading = self.0.get(&(agent, stamp.boot))?.read(stamp.monotonic_us)?;
        Some(Moment { time: UtcTime(reading.local), uncertainty_us: Some(reading.uncertainty) })
    }
}
