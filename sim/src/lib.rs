//! A simulated radio world. The same [`air`] carries frames between real nodes on virtual time
//! ([`Simulation`]), and between emulated devices on pseudo-terminals in real time ([`rig`]).

pub mod air;
pub mod bench;
pub mod crew;
mod crystal;
pub mod emulators;
pub mod energy;
pub mod fleet;
pub mod helm;
#[cfg(unix)]
pub mod qemu;
pub mod receiver;
#[cfg(unix)]
pub mod rig;
mod simulation;
pub mod trace;

pub use simulation::{SIMULATED_BOOT, Simulation};
