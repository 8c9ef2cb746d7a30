//! Test plans: reading one, checking it, and turning it into a timeline. docs/plans.md lists the
//! keys.

mod agents;
mod changes;
pub mod check;
mod datum;
mod durations;
mod energy;
pub mod experiments;
mod findings;
mod fleet;
mod gps;
mod known;
mod makes;
mod mount;
pub mod network;
mod nodes;
pub mod outages;
mod radio;
mod route;
pub mod schedule;
mod section;
mod sim;
mod site;
pub mod starter;
mod steps;
pub mod terrain;
mod tide;
pub mod timeline;
mod timing;
mod trace;
pub mod vary;
mod when;
mod world;

use std::ops::Range;
use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use tidelab_models::propagation::Channel;
use tidelab_models::radio::Radio;
use tidelab_models::regulation::Region;
use tidelab_models::scene::Scene;
use tidelab_models::units::Db;
use toml_edit::Document;

pub use self::agents::Agent;
pub use self::gps::Gps;
pub use self::known::Known;
pub use self::nodes::Node;
use self::section::{Field, Section};
pub use self::sim::Sim;
pub use self::steps::{Length, Mode, Ping, Step};
use self::terrain::Terrain;
pub use self::when::When;
use crate::site::topology::RecordingLoader;
use crate::support::problem::{Problem, Result, Source};

/// The first line of a rehearsal's plan.
pub(crate) const REHEARSAL_BANNER: &str =
    "# A rehearsal: these ports are SIMULATED devices, there while `tidelab emulate` runs.\n";

/// Opens a file that a plan names.
pub type Files<'a> = &'a dyn Fn(&str) -> Result<Source>;

#[derive(Debug, Clone)]
pub struct Plan {
    pub source: Source,
    /// The tide's file or station, which a recording keeps beside the plan.
    pub tide_source: Option<Source>,
    /// Which bundled station the tide is from, with its credit.
    pub tide_station: Option<String>,
    /// The terrain's files and the simulator's trace, likewise, each with its name as the plan has
    /// it.
    pub terrain_sources: Vec<(String, Source)>,
    /// The standard deviation of a signal about its prediction.
    pub fading: Db,
    /// The share of the model's reflected field that is seen, from 0 to 1.
    pub reflection: f64,
    /// What a fit leaves as it is planned.
    pub known: Known,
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
    /// Reads a recording that a step names as its `links`.
    pub(crate) load_recording: RecordingLoader,
}

/// A ready plan, or a file that one names. It serves as [`Files`] for a plan that is on no disk.
pub fn built_in(name: &str) -> Result<Source> {
    let text = tidelab_testplans::file(name)
        .ok_or_else(|| Problem::new(format!("{name} is not built in")))?;
    Ok(Source {
        name: name.into(),
        text: text.into(),
    })
}

