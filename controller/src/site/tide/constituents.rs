//! Reads a file of tidal constituents, which may be JSON or a table.

use super::gauge::Gauge;
use super::{json, table};
use crate::support::problem::{Problem, Result, Source};

/// Unknown constituents that add up to at most this many metres are left out, with a note.
const NEGLIGIBLE: f64 = 0.05;

impl Gauge {
    /// Reads a file of constituents: a table like those on NOAA's station pages, NOAA's JSON, a
    /// station of the tide database, or a file that `tidelab tide fit` wrote.
    ///
    /// `unit` is the length of the file's unit in metres, such as 0.3048 for feet. It is used only
    /// if the file names no unit.
    ///
    /// # Errors
    ///
    /// Fails if the file is damaged, if it has no constituents, or if the amplitudes of
    /// constituents that tidelab does not know add up to over 5 cm.
    pub fn parse(source: &Source, unit: Option<f64>) -> Result<Self> {
        let name = &source.name;
        let is_json = source.text.trim_start().starts_with(['{', '[']);
        let mut gauge = if is_json {
            json::parse(source, unit)?
        } else {
            table::parse(source, unit)?
        };
        if gauge
            .harmonics
            .iter()
            .all(|harmonic| harmonic.amplitude.0 == 0.0)
        {
            let fix = "a subordinate station has none; take the file of a harmonic station nearby";
            return Err(Problem::new(format!("{name} holds no tidal constituents")).fix(fix));
        }
        if !gauge.unknown.is_empty() {
            let names = gauge.unknown.iter().take(12).map(|(name, _)| name.as_str());
            let names = names.collect::<Vec<_>>().join(", ");
            let total: f64 = gauge.unknown.iter().map(|(_, amplitude)| amplitude).sum();
            let note = format!(
                "{name}: without the unknown constituents {names}, \
                 levels are up to {total:.3} m off"
            );
            if total > NEGLIGIBLE {
                return Err(Problem::new(note)
                    .fix("correct their names to NOAA's, or delete them to accept that"));
            }
            gauge.notes.push(note);
        }
        Ok(gauge)
    }
}
