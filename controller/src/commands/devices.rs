//! `tidelab devices`.

use std::time::Duration;

use serde_json::{Value, json};
use tidelab_agent::discovery::{Sighting, browse};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{AgentStatus, CampaignStatus, DeviceStatus, Phase, Port, Ports};
use tokio::task::JoinSet;

use super::run::now;
use super::simulated_label;
use crate::campaign::discover;
use crate::campaign::link::{
    Address, AgentLink, Fault, LONG_PATIENCE, Pairing, ask_within, briefly,
};
use crate::support::output::Output;
use crate::support::problem::Result;
use crate::support::screen::{span, warn};

/// How long to listen for agents that announce themselves.
const MDNS_WAIT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Arguments {
    /// Only this agent [default: this machine, the paired agents, and those that announce
    /// themselves]
    #[arg(long, value_name = "HOST:PORT")]
    agent: Option<Address>,
    /// Only this port, here or on --agent; may be repeated [default: all USB serial ports and
    /// emulators]
    #[arg(long = "port", value_name = "PORT")]
    ports: Vec<String>,
}

/// An agent, with its answer or the reason why it gave none.
struct ListedAgent {
    address: Address,
    /// The IP addresses that it announces.
    ips: Vec<String>,
    paired: bool,
    status: Result<(AgentStatus, Vec<Port>)>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let local = arguments
        .agent
        .is_none()
        .then(|| discover::radios(&arguments.ports))
        .transpose()?;
    let agents = ask_agents(&arguments)?;
    // If the user named one agent, its failure is the command's.
    if arguments.agent.is_some()
        && let [only] = &agents[..]
        && let Err(problem) = &only.status
    {
        return Err(problem.clone());
    }
    if json {
        let agents: Value = agents.iter().map(ListedAgent::json).collect();
        return Output::stdout()
            .json(&json!({ "ports": local.as_deref().map(ports_json), "agents": agents }));
    }
    Output::stdout().lines(lines(&arguments, local.as_deref(), &agents))
}

fn lines(arguments: &Arguments, local: Option<&[Port]>, agents: &[ListedAgent]) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(ports) = local {
        lines.push("This machine".into());
        lines.extend(port_lines(ports));
    }
    lines.extend(agents.iter().flat_map(ListedAgent::lines));
    if agents.is_empty() && arguments.ports.is_empty() {
        lines.push("No agent is paired, and none announces itself.".into());
    }
    lines
}

/// Asks all chosen agents at once, and returns their answers in order of address.
fn ask_agents(arguments: &Arguments) -> Result<Vec<ListedAgent>> {
    let agents = match &arguments.agent {
        Some(only) => vec![(only.clone(), Vec::new())],
        None if arguments.ports.is_empty() => known_agents(),
        None => Vec::new(),
    };
    briefly(async {
        let asked: JoinSet<_> = agents
            .into_iter()
            .map(|agent| ask(agent, discover::named(&arguments.ports)))
            .collect();
        let mut agents = asked.join_all().await;
        agents.sort_by_key(|agent| agent.address.to_string());
        Ok(agents)
    })
}

/// Returns the paired agents and those that announce themselves, with their IP addresses.
fn known_agents() -> Vec<(Address, Vec<String>)> {
    let mut known: Vec<(Address, Vec<String>)> = Pairing::list()
        .into_iter()
        .map(|address| (address, Vec::new()))
        .collect();
    let sightings =
        browse(MDNS_WAIT, |_| false).inspect_err(|cause| warn(format_args!("no mDNS: {cause}")));
    for Sighting {
        host,
        port,
        addresses,
    } in sightings.unwrap_or_default()
    {
        let ips: Vec<String> = addresses.iter().map(ToString::to_string).collect();
        let same = |address: &Address| {
            address.port == port && (address.host == host || ips.contains(&address.host))
        };
        match known.iter_mut().find(|(address, _)| same(address)) {
            Some((_, known)) => *known = ips,
            None => known.extend(
                format!("{host}:{port}")
                    .parse()
                    .ok()
                    .map(|address| (address, ips)),
            ),
        }
    }
    known
}

/// Asks an agent for its status and its ports. One that is not paired is never connected to.
async fn ask((address, ips): (Address, Vec<String>), ports: Vec<Port>) -> ListedAgent {
    let pairing = Pairing::load(&address);
    let paired = pairing.is_ok();
    let status = async {
        let link = AgentLink::remote(pairing?);
        let at = |fault: Fault| fault.at(&address);
        let ports = ask_within(LONG_PATIENCE, link.control().identify(Ports { ports }))
            .await
            .map_err(at)?
            .ports;
        Ok((link.status().await.map_err(at)?, ports))
    };
    let status = status.await;
    ListedAgent {
        address,
        ips,
        paired,
        status,
    }
}

