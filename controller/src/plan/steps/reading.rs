//! Reads a plan's `[[steps]]`, and writes out their repeats and sweeps.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tidelab_agent::drivers::Family;
use tidelab_models::radio::Radio;
use tidelab_models::scene::Antenna;
use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};

use super::{Length, Mode, Ping, Step};
use crate::plan::durations::LONGEST;
use crate::plan::network::{self, Network};
use crate::plan::nodes::find;
use crate::plan::radio::Variant;
use crate::plan::section::{Field, Section};
use crate::plan::site::Site;
use crate::plan::timing;
use crate::plan::{Node, changes, radio, route};
use crate::support::problem::Result;

/// The keys of every step, besides those of its timing.
const KEYS: [&str; 7] = [
    "name", "mode", "duration", "repeat", "radio", "nodes", "route",
];
const PING_KEYS: [&str; 5] = ["from", "to", "every", "size", "count"];
/// A node has room for this many targets.
const MOST_TARGETS: usize = 32;

const MOST_STEPS: usize = 4000;

/// The parts of the plan that steps refer to.
struct Setting<'a> {
    nodes: &'a [Node],
    site: &'a Site,
    radio: Radio,
}

/// The steps that have been written out so far.
#[derive(Default)]
struct StepList {
    steps: Vec<Step>,
    names: HashSet<String>,
}

/// Reads the keys `repeat` and `steps` of a plan.
pub fn read(
    root: &Section,
    nodes: &[Node],
    antennas: &[Antenna],
    site: &Site,
    radio: Radio,
) -> Result<Vec<Step>> {
    let passes = repeats(root)?;
    let Some(field) = root.get("steps") else {
        return Ok(Vec::new());
    };
    let setting = Setting { nodes, site, radio };
    let mut list = StepList::default();
    for pass in 0..passes {
        for (section, number) in field.sections()?.into_iter().zip(1..) {
            let antennas = list
                .steps
                .last()
                .map_or(antennas.into(), |last| last.antennas.clone());
            let (step, section) = step(section, number, &setting, antennas)?;
            let repeats = repeats(&section)?;
            let variants = section
                .optional("radio", |field| radio::sweep(field, radio))?
                .unwrap_or(vec![Variant::plain(radio)]);
            for repeat in 0..repeats {
                let run = (passes * repeats > 1).then_some(pass * repeats + repeat + 1);
                list.add_run(&section, &step, &variants, run)?;
            }
        }
    }
    Ok(list.steps)
}

fn repeats(section: &Section) -> Result<u32> {
    let repeats = section.optional("repeat", |repeat| repeat.integer(1..=1000))?;
    Ok(repeats.unwrap_or(1))
}

impl StepList {
    /// Adds a copy of `template` for each variant of the radio. `run` is the number of the run, if
    /// the step runs more than once.
    fn add_run(
        &mut self,
        section: &Section,
        template: &Step,
        variants: &[Variant],
        run: Option<u32>,
    ) -> Result<()> {
        for (index, variant) in variants.iter().enumerate() {
            let mut step = template.clone();
            step.radio = variant.radio;
            let mut labels = variant.labels.clone();
            labels.extend(run.map(|run| format!("run {run}")));
            if !labels.is_empty() {
                step.name = format!("{} ({})", step.name, labels.join(", "));
            }
            if step.timing.duty.is_some() {
                step.turns = variants.len();
            }
            // Only the first variant waits for the step's prompt and start.
            if index > 0 {
                step.timing.prompt = None;
                step.timing.start = None;
            }
            self.push(section, step)?;
        }
        Ok(())
    }

    fn push(&mut self, section: &Section, step: Step) -> Result<()> {
        if !self.names.insert(step.name.clone()) {
            let problem = section.problem(format!("two steps are named {:?}", step.name));
            return Err(problem.fix("rename one, so that their packets can be told apart"));
        }
        self.steps.push(step);
        if self.steps.len() > MOST_STEPS {
            let problem = section.problem(format!(
                "with its repeats and sweeps, the plan has over {MOST_STEPS} steps"
            ));
            return Err(problem.fix("split it into several plans"));
        }
        Ok(())
    }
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
    let default_length = timing.until.map(|_| LONGEST);
    let change =
        |field: &Field| changes::apply(field, nodes, setting.site, Arc::make_mut(&mut antennas));
    let step = Step {
        name: section
            .optional("name", Field::text)?
            .map_or(format!("step {number}"), String::from),
        mode: match kind {
            ModeKind::Ping => Mode::Ping(ping(&section, nodes, default_length)?),
            ModeKind::Listen => listen(&section, nodes, default_length)?,
            ModeKind::Network(kind) => {
                let duration = duration(&section, default_length)?;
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

/// Reads a `listen` step. Here and below, `default_length` is given if an `until` ends the step.
fn listen(section: &Section, nodes: &[Node], default_length: Option<Duration>) -> Result<Mode> {
    if let Some(field) = PING_KEYS[1..].iter().find_map(|key| section.get(key)) {
        return Err(field
            .problem("a `listen` step sends nothing")
            .fix("delete the line, or use mode `ping`"));
    }
    let is_sketch = |node: &usize| nodes[*node].driver.family == Family::Lines;
    let (sketches, others): (Vec<usize>, Vec<usize>) = (0..nodes.len()).partition(is_sketch);
    let named = section.optional("from", |field| find(nodes, field, field.text()?))?;
    let source = match (named, &others[..]) {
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
    Ok(Mode::Listen(duration(section, default_length)?, source))
}

fn duration(section: &Section, default_length: Option<Duration>) -> Result<Duration> {
    let default_length = default_length.filter(|_| section.get("duration").is_none());
    default_length.map_or_else(|| section.require("duration", "\"10 min\"")?.quantity(), Ok)
}

fn ping(section: &Section, nodes: &[Node], default_length: Option<Duration>) -> Result<Ping> {
    let sender = section.require("from", &format!("{:?}", nodes[0].name))?;
    let from = find(nodes, &sender, sender.text()?)?;
    if nodes[from].is_deployed {
        return Err(sender
            .problem("a node with no agent only replies")
            .fix("let the other end ask; that measures both ways"));
    }
    let to = section
        .optional("to", |field| targets(field, nodes, from))?
        .unwrap_or_else(|| (0..nodes.len()).filter(|&node| node != from).collect());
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
        (None, None) => Length::Duration(default_length.ok_or_else(|| {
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

/// Reads the `to` of a `ping` step whose sender is `from`.
fn targets(field: &Field, nodes: &[Node], from: usize) -> Result<Vec<usize>> {
    let to = field
        .texts()?
        .into_iter()
        .map(|name| find(nodes, field, name))
        .collect::<Result<Vec<_>>>()?;
    let has_repeat = (0..to.len()).any(|index| to[..index].contains(&to[index]));
    if has_repeat || to.contains(&from) {
        return Err(field
            .problem("it names a node twice, or the sender")
            .fix("name each other node once"));
    }
    Ok(to)
}
