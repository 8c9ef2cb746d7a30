//! Test plans: reading one, checking it, and turning it into a timeline. docs/plans.md lists the keys.

mod agents;
pub mod check;
mod makes;
mod nodes;
pub mod outages;
mod radio;
mod section;
mod site;
pub mod starter;
mod steps;
pub mod timeline;

use std::ops::Range;
use std::path::Path;

use chrono_tz::Tz;
use tidelab_models::propagation::Channel;
use tidelab_models::radio::Radio;
use tidelab_models::regulation::Region;
use tidelab_models::scene::Scene;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Db;
use tidelab_sim::air::World;
use toml_edit::Document;

pub use self::agents::Agent;
pub use self::nodes::Node;
use self::section::{Field, Section};
pub use self::steps::{Length, Mode, Ping, Step};
use crate::input;
use crate::problem::{Problem, Result, Source};

/// Opens a file that a plan names.
pub type Files<'a> = &'a dyn Fn(&str) -> Result<Source>;

#[derive(Debug, Clone)]
pub struct Plan {
    pub source: Source,
    /// The tide file, which a recording keeps beside the plan.
    pub tide_source: Option<Source>,
    pub name: String,
    pub region: Option<Region>,
    pub zone: Tz,
    pub radio: Radio,
    /// Its antennas are in the order of `nodes`.
    pub scene: Scene,
    pub agents: Vec<Agent>,
    /// A node's place here is its address.
    pub nodes: Vec<Node>,
    pub steps: Vec<Step>,
    pub sim: Sim,
    /// What was assumed.
    pub notes: Vec<String>,
}

/// What is true only in simulation.
#[derive(Debug, Clone)]
pub struct Sim {
    pub start: Option<UtcTime>,
    shadowing: Db,
    loss: f64,
}

/// A ready plan, or a file that one names. It serves as [`Files`] for a plan that is on no disk.
pub fn built_in(name: &str) -> Result<Source> {
    let text = tidelab_testplans::file(name).ok_or_else(|| Problem::new(format!("{name} is not built in")))?;
    Ok(Source { name: name.into(), text: text.into() })
}

impl Plan {
    pub fn load(path: &Path) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        Self::parse(input::read(path)?, &|name| input::read(&folder.join(name)))
    }

    pub fn parse(source: Source, files: Files) -> Result<Self> {
        let document = Document::parse(source.text.as_str()).map_err(|error| {
            let problem = source.problem(&error.span().unwrap_or_default(), error.message().trim().replace('\n', "; "));
            problem.fix("a plan is TOML: each key once, and text and quantities in straight quotes, as in \"4 m\"")
        })?;
        let root = Section::root(&source, document.as_table())
            .with_keys(&["name", "region", "site", "agents", "radio", "nodes", "steps", "sim"])?;
        let site = site::read(root.section("site")?, files)?;
        let (radio, polarization) = radio::read(root.section("radio")?)?;
        let agents = agents::read(&root.section("agents")?)?;
        let (nodes, antennas): (Vec<_>, _) = nodes::read(&root.section("nodes")?, &site, &agents)?.into_iter().unzip();
        let steps = root.optional("steps", |steps| steps::read(steps, &nodes))?.unwrap_or_default();
        let sim = sim(root.section("sim")?, site.zone)?;
        let region = match root.get("region") {
            None if steps.is_empty() => None,
            _ => region(&root.require("region", "\"EU868\"")?)?,
        };
        let stem = Path::new(&source.name).file_stem().unwrap_or_default().to_string_lossy();
        let channel = Channel { frequency: radio.frequency, polarization, surface: site.surface };
        Ok(Self {
            name: root.optional("name", Field::text)?.unwrap_or(&stem).into(),
            source: source.clone(),
            tide_source: site.tide_source,
            region,
            zone: site.zone,
            radio,
            scene: Scene { channel, tide: site.tide, antennas },
            agents,
            nodes,
            steps,
            sim,
            notes: site.notes,
        })
    }

    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// In a plan of two nodes, the sender and the receiver of a log that names neither: the one
    /// that moves sends, or else the first. The models give the same both ways.
    pub fn only_link(&self) -> Option<(usize, usize)> {
        match &self.scene.antennas[..] {
            [first, second] if first.position.is_some() && second.position.is_none() => Some((1, 0)),
            [_, _] => Some((0, 1)),
            _ => None,
        }
    }

    pub fn problem(&self, place: &Range<usize>, message: impl std::fmt::Display) -> Problem {
        self.source.problem(place, message)
    }

    /// The world that the simulator and the emulators put the nodes in.
    pub fn world(&self, seed: u64) -> Result<World> {
        for (node, antenna) in self.nodes.iter().zip(&self.scene.antennas) {
            let lacks = [("position", antenna.position.is_none()), ("height", antenna.mount.is_none())];
            if let Some((key, _)) = lacks.into_iter().find(|(_, lacks)| *lacks) {
                let problem = self.problem(&node.place, format!("node {} has no `{key}`", node.name));
                return Err(problem.fix("a simulated node needs a position and a height; add them"));
            }
        }
        Ok(World {
            scene: self.scene.clone(),
            shadowing: self.sim.shadowing,
            loss: self.sim.loss,
            seed,
            preset: Some(self.radio),
        })
    }
}

fn region(field: &Field) -> Result<Option<Region>> {
    let regions = Region::ALL.map(|region| (region.name(), Some(region)));
    field.choice(&[regions.as_slice(), &[("none", None)]].concat())
}

fn sim(section: Section, zone: Tz) -> Result<Sim> {
    let section = section.with_keys(&["start", "shadowing", "loss"])?;
    let deviation = |field: &Field| match field.quantity()? {
        Db(..0.0) => Err(field.problem("a standard deviation is never negative").fix("leave out the sign")),
        deviation => Ok(deviation),
    };
    Ok(Sim {
        start: section.optional("start", |start| start.moment(zone))?,
        shadowing: section.optional("shadowing", deviation)?.unwrap_or_default(),
        loss: section.optional("loss", |loss| loss.number(0.0..=1.0))?.unwrap_or_default(),
    })
}
