//! Turns agents' stamps into UTC, from samples of their monotonic clocks.
//!
//! An agent's own idea of the date is stored and never used: it may be years off, and may step.

use foldhash::HashMap;
use rusqlite::{Connection, params};
use tidelab_agent::estimate::{Estimate, Sample};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Anchor, Stamp};
use tidelab_sim::SIMULATED_BOOT;

use super::reader::all;
use super::{ClockSample, Reference};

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
        let uncertainty_us = self
            .uncertainty_us
            .map(|doubt| doubt.saturating_add(micros / 2));
        Self {
            time: self.time.offset(-micros / 2),
            uncertainty_us,
        }
    }
}

/// By agent and boot.
#[derive(Default)]
pub struct Clocks(HashMap<(usize, u64), Estimate>);

impl ClockSample {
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

/// By agent, and then in order of time.
pub fn samples(connection: &Connection) -> rusqlite::Result<Vec<ClockSample>> {
    all(
        connection,
        "SELECT * FROM clock_samples ORDER BY agent, time_us",
        [],
        |row| {
            let (agent, boot, remote, local, uncertainty, reference, wall_us): (
                u32,
                i64,
                _,
                _,
                _,
                _,
                _,
            ) = row.try_into()?;
            let sample = Sample {
                remote,
                local,
                uncertainty,
            };
            Ok(ClockSample {
                agent: agent as usize,
                boot: boot as u64,
                sample,
                reference,
                wall_us,
            })
        },
    )
}

impl Clocks {
    pub fn new(samples: &[ClockSample]) -> Self {
        let mut clocks = Self::default();
        samples.iter().for_each(|known| {
            clocks
                .0
                .entry((known.agent, known.boot))
                .or_default()
                .add(known.sample)
        });
        clocks
    }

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
        if connection.prepare_cached(statement)?.execute(row)? == 1
            || !self.0.contains_key(&(agent, boot))
        {
            self.0.entry((agent, boot)).or_default().add(sample);
        }
        Ok(())
    }

    /// How much a boot's clock gains on UTC in each second. `None` until the samples tell.
    pub fn drift(&self, agent: usize, boot: u64) -> Option<f64> {
        self.0.get(&(agent, boot))?.drift().map(|(drift, _)| -drift)
    }

    pub(super) fn knows(&self, agent: usize, boot: u64) -> bool {
        boot == SIMULATED_BOOT || self.0.contains_key(&(agent, boot))
    }

    /// `None` for a boot whose clock was never compared with anything.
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
