//! A simulated radio world. The same [`air`] carries frames between real nodes on virtual time
//! ([`Simulation`]), and between emulated devices on pseudo-terminals in real time ([`rig`]).

pub mod air;
pub mod bench;
mod crystal;
pub mod emulators;
#[cfg(unix)]
pub mod qemu;
#[cfg(unix)]
pub mod rig;
mod simulation;

pub use simulation::{SIMULATED_BOOT, Simulation};
