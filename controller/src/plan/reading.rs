//! Reads a whole plan, table by table. The order decides which of several mistakes is reported.

use std::path::Path;

use tidelab_models::propagation::Channel;
use tidelab_models::radio::Radio;
use tidelab_models::regulation::Region;
use tidelab_models::scene::Scene;
use toml_edit::Document;

use super::section::{Field, Section};
use super::site::{self, Site};
use super::terrain::Terrain;
use super::{Files, Known, Node, Plan, Sim, agents, experiments, nodes, radio, sim, steps, trace};
use crate::site::topology::RecordingLoader;
use crate::support::problem::{Result, Source};

const KEYS: [&str; 11] = [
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
];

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
        let document = parse_toml(&source)?;
        let root = Section::root(&source, document.as_table()).with_keys(&KEYS)?;
        experiments::read(&root)?;
        let node_tables = root.section("nodes")?;
        let names: Vec<&str> = node_tables.fields().map(|field| field.key).collect();
        let terrain = read_terrain(&root, &node_tables, &names, files)?;
        let site_table = root.section("site")?;
        let position = nodes::first_position(&node_tables)?;
        let mut site = site::read(site_table, files, terrain, position, tide)?;
        let (radio, polarization) = radio::read(root.section("radio")?)?;
        let agents = agents::read(&root.section("agents")?)?;
        let (nodes, antennas) = nodes::read(&node_tables, &mut site, &agents, files)?;
        let steps = steps::read(&root, &nodes, &antennas, &site, radio)?;
        let sim = read_sim(&root, &nodes, &radio, &mut site, files)?;
        let region = match root.get("region") {
            None if steps.is_empty() => None,
            _ => region(&root.require("region", "\"EU868\"")?)?,
        };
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
        site.notes
            .extend(site.terrain.stretch_notes(&scene, &names));
        let (tide_source, tide_station) =
            site.named.map(|named| (named.source, named.origin)).unzip();
        Ok(Self {
            name: name(&root, &source)?,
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
}

fn parse_toml(source: &Source) -> Result<Document<&str>> {
    Document::parse(source.text.as_str()).map_err(|error| {
        let message = error.message().trim().replace('\n', "; ");
        let fix = "a plan is TOML: each key once, and text and quantities in straight quotes, as \
                   in \"4 m\"";
        source
            .problem(&error.span().unwrap_or_default(), message)
            .fix(fix)
    })
}

/// Reads `name`, which by default is that of the plan's file.
fn name(root: &Section, source: &Source) -> Result<String> {
    let stem = Path::new(&source.name)
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy();
    Ok(root.optional("name", Field::text)?.unwrap_or(&stem).into())
}

fn region(field: &Field) -> Result<Option<Region>> {
    let regions = Region::ALL.map(|region| (region.name(), Some(region)));
    field.choice(&[regions.as_slice(), &[("none", None)]].concat())
}

fn read_terrain(
    root: &Section,
    node_tables: &Section,
    names: &[&str],
    files: Files,
) -> Result<Terrain> {
    let Some(field) = root.get("terrain") else {
        return Ok(Terrain::default());
    };
    let is_fleet = |node: Field| {
        node.section(String::new())
            .is_ok_and(|table| table.get("count").is_some())
    };
    if node_tables.fields().any(is_fleet) {
        return Err(field
            .problem("a plan with a fleet has no terrain")
            .fix("delete one of them"));
    }
    Terrain::read(&field, names, files)
}

/// Reads `[sim]`. The file of its trace joins the terrain's, which a recording keeps.
fn read_sim(
    root: &Section,
    nodes: &[Node],
    radio: &Radio,
    site: &mut Site,
    files: Files,
) -> Result<Sim> {
    let trace = root.section("sim")?.optional("trace", |field| {
        let source = files(field.text()?).map_err(|problem| field.problem(problem))?;
        let trace = trace::read(&source, nodes, radio, &mut site.notes)
            .map_err(|problem| field.problem(problem));
        site.terrain.sources.push((field.text()?.into(), source));
        trace
    })?;
    sim::read(root.section("sim")?, site.zone, trace)
}
