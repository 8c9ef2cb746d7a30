//! Says in plain words whether any model explains a link.

use super::fades::WrongDepth;
use super::scores::{LOG_DISTANCE, Score};
use crate::support::mean::Mean;

/// A model that is further off than this, in dB RMS, does not describe a link.
pub const POOR_FIT: f64 = 6.0;
/// Radios and antennas differ from their data sheets by this much.
const USUAL_OFFSET: f64 = 3.0;
/// A signal counts as constant if its slow changes have a smaller standard deviation than this.
const STILL_DB: f64 = 1.0;
const LEAST_PACKETS: u64 = 10;
/// A model explains a link if it accounts for this share of the variance of the slow changes.
const LEAST_SHARE: f64 = 0.5;

/// Which model explains a link, and a sentence that says how well.
#[derive(Debug, Clone, PartialEq)]
pub struct Verdict {
    /// The model that explains the link, if one does. It is never the fitted log-distance model.
    pub model: Option<&'static str>,
    pub text: String,
}

/// The facts about a link that its verdict is based on.
pub(super) struct LinkSummary<'a> {
    pub ranking: &'a [Score],
    /// The readings, with the power and the gains taken out.
    pub path_gains: Mean,
    /// The readings' standard deviation from one packet to the next.
    pub scatter: f64,
    /// The model whose fades come at the right times with the wrong depth, if one does.
    pub fades: Option<(&'static str, WrongDepth)>,
    /// The level in dBm at which the RSSI levels off, where no SNR can take the noise out.
    pub noise_floor: Option<i64>,
    /// Whether so many weak packets were lost that the readings show only the top of the fades.
    pub misses_fades: bool,
}

/// Judges a link by its models' scores. `scatter` is the readings' standard deviation from one
/// packet to the next.
pub fn verdict(ranking: &[Score], readings: &Mean, scatter: f64) -> Option<Verdict> {
    LinkSummary {
        ranking,
        path_gains: *readings,
        scatter,
        fades: None,
        noise_floor: None,
        misses_fades: false,
    }
    .verdict()
}

impl Verdict {
    fn unexplained(why: impl std::fmt::Display) -> Self {
        Self {
            model: None,
            text: format!("no model explains this: {why}"),
        }
    }
}

impl LinkSummary<'_> {
    /// Returns `None` if no model has a prediction.
    pub fn verdict(&self) -> Option<Verdict> {
        let nearest = self.physical().next()?;
        if self.path_gains.count < LEAST_PACKETS {
            return Some(Verdict {
                model: None,
                text: "too few packets came to judge the models".into(),
            });
        }
        if let Some(level) = self.noise_floor {
            let text = format!(
                "the RSSI levels off near {level} dBm, as it does at a noise floor, and no SNR \
                 tells the signal from the noise; --fit allows for that"
            );
            return Some(Verdict { model: None, text });
        }
        let verdict = if self.slow_variance() < STILL_DB * STILL_DB {
            by_level(nearest)
        } else {
            self.by_shape()?
        };
        if self.misses_fades && verdict.model.is_none() {
            let text = format!(
                "too many packets were lost in the fades to judge their shape; allowing for \
                 those, {} is the nearest",
                nearest.name
            );
            return Some(Verdict { model: None, text });
        }
        let Some((name, fades)) = self.fades.filter(|_| !self.misses_fades) else {
            return Some(verdict);
        };
        let timing = format!(
            "the timing of the fades agrees with {name} (correlation {:.2}), but their depth \
             does not: they are {:.0} % as deep as predicted",
            fades.correlation,
            100.0 * fades.ratio
        );
        Some(match verdict.model {
            Some(_) => Verdict {
                text: format!("{}; {timing}", verdict.text),
                ..verdict
            },
            None => Verdict {
                model: None,
                text: format!("{timing}; --fit estimates the reflection's strength"),
            },
        })
    }

    /// Returns the scores of the models that are not fitted to the readings.
    fn physical(&self) -> impl Iterator<Item = &Score> {
        self.ranking
            .iter()
            .filter(|score| score.name != LOG_DISTANCE)
    }

    /// Returns the variance of the path loss, without the scatter from packet to packet.
    fn slow_variance(&self) -> f64 {
        self.path_gains.variance().unwrap_or(0.0) - self.scatter * self.scatter
    }

    /// Returns the variance of the slow changes that a model misses.
    fn missed_variance(&self, score: &Score) -> f64 {
        (score.received.rmse.powi(2) - score.received.bias.powi(2) - self.scatter * self.scatter)
            .max(0.0)
    }

    fn explained_share(&self, score: &Score) -> f64 {
        1.0 - self.missed_variance(score) / self.slow_variance()
    }

    /// Judges by the shape of the signal, since a wrong gain moves every reading alike. Among
    /// models that do equally well, the first in rank wins.
    fn by_shape(&self) -> Option<Verdict> {
        let closest = self
            .physical()
            .map(|score| self.explained_share(score))
            .fold(f64::MIN, f64::max);
        let score = self
            .physical()
            .find(|score| self.explained_share(score) >= closest - 0.02)?;
        if closest < LEAST_SHARE {
            let has_line = self.ranking.iter().any(|score| {
                score.name == LOG_DISTANCE && self.explained_share(score) >= LEAST_SHARE
            });
            let hint = if has_line {
                "only the fitted log-distance line follows the signal"
            } else {
                "try --fit for wrong heights or a late tide"
            };
            return Some(Verdict::unexplained(format!(
                "none accounts for half of the signal's changes; {hint}"
            )));
        }
        let name = score.name;
        let missed = self.missed_variance(score).sqrt();
        if missed > POOR_FIT {
            return Some(Verdict::unexplained(format!(
                "{name} has the trend, but misses its detail by {missed:.1} dB"
            )));
        }
        let percent = (100.0 * self.explained_share(score)).floor();
        let bias = score.best().bias;
        let text = if bias.abs() > USUAL_OFFSET {
            let way = if bias > 0.0 { "stronger" } else { "weaker" };
            let offset = bias.abs();
            format!(
                "{name} explains {percent} % of the signal's changes, but the signal is \
                 {offset:.1} dB {way} throughout"
            )
        } else {
            format!("{name} explains the signal's level, and {percent} % of its changes")
        };
        Some(Verdict {
            model: Some(name),
            text,
        })
    }
}

/// Judges a link whose path loss is constant.
fn by_level(nearest: &Score) -> Verdict {
    let name = nearest.name;
    let rmse = nearest.best().rmse;
    if rmse > POOR_FIT {
        return Verdict::unexplained(format!(
            "the signal hardly changes, and {name}, the nearest, is {rmse:.1} dB off"
        ));
    }
    let text = format!(
        "the signal hardly changes, so it tests only the models' level; {name} is the nearest"
    );
    Verdict { model: None, text }
}
