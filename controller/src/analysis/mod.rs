//! Sets measurements against the models. Predictions are made on reading, and never stored.

pub mod bins;
pub mod censoring;
mod clipping;
pub mod compare;
pub mod fit;
pub mod network;
pub mod predict;
pub mod scores;
pub mod steps;
pub mod tally;
pub mod verdict;
pub mod whereabouts;
pub mod words;
