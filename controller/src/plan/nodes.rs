//! A plan's `[nodes]`: each radio, where it is plugged in, and its antenna.

use std::collections::HashSet;
use std::ops::Range;

use tidelab_agent::drivers::{Family, KINDS, Kind, lines};
use tidelab_models::chip::Chip;
use tidelab_models::geodesy::Position;
use tidelab_models::scene::Antenna;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Metres};
use tidelab_proto::host::agent::PortOptions;
use tidelab_sim::fleet::Fleet;

use super::section::{Field, Section};
use super::site::Site;
use super::{Agent, Files, Gps, fleet};
use crate::support::problem::{Result, suggest};

/// Addresses have 16 bits, and the highest are kept for broadcasts.
const MOST_NODES: usize = 65_000;
const KEYS: [&str; 19] = [
    "agent",
    "port",
    "driver",
    "model",
    "baud",
    "pattern",
    "position",
    "gps",
    "mount",
    "height",
    "measured_at",
    "datum",
    "ground",
    "draft",
    "gain",
    "rssi_offset",
    "battery",
    "chip",
    "known",
];

/// One radio of a plan, and how it is reached.
///
/// Its position, height and gain are in the antenna with the same index in
/// [`Plan::scene`](super::Plan::scene).
#[derive(Debug, Clone)]
pub struct Node {
    /// Its name in the plan. A member of a fleet has the fleet's name and a number.
    pub name: String,
    /// The index of its agent in [`Plan::agents`](super::Plan::agents). It is `None` for a node on
    /// this machine, and for one that [is deployed](Self::is_deployed).
    pub agent: Option<usize>,
    /// The port by which its agent reaches it, such as `/dev/ttyUSB0`.
    pub port: Option<String>,
    /// The driver for its make of device.
    pub driver: &'static Kind,
    /// Which of the driver's models it is, if the plan or the device has said so.
    pub model: Option<&'static str>,
    /// The baud rate of its port, and the pattern by which a sketch's lines are read.
    pub options: PortOptions,
    /// The correction that is added to its reported RSSI to give the true power.
    pub rssi_offset: Db,
    /// Its LoRa chip, which decides what its RSSI means. `None` leaves that to the driver or the
    /// readings.
    pub chip: Option<Chip>,
    /// When its height was measured, if the plan gives that height above the water at that time.
    pub measured_at: Option<UtcTime>,
    /// The level that its `height` counts from, above mean sea level. Its antenna's height includes
    /// this already.
    pub datum: Metres,
    /// The least and the most capacity that the simulator may give its battery, in joules.
    pub battery: Option<[f64; 2]>,
    /// Where its positions come from, if it moves.
    pub gps: Option<Gps>,
    /// Whether it is put out on its own, with no agent, as `agent = "none"` says.
    pub is_deployed: bool,
    /// If it is a member of a simulated fleet, that fleet and a number that is unique among the
    /// members of all fleets.
    pub fleet: Option<(Fleet, u64)>,
    /// The range of bytes in the plan's text at which errors about the node point.
    pub place: Range<usize>,
}

impl Node {
    /// Returns the chip that a simulator or an emulator gives it, if the plan names one.
    pub(crate) fn simulated_chip(&self) -> Option<Chip> {
        match self.chip? {
            Chip::Sx127x if self.driver.name == "rnode" => Some(Chip::RnodeSx127x),
            chip => Some(chip),
        }
    }
}

