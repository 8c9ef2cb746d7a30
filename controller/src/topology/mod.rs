//! Who can talk to whom, for the planner: from a list of links, a K7 trace or a recording.

pub mod forecast;
mod k7;
pub mod lists;

use std::collections::HashMap;
use std::path::Path;

use tidelab_models::net::edf::{Bottleneck, Failure};
use tidelab_models::net::{Flow, Graph};

use crate::analysis::predict::Predictor;
use crate::analysis::tally::Tally;
use crate::input;
use crate::input::stored::Stored;
use crate::problem::{Problem, Result};
use crate::recording::Recording;

/// The delivery that a link needs in each direction, and the least with which one may join two parts of a network.
const QUALITY: [f64; 2] = [0.9, 0.5];
/// Clustering takes the cube of this.
const MOST_NODES: usize = 2000;

#[derive(Debug, Default)]
pub struct Topology {
    pub names: Vec<String>,
    pub links: Vec<(usize, usize)>,
    /// Those of them that are there only to connect the network, each with its delivery.
    pub bridges: Vec<((usize, usize), f64)>,
}

impl Topology {
    /// A trace's links are judged on these `frequencies`, or with none on all that it has.
    pub fn read(path: &Path, quality: Option<f64>, frequencies: &[u64]) -> Result<Self> {
        let file = Stored::open(path)?;
        if file.head(15)? == b"SQLite format 3" {
            return Self::recorded(path, quality);
        }
        let (source, name) = (input::whole(&file)?, &file.name);
        let topology = match source.text.trim_start().starts_with('{') {
            true => k7::read(&source, quality, frequencies)?,
            false => lists::links(&source, quality)?,
        };
        match topology.names.len() {
            ..=MOST_NODES => Ok(topology),
            count => Err(Problem::new(format!("{name} has {count} nodes, and the planner takes {MOST_NODES}"))
                .fix("check that its first two columns are the ends of a link")),
        }
    }

    fn recorded(path: &Path, quality: Option<f64>) -> Result<Self> {
        let (recording, mut tallies) = (Recording::open(path)?, HashMap::<_, Tally>::new());
        let view = recording.view()?;
        Predictor::new(&view, None)?.packets(&view, None, |packet| {
            if !view.is_preflight(&packet) {
                tallies.entry((packet.tx, packet.rx)).or_default().add(packet.outcome, None, None);
            }
            Ok(())
        })?;
        let deliveries = tallies.into_iter().filter_map(|(ends, tally)| Some((ends, tally.delivery()?))).collect();
        let names = view.nodes.iter().map(|node| node.name.clone()).collect();
        // A node with no agent tells of its replies only in the round trip.
        Ok(Self::measured(names, &deliveries, quality, |tx, _| view.nodes[tx].agent.is_none()))
    }

    /// A link is as good as its worse direction, or as the only one where the other `is_unknown`. With no `quality`
    /// given, the best of the weaker links join what the good ones leave apart.
    pub fn measured(
        names: Vec<String>,
        deliveries: &HashMap<(usize, usize), f64>,
        quality: Option<f64>,
        is_unknown: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let worse = |(&(tx, rx), &there): (&(usize, usize), &f64)| {
            let back = deliveries.get(&(rx, tx)).copied().or(is_unknown(rx, tx).then_some(there))?;
            Some(((tx.min(rx), tx.max(rx)), there.min(back)))
        };
        let mut rated: Vec<_> = deliveries.iter().filter_map(worse).filter(|(_, ratio)| *ratio > 0.0).collect();
        rated.sort_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
        rated.dedup();
        let [good, least] = quality.map_or(QUALITY, |quality| [quality; 2]).map(|ratio| ratio - 1e-9);
        let (mut parts, mut topology) = (Vec::from_iter(0..names.len()), Self { names, ..Self::default() });
        for (link, ratio) in rated.into_iter().take_while(|(_, ratio)| *ratio >= least) {
            let (one, other) = (parts[link.0], parts[link.1]);
            topology.links.extend((ratio >= good || one != other).then_some(link));
            topology.bridges.extend((ratio < good && one != other).then_some((link, ratio)));
            if one != other {
                parts.iter_mut().filter(|part| **part == one).for_each(|part| *part = other);
            }
        }
        topology
    }

    pub fn warning(&self) -> Option<String> {
        let bridge = |((one, other), ratio): &((usize, usize), f64)| {
            format!("{} to {} ({:.0} %)", self.names[*one], self.names[*other], 100.0 * ratio)
        };
        let bridges = Some(Vec::from_iter(self.bridges.iter().map(bridge))).filter(|bridges| !bridges.is_empty())?;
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
pub fn explain<'a>(failure: &Failure, flows: &[Flow], name: impl Fn(usize) -> &'a str) -> (String, &'static str) {
    let Flow { source, period } = flows[failure.flow];
    let misses = format!("misses its deadline in slot {}", failure.deadline);
    let (what, fix) = match failure.bottleneck {
        Bottleneck::NoRoute => ("has no route to a gateway".into(), "add a relay or a gateway, or accept weaker links"),
        Bottleneck::Length(slots) => {
            (format!("needs {slots} slots, and its period has {period}"), "slow it down, or take fewer retries")
        }
        Bottleneck::Node(node, load) => (
            format!(
                "{misses}: the bottleneck is {}, which is needed in {:.0} % of the slots",
                name(node),
                100.0 * load
            ),
            "slow some flows down, take fewer retries, or add a gateway",
        ),
        Bottleneck::Channels => {
            (format!("{misses}: the bottleneck is the channels"), "allow more channels, or slow some flows down")
        }
    };
    (format!("the flow from {} {what}", name(source)), fix)
}
