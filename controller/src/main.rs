//! The `tidelab` command.

use std::process::ExitCode;

use clap::Parser;
use tidelab::commands::CommandLine;

fn main() -> ExitCode {
    let Err(problem) = CommandLine::parse().run() else {
        return ExitCode::SUCCESS;
    };
    if problem.exit_status() != 0 {
        problem.print();
    }
    problem.exit_status().into()
}
