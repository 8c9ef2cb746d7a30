//! A plan's `[[steps]]`.

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::drivers::Family;
use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};

use super::Node;
use super::section::{Field, Section};
use crate::problem::{Result, suggest};

const PING_KEYS: [&str; 5] = ["from", "to", "every", "size", "count"];
/// As many as a node has room for.
const MOST_TARGETS: usize = 32;

#[derive(Debug, Clone)]
pub struct Step {
    pub name: String,
    pub mode: Mode,
    /// In the plan's text.
    pub place: Range<usize>,
}

#[derive(Debug, Clone)]
pub enum Mode {
    Ping(Ping),
    /// With the node that sketches hear, which sends on its own.
    Listen(Duration, Option<usize>),
}

#[derive(Debug, Clone)]
pub struct Ping {
    pub from: usize,
    pub to: Vec<usize>,
    pub every: Duration,
    pub size: usize,
    pub length: Length,
}

#[derive(Debug, Clone, Copy)]
pub enum Length {
    Count(u32),
    Duration(Duration),
}

pub fn read(field: &Field, nodes: &[Node]) -> Result<Vec<Step>> {
    let mut steps: Vec<Step> = Vec::new();
    for section in field.sections()? {
        let pings = section.optional("mode", |mode| mode.choice(&[("ping", true), ("listen", false)]))?;
        let section = section
            .without(&["start", "until", "duty", "route"], "let steps follow each other, by `duration` or `count`")?
            .with_keys(&[["name", "mode", "duration"].as_slice(), &PING_KEYS].concat())?;
        section.require("mode", "\"ping\"")?;
        let name = section.optional("name", Field::text)?.map_or(format!("step {}", steps.len() + 1), String::from);
        if steps.iter().any(|step| step.name == name) {
            let problem = section.problem(format!("two steps are named {name:?}"));
            return Err(problem.fix("rename one, so that their packets can be told apart"));
        }
        let mode = if pings == Some(true) { Mode::Ping(ping(&section, nodes)?) } else { listen(&section, nodes)? };
        steps.push(Step { name, mode, place: section.place });
    }
    Ok(steps)
}

fn listen(section: &Section, nodes: &[Node]) -> Result<Mode> {
    if let Some(field) = PING_KEYS[1..].iter().find_map(|key| section.get(key)) {
        return Err(field.problem("a `listen` step sends nothing").fix("delete the line, or use mode `ping`"));
    }
    let is_sketch = |node: &usize| nodes[*node].driver.family == Family::Lines;
    let (sketches, others): (Vec<usize>, Vec<usize>) = (0..nodes.len()).partition(is_sketch);
    let source = match (section.optional("from", |field| find(nodes, field, field.text()?))?, &others[..]) {
        _ if sketches.is_empty() => None,
        (Some(source), _) if others.contains(&source) => Some(source),
        (None, &[only]) => Some(only),
        _ => {
            let fix = "give the sender a node of its own, which needs no port, and name it in `from`";
            return Err(section.problem("a sketch's lines do not say who sent the packets").fix(fix));
        }
    };
    Ok(Mode::Listen(section.require("duration", "\"10 min\"")?.quantity()?, source))
}

fn find(nodes: &[Node], field: &Field, name: &str) -> Result<usize> {
    let fix = || suggest(name, nodes.iter().map(|node| node.name.as_str()));
    let found = nodes.iter().position(|node| node.name == name);
    found.ok_or_else(|| field.problem(format!("the plan has no node {name:?}")).fix(fix()))
}

fn ping(section: &Section, nodes: &[Node]) -> Result<Ping> {
    let sender = section.require("from", &format!("{:?}", nodes[0].name))?;
    let from = find(nodes, &sender, sender.text()?)?;
    let targets = section.optional("to", |field| {
        let to = field.texts()?.into_iter().map(|name| find(nodes, field, name)).collect::<Result<Vec<_>>>()?;
        match to.iter().enumerate().any(|(place, node)| *node == from || to[..place].contains(node)) {
            true => Err(field.problem("it names a node twice, or the sender").fix("name each other node once")),
            false => Ok(to),
        }
    })?;
    let to = targets.unwrap_or_else(|| (0..nodes.len()).filter(|&node| node != from).collect());
    if !(1..=MOST_TARGETS).contains(&to.len()) {
        let problem = section.problem(format!("a `ping` step has 1 to {MOST_TARGETS} targets, not {}", to.len()));
        return Err(problem.fix(if to.is_empty() { "add a second node" } else { "name fewer in `to`" }));
    }
    let length = match (section.get("count"), section.get("duration")) {
        (Some(count), Some(_)) => return Err(count.problem("`duration` ends the step too").fix("keep one of them")),
        (Some(count), None) => Length::Count(count.integer(1..=1_000_000_000)?),
        (None, Some(duration)) => Length::Duration(duration.quantity()?),
        (None, None) => return Err(section.problem("the step never ends").fix("add a `count` or a `duration`")),
    };
    let size = section.optional("size", |size| size.integer(MIN_SIZE as u32..=MAX_SIZE as u32))?;
    let every = section.require("every", "\"2 s\"")?.quantity()?;
    Ok(Ping { from, to, every, size: size.map_or(MIN_SIZE, |size| size as usize), length })
}
