//! A `routing` step's `flows`.

use std::time::Duration;

use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};
use tidelab_node::routing::{LONGEST_TIMER_MS, MOST_FLOWS};

use crate::plan::Node;
use crate::plan::nodes::find_all;
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;

#[derive(Debug, Clone, Copy)]
pub struct Flow {
    pub source: usize,
    /// `None` if the source draws one.
    pub target: Option<usize>,
    pub every: Duration,
    pub size: usize,
    /// For a reply.
    pub asks: bool,
}

/// In order of source.
pub fn read(step: &Section, nodes: &[Node]) -> Result<Vec<Flow>> {
    let (mut flows, bytes) = (Vec::new(), |size: &Field| size.integer(1..=MAX_SIZE as u32));
    let Some(field) = step.get("flows") else {
        return Ok(flows);
    };
    for section in field.sections()? {
        let section = section.with_keys(&["from", "to", "every", "size", "reply"])?;
        let [from, to] = [("from", &nodes[0]), ("to", &nodes[1])]
            .map(|(key, node)| section.require(key, &format!("{:?}", node.name)));
        let (sources, to, every) = (
            members(&from?, nodes)?,
            to?,
            section.require("every", "\"1 s\"")?,
        );
        let flow = Flow {
            source: 0,
            target: None,
            every: interval(&every)?,
            size: section
                .optional("size", bytes)?
                .or(step.optional("size", bytes)?)
                .map_or(MIN_SIZE, |size| size as usize),
            asks: section.optional("reply", Field::flag)?.unwrap_or(false),
        };
        let (word, before) = (
            to.as_text()
                .filter(|word| find_all(nodes, &to, word).is_err()),
            flows.len(),
        );
        for (place, &source) in sources.iter().enumerate() {
            let targets = match word {
                Some("random") => vec![None],
                Some("opposite") => vec![Some(sources[sources.len() - 1 - place])],
                _ => members(&to, nodes)?.into_iter().map(Some).collect(),
            };
            flows.extend(
                targets
                    .into_iter()
                    .filter(|it| *it != Some(source))
                    .map(|target| Flow {
                        source,
                        target,
                        ..flow
                    }),
            );
        }
        if flows.len() == before {
            return Err(to
                .problem("the flow ends where it begins")
                .fix("name another node"));
        }
    }
    flows.sort_by_key(|flow| flow.source);
    match flows
        .chunk_by(|one, other| one.source == other.source)
        .find(|own| own.len() > MOST_FLOWS)
    {
        None => Ok(flows),
        Some(own) => {
            let (name, count) = (&nodes[own[0].source].name, own.len());
            let problem = field.problem(format!(
                "a node is the source of {MOST_FLOWS} flows at most, and {name} has {count}"
            ));
            Err(problem.fix("turn some round, with reply = true"))
        }
    }
}

fn interval(field: &Field) -> Result<Duration> {
    let is_sound = |time: &Duration| (1..=LONGEST_TIMER_MS.into()).contains(&time.as_millis());
    let unsound = || {
        field
            .problem("it must be from 1 ms to a day")
            .fix("check the unit")
    };
    Some(field.quantity()?).filter(is_sound).ok_or_else(unsound)
}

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
                "{} has no agent, so it sits out `routing`",
                nodes[*node].name
            ));
            Err(problem.fix("give it an agent, or take another node"))
        }
    }
}
