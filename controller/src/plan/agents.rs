//! A plan's `[agents]`: the machines that radios are plugged into, besides this one.

use super::section::Section;
use crate::support::address::Address;
use crate::support::problem::Result;

/// Another machine that radios are plugged into.
#[derive(Debug, Clone)]
pub struct Agent {
    /// The name by which the plan's nodes refer to it.
    pub name: String,
    /// Its host and port.
    pub address: Address,
}

/// Reads `[agents]`.
pub fn read(section: &Section) -> Result<Vec<Agent>> {
    let mut agents: Vec<Agent> = Vec::new();
    for field in section.fields() {
        let address: Address = field.text()?.parse().map_err(|why| field.problem(why))?;
        if let Some(same) = agents.iter().find(|agent| agent.address == address) {
            return Err(field
                .problem(format!("{} has this address too", same.name))
                .fix("name each agent once"));
        }
        agents.push(Agent {
            name: field.key.into(),
            address,
        });
    }
    Ok(agents)
}
