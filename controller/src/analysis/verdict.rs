//! Says in plain words whether any model explains a link.

use super::scores::{LOG_DISTANCE, Score};
use super::tally::Mean;

/// A model that is further off than this, in dB RMS, does not describe a link.
pub const POOR_FIT: f64 = 6.0;
/// Radios and antennas differ from their data sheets by this much.
const USUAL_OFFSET: f64 = 3.0;
/// A signal whose slow changes have a smaller standard deviation stands still.
const STILL_DB: f64 = 1.0;
const LEAST_PACKETS: u64 = 10;
/// Of the variance of the slow changes.
const LEAST_SHARE: f64 = 0.5;

#[derive(Debug, Clone, PartialEq)]
pub struct Verdict {
    /// The one that explains the link, if one does. It is never the fitted one.
    pub model: Option<&'static str>,
    pub text: String,
}

/// `scatter` is the readings' standard deviation from one packet to the next.
pub fn verdict(ranking: &[Score], readings: &Mean, scatter: f64) -> Option<Verdict> {
    let physical = || ranking.iter().filter(|score| score.name != LOG_DISTANCE);
    let (best, none) = (physical().next()?, |text: String| Some(Verdict { model: None, text }));
    if readings.count < LEAST_PACKETS {
        return none("too few packets came to judge the models".into());
    }
    let slow = readings.variance()? - scatter * scatter;
    let left = |score: &Score| (score.received.rmse.powi(2) - score.received.bias.powi(2) - scatter * scatter).max(0.0);
    if slow < STILL_DB * STILL_DB {
        let (name, rmse) = (best.name, best.best().rmse);
        return match rmse > POOR_FIT {
            true => none(format!(
                "no model explains this: the signal hardly changes, and {name}, the nearest, is {rmse:.1} dB off"
            )),
            false => {
                none(format!("the signal hardly changes, so it tests only the models' level; {name} is the nearest"))
            }
        };
    }
    // A wrong gain moves every reading alike, so the shape decides. Of equals, the first in rank.
    let share = |score: &Score| 1.0 - left(score) / slow;
    let closest = physical().map(share).fold(f64::MIN, f64::max);
    let shape = physical().find(|score| share(score) >= closest - 0.02)?;
    if closest < LEAST_SHARE {
        let fitted = ranking.iter().find(|score| score.name == LOG_DISTANCE && share(score) >= LEAST_SHARE);
        let hint = if fitted.is_some() {
            "only the fitted line follows it"
        } else {
            "try --fit for wrong heights or a late tide"
        };
        return none(format!("no model explains this: none accounts for half of the signal's changes; {hint}"));
    }
    let (name, percent, bias) = (shape.name, (100.0 * share(shape)).floor(), shape.best().bias);
    let (explains, text) = match (bias.abs() > USUAL_OFFSET, left(shape).sqrt() > POOR_FIT) {
        (_, true) => (
            false,
            format!(
                "no model explains this: {name} has the trend, but misses its detail by {:.1} dB",
                left(shape).sqrt()
            ),
        ),
        (true, _) => {
            let way = if bias > 0.0 { "stronger" } else { "weaker" };
            (
                true,
                format!(
                    "{name} explains {percent} % of the signal's changes, but the signal is {:.1} dB {way} throughout",
                    bias.abs()
                ),
            )
        }
        _ => (true, format!("{name} explains the signal's level, and {percent} % of its changes")),
    };
    Some(Verdict { model: explains.then_some(name), text })
}
