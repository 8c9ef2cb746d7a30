//! Test plans: reading one, checking it, and turning it into a timeline.
//!
//! A [`Plan`] is read from a TOML file with [`Plan::load`]. docs/plans.md lists the keys.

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
mod reading;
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
use tidelab_models::radio::Radio;
use tidelab_models::regulation::Region;
use tidelab_models::scene::Scene;
use tidelab_models::units::Db;

pub use self::agents::Agent;
pub use self::gps::Gps;
pub use self::known::Known;
pub use self::nodes::Node;
pub use self::sim::Sim;
pub use self::steps::{Length, Mode, Ping, Step};
pub use self::timing::{Duty, Timing};
pub use self::when::{TideEvent, When};
use crate::site::topology::RecordingLoader;
use crate::support::problem::{Problem, Result, Source};

/// The first line of a rehearsal's plan.
pub(crate) const REHEARSAL_BANNER: &str =
    "# A rehearsal: these ports are SIMULATED devices, there while `tidelab emulate` runs.\n";

/// Opens a file that a plan names, given that name as the plan writes it.
pub type Files<'a> = &'a dyn Fn(&str) -> Result<Source>;

/// A test plan: the site, the radios, and the steps that they are to carry out.
///
/// Get one from [`Plan::load`] or [`Plan::parse`]. Throughout the library, a node is identified by
/// its index in [`nodes`](Self::nodes), which [`node`](Self::node) finds from its name.
#[derive(Debug, Clone)]
pub struct Plan {
    /// The plan's own text, and the name of its file.
    pub source: Source,
    /// The tide's file or station, which a recording keeps beside the plan.
    pub tide_source: Option<Source>,
    /// The name and credit of the bundled station that the tide is from, if it is from one.
    pub tide_station: Option<String>,
    /// The files of the terrain and of the simulator's trace, which a recording also keeps. Each
    /// comes with its name as the plan writes it.
    pub terrain_sources: Vec<(String, Source)>,
    /// The standard deviation of a signal about its prediction.
    pub fading: Db,
    /// The share of the model's reflected field that is seen, from 0 to 1.
    pub reflection: f64,
    /// The figures that a fit must leave as the plan gives them.
    pub known: Known,
    /// The plan's `name`, or else its file's name without the extension.
    pub name: String,
    /// The region whose radio rules apply. It is `None` for a cabled or licensed test, and for a
    /// plan with no steps that names no region.
    pub region: Option<Region>,
    /// The site's time zone, in which the plan's times are read and results are shown.
    pub zone: Tz,
    /// The radio settings of `[radio]`. A step may use others.
    pub radio: Radio,
    /// The surface, the tide and the antennas, as the propagation models take them. The antennas
    /// are in the order of [`nodes`](Self::nodes), and stand as they do before any step moves them.
    pub scene: Scene,
    /// The other machines that radios are plugged into.
    pub agents: Vec<Agent>,
    /// The nodes, in the order of the plan, with each member of a fleet on its own. A node's index
    /// here is also its address on the air.
    pub nodes: Vec<Node>,
    /// The steps, in the order in which they run, with repeats and sweeps written out.
    pub steps: Vec<Step>,
    /// The settings that apply only in simulation.
    pub sim: Sim,
    /// Sentences for the user about what was assumed or left out in reading the plan.
    pub notes: Vec<String>,
    /// Reads a recording that a step names as its `links`.
    pub(crate) load_recording: RecordingLoader,
}

/// Returns one of the plans that come with tidelab, or a file that such a plan names.
///
/// It can serve as the [`Files`] of a plan that is on no disk.
pub fn built_in(name: &str) -> Result<Source> {
    let text = tidelab_testplans::file(name)
        .ok_or_else(|| Problem::new(format!("{name} is not built in")))?;
    Ok(Source {
        name: name.into(),
        text: text.into(),
    })
}

impl Plan {
    /// Marks more figures as known, each as `--known` gives it.
    pub(crate) fn mark_known(&mut self, figures: &[String]) -> Result<()> {
        let nodes: Vec<&str> = self.nodes.iter().map(|node| node.name.as_str()).collect();
        figures
            .iter()
            .try_for_each(|figure| self.known.add(figure, &nodes))
    }

    /// Says on stderr which station the tide is from, if it is from one.
    pub fn name_station(&self) {
        if let Some(station) = &self.tide_station {
            crate::support::screen::say(station);
        }
    }

    /// Returns the path of a file that the plan names, taken relative to the plan's own folder.
    pub fn beside(&self, name: &Path) -> PathBuf {
        Path::new(&self.source.name)
            .parent()
            .unwrap_or(Path::new(""))
            .join(name)
    }

    /// Returns the paths of the plan's own file and of all that it names. The plan must have been
    /// loaded from a disk.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let read = [&self.source]
            .into_iter()
            .chain(&self.tide_source)
            .chain(self.terrain_sources.iter().map(|(_, source)| source));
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

    /// Returns the index of the node with this name.
    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// Returns the sender and the receiver to assume for a log that names neither, or `None` unless
    /// the plan has exactly two nodes.
    ///
    /// The first node sends, unless only the second lacks a position, and so is taken to move. The
    /// models predict the same in both directions.
    pub fn only_link(&self) -> Option<(usize, usize)> {
        match &self.scene.antennas[..] {
            [first, second] if first.position.is_some() && second.position.is_none() => {
                Some((1, 0))
            }
            [_, _] => Some((0, 1)),
            _ => None,
        }
    }

    /// Makes an error that points at a range of bytes in the plan's text, such as [`Node::place`]
    /// or [`Step::place`].
    pub fn problem(&self, place: &Range<usize>, message: impl std::fmt::Display) -> Problem {
        self.source.problem(place, message)
    }

    /// Returns the tag that marks a campaign's frames, if nodes with no agent must know it
    /// beforehand. It then depends on the plan's name alone.
    pub fn fixed_tag(&self) -> Option<u16> {
        let hash = tidelab_agent::flash::sha256(self.name.as_bytes());
        self.nodes
            .iter()
            .any(|node| node.is_deployed)
            .then(|| u16::from_le_bytes([hash[0], hash[1]]))
    }

    /// Returns whether an agent controls a node during a run. That is so unless the node is
    /// [deployed](Node::is_deployed) or [on its own](Self::is_on_its_own).
    pub fn has_agent(&self, node: usize) -> bool {
        !self.nodes[node].is_deployed && !self.is_on_its_own(node)
    }
}
