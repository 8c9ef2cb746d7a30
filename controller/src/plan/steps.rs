//! A plan's `[[steps]]`.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tidelab_agent::drivers::Family;
use tidelab_models::radio::Radio;
use tidelab_models::scene::{Antenna, Hop, Scene};
use tidelab_models::units::Metres;
use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};
use tidelab_proto::host::agent::Route;

use super::durations::LONGEST;
use super::network::mode::StepView;
use super::network::{self, Network};
use super::nodes::find;
use super::section::{Field, Section};
use super::site::Site;
use super::timing::{self, Timing};
use super::{Node, changes, radio, route};
use crate::support::problem::Result;

/// The keys of every step, besides those of its timing.
const KEYS: [&str; 7] = [
    "name", "mode", "duration", "repeat", "radio", "nodes", "route",
];
const PING_KEYS: [&str; 5] = ["from", "to", "every", "size", "count"];
/// As many as a node has room for.
const MOST_TARGETS: usize = 32;

const MOST_STEPS: usize = 4000;

/// A step with repeats or a sweep is one of these for each run and setting.
#[derive(Debug, Clone)]
pub struct Step {
    pub name: String,
    pub mode: Mode,
    /// In the plan's text.
    pub place: Range<usize>,
    pub timing: Timing,
    pub radio: Radio,
    /// The nodes' antennas from here on, and which of them it changes.
    pub antennas: Arc<[Antenna]>,
    pub changed: Vec<usize>,
    pub route: Option<Route>,
    /// How many steps share its time, one in each window. It is 1 unless a sweep has a `duty`.
    pub turns: usize,
}

#[derive(Debug, Clone)]
pub enum Mode {
    Ping(Ping),
    /// With the node that sketches hear, which sends on its own.
    Listen(Duration, Option<usize>),
    Network(Network),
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

impl Step {
    pub fn ping(&self) -> Option<&Ping> {
        if let Mode::Ping(ping) = &self.mode {
            Some(ping)
        } else {
            None
        }
    }

    pub fn network(&self) -> Option<&Network> {
        if let Mode::Network(network) = &self.mode {
            Some(network)
        } else {
            None
        }
    }

    /// Returns what a network mode may know of the step.
    pub(super) fn view(&self) -> StepView<'_> {
        StepView {
            name: &self.name,
            place: &self.place,
            radio: self.radio,
            antennas: &self.antennas,
            has_until: self.timing.until.is_some(),
        }
    }

    /// The path between two nodes, with its frequency and its heights.
    pub fn hop<'a>(
        &self,
        scene: &'a Scene,
        link: (usize, usize),
        distance: Metres,
    ) -> Option<Hop<'a>> {
        let mut hop = scene.hop(link, distance)?;
        (hop.channel.frequency, hop.mounts) = (
            self.radio.frequency,
            [link.0, link.1].map(|node| self.antennas[node].mount),
        );
        Some(hop)
    }

    /// A year, if only `until` ends it.
    pub fn length(&self) -> Length {
        match &self.mode {
            Mode::Ping(ping) => ping.length,
            Mode::Listen(duration, _) | Mode::Network(Network { duration, .. }) => {
                Length::Duration(*duration)
            }
        }
    }
}

/// What steps are read against.
pub struct Setting<'a> {
    pub nodes: &'a [Node],
    pub antennas: &'a [Antenna],
    pub site: &'a Site,
    pub radio: Radio,
    /// How often all steps run.
    pub rounds: u32,
}

