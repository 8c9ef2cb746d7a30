//! The tidelab controller. docs/architecture.md says how its parts fit together.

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
