//! Loads plans and topologies. Both may name a recording as the source of their links, and judging
//! its deliveries takes a prediction. So their public constructors are here, above the recording.

use std::collections::HashMap;
use std::path::Path;

use super::predict::Predictor;
use super::tally::Tally;
use crate::plan::{Files, Plan};
use crate::recording::Recording;
use crate::site::topology::Topology;
use crate::support::input;
use crate::support::problem::{Problem, Result, Source};

impl Plan {
    /// Reads a plan from its file, with the files that it names.
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse_beside(input::read(path)?, path)
    }

    /// Reads a plan from its text. The files that it names are taken from the folder of `path`.
    pub fn parse_beside(source: Source, path: &Path) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        // A node's `gps` may name a terminal, and reading that would never end.
        let files = |name: &str| {
            let path = folder.join(name);
            let is_special = path
                .metadata()
                .is_ok_and(|entry| !entry.is_file() && !entry.is_dir());
            if is_special {
                let message = format!("{} is not a plain file", path.display());
                return Err(Problem::new(message).fix("name one"));
            }
            input::read(&path)
        };
        Self::parse(source, &files)
    }

    /// Reads a plan from its text. `files` opens each file that it names.
    pub fn parse(source: Source, files: Files) -> Result<Self> {
        Self::parse_recorded(source, files, None)
    }

    /// Works as [`parse`](Self::parse). `tide` is the tide's source that a recording kept, so that
    /// its station stays the same when the bundled ones change.
    pub fn parse_recorded(source: Source, files: Files, tide: Option<&Source>) -> Result<Self> {
        Self::read(source, files, tide, Topology::recorded)
    }
}

impl Topology {
    /// Reads a list of links, a K7 trace or a recording. A trace's links are judged on these
    /// `frequencies`, or on all that it has if none are given.
    pub fn read(path: &Path, quality: Option<f64>, frequencies: &[u64]) -> Result<Self> {
        Self::read_with(path, quality, frequencies, Self::recorded)
    }

    fn recorded(path: &Path, quality: Option<f64>) -> Result<Self> {
        let recording = Recording::open(path)?;
        let view = recording.view()?;
        let mut tallies = HashMap::<_, Tally>::new();
        Predictor::new(&view, None)?.packets(&view, None, |packet| {
            if !view.is_preflight(&packet) {
                tallies
                    .entry((packet.tx, packet.rx))
                    .or_default()
                    .add(packet.outcome, None, None);
            }
            Ok(())
        })?;
        let deliveries = tallies
            .into_iter()
            .filter_map(|(ends, tally)| Some((ends, tally.delivery()?)))
            .collect();
        let names = view.nodes.iter().map(|node| node.name.clone()).collect();
        // A node with no agent tells of its replies only in the round trip.
        Ok(Self::measured(names, &deliveries, quality, |tx, _| {
            view.nodes[tx].agent.is_none()
        }))
    }
}
