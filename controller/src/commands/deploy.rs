//! `tidelab deploy`.

use std::path::PathBuf;

use serde_json::json;
use tidelab_agent::deploy::deploy;
use tidelab_proto::host::to_node;

use super::run::now;
use crate::campaign::link::briefly;
use crate::plan::Plan;
use crate::plan::check::check;
use crate::plan::timeline::Schedule;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result, suggest};

#[derive(clap::Args)]
pub struct Arguments {
    plan: PathBuf,
    /// One with agent = "none"
    node: String,
    /// Where it is plugged into this machine for now [default: its `port`]
    #[arg(long)]
    port: Option<String>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let mut plan = Plan::load(&arguments.plan)?;
    let place = plan.node(&arguments.node).ok_or_else(|| {
        let problem = Problem::new(format!(
            "{} has no node {:?}",
            plan.source.name, arguments.node
        ));
        problem.fix(suggest(
            &arguments.node,
            plan.nodes.iter().map(|node| node.name.as_str()),
        ))
    })?;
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
    let sound = |plan: &Plan| check(plan, &Schedule::new(plan, now())?).refusal();
    sound(&plan)?;
    let config = to_node(&plan.deployed(tag, place)).unwrap_or_default();
    let failed = |why| Problem::new(format!("node {} on {port}: {why}", node.name));
    let identity = briefly(async {
        deploy(&port, node.driver, &node.options, config)
            .await
            .map_err(failed)
    })?;
    // Only now is it known which board must manage the sweeps.
    plan.identify(place, &identity);
    sound(&plan)?;
    let label = if identity.simulated {
        " (SIMULATED)"
    } else {
        ""
    };
    if json {
        let result = json!({ "node": node.name, "board": identity.board, "firmware": identity.firmware, "simulated": identity.simulated });
        return Output::stdout().json(&result);
    }
    Output::stdout().lines([
        format!(
            "{}{label} is ready to be put out. It keeps its settings without power, and only ever replies.",
            node.name
        ),
        "Deploy it again if the plan's name, its [radio] or the order of its nodes changes.".into(),
    ])
}
