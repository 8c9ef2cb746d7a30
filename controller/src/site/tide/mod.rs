//! Where a tide comes from: a bundled station, a file of constituents, or a file of levels.

mod constituents;
mod conventions;
mod gauge;
mod json;
pub mod levels;
pub mod stations;
mod table;

use chrono_tz::Tz;

pub use self::gauge::Gauge;
pub use self::json::write_fit;
use self::levels::Record;
use crate::support::problem::{Result, Source};

/// What the user says of a tide file, for use where the file itself does not say it.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    /// The length of the file's unit, in metres.
    pub unit: Option<f64>,
    /// The zone of the file's times.
    pub zone: Option<Tz>,
    /// The name of the column of levels.
    pub column: Option<String>,
}

/// The content of a tide file.
pub enum File {
    /// Harmonic constituents, from which levels are predicted.
    Constituents(Gauge),
    /// Water levels over time.
    Levels(Record),
}

impl File {
    /// Reads a tide file. Its content tells which kind it is.
    pub fn parse(source: &Source, hints: &Hints) -> Result<Self> {
        match levels::read(source, hints) {
            Some(record) if !table::is_one(source) => record.map(Self::Levels),
            _ => Gauge::parse(source, hints.unit).map(Self::Constituents),
        }
    }
}
