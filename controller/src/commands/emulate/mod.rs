//! `tidelab emulate`.

#[cfg(unix)]
mod unix;

use std::path::PathBuf;

#[cfg(unix)]
pub use self::unix::run;
#[cfg(not(unix))]
use crate::support::problem::{Problem, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// The plan whose devices are emulated
    #[arg(required_unless_present_any = ["radios", "restart"], requires = "output")]
    plan: Option<PathBuf>,
    /// The plan to write, with its ports on the emulated devices
    #[arg(short, long, value_name = "REHEARSAL.toml")]
    output: Option<PathBuf>,
    /// Without a plan, emulate one device for each of these drivers, for `devices` and `init` to
    /// find
    #[arg(
        long,
        value_name = "a,b,…",
        value_delimiter = ',',
        conflicts_with = "plan"
    )]
    radios: Vec<String>,
    /// The seed of the shadowing and the loss
    #[arg(long, value_name = "N", default_value_t = crate::campaign::simulated::DEFAULT_SEED)]
    seed: u64,
    /// Write what became of each packet on air as CSV, to compare a recording with
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Run tidelab's own nodes as real firmware under qemu-system-arm
    #[arg(long, group = "boards")]
    qemu: bool,
    /// Cut the power of a running QEMU board for a moment, and exit
    #[arg(long, value_name = "PORT", group = "boards")]
    #[arg(conflicts_with_all = ["plan", "radios", "output", "log"])]
    restart: Option<PathBuf>,
    /// The firmware for --qemu [default: target/firmware/qemu.elf], or new firmware for --restart
    #[arg(long, value_name = "FILE", requires = "boards")]
    image: Option<PathBuf>,
}

#[cfg(not(unix))]
pub fn run(_: Arguments, _: bool) -> Result<()> {
    Err(Problem::new("this system has no pseudo-terminals")
        .fix("rehearse with `tidelab run --sim`"))
}
