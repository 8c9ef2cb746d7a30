//! The tidelab controller. docs/architecture.md says how its parts fit together.

pub mod analysis;
pub mod commands;
pub mod dashboard;
pub mod discover;
pub mod export;
pub mod firmware;
pub mod import;
pub mod input;
pub mod link;
pub mod output;
pub mod plan;
pub mod plot;
pub mod problem;
pub mod recording;
#[cfg(unix)]
pub mod rehearsal;
pub mod report;
pub mod run;
pub mod screen;
pub mod signals;
pub mod study;
pub mod sweep;
pub mod terrain;
pub mod tide;
pub mod topology;
pub mod track;
