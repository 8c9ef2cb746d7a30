//! Sets measurements against the models. Predictions are made on reading, and never stored.

pub mod compare;
pub mod predict;
pub mod tally;