impl Plan {
    /// Reads a plan. `tide` is what a recording kept, so that its station stays the same when the
    /// bundled ones change.
    ///
    /// [`Plan::load`] and [`Plan::parse`] call this with a loader for the recordings that a plan
    /// may name.
    pub(crate) fn read(
        source: Source,
        files: Files,
        tide: Option<&Source>,
        load_recording: RecordingLoader,
    ) -> Result<Self> {
        let document = Document::parse(source.text.as_str()).map_err(|error| {
            let problem = source.problem(&error.span().unwrap_or_default(), error.message().trim().replace('\n', "; "));
            problem.fix("a plan is TOML: each key once, and text and quantities in straight quotes, as in \"4 m\"")
        })?;
        let root = Section::root(&source, document.as_table()).with_keys(&[
            "name",
            "region",
            "repeat",
            "site",
            "agents",
            "radio",
            "nodes",
            "terrain",
            "steps",
            "sim",
            "experiments",
        ])?;
        experiments::read(&root)?;
        let node_tables = root.section("nodes")?;
        let names: Vec<&str> = node_tables.fields().map(|field| field.key).collect();
        let has_fleet = node_tables.fields().any(|node| {
            node.section(String::new())
                .is_ok_and(|it| it.get("count").is_some())
        });
        if let Some(field) = root.get("terrain").filter(|_| has_fleet) {
            return Err(field
                .problem("a plan with a fleet has no terrain")
                .fix("delete one of them"));
        }
        let terrain = root
            .optional("terrain", |field| Terrain::read(field, &names, files))?
            .unwrap_or_default();
        let mut site = site::read(
            root.section("site")?,
            files,
            terrain,
            nodes::first_position(&node_tables)?,
            tide,
        )?;
        let (radio, polarization) = radio::read(root.section("radio")?)?;
        let agents = agents::read(&root.section("agents")?)?;
        let (nodes, antennas): (Vec<_>, Vec<_>) =
            nodes::read(&node_tables, &mut site, &agents, files)?
                .into_iter()
                .unzip();
        let rounds = root
            .optional("repeat", |repeat| repeat.integer(1..=1000))?
            .unwrap_or(1);
        let setting = steps::Setting {
            nodes: &nodes,
            antennas: &antennas,
            site: &site,
            radio,
            rounds,
        };
        let steps = root
            .optional("steps", |steps| steps::read(steps, &setting))?
            .unwrap_or_default();
        let trace = root.section("sim")?.optional("trace", |field| {
            let source = files(field.text()?).map_err(|problem| field.problem(problem))?;
            let trace = trace::read(&source, &nodes, &radio, &mut site.notes)
                .map_err(|problem| field.problem(problem));
            site.terrain.sources.push((field.text()?.into(), source));
            trace
        })?;
        let sim = sim::read(root.section("sim")?, site.zone, trace)?;
        let region = match root.get("region") {
            None if steps.is_empty() => None,
            _ => region(&root.require("region", "\"EU868\"")?)?,
        };
        let stem = Path::new(&source.name)
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let channel = Channel {
            frequency: radio.frequency,
            polarization,
            surface: site.surface,
        };
        let scene = Scene {
            channel,
            tide: site.tide,
            antennas,
        };
        for (profile, length) in site.terrain.profiles.iter().zip(&site.terrain.lengths) {
            let (first, last) = profile.ends;
            if let Some(distance) = scene
                .distance(first, last)
                .filter(|distance| (length.0 / distance.0 - 1.0).abs() > 0.05)
            {
                let (first, last, distance, length) =
                    (names[first], names[last], distance.0, length.0);
                site.notes.push(format!("{first} and {last} are {distance:.0} m apart, so their terrain of {length:.0} m is stretched to fit"));
            }
        }
        let (tide_source, tide_station) =
            site.named.map(|named| (named.source, named.origin)).unzip();
        Ok(Self {
            name: root.optional("name", Field::text)?.unwrap_or(&stem).into(),
            source: source.clone(),
            tide_source,
            tide_station: tide_station.flatten(),
            terrain_sources: site.terrain.sources,
            fading: site.fading,
            reflection: site.reflection,
            known: Known::read(&root.section("site")?, &node_tables)?,
            region,
            zone: site.zone,
            radio,
            scene,
            agents,
            nodes,
            steps,
            sim,
            notes: site.notes,
            load_recording,
        })
    }

    /// Marks more figures as known, each as `--known` gives it.
    pub(crate) fn mark_known(&mut self, figures: &[String]) -> Result<()> {
        let nodes: Vec<&str> = self.nodes.iter().map(|node| node.name.as_str()).collect();
        figures
            .iter()
            .try_for_each(|figure| self.known.add(figure, &nodes))
    }

    /// Says on stderr which station the tide is from.
    pub fn name_station(&self) {
        self.tide_station
            .iter()
            .for_each(crate::support::screen::say);
    }

    /// A file that it names.
    pub fn beside(&self, name: &Path) -> PathBuf {
        Path::new(&self.source.name)
            .parent()
            .unwrap_or(Path::new(""))
            .join(name)
    }

    /// The plan's own file, and all that it names. It must have been loaded from a disk.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let read = [&self.source]
            .into_iter()
            .chain(&self.tide_source)
            .chain(self.terrain_sources.iter().map(|it| &it.1));
        let tracks = self.nodes.iter().filter_map(|node| match &node.gps {
            Some(Gps::File(name, _)) => Some(Path::new(name)),
            _ => None,
        });
        let links = self
            .steps
            .iter()
            .filter_map(|step| step.network()?.named_file());
        read.map(|source| source.name.clone().into())
            .chain(tracks.chain(links).map(|name| self.beside(name)))
            .collect()
    }

    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// In a plan of two nodes, the sender and the receiver of a log that names neither: the one
    /// that moves sends, or else the first. The models give the same both ways.
    pub fn only_link(&self) -> Option<(usize, usize)> {
        match &self.scene.antennas[..] {
            [first, second] if first.position.is_some() && second.position.is_none() => {
                Some((1, 0))
            }
            [_, _] => Some((0, 1)),
            _ => None,
        }
    }

    pub fn problem(&self, place: &Range<usize>, message: impl std::fmt::Display) -> Problem {
        self.source.problem(place, message)
    }

    /// The tag of a campaign's frames, where nodes with no agent must know it beforehand.
    pub fn fixed_tag(&self) -> Option<u16> {
        let hash = tidelab_agent::flash::sha256(self.name.as_bytes());
        self.nodes
            .iter()
            .any(|node| node.is_deployed)
            .then(|| u16::from_le_bytes([hash[0], hash[1]]))
    }

    pub fn has_agent(&self, node: usize) -> bool {
        !self.nodes[node].is_deployed && !self.is_on_its_own(node)
    }
}

fn region(field: &Field) -> Result<Option<Region>> {
    let regions = Region::ALL.map(|region| (region.name(), Some(region)));
    field.choice(&[regions.as_slice(), &[("none", None)]].concat())
}
