//! `tidelab emulate`.

use std::path::PathBuf;

use crate::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(required_unless_present = "radios", requires = "output")]
    plan: Option<PathBuf>,
    /// The plan to write, with its ports on the emulated devices
    #[arg(short, long, value_name = "REHEARSAL.toml")]
    output: Option<PathBuf>,
    /// In place of a plan: these drivers' devices on a desk, for `devices` and `init` to find
    #[arg(long, value_name = "a,b,…", value_delimiter = ',', conflicts_with = "plan")]
    radios: Vec<String>,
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
    use serde_json::json;

    use crate::discover::Listing;
    use crate::output::Output;
    use crate::plan::Plan;
    use crate::rehearsal::{Rehearsal, desk};
    use crate::signals::Signals;

    let plan = arguments.plan.as_deref().map_or_else(|| desk(&arguments.radios), Plan::load)?;
    let (signals, inputs) = (Signals::catch(), Vec::from_iter(arguments.plan.as_deref()));
    let mut log = arguments.log.map(|log| Output::file(&log, &inputs)).transpose()?;
    let rehearsal = Rehearsal::start(&plan, arguments.seed)?;
    let _listing = Listing::publish(&rehearsal.devices().map(|(.., port)| port).collect::<Vec<_>>());
    arguments.output.iter().try_for_each(|output| rehearsal.write_plan(&inputs, output))?;
    let (name, devices) = (arguments.output.map(|output| output.display().to_string()), rehearsal.devices());
    if json {
        let devices: Vec<_> =
            devices.map(|(node, driver, port)| json!({ "node": node, "driver": driver, "port": port })).collect();
        Output::stdout().json(&json!({ "simulated": true, "plan": name, "devices": devices }))?;
    } else {
        let devices = devices.map(|(node, driver, port)| format!("{node}: SIMULATED {driver} device on {port}"));
        let next = name.map_or("tidelab init".into(), |name| format!("tidelab run {name}"));
        Output::stdout().lines(devices.chain([format!("In another terminal: {next}")]))?;
    }
    crate::screen::say("The devices run until Ctrl-C.");
    rehearsal.serve(log.as_mut(), || signals.want_an_end() || signals.terminal_is_gone())
}
