//! Where a tide comes from: a bundled station, a file of constituents, or a file of levels.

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

/// What the user says of a file that leaves it open.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    /// In metres.
    pub unit: Option<f64>,
    pub zone: Option<Tz>,
    /// The name of the column of levels.
    pub column: Option<String>,
}

pub enum File {
    Constituents(Gauge),
    Levels(Record),
}

impl File {
    /// Its kind is known by its content.
    pub fn parse(source: &Source, hints: &Hints) -> Result<Self> {
        match levels::read(source, hints) {
            Some(record) if !table::is_one(source) => record.map(Self::Levels),
            _ => Gauge::parse(source, hints.unit).map(Self::Constituents),
        }
    }
}
