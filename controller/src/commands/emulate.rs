//! `tidelab emulate`.

use std::path::PathBuf;

use crate::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    plan: PathBuf,
    /// The plan to write, with its ports on the emulated devices
    #[arg(short, long, value_name = "REHEARSAL.toml")]
    output: PathBuf,
    /// The seed of the shadowing and the loss
    #[arg(long, value_name = "N", default_value_t = crate::run::simulated::DEFAULT_SEED)]
    seed: u64,
    /// Write what became of each packet on air, as CSV, to hold a recording against
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

#[cfg(not(unix))]
pub fn run(_: Arguments, _: bool) -> Result<()> {
    Err(crate::problem::Problem::new("this system has no pseudo-terminals").fix("rehearse with `tidelab run --sim`"))
}

#[cfg(unix)]
pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    use crate::output::Output;
    use crate::plan::Plan;
    use crate::rehearsal::Rehearsal;
    use crate::signals::Signals;

    let (plan, signals) = (Plan::load(&arguments.plan)?, Signals::catch());
    let mut log = arguments.log.map(|log| Output::file(&log, &[&arguments.plan])).transpose()?;
    let rehearsal = Rehearsal::start(&plan, arguments.seed)?;
    rehearsal.write_plan(&arguments.plan, &arguments.output)?;
    let (name, devices) = (arguments.output.display().to_string(), rehearsal.devices());
    if json {
        let device = |(node, driver, port)| serde_json::json!({ "node": node, "driver": driver, "port": port });
        let devices: Vec<_> = devices.map(device).collect();
        Output::stdout().json(&serde_json::json!({ "simulated": true, "plan": name, "devices": devices }))?;
    } else {
        let devices = devices.map(|(node, driver, port)| format!("{node}: SIMULATED {driver} device on {port}"));
        Output::stdout().lines(devices.chain([format!("In another terminal: tidelab run {name}")]))?;
    }
    crate::screen::say("The devices run until Ctrl-C.");
    rehearsal.serve(log.as_mut(), || signals.want_an_end() || signals.terminal_is_gone())
}
