//! The `tsch` mode, in which the nodes follow a schedule of time slots and hop between channels.
//!
//! This file reads a step's keys. `slots` works out its timing, and `planning` makes its schedules.

mod channels;
mod check;
mod encoding;
mod planning;
mod released;
mod slots;
mod traffic;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::net::{Designation, Gateways, Routing};
use tidelab_models::units::Db;
use tidelab_node::tsch::{MOST_FLOWS, MOST_NODES, hopping};
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link;

use self::channels::Channels;
pub use self::encoding::dispatch;
pub use self::released::plan_stages;
pub use super::planned::Planned;
use crate::plan::Node;
use crate::plan::findings::Findings;
use crate::plan::network::mode::{
    Context, NetworkMode, Objection, StageView, StepView, TimedStage, Traffic,
};
use crate::plan::nodes::{find, find_all};
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;
use crate::support::screen::{brief_span as span, counted};

/// The keys of a `tsch` step.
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

/// The settings of a `tsch` step.
#[derive(Debug, Clone)]
pub struct Tsch {
    /// The source of each flow, and the longest interval between its packets.
    pub flows: Vec<(usize, Duration)>,
    gateways: Gateways,
    designation: Designation,
    routing: Routing,
    retries: u32,
    /// Where the planner learns which nodes hear each other.
    pub links: Links,
    /// The least delivery ratio of a link that the planner uses, if the plan gives one.
    pub quality: Option<f64>,
    /// The signal margin that a predicted link needs. By default, it is twice the site's fading.
    margin: Option<Db>,
    tide: TidePlanning,
    /// How early or late the tide may be.
    tide_error: Duration,
    channels: Channels,
    slot: Option<Duration>,
    keeps_time: bool,
    /// The slots and schedules. It is `None` except in a stage's copy of the settings.
    pub planned: Option<Arc<Planned>>,
}

/// Where the planner learns which nodes hear each other.
#[derive(Debug, Clone, PartialEq)]
pub enum Links {
    /// The nodes count each other's beacons as the step begins.
    Discover,
    /// The propagation model predicts the links.
    Predicted,
    /// A file lists the links. The path is as the plan writes it.
    File(PathBuf),
}

/// How the schedules for predicted links allow for the tide.
#[derive(Debug, Clone, Copy, PartialEq)]
enum TidePlanning {
    /// The schedule changes as the tide changes the links.
    Epochs,
    /// One schedule serves for the whole step.
    Single,
    /// One schedule is made for the links at mean sea level.
    MeanLevel,
}

/// Reads the keys of a `tsch` step.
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
    let links = links(section, nodes)?;
    let tide_plannings = [
        ("epochs", TidePlanning::Epochs),
        ("single", TidePlanning::Single),
        ("mean-level", TidePlanning::MeanLevel),
    ];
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
            .optional("tide", |field| field.choice(&tide_plannings))?
            .unwrap_or(TidePlanning::Epochs),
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
    /// Returns the file that lists the links, if the step names one.
    pub fn file(&self) -> Option<&Path> {
        match &self.links {
            Links::File(file) => Some(file),
            Links::Discover | Links::Predicted => None,
        }
    }
}

impl NetworkMode for Tsch {
    fn keys() -> &'static [&'static str] {
        &KEYS
    }

    fn read(section: &Section, nodes: &[Node]) -> Result<Self> {
        read(section, nodes)
    }

    fn rounds(&self, context: &Context, length: Duration) -> Result<u128, Objection> {
        Ok(self.slots_in(context)?.rounds(length))
    }

    fn config(&self, _context: &Context, _stage: &StageView, _node: usize) -> link::config::Mode {
        match self.planned().and_then(|planned| planned.slotting.settings) {
            Some(settings) => link::config::Mode::Tsch(settings),
            None => link::config::Mode::Listen(Default::default()),
        }
    }

    fn traffic(&self, context: &Context, node: usize) -> Traffic {
        match self.slots_in(context) {
            Ok(slots) => traffic::worst_case(self, &slots, node),
            Err(_) => Traffic::silent(context.duration),
        }
    }

    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings) {
        // A step whose slots cannot be worked out is refused when it is scheduled.
        if let Ok(slots) = self.slots_in(context) {
            check::channels(context.plan, step, &slots, findings);
            check::periods(self, context.plan, step, &slots, findings);
        }
    }

    fn describe(&self, context: &Context) -> String {
        let what = self.slots_in(context).map(|slots| {
            let flows = counted(self.flows.len(), "flow");
            let start = span(slots.length(self.first_flow_slot(&slots.settings)));
            let slot = span(slots.length(1));
            let channels = counted(hopping(&slots.settings).count() as usize, "channel");
            format!("{flows} from {start} on, in slots of {slot} on {channels}")
        });
        format!("{}, {} bytes", what.unwrap_or_default(), context.size)
    }

    fn duty_cycle_fix(&self, _legal_period: Duration) -> String {
        "slow the flows down, or lengthen `slot`".into()
    }

    fn includes_deployed_nodes(&self) -> bool {
        true
    }

    fn forming_frames(&self, context: &Context) -> Vec<usize> {
        self.slots_in(context)
            .map(|slots| traffic::forming_frames(&slots))
            .unwrap_or_default()
    }

    fn named_file(&self) -> Option<&Path> {
        self.file()
    }

    fn prepare(&mut self, context: &Context, step: &StepView, stage: &TimedStage) -> Result<()> {
        self.planned = Some(Arc::new(planning::plan_stage(self, context, step, stage)?));
        Ok(())
    }

    fn dispatches(&self) -> &[Dispatch] {
        self.planned().map_or(&[], |planned| &planned.schedules)
    }

    fn planned(&self) -> Option<&Planned> {
        self.planned.as_deref()
    }
}

/// Reads `links`, and refuses the keys and the nodes that do not go with it.
fn links(section: &Section, nodes: &[Node]) -> Result<Links> {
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
            .problem("only the model can predict how the tide changes the links")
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
    Ok(links)
}

fn tide_error(field: &Field) -> Result<Duration> {
    let error = field.pause()?;
    if error.as_secs() > 6 * 3600 {
        return Err(field
            .problem("it must be 6 h or less")
            .fix("check the unit"));
    }
    Ok(error)
}

fn flows(field: &Field, nodes: &[Node]) -> Result<Vec<(usize, Duration)>> {
    let mut flows = Vec::new();
    for flow in field.sections()? {
        let flow = flow.with_keys(&["from", "every"])?;
        let from = flow.require("from", &format!("{:?}", nodes[0].name))?;
        let every = flow.require("every", "\"640 ms\"")?.quantity()?;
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

/// Reads `gateways`, which is a list of names or a number. A gateway needs an agent, since what it
/// hears must be recorded.
fn gateways(section: &Section, nodes: &[Node], flows: &[(usize, Duration)]) -> Result<Gateways> {
    let is_free =
        |node: &usize| !nodes[*node].is_deployed && flows.iter().all(|(source, _)| source != node);
    let free = Vec::from_iter((0..nodes.len()).filter(is_free));
    let fix = "a gateway has an agent, and is the source of no flow";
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
