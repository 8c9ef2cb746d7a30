//! Opens the recordings of tidelab, a testbed for radio links over water, and predicts what its radios hear.
//!
//! - [`Recording`] opens a file, and its [`View`] gives the packets, events and nodes.
//! - [`Plan`] loads a test plan.
//! - [`Predictor`] gives each packet's signal, its conditions and what a model predicts for it.
//! - [`tide_stations`] has the bundled tide gauges, and [`models`] has the maths.
//!
//! ```no_run
//! let recording = tidelab::Recording::open("day.tidelab".as_ref())?;
//! let view = recording.view()?;
//! view.packets(None, |packet| {
//!     println!("{} {:?}", view.nodes[packet.tx].name, packet.rssi);
//!     Ok(())
//! })?;
//! # Ok::<(), tidelab::Problem>(())
//! ```
//!
//! The manual's page on the library has more examples. The hidden modules serve the `tidelab` command.

#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod analysis;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod campaign;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod commands;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod dashboard;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod export;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod import;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod plan;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod recording;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod report;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod site;
#[cfg_attr(not(semver_checks), doc(hidden))]
pub mod support;

mod compat;

#[cfg_attr(not(semver_checks), doc(hidden))]
pub use self::compat::*;

pub use tidelab_models as models;

#[doc(inline)]
pub use self::{
    analysis::predict::{Conditions, Predictor},
    plan::{Node as PlannedNode, Plan, Step},
    recording::{Campaign, Event, EventKind, Node, Outcome, Packet, Recording, Stage, View},
    site::tide::Gauge,
    site::tide::stations::{Station, Table as StationTable, bundled as tide_stations},
    support::problem::{Problem, ProblemKind, Result},
};

/// Compiles the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct ManualExamples;
