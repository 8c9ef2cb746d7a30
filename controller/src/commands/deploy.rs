//! `tidelab deploy`.

use std::path::PathBuf;

use serde_json::json;
use tidelab_agent::deploy::deploy;
use tidelab_proto::host::agent::Identity;
use tidelab_proto::host::to_node;

use super::run::refuse_faulty;
use super::{find_node, simulated_label};
use crate::campaign::link::briefly;
use crate::plan::Plan;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// The plan that the node belongs to
    plan: PathBuf,
    /// The name of a node that has agent = "none"
    node: String,
    /// The port of this machine that the board is plugged into now [default: the node's `port`]
    #[arg(long)]
    port: Option<String>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let mut plan = Plan::load(&arguments.plan)?;
    let place = find_node(&plan, &arguments.node)?;
    let node = plan.nodes[place].clone();
    let refuse = |what: &str, fix: &str| {
        plan.problem(&node.place, format!("node {} {what}", node.name))
            .fix(fix)
    };
    let tag = plan.fixed_tag().filter(|_| node.is_deployed);
    let tag = tag.ok_or_else(|| {
        refuse(
            "has an agent, which sets it up",
            "to put it out alone, add agent = \"none\"",
        )
    })?;
    let port = arguments
        .port
        .or(node.port.clone())
        .ok_or_else(|| refuse("has no `port`", "plug it in, and give --port"))?;

    refuse_faulty(&plan)?;
    let config = to_node(&plan.deployed(tag, place)).unwrap_or_default();
    let failed = |why| Problem::new(format!("node {} on {port}: {why}", node.name));
    let identity = briefly(async {
        deploy(&port, node.driver, &node.options, config)
            .await
            .map_err(failed)
    })?;
    // The plan is checked again, now that it is known which board must manage its settings.
    plan.identify(place, &identity);
    refuse_faulty(&plan)?;
    print(&node.name, &identity, json)
}

fn print(name: &str, identity: &Identity, json: bool) -> Result<()> {
    if json {
        return Output::stdout().json(&json!({
            "node": name,
            "board": identity.board,
            "firmware": identity.firmware,
            "simulated": identity.simulated,
        }));
    }
    let label = simulated_label(identity.simulated);
    Output::stdout().lines([
        format!(
            "{name}{label} is ready to run without an agent. \
             It keeps its settings without power, and only ever replies."
        ),
        "Deploy it again if the plan's name, its [radio] or the order of its nodes changes.".into(),
    ])
}
