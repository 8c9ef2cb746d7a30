//! Agents as real processes on loopback, and all that can befall them.
#![cfg(unix)]

mod beacons;
mod clocks;
#[path = "../common/mod.rs"]
mod common;
mod conformance;
mod cues;
mod disks;
mod flash;
mod images;
mod journal;
mod mishaps;
mod network;
mod outages;
mod positions;
mod qemu;
mod routing;
mod salvage;
mod security;
mod site;
mod slots;