/// Reads `[nodes]`, and returns the nodes and their antennas in the same order.
pub fn read(
    section: &Section,
    site: &mut Site,
    agents: &[Agent],
    files: Files,
) -> Result<(Vec<Node>, Vec<Antenna>)> {
    let mut nodes = Vec::new();
    let mut antennas = Vec::new();
    let mut names = HashSet::new();
    for (index, field) in section.fields().enumerate() {
        let own = field
            .section(format!("[nodes.{}]", field.key))?
            .with_keys(&[&KEYS[..], &fleet::KEYS].concat())?;
        let (node, antenna) = node(&own, field.key, index, site, agents, files)?;
        let members: Vec<Node> = match fleet::read(&own, antenna.position)? {
            None => vec![node],
            Some((count, fleet)) => {
                let member = |number: u32| Node {
                    name: format!("{}{number}", node.name),
                    gps: Some(Gps::Receiver("simulated".into())),
                    fleet: Some((fleet, (index as u64) << 32 | u64::from(number))),
                    ..node.clone()
                };
                (1..=count).map(member).collect()
            }
        };
        if let Some(twice) = members
            .iter()
            .find(|member| !names.insert(member.name.clone()))
        {
            let problem = own.problem(format!("two nodes are named {}", twice.name));
            return Err(problem.fix("rename one; a fleet's members have its name and a number"));
        }
        antennas.extend(members.iter().map(|_| antenna));
        nodes.extend(members);
    }
    match nodes.len() {
        0 => Err(section
            .problem("the plan has no nodes")
            .fix("add a table such as [nodes.pier] for each radio")),
        MOST_NODES.. => Err(section
            .problem("the plan has too many nodes")
            .fix(format!("keep it under {MOST_NODES}"))),
        _ => Ok((nodes, antennas)),
    }
}

/// Returns the first position that a node has, which stands for that of the site.
pub fn first_position(section: &Section) -> Result<Option<Position>> {
    let field = section
        .fields()
        .find_map(|node| node.section(String::new()).ok()?.get("position"));
    field.as_ref().map(position).transpose()
}

fn node(
    section: &Section,
    name: &str,
    index: usize,
    site: &mut Site,
    agents: &[Agent],
    files: Files,
) -> Result<(Node, Antenna)> {
    if name.trim().is_empty() {
        return Err(section
            .problem("a node has no name")
            .fix("name it, as in [nodes.pier]"));
    }
    let is_none = |field: &Field| {
        field.as_text() == Some("none") && agents.iter().all(|agent| agent.name != "none")
    };
    let deployed = section.get("agent").filter(is_none);
    let driver = driver(section, deployed.as_ref())?;
    if let Some(field) = section
        .get("gps")
        .filter(|_| site.terrain.ground_at(index).is_some())
    {
        return Err(field
            .problem("the node is at one end of a terrain")
            .fix("give it a `position` alone"));
    }
    let node = Node {
        name: name.into(),
        fleet: None,
        agent: section
            .get("agent")
            .filter(|_| deployed.is_none())
            .map(|field| agent(&field, agents))
            .transpose()?,
        is_deployed: deployed.is_some(),
        gps: section.optional("gps", |field| {
            super::gps::read(field, files, &mut site.notes)
        })?,
        port: section.optional("port", Field::text)?.map(String::from),
        driver,
        model: section.optional("model", |field| model(field, driver))?,
        options: options(section, driver)?,
        rssi_offset: section
            .optional("rssi_offset", Field::quantity)?
            .unwrap_or_default(),
        chip: section.optional("chip", chip)?,
        measured_at: section.optional("measured_at", |field| field.moment(site.zone))?,
        datum: section
            .optional("datum", |field| super::datum::read(field, site))?
            .unwrap_or_default(),
        battery: section.optional("battery", super::energy::battery)?,
        place: section.place.clone(),
    };
    let antenna = antenna(section, site, index, node.datum)?;
    Ok((node, antenna))
}

/// Reads `driver`. `deployed` is the node's `agent = "none"`, if it has that line.
fn driver(section: &Section, deployed: Option<&Field>) -> Result<&'static Kind> {
    let drivers = KINDS.map(|kind| (kind.name, kind));
    let driver = section
        .optional("driver", |driver| driver.choice(&drivers))?
        .unwrap_or(KINDS[0]);
    let Some(field) = deployed else {
        return Ok(driver);
    };
    let own = Kind::named("tidelab").filter(|_| ["auto", "tidelab"].contains(&driver.name));
    own.ok_or_else(|| {
        field
            .problem(format!("a {} does nothing on its own", driver.device))
            .fix("give it an agent, or use a board with tidelab's firmware")
    })
}

