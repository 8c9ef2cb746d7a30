//! Levels in JSON: the answers of NOAA's API, and any list of objects with a time and a level.

use serde_json::{Map, Value};

use super::{Remarks, Row, Rows};
use crate::support::input::table::key;
use crate::support::problem::{Problem, Result, Source};

const TIME: [&str; 6] = ["t", "time", "datetime", "timestamp", "eventdate", "date"];
const LEVEL: [&str; 8] = [
    "v",
    "levelm",
    "level",
    "waterlevel",
    "height",
    "heightm",
    "value",
    "elevation",
];

fn field<'a>(entry: &'a Map<String, Value>, keys: &[&str]) -> Option<(&'a str, String)> {
    let (name, value) = keys
        .iter()
        .find_map(|wanted| entry.iter().find(|(name, _)| key(name) == *wanted))?;
    Some((
        name,
        value
            .as_str()
            .map_or_else(|| value.to_string(), String::from),
    ))
}

/// Finds the rows in a JSON file. Returns `None` if it has no list of times and levels.
pub fn rows(source: &Source) -> Option<Result<Rows>> {
    let root: Value = serde_json::from_str(&source.text).ok()?;
    if let Some(message) = root["error"]["message"].as_str() {
        let problem = Problem::new(format!(
            "{} holds a server's refusal: {}",
            source.name,
            message.trim()
        ));
        return Some(Err(
            problem.fix("correct the request, and download it again")
        ));
    }
    let is_row = |entry: &Value| {
        entry
            .as_object()
            .is_some_and(|entry| field(entry, &TIME).and(field(entry, &LEVEL)).is_some())
    };
    let members = root.as_object().into_iter().flat_map(Map::values);
    let list = [&root]
        .into_iter()
        .chain(members)
        .filter_map(Value::as_array)
        .find(|list| list.iter().any(is_row))?;

    let mut remarks = Remarks::default();
    for (name, value) in [&root, &root["metadata"]]
        .into_iter()
        .filter_map(Value::as_object)
        .flatten()
    {
        if let Some(value) = value.as_str() {
            remarks.take_line(&format!("{name}: {value}"));
        }
    }
    let first = list.iter().find(|entry| is_row(entry))?.as_object()?;
    remarks.take_level_name(field(first, &LEVEL)?.0);
    let row = |(entry, place): (&Value, usize)| {
        let cell = |keys: &[&str]| {
            entry
                .as_object()
                .and_then(|entry| field(entry, keys))
                .unwrap_or_default()
                .1
        };
        Row {
            place: format!("entry {place}"),
            time: cell(&TIME),
            level: cell(&LEVEL),
        }
    };
    Some(Ok(Rows {
        rows: list.iter().zip(1..).map(row).collect(),
        remarks,
        notes: Vec::new(),
    }))
}
