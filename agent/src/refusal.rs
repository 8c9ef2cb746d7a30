//! The errors with which the agent answers a controller.

use crate::store::StoreError;

/// The reason why the agent does not do what it was asked.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("the agent has no such campaign")]
    Unknown,
    #[error(
        "{port} is held by the campaign {name:?} of {owner}. \
         Wait for its end, or end it with `tidelab stop`"
    )]
    Held {
        port: String,
        name: String,
        owner: String,
    },
    #[error("node {node}: {fault}")]
    Device { node: String, fault: String },
    #[error("the agent's disk is full; free some space")]
    DiskFull,
    #[error("the campaign has records that the controller has not stored")]
    Uncommitted,
    #[error("the agent is flashing a board. Try again in a minute")]
    Flashing,
    #[error("{0}")]
    NotFlashed(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}
