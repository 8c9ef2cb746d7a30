//! Constituents in JSON: NOAA's `harcon` answer, its station metadata, tide-database stations, and
//! the files of `tide fit`.

use chrono::SecondsFormat;
use serde_json::{Map, Value, json};
use tidelab_models::tide::fit::Fit;
use tidelab_models::units::Metres;

use super::conventions::Convention;
use super::gauge::Gauge;
use super::levels::Record;
use crate::support::input::quantity::metres_per;
use crate::support::input::table::number;
use crate::support::input::time::rfc3339;
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::rounded;

/// NOAA lists these among the datums, but they are ranges and intervals.
const NOT_LEVELS: [&str; 6] = ["GT", "MN", "DHQ", "DLQ", "HWI", "LWI"];
/// The version of the files that `tide fit` writes.
const VERSION: u64 = 1;
/// The keys under which a file may list its constituents.
const LISTS: [&str; 2] = ["HarmonicConstituents", "harmonic_constituents"];
const PHASES: [&str; 3] = ["phase_GMT", "phase_UTC", "phase"];

/// Reads a gauge from JSON. `unit` is in metres, and is used where the file names none.
pub fn parse(source: &Source, unit: Option<f64>) -> Result<Gauge> {
    let problem = |message: String| Problem::new(format!("{}: {message}", source.name));
    let root: Value = serde_json::from_str(&source.text).map_err(|cause| {
        problem(format!("the JSON is broken: {cause}")).fix("download the file again")
    })?;
    let stations = root.get("stations").unwrap_or(&root).as_array();
    let station = match stations.map(Vec::as_slice) {
        Some([only]) => only,
        Some(all) => {
            let problem = problem(format!("it lists {} entries", all.len()));
            return Err(problem.fix("give one station's file"));
        }
        None => &root,
    };
    let holder = station.get("harmonicConstituents").unwrap_or(station);
    let scale = |holder: &Value| match holder["units"].as_str() {
        Some(name) => metres_per(name)
            .ok_or_else(|| problem(format!("the unit {name:?} is neither metres nor feet"))),
        None => Ok(unit.unwrap_or(1.0)),
    };
    let list = LISTS.iter().find_map(|key| holder[key].as_array());
    let list = list.ok_or_else(|| {
        problem("it has no list of harmonic constituents, and none of water levels".into()).fix(
            "give NOAA's harcon.json of a station, or a station file with `harmonic_constituents`",
        )
    })?;
    let convention = convention(station)
        .ok_or_else(|| problem("a newer tidelab wrote it".into()).fix("update tidelab"))?;
    let mut gauge = Gauge {
        convention,
        ..Gauge::default()
    };
    if holder.get("HarmonicConstituents").is_some() && holder["units"].is_null() && unit.is_none() {
        let name = &source.name;
        gauge.notes.push(format!(
            "{name} names no unit, so amplitudes are taken as metres"
        ));
    }
    for (entry, place) in list.iter().zip(1..) {
        let problem = |message: String| problem(format!("constituent {place}: {message}"));
        let lacks =
            |key: &str| problem(format!("it has no usable `{key}`")).fix("download the file again");
        let name = entry["name"].as_str().ok_or_else(|| lacks("name"))?;
        let amplitude = figure(&entry["amplitude"]).ok_or_else(|| lacks("amplitude"))?;
        let phase = PHASES.iter().find_map(|key| figure(&entry[key]));
        let phase = phase.ok_or_else(|| lacks("phase"))?;
        let speed = figure(&entry["speed"]);
        let amplitude = amplitude * scale(holder)?;
        gauge.add(name, amplitude, phase, speed).map_err(problem)?;
    }
    gauge.datums = datums_above_mean(&station["datums"], scale(&station["datums"])?);
    Ok(gauge)
}

/// Returns the convention of a station's phases, or `None` if a newer tidelab wrote the file.
fn convention(station: &Value) -> Option<Convention> {
    let named = |key: &str| station["source"][key].as_str().unwrap_or_default();
    match station["tidelab_fit"].as_u64() {
        None => Some(Convention::of(named("name"), named("id"))),
        Some(..=VERSION) => Some(Convention::Continuous),
        Some(_) => None,
    }
}

/// Returns each datum's height above mean sea level, if that is among them. `scale` gives metres.
fn datums_above_mean(listed: &Value, scale: f64) -> Vec<(String, Metres)> {
    let levels = datums(listed);
    let Some(&(_, mean)) = levels.iter().find(|(name, _)| *name == "MSL") else {
        return Vec::new();
    };
    levels
        .iter()
        .filter(|(name, _)| *name != "MSL" && !NOT_LEVELS.contains(name))
        .map(|(name, level)| (name.to_string(), Metres((level - mean) * scale)))
        .collect()
}

/// Returns the JSON of a file with fitted constituents. Its datums are mean sea level and `ZERO`,
/// which is the record's own datum. That is listed again under its name, if it has one.
pub fn write_fit(fit: &Fit, record: &Record) -> Value {
    let harmonics = fit.harmonics.iter().map(|(harmonic, inferred_from)| {
        json!({
            "name": harmonic.constituent.name,
            "amplitude": rounded(harmonic.amplitude.0, 5),
            "phase": rounded(harmonic.phase, 3),
            "speed": rounded(harmonic.constituent.speed(), 6),
            "inferred_from": inferred_from,
        })
    });
    let own = ["ZERO".into()]
        .into_iter()
        .chain(record.datum.clone())
        .map(|name| (name, json!(0)));
    let datums: Map<_, _> = own
        .chain([("MSL".into(), json!(rounded(fit.mean.0, 4)))])
        .collect();
    let [from, to] = [record.levels.times().start(), record.levels.times().end()]
        .map(|time| rfc3339(*time, SecondsFormat::Secs));
    json!({
        "tidelab_fit": VERSION,
        "units": "m",
        "record": {
            "from": from,
            "to": to,
            "levels": record.levels.rows().len(),
            "residual_rms_m": rounded(fit.residual.0, 4),
        },
        "datums": datums,
        "harmonic_constituents": harmonics.collect::<Value>(),
    })
}

fn datums(datums: &Value) -> Vec<(&str, f64)> {
    match (datums["datums"].as_array(), datums.as_object()) {
        (Some(list), _) => list
            .iter()
            .filter_map(|one| Some((one["name"].as_str()?, figure(&one["value"])?)))
            .collect(),
        (_, Some(map)) => map
            .iter()
            .filter_map(|(name, level)| Some((name.as_str(), figure(level)?)))
            .collect(),
        _ => Vec::new(),
    }
}

fn figure(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| number(value.as_str()?))
}
