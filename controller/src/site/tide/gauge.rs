//! One gauge's constituents and datums, from a file or from the bundled table.

use tidelab_models::tide::{Constituent, Harmonic, Offsets, Tide};
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::conventions::Convention;
use crate::support::problem::suggest;

/// No real amplitude comes near this many metres. The Bay of Fundy's M2 is under 6 m.
const LARGEST_AMPLITUDE: f64 = 10.0;

const LUNAR_MONTH_US: i64 = 2_551_443_000_000;

/// The harmonic constituents and the datums of one tide gauge. Get one from a file with
/// [`Gauge::parse`], or from a bundled station with
/// [`Table::gauge`](super::stations::Table::gauge). Then [`Gauge::tide`] predicts its water levels.
#[derive(Debug, Default)]
pub struct Gauge {
    pub(super) harmonics: Vec<Harmonic>,
    pub(super) convention: Convention,
    /// The offsets of a subordinate station. Its harmonics are those of its reference station.
    pub(super) offsets: Option<Offsets>,
    /// Each datum's height above mean sea level.
    pub(super) datums: Vec<(String, Metres)>,
    /// Constituents that we cannot predict, with their amplitudes.
    pub(super) unknown: Vec<(String, f64)>,
    /// For a bundled station, a sentence that names it and credits the source of its data.
    pub origin: Option<String>,
    /// Warnings for the user, and notes on what was assumed or left out.
    pub notes: Vec<String>,
}

impl Gauge {
    /// Returns the tide that the constituents predict. Its levels are above mean sea level.
    pub fn tide(&self) -> Tide {
        let tide = Tide::with_corrections(self.harmonics.clone(), self.convention.corrections());
        match self.offsets {
            Some(offsets) => tide.subordinate(offsets),
            None => tide,
        }
    }

    /// The sum of the amplitudes that have a period of a day or less, in metres.
    pub(super) fn daily_amplitudes(&self) -> f64 {
        self.harmonics
            .iter()
            .filter(|harmonic| harmonic.constituent.speed() > 10.0)
            .map(|harmonic| harmonic.amplitude.0)
            .sum()
    }

    /// Returns the height from mean low water to mean high water, if the gauge's data give it.
    pub fn mean_range(&self) -> Option<Metres> {
        self.offsets
            .map(|offsets| offsets.mean_range())
            .or_else(|| Some(self.datum("MHW").ok()? - self.datum("MLW").ok()?))
    }

    /// Returns mean low water and mean high water. They are the gauge's datums if it has them, and
    /// otherwise the means over one predicted month.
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

    /// Returns the height of a datum, such as `MLLW`, above mean sea level. The name may be in any
    /// case. If the gauge has no such datum, the error is a message for the user.
    pub fn datum(&self, name: &str) -> Result<Metres, String> {
        let known = || {
            self.datums
                .iter()
                .map(|(name, height)| (name.as_str(), *height))
                .chain([("MSL", Metres(0.0))])
        };
        let found = known().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, height)| height).ok_or_else(|| {
            if self.datums.is_empty() {
                return "it gives no datums; leave out --datum for levels above mean sea level"
                    .into();
            }
            let fix = suggest(name, known().map(|(name, _)| name));
            format!("it has no datum {name}; {fix}")
        })
    }

    /// Adds a constituent. `amplitude` is in metres, `phase` in degrees, and `speed` in degrees an
    /// hour.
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
