//! The `tidelab` command, run as a user runs it.

mod beacons;
mod calibration;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod dashboard;
mod exports;
mod formats;
mod import;
mod levels;
#[cfg(target_os = "linux")]
mod limits;
mod logs;
mod long;
#[cfg(unix)]
mod makes;
mod manual;
mod mistakes;
mod mobile;
mod outputs;
mod planner;
mod predictions;
mod real_logs;
mod real_signals;
mod recordings;
#[cfg(unix)]
mod rehearsal;
mod release;
mod report;
mod routing;
mod signal;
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
mod traces;
mod trees;
#[cfg(unix)]
mod tutorial;
mod verdicts;
mod views;
