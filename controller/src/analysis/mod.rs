//! Sets measurements against the models. Predictions are made on reading, and never stored.

pub mod bins;
pub mod censoring;
mod clipping;
pub mod compare;
mod cubic;
mod differences;
mod fades;
pub mod fit;
pub mod forecast;
mod json;
mod link;
mod loading;
pub mod network;
pub mod node_tracks;
pub mod predict;
pub mod receivers;
pub mod scores;
mod shelf;
pub mod steps;
pub mod tally;
pub mod verdict;
pub mod whereabouts;
pub mod words;
