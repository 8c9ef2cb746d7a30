//! Sets measurements against the models. Predictions are made on reading, and never stored.

mod clipping;
pub mod compare;
pub mod predict;
pub mod tally;