/// Describes a port with its radio, or with the reason why none was found.
pub fn port_line(port: &Port) -> String {
    let radio = port
        .identity
        .as_ref()
        .map_or(port.fault.clone(), |identity| {
            let label = simulated_label(identity.simulated);
            format!(
                "driver {}{label}  {} {}",
                identity.driver, identity.board, identity.firmware
            )
        });
    let product = if port.product.is_empty() {
        String::new()
    } else {
        format!(" ({})", port.product)
    };
    format!("  {}{product}: {}", port.name, radio.trim_end())
}

fn port_lines(ports: &[Port]) -> Vec<String> {
    let lines = ports.iter().map(port_line);
    lines
        .chain(ports.is_empty().then(|| "  no USB serial port".into()))
        .collect()
}

fn ports_json(ports: &[Port]) -> Value {
    let port = |port: &Port| {
        let radio = port.identity.as_ref();
        json!({
            "port": port.name,
            "product": port.product,
            "driver": radio.map(|radio| &radio.driver),
            "board": radio.map(|radio| &radio.board),
            "firmware": radio.map(|radio| &radio.firmware),
            "simulated": radio.map(|radio| radio.simulated),
            "error": radio.is_none().then_some(&port.fault),
        })
    };
    ports.iter().map(port).collect()
}

fn phase(campaign: &CampaignStatus) -> &'static str {
    match campaign.phase() {
        Phase::Unspecified => "unknown",
        Phase::Prepared => "prepared",
        Phase::Running => "running",
        Phase::WaitingForTime => "waiting for the time",
        Phase::Finished => "finished",
    }
}

fn campaign_lines(campaign: &CampaignStatus) -> Vec<String> {
    let CampaignStatus {
        name,
        id,
        owner,
        disk_alarm,
        ..
    } = campaign;
    let mut lines = vec![format!(
        "  campaign {name} ({id:016x}) of {owner}: {}",
        phase(campaign)
    )];
    if campaign.phase() != Phase::Finished {
        for device in &campaign.devices {
            let state = if device.listening {
                "listening"
            } else {
                &device.fault
            };
            lines.push(format!("    {}: {state}", device.name));
        }
    }
    if !disk_alarm.is_empty() {
        lines.push(format!("    {disk_alarm}"));
    }
    lines
}

fn campaigns_json(campaigns: &[CampaignStatus]) -> Value {
    let node = |it: &DeviceStatus| json!({ "name": it.name, "listening": it.listening });
    let campaign = |campaign: &CampaignStatus| {
        json!({
            "id": format!("{:016x}", campaign.id),
            "name": campaign.name,
            "owner": campaign.owner,
            "phase": phase(campaign),
            "nodes": campaign.devices.iter().map(node).collect::<Value>(),
        })
    };
    campaigns.iter().map(campaign).collect()
}

impl ListedAgent {
    fn lines(&self) -> Vec<String> {
        let ips = if self.ips.is_empty() {
            String::new()
        } else {
            format!(" ({})", self.ips.join(", "))
        };
        let mut lines = vec![format!("Agent {}{ips}", self.address)];
        let (status, ports) = match &self.status {
            Ok(status) => status,
            Err(problem) => return [lines, vec![format!("  {problem}")]].concat(),
        };
        let error = UtcTime(status.clock.unwrap_or_default().wall_us).micros_since(now());
        let error = Duration::from_secs(error.unsigned_abs() / 1_000_000);
        let date = if error.as_secs() < 10 {
            String::new()
        } else {
            format!("; its date is {} off, which does no harm", span(error))
        };
        lines.push(format!("  version {}{date}", status.version));
        lines.extend(port_lines(ports));
        lines.extend(status.campaigns.iter().flat_map(campaign_lines));
        lines
    }

    fn json(&self) -> Value {
        let (status, ports) = self
            .status
            .as_ref()
            .ok()
            .map(|(status, ports)| (status, ports))
            .unzip();
        json!({
            "agent": self.address.to_string(),
            "addresses": self.ips,
            "paired": self.paired,
            "error": self.status.as_ref().err().map(ToString::to_string),
            "version": status.map(|status| &status.version),
            "ports": ports.map(|ports| ports_json(ports)),
            "campaigns": status.map(|status| campaigns_json(&status.campaigns)),
        })
    }
}
