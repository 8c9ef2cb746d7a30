//! `tidelab net`.

mod plan;
mod study;

use crate::support::problem::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Choose gateways and routes for periodic flows, and build their TSCH schedule
    Plan(plan::Arguments),
    /// Compare the planner with the methods of M. Gutiérrez Gaitán's thesis, on random topologies
    Study(study::Arguments),
}

pub fn run(command: Command, json: bool) -> Result<()> {
    match command {
        Command::Plan(arguments) => plan::run(arguments),
        Command::Study(arguments) => study::run(arguments, json),
    }
}
