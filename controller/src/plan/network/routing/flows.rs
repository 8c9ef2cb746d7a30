//! Reads the `flows` of a `routing` step.

use std::time::Duration;

use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};
use tidelab_node::routing::{LONGEST_TIMER_MS, MOST_FLOWS};

use crate::plan::Node;
use crate::plan::nodes::find_all;
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;

/// Packets that one node sends to another at a regular interval.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    /// The index of the node that sends.
    pub source: usize,
    /// The index of the node that receives, or `None` if the source picks one at random.
    pub target: Option<usize>,
    /// The interval between packets.
    pub every: Duration,
    /// The bytes of data in a packet.
    pub size: usize,
    /// Whether the target replies to each packet.
    pub asks: bool,
}

/// Reads a step's flows, and sorts them by source.
pub fn read(step: &Section, nodes: &[Node]) -> Result<Vec<Flow>> {
    let mut flows = Vec::new();
    let Some(field) = step.get("flows") else {
        return Ok(flows);
    };
    for section in field.sections()? {
        let section = section.with_keys(&["from", "to", "every", "size", "reply"])?;
        flows.extend(read_table(&section, step, nodes)?);
    }
    flows.sort_by_key(|flow| flow.source);
    let mut by_source = flows.chunk_by(|one, other| one.source == other.source);
    if let Some(own) = by_source.find(|own| own.len() > MOST_FLOWS) {
        let problem = field.problem(format!(
            "a node is the source of {MOST_FLOWS} flows at most, and {} has {}",
            nodes[own[0].source].name,
            own.len()
        ));
        return Err(problem.fix("swap the ends of some flows, and give them reply = true"));
    }
    Ok(flows)
}

/// Reads one table of `flows`, which gives a flow from each of its sources to each of its targets.
fn read_table(section: &Section, step: &Section, nodes: &[Node]) -> Result<Vec<Flow>> {
    let from = section.require("from", &format!("{:?}", nodes[0].name))?;
    let sources = members(&from, nodes)?;
    let to = section.require("to", &format!("{:?}", nodes[1].name))?;
    let every = interval(&section.require("every", "\"1 s\"")?)?;
    let bytes = |size: &Field| size.integer(1..=MAX_SIZE as u32);
    let size = section
        .optional("size", bytes)?
        .or(step.optional("size", bytes)?)
        .map_or(MIN_SIZE, |size| size as usize);
    let asks = section.optional("reply", Field::flag)?.unwrap_or(false);
    // "random" and "opposite" are keywords only if no node or fleet has that name.
    let keyword = to
        .as_text()
        .filter(|word| find_all(nodes, &to, word).is_err());

    let mut flows = Vec::new();
    for (index, &source) in sources.iter().enumerate() {
        let targets = match keyword {
            Some("random") => vec![None],
            Some("opposite") => vec![Some(sources[sources.len() - 1 - index])],
            _ => members(&to, nodes)?.into_iter().map(Some).collect(),
        };
        for target in targets.into_iter().filter(|target| *target != Some(source)) {
            flows.push(Flow {
                source,
                target,
                every,
                size,
                asks,
            });
        }
    }
    if flows.is_empty() {
        return Err(to
            .problem("the flow ends where it begins")
            .fix("name another node"));
    }
    Ok(flows)
}

fn interval(field: &Field) -> Result<Duration> {
    let time: Duration = field.quantity()?;
    if !(1..=LONGEST_TIMER_MS.into()).contains(&time.as_millis()) {
        return Err(field
            .problem("it must be from 1 ms to a day")
            .fix("check the unit"));
    }
    Ok(time)
}

/// Returns the nodes that a field names. Each must have an agent.
fn members(field: &Field, nodes: &[Node]) -> Result<Vec<usize>> {
    let members = field
        .texts()?
        .into_iter()
        .map(|name| find_all(nodes, field, name))
        .collect::<Result<Vec<_>>>()?
        .concat();
    match members.iter().find(|node| nodes[**node].is_deployed) {
        None => Ok(members),
        Some(node) => {
            let problem = field.problem(format!(
                "{} has no agent, so it cannot take part in `routing`",
                nodes[*node].name
            ));
            Err(problem.fix("give it an agent, or take another node"))
        }
    }
}
