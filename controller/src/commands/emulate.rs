//! `tidelab emulate`.

use std::path::PathBuf;

use crate::support::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(required_unless_present_any = ["radios", "restart"], requires = "output")]
    plan: Option<PathBuf>,
    /// The plan to write, with its ports on the emulated devices
    #[arg(short, long, value_name = "REHEARSAL.toml")]
    output: Option<PathBuf>,
    /// In place of a plan: these drivers' devices on a desk, for `devices` and `init` to find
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
    /// Write what became of each packet on air, as CSV, to hold a recording against
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Run tidelab's own nodes as real firmware under qemu-system-arm
    #[arg(long, group = "boards")]
    qemu: bool,
    /// Cut the power of a running QEMU board for a moment, and exit
    #[arg(long, value_name = "PORT", group = "boards", conflicts_with_all = ["plan", "radios", "output", "log"])]
    restart: Option<PathBuf>,
    /// The firmware for --qemu [default: target/firmware/qemu.elf], or new firmware for --restart
    #[arg(long, value_name = "FILE", requires = "boards")]
    image: Option<PathBuf>,
}

#[cfg(not(unix))]
pub fn run(_: Arguments, _: bool) -> Result<()> {
    Err(
        crate::support::problem::Problem::new("this system has no pseudo-terminals")
            .fix("rehearse with `tidelab run --sim`"),
    )
}

#[cfg(unix)]
pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    use serde_json::json;

    use crate::campaign::discover::Listing;
    use crate::campaign::rehearsal::{Rehearsal, desk};
    use crate::plan::Plan;
    use crate::support::output::Output;
    use crate::support::signals::Signals;

    if let Some(port) = &arguments.restart {
        return restart(port, arguments.image.as_deref(), json);
    }
    let plan = arguments
        .plan
        .as_deref()
        .map_or_else(|| desk(&arguments.radios), Plan::load)?;
    if plan.scene.water(super::run::now()).is_none() {
        crate::support::screen::warn(
            "the plan's files have no water level for now, so the emulated tide stands still",
        );
    }
    let signals = Signals::catch();
    let files = if arguments.plan.is_some() {
        plan.files()
    } else {
        Vec::new()
    };
    let inputs: Vec<&std::path::Path> = files.iter().map(AsRef::as_ref).collect();
    let mut log = arguments
        .log
        .map(|log| Output::file(&log, &inputs))
        .transpose()?;
    let image = arguments
        .qemu
        .then(|| crate::campaign::firmware::for_qemu(arguments.image.as_deref()))
        .transpose()?;
    let rehearsal = Rehearsal::start_with(&plan, arguments.seed, image.as_deref())?;
    let _listing = Listing::publish(
        &rehearsal
            .devices()
            .map(|(.., port)| port)
            .collect::<Vec<_>>(),
    );
    arguments
        .output
        .iter()
        .try_for_each(|output| rehearsal.write_plan(&inputs, output))?;
    let (name, devices) = (
        arguments.output.map(|output| output.display().to_string()),
        rehearsal.devices(),
    );
    if json {
        let devices: Vec<_> = devices
            .map(|(node, driver, port)| json!({ "node": node, "driver": driver, "port": port }))
            .collect();
        Output::stdout().json(&json!({ "simulated": true, "plan": name, "devices": devices }))?;
    } else {
        let host = |driver| {
            if arguments.qemu && driver == "tidelab" {
                " under QEMU"
            } else {
                ""
            }
        };
        let devices = devices.map(|(node, driver, port)| {
            format!(
                "{node}: SIMULATED {driver} device{} on {port}",
                host(driver)
            )
        });
        let next = name.map_or("tidelab init".into(), |name| format!("tidelab run {name}"));
        Output::stdout().lines(devices.chain([format!("In another terminal: {next}")]))?;
    }
    crate::support::screen::say("The devices run until Ctrl-C.");
    rehearsal.serve(log.as_mut(), || {
        signals.want_an_end() || signals.terminal_is_gone()
    })
}

#[cfg(unix)]
fn restart(port: &std::path::Path, image: Option<&std::path::Path>, json: bool) -> Result<()> {
    use crate::support::problem::Problem;

    let bytes = image
        .map(|image| crate::campaign::firmware::for_qemu(Some(image)))
        .transpose()?;
    tidelab_sim::qemu::switch::restart(port, &bytes.unwrap_or_default()).map_err(|cause| {
        match cause.kind() {
            std::io::ErrorKind::NotFound => {
                Problem::new(format!("no QEMU board of yours is on {}", port.display()))
                    .fix("give a port that `tidelab emulate --qemu` printed, while that runs")
            }
            _ => Problem::new(format!(
                "the board on {} does not start: {cause}",
                port.display()
            ))
            .fix("try another image"),
        }
    })?;
    let mut out = crate::support::output::Output::stdout();
    match json {
        true => out.json(
            &serde_json::json!({ "simulated": true, "restarted": port.display().to_string() }),
        ),
        false => out.lines([format!(
            "Restarted the SIMULATED board on {}.",
            port.display()
        )]),
    }
}
