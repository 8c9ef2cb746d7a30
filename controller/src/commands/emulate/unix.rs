//! `tidelab emulate` on systems that have pseudo-terminals.

use std::path::Path;

use serde_json::json;

use super::Arguments;
use crate::campaign::discover::Listing;
use crate::campaign::firmware;
use crate::campaign::rehearsal::{Rehearsal, desk};
use crate::commands::run::now;
use crate::plan::Plan;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};
use crate::support::signals::Signals;

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    if let Some(port) = &arguments.restart {
        return restart(port, arguments.image.as_deref(), json);
    }
    let plan = arguments
        .plan
        .as_deref()
        .map_or_else(|| desk(&arguments.radios), Plan::load)?;
    if plan.scene.water(now()).is_none() {
        warn("the plan's files have no water level for now, so the emulated tide stands still");
    }
    let signals = Signals::catch();
    let files = if arguments.plan.is_some() {
        plan.files()
    } else {
        Vec::new()
    };
    let inputs: Vec<&Path> = files.iter().map(AsRef::as_ref).collect();
    let mut log = arguments
        .log
        .as_ref()
        .map(|log| Output::file(log, &inputs))
        .transpose()?;
    let image = arguments
        .qemu
        .then(|| firmware::for_qemu(arguments.image.as_deref()))
        .transpose()?;
    let rehearsal = Rehearsal::start_with(&plan, arguments.seed, image.as_deref())?;
    let _listing = Listing::publish(
        &rehearsal
            .devices()
            .map(|(.., port)| port)
            .collect::<Vec<_>>(),
    );
    if let Some(output) = &arguments.output {
        rehearsal.write_plan(&inputs, output)?;
    }
    print_devices(&arguments, &rehearsal, json)?;
    say("The devices run until Ctrl-C.");
    rehearsal.serve(log.as_mut(), || {
        signals.want_an_end() || signals.terminal_is_gone()
    })
}

/// Prints each emulated device with its port, and the command to try next.
fn print_devices(arguments: &Arguments, rehearsal: &Rehearsal, json: bool) -> Result<()> {
    let name = arguments
        .output
        .as_ref()
        .map(|output| output.display().to_string());
    let devices = rehearsal.devices();
    if json {
        let devices: Vec<_> = devices
            .map(|(node, driver, port)| json!({ "node": node, "driver": driver, "port": port }))
            .collect();
        Output::stdout().json(&json!({ "simulated": true, "plan": name, "devices": devices }))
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
        Output::stdout().lines(devices.chain([format!("In another terminal: {next}")]))
    }
}

/// Restarts a QEMU board of another running `emulate`, with new firmware if there is an `image`.
fn restart(port: &Path, image: Option<&Path>, json: bool) -> Result<()> {
    let bytes = image
        .map(|image| firmware::for_qemu(Some(image)))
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
    let port = port.display().to_string();
    if json {
        return Output::stdout().json(&json!({ "simulated": true, "restarted": port }));
    }
    Output::stdout().lines([format!("Restarted the SIMULATED board on {port}.")])
}
