//! `cargo xtask stations`. docs/formats.md describes the table.

mod names;

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::{Outcome, repository, target_folder};

const DATABASE: &str = "@neaps/tide-database@0.10.20260924";
/// It is installed beside the database, for the tests to hold our predictions against.
const PREDICTOR: &str = "@neaps/tide-predictor@0.11.0";
/// Constituents and datums are getters, which a plain `stringify` leaves out.
const DUMP: &str = "import('@neaps/tide-database').then(({ stations }) => console.log(JSON.stringify(\
    stations.map(one => ({ ...one, datums: one.datums, harmonic_constituents: one.harmonic_constituents })))))";
const TABLE: &str = "controller/data/stations.tsv";
const LARGEST: usize = 3_000_000;
/// Listed among the datums, but they are ranges, intervals and offsets.
const NOT_LEVELS: [&str; 8] = ["MSL", "GT", "MN", "DHQ", "DLQ", "HWI", "LWI", "CRD_OFFSET"];

#[derive(clap::Args)]
pub struct Arguments {
    /// Write nothing, and fail if the table differs from what the package gives
    #[arg(long)]
    check: bool,
}

pub fn run(arguments: Arguments) -> Outcome {
    let folder = target_folder()?.join("stations");
    fs::create_dir_all(&folder)?;
    let output = |program: &str, arguments: &[&str]| -> Outcome<Vec<u8>> {
        let output = Command::new(program)
            .args(arguments)
            .current_dir(&folder)
            .output();
        let output = output
            .map_err(|cause| format!("{program} does not start: {cause}. Install Node.js"))?;
        let failure = || {
            format!(
                "{program} failed: {}",
                String::from_utf8_lossy(&output.stderr)
            )
            .into()
        };
        if output.status.success() {
            Ok(output.stdout)
        } else {
            Err(failure())
        }
    };
    output(
        "npm",
        &[
            "install",
            "--prefix",
            ".",
            "--ignore-scripts",
            "--no-audit",
            DATABASE,
            PREDICTOR,
        ],
    )?;
    let mut stations: Vec<Value> = serde_json::from_slice(&output("node", &["-e", DUMP])?)?;
    stations.retain(is_wanted);
    names::correct(&mut stations)
        .iter()
        .for_each(|correction| println!("{correction}"));
    let table = table(&stations)?;
    let path = repository().join(TABLE);
    if table.len() > LARGEST {
        return Err(format!(
            "the table has {} bytes, and {LARGEST} are allowed",
            table.len()
        )
        .into());
    }
    if !arguments.check {
        fs::write(&path, &table)?;
    } else if fs::read_to_string(&path)? != table {
        return Err(
            format!("{TABLE} is not what {DATABASE} gives; run `cargo xtask stations`").into(),
        );
    }
    let count = |kind: &str| table.lines().filter(|line| line.starts_with(kind)).count();
    println!(
        "{TABLE}: {} harmonic and {} subordinate stations, {} bytes",
        count("H\t"),
        count("S\t"),
        table.len()
    );
    Ok(())
}

fn text(value: &Value) -> String {
    value
        .as_str()
        .unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

/// With no zeros at its end.
fn number(value: f64, decimals: i32) -> String {
    ((value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0).to_string()
}

fn figure(value: &Value) -> Outcome<f64> {
    value
        .as_f64()
        .ok_or_else(|| format!("{value} is no number").into())
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Some stations come with no constituents, since those may not be passed on.
fn is_wanted(station: &Value) -> bool {
    station["kind"] == "tide"
        && station["license"]["commercial_use"] == true
        && !list(&station["harmonic_constituents"]).is_empty()
}

fn table(stations: &[Value]) -> Outcome<String> {
    let mut sources: BTreeMap<String, Vec<&Value>> = BTreeMap::new();
    for station in stations {
        sources
            .entry(
                text(&station["id"])
                    .split('/')
                    .next()
                    .unwrap_or_default()
                    .into(),
            )
            .or_default()
            .push(station);
    }
    let mut lines = vec![
        "tidelab stations\t1".into(),
        format!(
            "# Derived from {DATABASE} by `cargo xtask stations`, with the figures rounded. Each source's line has its credit."
        ),
        "# Regions and countries are from GeoNames (https://www.geonames.org), licensed CC BY 4.0."
            .into(),
    ];
    for (key, mut members) in sources {
        members.sort_by_key(|station| text(&station["id"]));
        let mut names: Vec<String> = Vec::new();
        for harmonic in members
            .iter()
            .flat_map(|station| list(&station["harmonic_constituents"]))
        {
            names.extend(Some(text(&harmonic["name"])).filter(|name| !names.contains(name)));
        }
        let source = text(&members[0]["source"]["name"]);
        let credit = text(&members[0]["attribution"]);
        if members
            .iter()
            .any(|station| text(&station["attribution"]) != credit)
        {
            return Err(
                format!("the stations of {key} have different credits, and the table has one for each source").into()
            );
        }
        lines.push(["C", &key, &source, &credit, &names.join(" ")].join("\t"));
        lines.extend(
            members
                .into_iter()
                .map(|station| line(station, &names))
                .collect::<Outcome<Vec<_>>>()?,
        );
    }
    Ok(lines.join("\n") + "\n")
}

fn line(station: &Value, names: &[String]) -> Outcome<String> {
    let is_subordinate = station["type"] == "subordinate";
    let mut cells = vec![if is_subordinate { "S" } else { "H" }.to_owned()];
    cells.extend(["id", "name", "region", "country", "timezone"].map(|key| text(&station[key])));
    cells.extend([
        number(figure(&station["latitude"])?, 4),
        number(figure(&station["longitude"])?, 4),
    ]);
    if is_subordinate {
        let (offsets, height) = (&station["offsets"], &station["offsets"]["height"]);
        cells.extend([
            text(&offsets["reference"]),
            text(&station["chart_datum"]),
            text(&height["type"]),
        ]);
        for value in [
            &offsets["time"]["high"],
            &offsets["time"]["low"],
            &height["high"],
            &height["low"],
        ] {
            cells.push(number(figure(value)?, 4));
        }
        return Ok(cells.join("\t"));
    }
    cells.push(
        if text(&station["disclaimers"]).starts_with("Possible") {
            "doubtful"
        } else {
            ""
        }
        .into(),
    );
    let mean = station["datums"]["MSL"].as_f64();
    let datums = station["datums"].as_object().into_iter().flatten();
    let datum = |(name, level): (&String, &Value)| {
        Some(format!(
            "{name}={}",
            number((level.as_f64()? - mean?) * 1e3, 0)
        ))
    };
    cells.push(
        datums
            .filter(|(name, _)| !NOT_LEVELS.contains(&name.as_str()))
            .filter_map(datum)
            .collect::<Vec<_>>()
            .join(" "),
    );
    let mut harmonics = Vec::new();
    for name in names {
        let harmonic = list(&station["harmonic_constituents"])
            .iter()
            .find(|harmonic| harmonic["name"] == **name);
        let [amplitude, phase] = ["amplitude", "phase"]
            .map(|key| harmonic.map_or(Ok(0.0), |harmonic| figure(&harmonic[key])));
        // The rounding of a phase then costs 0.3 mm at most.
        let amplitude = amplitude?;
        let phase = phase?;
        let phase = number(phase, if amplitude < 0.3 { 1 } else { 2 });
        harmonics.push(if amplitude < 5e-5 {
            String::new()
        } else {
            format!("{} {phase}", number(amplitude * 1e3, 1))
        });
    }
    cells.push(harmonics.join(",").trim_end_matches(',').into());
    Ok(cells.join("\t"))
}
