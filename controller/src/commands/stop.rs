//! `tidelab stop`.

use serde_json::json;
use tidelab_proto::host::agent::{CampaignRequest, CampaignStatus, Phase};

use crate::campaign::link::{Address, AgentLink, Pairing, ask, briefly};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// A paired agent
    #[arg(value_name = "HOST:PORT")]
    address: Address,
    /// The campaign's name, or its id from `tidelab devices`
    campaign: String,
}

pub fn run(Arguments { address, campaign }: Arguments, json: bool) -> Result<()> {
    let pairing = Pairing::load(&address)?;
    let stopped = briefly(stop(pairing, &address, &campaign))?;
    if json {
        return Output::stdout().json(&json!({ "stopped": stopped.name, "id": id(&stopped) }));
    }
    Output::stdout().lines([format!(
        "Stopped {} on {address}. Its records stay there, for `resume` or `import`.",
        stopped.name
    )])
}

/// Stops the one unfinished campaign that has this name or id, and returns its last status.
async fn stop(pairing: Pairing, address: &Address, campaign: &str) -> Result<CampaignStatus> {
    let link = AgentLink::remote(pairing);
    let mut named = link
        .status()
        .await
        .map_err(|fault| fault.at(address))?
        .campaigns;
    named.retain(|status| {
        status.phase() != Phase::Finished && (status.name == campaign || id(status) == campaign)
    });
    let [only] = &named[..] else {
        let problem = Problem::new(format!(
            "the agent at {address} runs {} campaigns named {campaign:?}",
            named.len()
        ));
        return Err(problem.fix(format!(
            "name one by its id, which `tidelab devices --agent {address}` lists"
        )));
    };
    ask(link.control().stop(CampaignRequest { campaign: only.id }))
        .await
        .map_err(|fault| fault.at(address))?;
    Ok(only.clone())
}

fn id(status: &CampaignStatus) -> String {
    format!("{:016x}", status.id)
}