pub fn read(field: &Field, setting: &Setting) -> Result<Vec<Step>> {
    let (mut steps, mut names) = (Vec::<Step>::new(), std::collections::HashSet::new());
    for round in 0..setting.rounds {
        for (section, number) in field.sections()?.into_iter().zip(1..) {
            let antennas = steps
                .last()
                .map_or(setting.antennas.into(), |last| last.antennas.clone());
            let (step, section) = step(section, number, setting, antennas)?;
            let repeats = section
                .optional("repeat", |repeat| repeat.integer(1..=1000))?
                .unwrap_or(1);
            let radios = section.optional("radio", |field| radio::sweep(field, setting.radio))?;
            let radios = radios.unwrap_or(vec![(Vec::new(), setting.radio)]);
            for (run, (turn, (words, radio))) in
                (0..repeats).flat_map(|run| radios.iter().enumerate().map(move |one| (run, one)))
            {
                let run = (setting.rounds * repeats > 1)
                    .then(|| format!("run {}", round * repeats + run + 1));
                let words: Vec<String> = words.iter().cloned().chain(run).collect();
                let name = if words.is_empty() {
                    step.name.clone()
                } else {
                    format!("{} ({})", step.name, words.join(", "))
                };
                if !names.insert(name.clone()) {
                    let problem = section.problem(format!("two steps are named {name:?}"));
                    return Err(problem.fix("rename one, so that their packets can be told apart"));
                }
                let turns = if step.timing.duty.is_some() {
                    radios.len()
                } else {
                    1
                };
                let timing = if turn == 0 {
                    step.timing.clone()
                } else {
                    Timing {
                        prompt: None,
                        start: None,
                        ..step.timing.clone()
                    }
                };
                steps.push(Step {
                    name,
                    radio: *radio,
                    timing,
                    turns,
                    ..step.clone()
                });
                if steps.len() > MOST_STEPS {
                    let problem = section.problem(format!(
                        "with its repeats and sweeps, the plan has over {MOST_STEPS} steps"
                    ));
                    return Err(problem.fix("split it into several plans"));
                }
            }
        }
    }
    Ok(steps)
}

/// What a step's `mode` names.
#[derive(Clone, Copy)]
enum ModeKind {
    Ping,
    Listen,
    Network(&'static network::Kind),
}

impl ModeKind {
    fn read(field: &Field) -> Result<Self> {
        let mut choices = vec![("ping", Self::Ping), ("listen", Self::Listen)];
        choices.extend(
            network::KINDS
                .iter()
                .map(|kind| (kind.name, Self::Network(kind))),
        );
        field.choice(&choices)
    }

    /// Returns the keys that a step may have besides those of every step.
    fn keys(self) -> Vec<&'static str> {
        match self {
            // A `listen` step refuses most of these later, with a message of its own.
            Self::Ping | Self::Listen => PING_KEYS.into(),
            Self::Network(kind) => [(kind.keys)(), &["size"]].concat(),
        }
    }
}

/// Reads one table of `[[steps]]`, and hands the table back with its keys checked. `antennas` are
/// as the step before left them.
fn step<'a>(
    section: Section<'a>,
    number: usize,
    setting: &Setting,
    mut antennas: Arc<[Antenna]>,
) -> Result<(Step, Section<'a>)> {
    let nodes = setting.nodes;
    // An unknown key is reported before a missing `mode`, which may be that key misspelt.
    let kind = section
        .optional("mode", ModeKind::read)?
        .unwrap_or(ModeKind::Ping);
    let section = section.with_keys(&[&KEYS[..], &kind.keys(), &timing::KEYS].concat())?;
    section.require("mode", "\"ping\"")?;
    let timing = timing::read(&section, setting.site)?;
    let open = timing.until.map(|_| LONGEST);
    let change =
        |field: &Field| changes::apply(field, nodes, setting.site, Arc::make_mut(&mut antennas));
    let step = Step {
        name: section
            .optional("name", Field::text)?
            .map_or(format!("step {number}"), String::from),
        mode: match kind {
            ModeKind::Ping => Mode::Ping(ping(&section, nodes, open)?),
            ModeKind::Listen => listen(&section, nodes, open)?,
            ModeKind::Network(kind) => {
                let duration = duration(&section, open)?;
                Mode::Network(Network::read(&section, kind, nodes, duration)?)
            }
        },
        place: section.place.clone(),
        changed: section.optional("nodes", change)?.unwrap_or_default(),
        route: section.optional("route", |field| route::read(field, nodes))?,
        radio: setting.radio,
        turns: 1,
        timing,
        antennas,
    };
    Ok((step, section))
}

