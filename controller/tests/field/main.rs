//! Agents as real processes on loopback, and all that can befall them.
#![cfg(unix)]

mod clocks;
#[path = "../common/mod.rs"]
mod common;
mod conformance;
mod disks;
mod network;
mod outages;
mod salvage;
mod security;
mod site;
