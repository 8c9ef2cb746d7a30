//! The tidelab node: all protocol logic, as one state machine with no I/O, clock or allocation.
//!
//! The same [`Node`] runs on a board, inside the agent behind a modem, and in the simulator. Its
//! host passes in what happened, with the time, and then polls for what to do.

#![cfg_attr(not(test), no_std)]

pub mod board;
mod config_error;
mod duty;
pub mod frame;
mod memory;
mod modes;
mod node;
pub mod order;
mod outbox;
pub mod routing;
pub mod serial;
pub mod settings;
mod step;
pub mod tsch;

pub use config_error::ConfigError;
pub use modes::beacon::spacing as beacon_spacing;
pub use modes::superframe::LARGEST_BEACON;
pub use modes::tdma::{MOST_NODES as MOST_IN_A_TEAM, frame_size as team_frame_size};
pub use node::Node;
