//! `cargo xtask`: the repository's chores.

mod bench;
mod firmware;
mod picture;
mod stations;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Chore {
    /// Measure speed and memory, beside other programs that do the same work
    Bench(bench::Arguments),
    /// Build the boards' firmware into target/firmware, and print its flash and RAM use
    Firmware(firmware::Arguments),
    /// Draw the README's picture of the dashboard
    Picture,
    /// Derive the bundled table of tide stations from the npm package @neaps/tide-database
    Stations(stations::Arguments),
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .unwrap_or(Path::new("."))
}

fn target_folder() -> Outcome<PathBuf> {
    Ok(std::path::absolute(
        std::env::var_os("CARGO_TARGET_DIR").map_or(repository().join("target"), PathBuf::from),
    )?)
}

fn main() -> ExitCode {
    let outcome = match Chore::parse() {
        Chore::Bench(arguments) => bench::run(arguments),
        Chore::Firmware(arguments) => firmware::run(arguments),
        Chore::Picture => picture::run(),
        Chore::Stations(arguments) => stations::run(arguments),
    };
    outcome
        .map_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
