//! `tidelab pair`.

use serde_json::json;

use crate::campaign::link::{Address, AgentLink, Pairing, briefly};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::warn;

#[derive(clap::Args)]
pub struct Arguments {
    /// The agent, written as in the plan
    #[arg(value_name = "HOST:PORT")]
    address: Address,
    /// The code that `tidelab-agent code` prints on the agent's machine
    #[arg(required = true, value_name = "CODE")]
    code: Vec<String>,
}

pub fn run(Arguments { address, code }: Arguments, json: bool) -> Result<()> {
    let code = code.concat().parse();
    let code = code.map_err(|why| {
        Problem::new(format!("the code is wrong: {why}")).fix("check it, and try again")
    })?;
    let pairing = briefly(AgentLink::pair(&address, code))?;
    if Pairing::load(&address).is_ok_and(|old| old.pin != pairing.pin) {
        warn(format_args!(
            "this takes the place of a pairing with another certificate at {address}"
        ));
    }
    let file = pairing.save()?.display().to_string();
    if json {
        return Output::stdout().json(&json!({
            "agent": address.to_string(),
            "certificate_sha256": pairing.pin,
            "file": file,
        }));
    }
    Output::stdout().lines([format!("Paired with {address}. The pairing is in {file}")])
}
