//! The command line, and the list of benchmarks.

mod agents;
mod boards;
mod lab;
mod pipeline;
mod process;
mod reading;
mod table;
mod tides;
mod tsch;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use self::lab::Lab;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Benchmark = fn(&mut Lab) -> Outcome;

const ALL: [(&str, Benchmark); 5] = [
    ("pipeline", pipeline::run),
    ("tsch", tsch::run),
    ("tides", tides::run),
    ("reading", reading::run),
    ("agents", agents::run),
];

/// Measures the tidelab and tidelab-agent that lie beside this program
#[derive(Parser)]
#[command(name = "cargo xtask bench")]
struct Arguments {
    /// Only these
    #[arg(value_parser = ALL.map(|(name, _)| name))]
    benchmarks: Vec<String>,
    /// A shell command to time beside `pipeline` or `tsch`. For `pipeline` it should handle
    /// $RECORDS records
    #[arg(long, value_name = "BENCHMARK=COMMAND", value_parser = peer)]
    peer: Vec<(String, String)>,
    /// A Python with the packages of bench/requirements.txt
    #[arg(long, value_name = "PROGRAM", default_value = "python3")]
    python: PathBuf,
    /// Do a small part of the work, to see that the benchmarks run. No goal is judged
    #[arg(long)]
    brief: bool,
    /// Work in this new folder, and keep it
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
}

fn peer(text: &str) -> Result<(String, String), &'static str> {
    let parts = text
        .split_once('=')
        .filter(|(name, _)| ["pipeline", "tsch"].contains(name));
    parts
        .map(|(name, command)| (name.into(), command.into()))
        .ok_or("write pipeline=COMMAND or tsch=COMMAND")
}

pub fn main() -> ExitCode {
    run(Arguments::parse())
        .map_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run(arguments: Arguments) -> Outcome {
    let chosen = |name: &str| {
        arguments.benchmarks.is_empty() || arguments.benchmarks.iter().any(|one| one == name)
    };
    let mut lab = Lab::new(&arguments)?;
    println!("All radio data is simulated. Times are CPU time, unless a line says otherwise.");
    for (name, benchmark) in ALL.into_iter().filter(|(name, _)| chosen(name)) {
        println!("\n{name}");
        benchmark(&mut lab).map_err(|error| format!("{name}: {error}"))?;
    }
    println!("\n{}", lab.table.summary());
    Ok(())
}
