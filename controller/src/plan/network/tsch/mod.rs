//! A `tsch` step's keys. `slots` sizes its timing, and `planning` makes its schedules.

mod channels;
mod planning;
mod slots;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::net::{Designation, Gateways, Routing};
use tidelab_models::units::Db;
use tidelab_node::tsch::{MOST_FLOWS, MOST_NODES};

use self::channels::Channels;
pub use self::planning::{Planned, dispatch, plan_stages};
use crate::plan::Node;
use crate::plan::nodes::{find, find_all};
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;

pub const KEYS: [&str; 14] = [
    "flows",
    "gateways",
    "designation",
    "routing",
    "retries",
    "links",
    "quality",
    "margin",
    "tide",
    "tide_error",
    "channels",
    "blacklist",
    "slot",
    "time_keeping",
];

#[derive(Debug, Clone)]
pub struct Tsch {
    /// Each source, and how often it is to send at least.
    pub flows: Vec<(usize, Duration)>,
    gateways: Gateways,
    designation: Designation,
    routing: Routing,
    retries: u32,
    pub links: Links,
    pub quality: Option<f64>,
    margin: Option<Db>,
    tide: Foresight,
    tide_error: Duration,
    channels: Channels,
    slot: Option<Duration>,
    keeps_time: bool,
    /// Only a stage has this.
    pub planned: Option<Arc<Planned>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Links {
    Discover,
    Predicted,
    /// As the plan names it.
    File(PathBuf),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Foresight {
    Epochs,
    Single,
    MeanLevel,
}

pub fn read(section: &Section, nodes: &[Node]) -> Result<Tsch> {
    if nodes.len() > MOST_NODES {
        let problem = section.problem(format!(
            "`tsch` takes {MOST_NODES} nodes, and the plan has {}",
            nodes.len()
        ));
        return Err(problem.fix("split the network"));
    }
    let flows = section
        .optional("flows", |field| flows(field, nodes))?
        .unwrap_or_default();
    let links = match section.optional("links", Field::text)? {
        None | Some("discover") => Links::Discover,
        Some("predicted") => Links::Predicted,
        Some(file) => Links::File(file.into()),
    };
    if let Some(field) = ["tide", "tide_error"]
        .iter()
        .find_map(|key| section.get(key))
        .filter(|_| links != Links::Predicted)
    {
        return Err(field
            .problem("only the model can look ahead")
            .fix("add links = \"predicted\""));
    }
    if let Some(field) = section
        .get("links")
        .filter(|_| links == Links::Predicted && nodes.iter().any(|it| it.fleet.is_some()))
    {
        return Err(field
            .problem("only the simulator knows where a fleet is")
            .fix("use \"discover\""));
    }
    let foresights = [
        ("epochs", Foresight::Epochs),
        ("single", Foresight::Single),
        ("mean-level", Foresight::MeanLevel),
    ];
    let tide_error = |field: &Field| {
        let too_long = || {
            field
                .problem("it must be 6 h or less")
                .fix("check the unit")
        };
        Some(field.pause()?)
            .filter(|error| error.as_secs() <= 6 * 3600)
            .ok_or_else(too_long)
    };
    Ok(Tsch {
        gateways: gateways(section, nodes, &flows)?,
        designation: section
            .optional("designation", |field| field.choice(&Designation::NAMES))?
            .unwrap_or_default(),
        routing: section
            .optional("routing", |field| field.choice(&Routing::NAMES))?
            .unwrap_or_default(),
        retries: section
            .optional("retries", |retries| retries.integer(0..=7))?
            .unwrap_or(0),
        quality: section.optional("quality", |quality| quality.number(0.0..=1.0))?,
        margin: section.optional("margin", Field::deviation)?,
        tide: section
            .optional("tide", |field| field.choice(&foresights))?
            .unwrap_or(Foresight::Epochs),
        tide_error: section
            .optional("tide_error", tide_error)?
            .unwrap_or(Duration::from_secs(1200)),
        channels: Channels::read(section)?,
        slot: section.optional("slot", Field::quantity)?,
        keeps_time: section
            .optional("time_keeping", Field::flag)?
            .unwrap_or(true),
        planned: None,
        flows,
        links,
    })
}

impl Tsch {
    /// That its links are in.
    pub fn file(&self) -> Option<&Path> {
        if let Links::File(file) = &self.links {
            Some(file)
        } else {
            None
        }
    }
}

fn flows(field: &Field, nodes: &[Node]) -> Result<Vec<(usize, Duration)>> {
    let mut flows = Vec::new();
    for flow in field.sections()? {
        let flow = flow.with_keys(&["from", "every"])?;
        let (from, every) = (
            flow.require("from", &format!("{:?}", nodes[0].name))?,
            flow.require("every", "\"640 ms\"")?.quantity()?,
        );
        for name in from.texts()? {
            flows.extend(
                find_all(nodes, &from, name)?
                    .into_iter()
                    .map(|source| (source, every)),
            );
        }
    }
    match flows.len() {
        ..=MOST_FLOWS => Ok(flows),
        count => Err(field
            .problem(format!(
                "a node keeps track of {MOST_FLOWS} flows, not {count}"
            ))
            .fix("take fewer")),
    }
}

/// What a gateway hears must be recorded, so it needs an agent.
fn gateways(section: &Section, nodes: &[Node], flows: &[(usize, Duration)]) -> Result<Gateways> {
    let is_free =
        |node: &usize| !nodes[*node].is_deployed && flows.iter().all(|(source, _)| source != node);
    let (free, fix) = (
        Vec::from_iter((0..nodes.len()).filter(is_free)),
        "a gateway has an agent, and is the source of no flow",
    );
    let field = section.get("gateways");
    if let Some(field) = field
        .as_ref()
        .filter(|field| field.values()[0].as_text().is_some())
    {
        let mut named = field
            .texts()?
            .into_iter()
            .map(|name| find(nodes, field, name))
            .collect::<Result<Vec<_>>>()?;
        named.sort_unstable();
        named.dedup();
        return match named.iter().find(|node| !is_free(node)) {
            Some(node) => Err(field
                .problem(format!("{} cannot be one", nodes[*node].name))
                .fix(fix)),
            None => Ok(Gateways::Named(named)),
        };
    }
    match field.map_or(Ok(1), |count| count.integer(1..=MOST_NODES as u32))? as usize {
        count if count <= free.len() => Ok(Gateways::Chosen(count, free)),
        count => Err(section
            .problem(format!(
                "{count} gateways are needed, and {} nodes can be one",
                free.len()
            ))
            .fix(fix)),
    }
}
