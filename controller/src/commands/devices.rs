//! `tidelab devices`.

use std::time::Duration;

use serde_json::{Value, json};
use tidelab_agent::discovery::{Sighting, browse};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{AgentStatus, CampaignStatus, DeviceStatus, Phase, Port, Ports};
use tokio::task::JoinSet;

use super::run::now;
use crate::campaign::discover;
use crate::campaign::link::{Address, LONG_PATIENCE, Link, Pairing, ask_within, briefly};
use crate::support::output::Output;
use crate::support::problem::Result;
use crate::support::screen::{span, warn};

const LISTEN: Duration = Duration::from_secs(2);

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

struct Listed {
    address: Address,
    /// From its announcement.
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
    let agents = match &arguments.agent {
        Some(only) => vec![(only.clone(), Vec::new())],
        None if arguments.ports.is_empty() => known(),
        None => Vec::new(),
    };
    let agents = briefly(async {
        let asked: JoinSet<_> = agents
            .into_iter()
            .map(|agent| ask(agent, discover::named(&arguments.ports)))
            .collect();
        let mut agents = asked.join_all().await;
        agents.sort_by_key(|agent| agent.address.to_string());
        Ok(agents)
    })?;
    if let (
        Some(_),
        [
            Listed {
                status: Err(problem),
                ..
            },
        ],
    ) = (&arguments.agent, &agents[..])
    {
        return Err(problem.clone());
    }
    if json {
        let agents: Value = agents.iter().map(Listed::json).collect();
        return Output::stdout()
            .json(&json!({ "ports": local.as_deref().map(ports_json), "agents": agents }));
    }
    let mut lines: Vec<String> = local
        .iter()
        .flat_map(|ports| ["This machine".into()].into_iter().chain(port_lines(ports)))
        .collect();
    lines.extend(agents.iter().flat_map(Listed::lines));
    lines.extend(
        (agents.is_empty() && arguments.ports.is_empty())
            .then(|| "No agent is paired, and none announces itself.".into()),
    );
    Output::stdout().lines(lines)
}

/// The paired agents, and those that announce themselves, with their IP addresses.
fn known() -> Vec<(Address, Vec<String>)> {
    let mut known: Vec<(Address, Vec<String>)> = Pairing::list()
        .into_iter()
        .map(|address| (address, Vec::new()))
        .collect();
    let sightings =
        browse(LISTEN, |_| false).inspect_err(|cause| warn(format_args!("no mDNS: {cause}")));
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

/// An agent that is not paired is never connected to.
async fn ask((address, ips): (Address, Vec<String>), ports: Vec<Port>) -> Listed {
    let pairing = Pairing::load(&address);
    let paired = pairing.is_ok();
    let status = async {
        let (link, at) = (
            Link::remote(pairing?),
            |fault: crate::campaign::link::Fault| fault.at(&address),
        );
        let ports = ask_within(LONG_PATIENCE, link.control().identify(Ports { ports }))
            .await
            .map_err(at)?
            .ports;
        Ok((link.status().await.map_err(at)?, ports))
    };
    let status = status.await;
    Listed {
        address,
        ips,
        paired,
        status,
    }
}

pub fn port_line(port: &Port) -> String {
    let radio = port
        .identity
        .as_ref()
        .map_or(port.fault.clone(), |identity| {
            let label = if identity.simulated {
                " (SIMULATED)"
            } else {
                ""
            };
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

impl Listed {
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
        for campaign in &status.campaigns {
            let CampaignStatus {
                name,
                id,
                owner,
                disk_alarm,
                ..
            } = campaign;
            lines.push(format!(
                "  campaign {name} ({id:016x}) of {owner}: {}",
                phase(campaign)
            ));
            let devices = campaign
                .devices
                .iter()
                .filter(|_| campaign.phase() != Phase::Finished);
            let state = |device: &DeviceStatus| {
                format!(
                    "    {}: {}",
                    device.name,
                    if device.listening {
                        "listening"
                    } else {
                        &device.fault
                    }
                )
            };
            lines.extend(
                devices
                    .map(state)
                    .chain((!disk_alarm.is_empty()).then(|| format!("    {disk_alarm}"))),
            );
        }
        lines
    }

    fn json(&self) -> Value {
        let campaign = |campaign: &CampaignStatus| {
            let node = |device: &DeviceStatus| json!({ "name": device.name, "listening": device.listening });
            let (id, nodes) = (
                format!("{:016x}", campaign.id),
                campaign.devices.iter().map(node).collect::<Value>(),
            );
            json!({ "id": id, "name": campaign.name, "owner": campaign.owner, "phase": phase(campaign), "nodes": nodes })
        };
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
            "campaigns": status.map(|status| status.campaigns.iter().map(campaign).collect::<Value>()),
        })
    }
}
