//! Who can talk to whom, for the planner: from a list of links, a K7 trace or a recording.

pub mod forecast;
mod k7;
pub mod lists;

use std::collections::HashMap;
use std::path::Path;

use tidelab_models::net::edf::{Bottleneck, Failure};
use tidelab_models::net::{Flow, Graph};

use crate::support::input;
use crate::support::input::stored::Stored;
use crate::support::problem::{Problem, Result};

/// The delivery that a link needs in each direction, and the least with which one may join two
/// parts of a network.
const QUALITY: [f64; 2] = [0.9, 0.5];
/// Clustering takes the cube of this.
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

#[derive(Debug, Default)]
pub struct Topology {
    pub names: Vec<String>,
    pub links: Vec<(usize, usize)>,
    /// Those of them that are there only to connect the network, each with its delivery.
    pub bridges: Vec<((usize, usize), f64)>,
}

impl Topology {
    /// A trace's links are judged on these `frequencies`, or with none on all that it has.
    pub(crate) fn read_with(
        path: &Path,
        quality: Option<f64>,
        frequencies: &[u64],
        load_recording: RecordingLoader,
    ) -> Result<Self> {
        let file = Stored::open(path)?;
        if file.head(15)? == b"SQLite format 3" {
            return load_recording(path, quality);
        }
        let (source, name) = (input::whole(&file)?, &file.name);
        let topology = match source.text.trim_start().starts_with('{') {
            true => k7::read(&source, quality, frequencies)?,
            false => lists::links(&source, quality)?,
        };
        match topology.names.len() {
            ..=MOST_NODES => Ok(topology),
            count => Err(Problem::new(format!(
                "{name} has {count} nodes, and the planner takes {MOST_NODES}"
            ))
            .fix("check that its first two columns are the ends of a link")),
        }
    }

    /// A link is as good as its worse direction, or as the only one where the other `is_unknown`.
    /// With no `quality` given, the best of the weaker links join what the good ones leave apart.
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
        let (mut parts, mut topology) = (
            Vec::from_iter(0..names.len()),
            Self {
                names,
                ..Self::default()
            },
        );
        for (link, ratio) in rated.into_iter().take_while(|(_, ratio)| *ratio >= least) {
            let (one, other) = (parts[link.0], parts[link.1]);
            topology
                .links
                .extend((ratio >= good || one != other).then_some(link));
            topology
                .bridges
                .extend((ratio < good && one != other).then_some((link, ratio)));
            if one != other {
                parts
                    .iter_mut()
                    .filter(|part| **part == one)
                    .for_each(|part| *part = other);
            }
        }
        topology
    }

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

    pub fn graph(&self) -> Graph {
        Graph::new(self.names.len(), self.links.iter().copied())
    }

    /// Its number, which it gets if it is new.
    fn node(&mut self, known: &mut HashMap<String, usize>, name: &str) -> usize {
        *known.entry(name.into()).or_insert_with(|| {
            self.names.push(name.into());
            self.names.len() - 1
        })
    }
}

/// What went wrong, and what to do.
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
