//! `tidelab net study`.

use std::path::PathBuf;

use indicatif::ProgressBar;
use serde_json::json;

use crate::campaign::study::{Study, page};
use crate::commands::within;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{columns, say};

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder for curves.csv and index.html
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// How many random topologies to try
    #[arg(
        long,
        value_name = "N",
        default_value_t = 1000,
        value_parser = clap::value_parser!(u32).range(1..)
    )]
    topologies: u32,
    /// How many nodes each topology has
    #[arg(
        long,
        value_name = "N",
        default_value_t = 75,
        value_parser = clap::value_parser!(u16).range(6..=500)
    )]
    nodes: u16,
    /// The probability that two nodes are linked
    #[arg(long, value_name = "P", default_value_t = 0.1, value_parser = within(0.0..=1.0))]
    density: f64,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let Arguments {
        output: folder,
        topologies,
        nodes,
        density,
    } = arguments;
    std::fs::create_dir_all(&folder).map_err(|cause| Problem::writing(&folder, &cause))?;
    let paths = ["curves.csv", "index.html"].map(|name| folder.join(name));
    paths
        .iter()
        .try_for_each(|path| Output::refuse_precious(path, &[]))?;
    let bar = ProgressBar::new(topologies.into());
    let study = Study::run(topologies, nodes.into(), density, || bar.inc(1));
    bar.finish_and_clear();
    let study = study.ok_or_else(|| {
        Problem::new("so few links leave the nodes unconnected").fix("raise --density")
    })?;
    let mut curves = Output::replacing(&paths[0], &[])?;
    curves.lines(study.csv())?;
    curves.finish()?;
    Output::save(&paths[1], &[], page(&study))?;
    say(format_args!(
        "Wrote {} and {} (SIMULATED)",
        paths[0].display(),
        paths[1].display()
    ));
    print_tables(&study, json)
}

fn print_tables(study: &Study, json: bool) -> Result<()> {
    let tables = study.tables();
    if json {
        let tables = tables.map(|(title, rows)| json!({ "title": title, "rows": rows }));
        return Output::stdout().json(&json!({ "simulated": true, "tables": tables }));
    }
    let lines = tables
        .into_iter()
        .flat_map(|(title, rows)| [vec![title], columns(&rows, 1), vec![String::new()]].concat());
    Output::stdout().lines(lines)
}
