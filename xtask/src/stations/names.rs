//! Holds each station's name against its id and its position.
//!
//! A TICON id spells its place, as in `ticon/severn_bridge-ssc-gbr-cco`. Some stations of the
//! source carry the name that another one's id spells. NOAA's ids are numbers, which say nothing of
//! a name.

use std::collections::HashMap;

use serde_json::Value;

use super::text;

/// Two gauges within this many degrees may well share a name.
const NEAR_DEGREES: f64 = 0.25;

/// Renames each station that has the name of a distant one, and not its own. Returns a line for
/// each.
pub fn correct(stations: &mut [Value]) -> Vec<String> {
    let mut by_place: HashMap<String, Vec<[f64; 2]>> = HashMap::new();
    for station in stations.iter() {
        place(station).into_iter().for_each(|place| {
            by_place
                .entry(letters(&place))
                .or_default()
                .push(position(station))
        });
    }
    let mut corrections = Vec::new();
    for station in stations {
        let Some(place) = place(station) else {
            continue;
        };
        let own = letters(&place);
        let name = letters(&text(&station["name"]));
        let is_own = own.contains(&name) || name.contains(&own);
        let here = position(station);
        let is_near =
            |there: &[f64; 2]| (here[0] - there[0]).hypot(here[1] - there[1]) < NEAR_DEGREES;
        if !is_own
            && by_place
                .get(&name)
                .is_some_and(|namesakes| !namesakes.iter().any(is_near))
        {
            let right = title(&place);
            corrections.push(format!(
                "{} is named {right:?}, and not {}",
                text(&station["id"]),
                station["name"]
            ));
            station["name"] = right.into();
        }
    }
    corrections
}

/// The place that a station's id spells.
fn place(station: &Value) -> Option<String> {
    Some(
        text(&station["id"])
            .strip_prefix("ticon/")?
            .split('-')
            .next()?
            .into(),
    )
}

fn position(station: &Value) -> [f64; 2] {
    ["latitude", "longitude"].map(|key| station[key].as_f64().unwrap_or_default())
}

fn letters(name: &str) -> String {
    name.to_lowercase()
        .replace(|letter: char| !letter.is_alphanumeric(), "")
}

fn title(place: &str) -> String {
    let capitalised = |word: &str| {
        word.chars()
            .take(1)
            .flat_map(char::to_uppercase)
            .chain(word.chars().skip(1))
            .collect()
    };
    place
        .split('_')
        .map(capitalised)
        .collect::<Vec<String>>()
        .join(" ")
}
