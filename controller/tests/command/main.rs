//! The `tidelab` command, run as a user runs it.

mod beacons;
mod calibration;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod dashboard;
mod formats;
mod import;
mod levels;
#[cfg(unix)]
mod makes;
mod mobile;
mod planner;
mod predictions;
mod recordings;
#[cfg(unix)]
mod rehearsal;
mod report;
mod routing;
mod simulation;
mod slots;
mod stations;
mod sweep;
#[cfg(unix)]
mod terminal;
mod terrain;
mod tidal;
#[cfg(unix)]
mod tmux;
mod trees;
mod views;
