//! The tidelab agent. It drives radios over serial, follows a campaign's timeline on its own, and
//! spools every record to disk until a controller has stored it.
//!
//! [`drivers`], [`supervisor`] and [`executor`] do no I/O and read no clock, so that the simulator
//! and the tests run them on virtual time. The rest wires them to ports, files and gRPC.
//!
//! The library emits [`tracing`] events and installs no subscriber, so it prints nothing itself.

mod agent;
mod campaign;
pub mod clock;
pub mod deploy;
mod device;
pub mod discovery;
pub mod drivers;
pub mod estimate;
pub mod executor;
pub mod flash;
pub mod gps;
mod gps_receiver;
pub mod identify;
mod noise;
mod observation;
pub mod pairing;
pub mod port;
mod refusal;
pub mod rescue;
pub mod retention;
pub mod route;
pub mod script;
pub mod server;
pub mod speed;
pub mod spool;
mod stall;
pub mod store;
pub mod supervisor;
mod timekeeper;
mod writer;

pub use agent::Agent;
pub use refusal::Refusal;
