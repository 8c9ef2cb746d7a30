//! One gauge's constituents and datums, from a file or from the bundled table.

use tidelab_models::tide::{Constituent, Harmonic, Offsets, Tide};
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::conventions::Convention;
use super::{json, table};
use crate::support::problem::{Problem, Result, Source, suggest};

/// No constituent anywhere comes near this. The Bay of Fundy's M2 is under 6 m.
const LARGEST_AMPLITUDE: f64 = 10.0;
/// Unknown constituents that add up to less than this are left out with a note.
const NEGLIGIBLE: f64 = 0.05;
const LUNAR_MONTH_US: i64 = 2_551_443_000_000;

/// What a file says of one tide gauge.
#[derive(Debug, Default)]
pub struct Gauge {
    pub(super) harmonics: Vec<Harmonic>,
    pub(super) convention: Convention,
    /// For a subordinate station, whose harmonics are its reference's.
    pub(super) offsets: Option<Offsets>,
    /// Each datum's height above mean sea level.
    pub(super) datums: Vec<(String, Metres)>,
    /// Constituents that we cannot predict, with their amplitudes.
    pub(super) unknown: Vec<(String, f64)>,
    /// Which bundled station it is, with its credit.
    pub origin: Option<String>,
    /// What was assumed or left out.
    pub notes: Vec<String>,
}

impl Gauge {
    /// `unit` is in metres, and holds where the file names none.
    pub fn parse(source: &Source, unit: Option<f64>) -> Result<Self> {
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
            return Err(
                Problem::new(format!("{} holds no tidal constituents", source.name)).fix(fix),
            );
        }
        if !gauge.unknown.is_empty() {
            let names: Vec<&str> = gauge
                .unknown
                .iter()
                .take(12)
                .map(|(name, _)| name.as_str())
                .collect();
            let total: f64 = gauge.unknown.iter().map(|(_, amplitude)| amplitude).sum();
            let (name, names) = (&source.name, names.join(", "));
            let note = format!(
                "{name}: without the unknown constituents {names}, levels are up to {total:.3} m off"
            );
            if total > NEGLIGIBLE {
                return Err(Problem::new(note)
                    .fix("correct their names to NOAA's, or delete them to accept that"));
            }
            gauge.notes.push(note);
        }
        Ok(gauge)
    }

    pub fn tide(&self) -> Tide {
        let tide = Tide::with_corrections(self.harmonics.clone(), self.convention.corrections());
        self.offsets.into_iter().fold(tide, Tide::subordinate)
    }

    /// The sum of the amplitudes that have a period of a day or less, in metres.
    pub(super) fn daily_amplitudes(&self) -> f64 {
        self.harmonics
            .iter()
            .filter(|harmonic| harmonic.constituent.speed() > 10.0)
            .map(|harmonic| harmonic.amplitude.0)
            .sum()
    }

    /// From mean low water to mean high water.
    pub fn mean_range(&self) -> Option<Metres> {
        self.offsets
            .map(|offsets| offsets.mean_range())
            .or_else(|| Some(self.datum("MHW").ok()? - self.datum("MLW").ok()?))
    }

    /// Mean low and mean high water: its datums, or else the means over some month.
    pub(super) fn mean_waters(&self) -> [Metres; 2] {
        [("MLW", false), ("MHW", true)].map(|(name, is_high)| {
            self.datum(name).unwrap_or_else(|_| {
                let mut extremes = self.tide().extremes(UtcTime(0)..=UtcTime(LUNAR_MONTH_US));
                extremes.retain(|extreme| extreme.is_high == is_high);
                Metres(
                    extremes.iter().map(|extreme| extreme.level.0).sum::<f64>()
                        / extremes.len().max(1) as f64,
                )
            })
        })
    }

    /// Each datum, with its height above mean sea level.
    pub(crate) fn datums(&self) -> &[(String, Metres)] {
        &self.datums
    }

    /// A datum's height above mean sea level.
    pub fn datum(&self, name: &str) -> Result<Metres, String> {
        let known = || {
            self.datums
                .iter()
                .map(|(name, height)| (name.as_str(), *height))
                .chain([("MSL", Metres(0.0))])
        };
        let found = known().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found
            .map(|(_, height)| height)
            .ok_or_else(|| match self.datums.is_empty() {
                true => {
                    "it gives no datums; leave out --datum for levels above mean sea level".into()
                }
                false => format!(
                    "it has no datum {name}; {}",
                    suggest(name, known().map(|(name, _)| name))
                ),
            })
    }

    /// `amplitude` is in metres; `phase` and `speed` are in degrees, and degrees an hour.
    pub(super) fn add(
        &mut self,
        name: &str,
        amplitude: f64,
        phase: f64,
        speed: Option<f64>,
    ) -> Result<(), String> {
        if !(0.0..=LARGEST_AMPLITUDE).contains(&amplitude) {
            return Err(format!(
                "{name} has an amplitude of {amplitude} m, which no tide has; check the unit"
            ));
        }
        if phase.abs() > 720.0 {
            return Err(format!(
                "{name} has a phase of {phase}; give it in degrees, from 0 to 360"
            ));
        }
        let Some(phase) = self.convention.shift(name).map(|shift| phase + shift) else {
            return Ok(());
        };
        let Some(constituent) = Constituent::named(name) else {
            self.unknown
                .extend((amplitude > 0.0).then(|| (name.into(), amplitude)));
            return Ok(());
        };
        // NOAA's own speed for M1 is 0.005 off the one that it predicts with.
        if let Some(speed) =
            speed.filter(|speed| amplitude > 0.0 && (speed - constituent.speed()).abs() > 0.01)
        {
            let known = constituent.speed();
            return Err(format!(
                "{name} has a speed of {speed}, not {known:.4} degrees an hour; check the columns"
            ));
        }
        if self
            .harmonics
            .iter()
            .any(|harmonic| harmonic.constituent == constituent)
        {
            return Err(format!("{name} comes twice; keep one station in a file"));
        }
        self.harmonics.push(Harmonic {
            constituent,
            amplitude: Metres(amplitude),
            phase,
        });
        Ok(())
    }
}
