//! Constituents in JSON: NOAA's `harcon` answer, its station metadata, and tide-database stations.

use serde_json::Value;
use tidelab_models::units::Metres;

use super::Gauge;
use crate::input::quantity::metres_per;
use crate::input::table::number;
use crate::problem::{Problem, Result, Source};

/// Listed among the datums, but they are ranges and intervals, not levels.
const NOT_LEVELS: [&str; 6] = ["GT", "MN", "DHQ", "DLQ", "HWI", "LWI"];

pub fn parse(source: &Source, unit: Option<f64>) -> Result<Gauge> {
    let problem = |message: String| Problem::new(format!("{}: {message}", source.name));
    let root: Value = serde_json::from_str(&source.text)
        .map_err(|cause| problem(format!("the JSON is broken: {cause}")).fix("download the file again"))?;
    let station = match root.get("stations").unwrap_or(&root).as_array().map(Vec::as_slice) {
        Some([only]) => only,
        Some(all) => return Err(problem(format!("it lists {} entries", all.len())).fix("give one station's file")),
        None => &root,
    };
    let holder = station.get("harmonicConstituents").unwrap_or(station);
    let scale = |holder: &Value| match holder["units"].as_str() {
        Some(name) => metres_per(name).ok_or_else(|| problem(format!("the unit {name:?} is neither metres nor feet"))),
        None => Ok(unit.unwrap_or(1.0)),
    };
    let list = ["HarmonicConstituents", "harmonic_constituents"].iter().find_map(|key| holder[key].as_array());
    let list = list.ok_or_else(|| {
        problem("it has no list of harmonic constituents".into())
            .fix("give NOAA's harcon.json of a station, or a station file with `harmonic_constituents`")
    })?;
    let mut gauge = Gauge::default();
    if holder.get("HarmonicConstituents").is_some() && holder["units"].is_null() && unit.is_none() {
        gauge.notes.push(format!("{} names no unit, so amplitudes are taken as metres", source.name));
    }
    for (entry, place) in list.iter().zip(1..) {
        let problem = |message: String| problem(format!("constituent {place}: {message}"));
        let lacks = |key: &str| problem(format!("it has no usable `{key}`")).fix("download the file again");
        let name = entry["name"].as_str().ok_or_else(|| lacks("name"))?;
        let amplitude = figure(&entry["amplitude"]).ok_or_else(|| lacks("amplitude"))?;
        let phase = ["phase_GMT", "phase_UTC", "phase"].iter().find_map(|key| figure(&entry[key]));
        let (phase, speed) = (phase.ok_or_else(|| lacks("phase"))?, figure(&entry["speed"]));
        gauge.add(name, amplitude * scale(holder)?, phase, speed).map_err(problem)?;
    }
    let (levels, scale) = (datums(&station["datums"]), scale(&station["datums"])?);
    if let Some(&(_, mean)) = levels.iter().find(|(name, _)| *name == "MSL") {
        let levels = levels.iter().filter(|(name, _)| *name != "MSL" && !NOT_LEVELS.contains(name));
        gauge.datums = levels.map(|(name, level)| (name.to_string(), Metres((level - mean) * scale))).collect();
    }
    Ok(gauge)
}

fn datums(datums: &Value) -> Vec<(&str, f64)> {
    match (datums["datums"].as_array(), datums.as_object()) {
        (Some(list), _) => {
            list.iter().filter_map(|one| Some((one["name"].as_str()?, figure(&one["value"])?))).collect()
        }
        (_, Some(map)) => map.iter().filter_map(|(name, level)| Some((name.as_str(), figure(level)?))).collect(),
        _ => Vec::new(),
    }
}

fn figure(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| number(value.as_str()?))
}
