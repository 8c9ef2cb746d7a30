//! A plan's `[experiments]`: sweeps that it brings with it.

use toml_edit::Document;

use super::section::{Field, Section};
use crate::plan::vary::Vary;
use crate::support::problem::{Result, Source};

/// A sweep that a plan defines.
#[derive(Debug, Clone)]
pub struct Experiment {
    /// Its name, which is also that of the folder for its results.
    pub name: String,
    /// The keys that it varies.
    pub vary: Vec<Vary>,
    /// How many seeds each combination runs with, if the plan says so.
    pub seeds: Option<u32>,
}

/// Reads only the experiments of a plan, which may have other mistakes. A plan that is not TOML has
/// none.
pub fn of(source: &Source) -> Result<Vec<Experiment>> {
    Document::parse(source.text.as_str()).map_or(Ok(Vec::new()), |document| {
        read(&Section::root(source, document.as_table()))
    })
}

pub(super) fn read(root: &Section) -> Result<Vec<Experiment>> {
    root.section("experiments")?
        .fields()
        .map(|field| experiment(&field))
        .collect()
}

fn experiment(field: &Field) -> Result<Experiment> {
    let section = field
        .section(format!("[experiments.{}]", field.key))?
        .with_keys(&["vary", "seeds"])?;
    let is_allowed = |character: char| character.is_alphanumeric() || "-_".contains(character);
    if field.key.is_empty() || !field.key.chars().all(is_allowed) {
        return Err(section
            .problem("an experiment's name is that of its folder")
            .fix("use only letters, digits, - and _"));
    }
    let vary = section
        .require("vary", "[\"steps.protocol=aodv,dsr\"]")?
        .values();
    let vary = vary.iter().map(|one| {
        one.text()?
            .parse()
            .map_err(|what: String| one.problem(what))
    });
    Ok(Experiment {
        name: field.key.into(),
        vary: vary.collect::<Result<_>>()?,
        seeds: section.optional("seeds", |seeds| seeds.integer(1..=1_000_000))?,
    })
}
