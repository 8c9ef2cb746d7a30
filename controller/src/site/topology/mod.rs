//! Who can talk to whom, for the planner: from a list of links, a K7 trace or a recording.

pub mod forecast;
mod k7;
pub mod lists;

use std::collections::HashMap;
use std::path::Path;

use tidelab_models::net::edf::{Bottleneck, Failure};
use tidelab_models::net::{Flow, Graph};

use crate::support::input;
use crate::support::input::stored::InputFile;
use crate::support::problem::{Problem, Result};

/// The delivery that a link needs in each direction, and the least with which one may join two
/// parts of a network.
const QUALITY: [f64; 2] = [0.9, 0.5];
/// The planner's limit. The time that its clustering takes grows with the cube of the nodes.
const MOST_NODES: usize = 2000;

/// Reads the links of a recording, with the delivery that they need.
pub(crate) type RecordingLoader = fn(&Path, Option<f64>) -> Result<Topology>;

/// The loader of a plan that is on no disk, and so has no recording beside it.
pub(crate) fn no_recording(path: &Path, _: Option<f64>) -> Result<Topology> {
    Err(Problem::new(format!(
        "the links of {} cannot be read here",
        path.display()
    ))
    .fix("load the plan from its file"))
}

/// The nodes of a network, and the links that work in both directions.
#[derive(Debug, Default)]
pub struct Topology {
    pub names: Vec<String>,
    /// The ends of each link, as places in `names`.
    pub links: Vec<(usize, usize)>,
    /// The weak links that are there only to connect the network, each with its delivery.
    pub bridges: Vec<((usize, usize), f64)>,
}

impl Topology {
    /// Reads a list of links, a K7 trace or a recording. `quality` is the delivery that a link
    /// needs. A trace's links are judged on `frequencies`, or on all its channels if that is empty.
    pub(crate) fn read_with(
        path: &Path,
        quality: Option<f64>,
        frequencies: &[u64],
        load_recording: RecordingLoader,
    ) -> Result<Self> {
        let file = InputFile::open(path)?;
        if file.head(15)? == b"SQLite format 3" {
            return load_recording(path, quality);
        }
        let source = input::whole(&file)?;
        let name = &file.name;
        let topology = if source.text.trim_start().starts_with('{') {
            k7::read(&source, quality, frequencies)?
        } else {
            lists::links(&source, quality)?
        };
        match topology.names.len() {
            ..=MOST_NODES => Ok(topology),
            count => Err(Problem::new(format!(
                "{name} has {count} nodes, and the planner takes {MOST_NODES}"
            ))
            .fix("check that its first two columns are the ends of a link")),
        }
    }

    /// Chooses the links from the delivery in each direction. A link is as good as its worse
    /// direction, or as its only one if the other `is_unknown`. With no `quality` given, the best
    /// of the weaker links join the parts that the good ones leave apart.
    pub fn measured(
        names: Vec<String>,
        deliveries: &HashMap<(usize, usize), f64>,
        quality: Option<f64>,
        is_unknown: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let worse = |(&(tx, rx), &there): (&(usize, usize), &f64)| {
            let back = deliveries
                .get(&(rx, tx))
                .copied()
                .or(is_unknown(rx, tx).then_some(there))?;
            Some(((tx.min(rx), tx.max(rx)), there.min(back)))
        };
        let mut rated: Vec<_> = deliveries
            .iter()
            .filter_map(worse)
            .filter(|(_, ratio)| *ratio > 0.0)
            .collect();
        rated.sort_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
        rated.dedup();
        let [good, least] = quality
            .map_or(QUALITY, |quality| [quality; 2])
            .map(|ratio| ratio - 1e-9);
        // Nodes that the links so far connect have the same number here.
        let mut components = Vec::from_iter(0..names.len());
        let mut topology = Self {
            names,
            ..Self::default()
        };
        for (link, ratio) in rated.into_iter().take_while(|(_, ratio)| *ratio >= least) {
            let [one, other] = [link.0, link.1].map(|node| components[node]);
            if ratio >= good || one != other {
                topology.links.push(link);
            }
            if one == other {
                continue;
            }
            if ratio < good {
                topology.bridges.push((link, ratio));
            }
            for component in components.iter_mut().filter(|component| **component == one) {
                *component = other;
            }
        }
        topology
    }

    /// Returns a warning if only weak links connect the network.
    pub fn warning(&self) -> Option<String> {
        let bridge = |((one, other), ratio): &((usize, usize), f64)| {
            format!(
                "{} to {} ({:.0} %)",
                self.names[*one],
                self.names[*other],
                100.0 * ratio
            )
        };
        let bridges = Some(Vec::from_iter(self.bridges.iter().map(bridge)))
            .filter(|bridges| !bridges.is_empty())?;
        Some(format!(
            "only weak links keep the network whole: {}; allow retries, or set the quality",
            bridges.join(", ")
        ))
    }

    /// Returns the links as a graph, for the scheduler.
    pub fn graph(&self) -> Graph {
        Graph::new(self.names.len(), self.links.iter().copied())
    }

    /// Returns a node's number, and adds the node if it is new.
    fn node(&mut self, known: &mut HashMap<String, usize>, name: &str) -> usize {
        *known.entry(name.into()).or_insert_with(|| {
            self.names.push(name.into());
            self.names.len() - 1
        })
    }
}

/// Says why the scheduler failed, and what to do about it.
pub fn explain<'a>(
    failure: &Failure,
    flows: &[Flow],
    name: impl Fn(usize) -> &'a str,
) -> (String, &'static str) {
    let Flow { source, period } = flows[failure.flow];
    let misses = format!("misses its deadline in slot {}", failure.deadline);
    let (what, fix) = match failure.bottleneck {
        Bottleneck::NoRoute => (
            "has no route to a gateway".into(),
            "add a relay or a gateway, or accept weaker links",
        ),
        Bottleneck::Length(slots) => (
            format!("needs {slots} slots, and its period has {period}"),
            "slow it down, or take fewer retries",
        ),
        Bottleneck::Node(node, load) => (
            format!(
                "{misses}: the bottleneck is {}, which is needed in {:.0} % of the slots",
                name(node),
                100.0 * load
            ),
            "slow some flows down, take fewer retries, or add a gateway",
        ),
        Bottleneck::Channels => (
            format!("{misses}: the bottleneck is the channels"),
            "allow more channels, or slow some flows down",
        ),
    };
    (format!("the flow from {} {what}", name(source)), fix)
}
