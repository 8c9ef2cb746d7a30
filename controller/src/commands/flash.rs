//! `tidelab flash`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tidelab_agent::Agent;
use tidelab_agent::clock::SystemClock;
use tidelab_agent::drivers::Family;
use tidelab_agent::flash::{Image, PATIENCE, sha256};
use tidelab_agent::store::StoreError;
use tidelab_proto::host::agent::{FlashRequest, Flashed};
use tonic::Code;

use super::{find_node, simulated_label};
use crate::campaign::firmware;
use crate::campaign::link::{AgentLink, Fault, Pairing, briefly, config_folder};
use crate::plan::{Node, Plan};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::say;

/// The bytes a second that even a poor connection to an agent carries.
const SLOWEST_LINK: u64 = 5000;

#[derive(clap::Args)]
pub struct Arguments {
    /// The plan, which says which agent and port the node is on
    plan: PathBuf,
    /// The node's name in the plan
    node: String,
    /// The firmware, from `cargo xtask firmware`: rak4631.uf2, esp32c3.elf or qemu.elf
    image: PathBuf,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let plan = Plan::load(&arguments.plan)?;
    let node = &plan.nodes[find_node(&plan, &arguments.node)?];
    let refuse = |what: &str, fix: &str| {
        plan.problem(&node.place, format!("node {} {what}", node.name))
            .fix(fix)
    };
    let port = node
        .port
        .clone()
        .ok_or_else(|| refuse("has no `port`", "plug it in, and add its port to the plan"))?;
    if node.driver.name != "tidelab" && node.driver.family != Family::Unknown {
        let fix = "to replace its firmware with tidelab's, set driver = \"tidelab\" first";
        return Err(refuse(&format!("has the driver {}", node.driver.name), fix));
    }
    let (bytes, image) = firmware::load(&arguments.image)?;
    if let Some(model) = node.model.filter(|model| *model != image.board) {
        return Err(refuse(
            &format!("is {model}, and the image is for {}", image.board),
            "give its own image",
        ));
    }

    let hash = sha256(&bytes);
    let request = FlashRequest {
        port,
        image: bytes,
        sha256: hash.clone(),
    };
    let flashed = flash(&plan, node, &image, request)?;
    print(node, flashed, &hash, json)
}

/// Sends the image to the node's agent, and waits until the board has restarted.
fn flash(plan: &Plan, node: &Node, image: &Image, request: FlashRequest) -> Result<Flashed> {
    let agent = node.agent.map(|agent| &plan.agents[agent]);
    let place = agent.map_or(String::new(), |agent| {
        format!(" of agent {} at {}", agent.name, agent.address)
    });
    let failed = |reason: &str| Problem::new(format!("node {}{place}: {reason}", node.name));
    let limit = PATIENCE + Duration::from_secs(request.image.len() as u64 / SLOWEST_LINK);
    briefly(async {
        let link = match agent {
            Some(agent) => AgentLink::remote(Pairing::load(&agent.address)?),
            None => AgentLink::embedded(&own_agent()?),
        };
        let explain = |fault| match fault {
            Fault::Agent(reason) => failed(&reason),
            Fault::Recording(problem) => problem,
        };
        link.status().await.map_err(explain)?;
        say(format_args!(
            "Flashing {} {} to {}{place}. Leave it plugged in.",
            image.board, image.version, request.port
        ));
        let unknown = "the agent goes on by itself; see what the node runs with `tidelab devices`";
        match tokio::time::timeout(limit, link.control().flash(request)).await {
            Ok(Ok(answer)) => Ok(answer.into_inner()),
            Ok(Err(status)) if status.code() == Code::Unimplemented => {
                Err(failed("this agent cannot flash").fix("update it"))
            }
            Ok(Err(status)) if std::error::Error::source(&status).is_none() => {
                Err(failed(status.message()))
            }
            Ok(Err(_)) | Err(_) => Err(failed("contact was lost").fix(unknown)),
        }
    })
}

fn print(node: &Node, flashed: Flashed, hash: &[u8], json: bool) -> Result<()> {
    let after = flashed.after.unwrap_or_default();
    if json {
        return Output::stdout().json(&json!({
            "node": node.name,
            "board": after.board,
            "firmware": after.firmware,
            "previous_firmware": flashed.before.as_ref().map(|before| &before.firmware),
            "sha256": hash.iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            "simulated": after.simulated,
        }));
    }
    let had = flashed.before.map_or(String::new(), |before| {
        format!(" It had {} {}.", before.driver, before.firmware)
    });
    let label = simulated_label(after.simulated);
    Output::stdout().lines([format!(
        "Node {}{label} has restarted and runs {} {}.{had}",
        node.name, after.board, after.firmware
    )])
}

/// Opens the agent for this machine's own ports. It can flash a board of `emulate --qemu` without
/// any settings.
fn own_agent() -> Result<Agent> {
    let state = config_folder()?.join("local-agent");
    let agent = Agent::open(&state, Arc::new(SystemClock)).map_err(|error| match error {
        StoreError::InUse { .. } => {
            Problem::new("another board is being flashed").fix("wait for it to end")
        }
        error => error.into(),
    })?;
    if let Ok(program) = std::env::current_exe() {
        let words = [
            &program.to_string_lossy(),
            "emulate",
            "--restart",
            "{port}",
            "--image",
            "{image}",
        ];
        agent.fall_back_on_flasher("qemu", words.map(String::from).into());
    }
    Ok(agent)
}
