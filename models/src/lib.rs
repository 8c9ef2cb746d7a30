//! The maths of tidelab: radios, their regulations, the earth, the water and the tide.
//!
//! Nothing here does I/O or reads a clock. Without the `std` feature the crate is `no_std` and
//! holds only what a node or an agent needs.

#![cfg_attr(not(any(feature = "std", test)), no_std)]

pub mod chip;
pub mod geodesy;
pub mod lora;
pub mod radio;
pub mod regulation;
pub mod superframe;
pub mod time;
pub mod tsch;
pub mod units;

#[cfg(feature = "std")]
pub mod calibration;
#[cfg(feature = "std")]
pub mod design;
#[cfg(feature = "std")]
mod mount;
#[cfg(feature = "std")]
pub mod net;
#[cfg(feature = "std")]
pub mod propagation;
#[cfg(feature = "std")]
pub mod scene;
#[cfg(feature = "std")]
pub mod statistics;
#[cfg(feature = "std")]
pub mod tide;
