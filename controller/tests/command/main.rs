//! The `tidelab` command, run as a user runs it.

mod check;
#[path = "../common/mod.rs"]
mod common;
mod dashboard;
mod formats;
mod import;
#[cfg(unix)]
mod makes;
mod predictions;
mod recordings;
#[cfg(unix)]
mod rehearsal;
mod simulation;
#[cfg(unix)]
mod terminal;