fn antenna(section: &Section, site: &Site, index: usize, datum: Metres) -> Result<Antenna> {
    Ok(Antenna {
        position: section.optional("position", position)?,
        mount: super::mount::read(section, site, index, datum)?,
        gain: section
            .optional("gain", Field::quantity)?
            .unwrap_or_default(),
    })
}

fn chip(field: &Field) -> Result<Chip> {
    field.choice(
        &Chip::ALL
            .iter()
            .map(|chip| (chip.name(), *chip))
            .collect::<Vec<_>>(),
    )
}

fn model(field: &Field, driver: &Kind) -> Result<&'static str> {
    match driver.models {
        [] => Err(field
            .problem(format!(
                "the driver {} has no models to choose from",
                driver.name
            ))
            .fix("delete the line")),
        models => field.choice(
            &models
                .iter()
                .map(|model| (*model, *model))
                .collect::<Vec<_>>(),
        ),
    }
}

fn options(section: &Section, driver: &Kind) -> Result<PortOptions> {
    let pattern = section.optional("pattern", |field| {
        match (driver.family, lines::compile(field.text()?)) {
            (Family::Lines, Ok(_)) => field.text(),
            (Family::Lines, Err(why)) => Err(field
                .problem(why)
                .fix("write it in single quotes, as in 'P=(?<rssi>-?\\d+)'")),
            _ => Err(field
                .problem("only a sketch is read by a pattern")
                .fix("add driver = \"lines\"")),
        }
    })?;
    // The least rate is 2400 baud, since 1200 sends some boards into their bootloader.
    let baud = section.optional("baud", |baud| baud.integer(2400..=4_000_000))?;
    Ok(PortOptions {
        baud: baud.unwrap_or(0),
        pattern: pattern.unwrap_or_default().into(),
    })
}

fn agent(field: &Field, agents: &[Agent]) -> Result<usize> {
    let name = field.text()?;
    let fix = || match agents {
        [] => format!("add a table [agents] with a line such as {name} = \"{name}.local:7471\""),
        _ => suggest(name, agents.iter().map(|agent| agent.name.as_str())),
    };
    let found = agents.iter().position(|agent| agent.name == name);
    found.ok_or_else(|| {
        field
            .problem(format!("the plan has no agent {name:?}"))
            .fix(fix())
    })
}

/// Returns the index of the node with this name. An error points at `field`.
pub fn find(nodes: &[Node], field: &Field, name: &str) -> Result<usize> {
    let fix = || suggest(name, nodes.iter().map(|node| node.name.as_str()));
    let found = nodes.iter().position(|node| node.name == name);
    found.ok_or_else(|| {
        field
            .problem(format!("the plan has no node {name:?}"))
            .fix(fix())
    })
}

/// Returns the index of the node with this name, or those of all members of the fleet with this
/// name.
pub fn find_all(nodes: &[Node], field: &Field, name: &str) -> Result<Vec<usize>> {
    let is_member = |node: &Node| {
        node.fleet.is_some()
            && node
                .name
                .strip_prefix(name)
                .is_some_and(|rest| rest.parse::<u32>().is_ok())
    };
    let unknown = match find(nodes, field, name) {
        Ok(node) => return Ok(vec![node]),
        Err(problem) => problem,
    };
    let members = Vec::from_iter((0..nodes.len()).filter(|node| is_member(&nodes[*node])));
    if members.is_empty() {
        return Err(unknown);
    }
    Ok(members)
}

/// Reads a latitude and a longitude.
pub fn position(field: &Field) -> Result<Position> {
    let (latitude, longitude) =
        field.pair("latitude and longitude in degrees", "[38.6450, -9.1010]")?;
    let fix = "give latitude (-90 to 90) first, then longitude (-180 to 180)";
    Position::new(latitude, longitude)
        .ok_or_else(|| field.problem("this is no place on earth").fix(fix))
}