/// `open` is the length of a step that `until` ends.
fn listen(section: &Section, nodes: &[Node], open: Option<Duration>) -> Result<Mode> {
    if let Some(field) = PING_KEYS[1..].iter().find_map(|key| section.get(key)) {
        return Err(field
            .problem("a `listen` step sends nothing")
            .fix("delete the line, or use mode `ping`"));
    }
    let is_sketch = |node: &usize| nodes[*node].driver.family == Family::Lines;
    let (sketches, others): (Vec<usize>, Vec<usize>) = (0..nodes.len()).partition(is_sketch);
    let source = match (
        section.optional("from", |field| find(nodes, field, field.text()?))?,
        &others[..],
    ) {
        _ if sketches.is_empty() => None,
        (Some(source), _) if others.contains(&source) => Some(source),
        (None, &[only]) => Some(only),
        _ => {
            let fix =
                "give the sender a node of its own, which needs no port, and name it in `from`";
            return Err(section
                .problem("a sketch's lines do not say who sent the packets")
                .fix(fix));
        }
    };
    Ok(Mode::Listen(duration(section, open)?, source))
}

fn duration(section: &Section, open: Option<Duration>) -> Result<Duration> {
    let open = open.filter(|_| section.get("duration").is_none());
    open.map_or_else(|| section.require("duration", "\"10 min\"")?.quantity(), Ok)
}

fn ping(section: &Section, nodes: &[Node], open: Option<Duration>) -> Result<Ping> {
    let sender = section.require("from", &format!("{:?}", nodes[0].name))?;
    let from = find(nodes, &sender, sender.text()?)?;
    if nodes[from].is_deployed {
        return Err(sender
            .problem("a node with no agent only replies")
            .fix("let the other end ask; that measures both ways"));
    }
    let targets = section.optional("to", |field| {
        let to = field
            .texts()?
            .into_iter()
            .map(|name| find(nodes, field, name))
            .collect::<Result<Vec<_>>>()?;
        match to
            .iter()
            .enumerate()
            .any(|(place, node)| *node == from || to[..place].contains(node))
        {
            true => Err(field
                .problem("it names a node twice, or the sender")
                .fix("name each other node once")),
            false => Ok(to),
        }
    })?;
    let to = targets.unwrap_or_else(|| (0..nodes.len()).filter(|&node| node != from).collect());
    if !(1..=MOST_TARGETS).contains(&to.len()) {
        let problem = section.problem(format!(
            "a `ping` step has 1 to {MOST_TARGETS} targets, not {}",
            to.len()
        ));
        return Err(problem.fix(if to.is_empty() {
            "add a second node"
        } else {
            "name fewer in `to`"
        }));
    }
    let length = match (section.get("count"), section.get("duration")) {
        (Some(count), Some(_)) => {
            return Err(count
                .problem("`duration` ends the step too")
                .fix("keep one of them"));
        }
        (Some(count), None) => Length::Count(count.integer(1..=1_000_000_000)?),
        (None, Some(duration)) => Length::Duration(duration.quantity()?),
        (None, None) => Length::Duration(open.ok_or_else(|| {
            section
                .problem("the step never ends")
                .fix("add a `count` or a `duration`, or `until`")
        })?),
    };
    let size = section.optional("size", |size| {
        size.integer(MIN_SIZE as u32..=MAX_SIZE as u32)
    })?;
    let every = section.require("every", "\"2 s\"")?.quantity()?;
    Ok(Ping {
        from,
        to,
        every,
        size: size.map_or(MIN_SIZE, |size| size as usize),
        length,
    })
}
