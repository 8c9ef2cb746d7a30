//! Estimates what a plan has wrong from its measurements: antenna heights, the tide's lag, the
//! strength of the reflection, and each link's gain offset and noise floor. docs/fit.md gives the
//! method.

mod attempt;
mod conclusion;
mod data;
mod equations;
mod folds;
mod intervals;
mod likelihood;
mod problem;
mod search;
mod surge;
mod trace;
mod validated;

pub use self::conclusion::{Calibration, Confusion, Finding, HeldOut, LinkFindings, calibrate};
pub use self::data::{LinkData, Mast, NoiseBounds, Observation, Sample, Site, Unknown};
