//! `tidelab tide stations`.

use serde_json::{Value, json};
use tidelab_models::units::Metres;

use crate::site::tide::stations::{Station, bundled};
use crate::support::input::position;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{columns, figure, rounded, say};

#[derive(clap::Args)]
pub struct Arguments {
    /// Words of a station's name, region, country or id; or LAT,LON for the nearest stations
    #[arg(allow_hyphen_values = true)]
    query: String,
    #[arg(hide = true, allow_negative_numbers = true)]
    more: Vec<String>,
    /// The most stations to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    limit: usize,
}

/// Returns the height from mean low water to mean high water, in metres.
fn mean_range(station: Station) -> Option<f64> {
    bundled()
        .gauge(station, None)
        .ok()?
        .mean_range()
        .map(|range| rounded(range.0, 2))
}

pub fn run(Arguments { query, more, limit }: Arguments, json: bool) -> Result<()> {
    let query = [vec![query], more].concat().join(" ");
    let mut found = search(&query, limit);
    if found.is_empty() && limit > 0 {
        let problem = Problem::new(format!("no bundled station matches {query:?}"));
        return Err(problem
            .fix("list the nearest to your site, as in `tidelab tide stations 38.645,-9.105`"));
    }
    if found.len() > limit {
        say(format_args!(
            "These are {limit} of {}. Add a word, or raise --limit.",
            found.len()
        ));
        found.truncate(limit);
    }
    if json {
        Output::stdout().json(&found.iter().map(entry).collect())
    } else {
        Output::stdout().lines(lines(&found))
    }
}

/// Returns the stations that match some words, or the `limit` nearest to a position with their
/// distances.
fn search(query: &str, limit: usize) -> Vec<(Station<'static>, Option<Metres>)> {
    match position(query) {
        Ok(place) => bundled()
            .around(place)
            .into_iter()
            .take(limit)
            .map(|(station, off)| (station, Some(off)))
            .collect(),
        Err(_) => bundled()
            .search(query)
            .into_iter()
            .map(|station| (station, None))
            .collect(),
    }
}

fn entry((station, distance): &(Station, Option<Metres>)) -> Value {
    json!({
        "id": station.id,
        "name": station.name,
        "region": Some(station.region).filter(|region| !region.is_empty()),
        "country": station.country,
        "latitude": station.position.latitude,
        "longitude": station.position.longitude,
        "timezone": station.zone().map(|zone| zone.name()),
        "kind": if station.is_subordinate() { "subordinate" } else { "harmonic" },
        "mean_range_m": mean_range(*station),
        "distance_km": distance.map(|distance| rounded(distance.0 / 1e3, 2)),
        "credit": station.credit(),
    })
}

fn lines(found: &[(Station, Option<Metres>)]) -> Vec<String> {
    let mut credits: Vec<String> = Vec::new();
    let mut rows = vec![
        ["id", "name", "country", "position", "range m", "credit"]
            .map(String::from)
            .to_vec(),
    ];
    for (station, distance) in found {
        credits.extend(Some(station.credit()).filter(|credit| !credits.contains(credit)));
        let credit = credits
            .iter()
            .position(|credit| *credit == station.credit())
            .unwrap_or(0)
            + 1;
        let name = format!(
            "{}{}",
            station.name,
            if station.is_subordinate() { " *" } else { "" }
        );
        let place = format!(
            "{:.3},{:.3}",
            station.position.latitude, station.position.longitude
        );
        let place = distance.map_or(place, |distance| format!("{:.1} km off", distance.0 / 1e3));
        rows.push(vec![
            station.id.into(),
            name,
            station.country.into(),
            place,
            figure(mean_range(*station), 2),
            format!("[{credit}]"),
        ]);
    }
    let subordinate = found.iter().any(|(station, _)| station.is_subordinate());
    let mut lines = columns(&rows, 3);
    lines.push(String::new());
    lines.extend(
        subordinate
            .then(|| "* Given as offsets from another station's high and low waters.".into()),
    );
    lines.extend(
        credits
            .iter()
            .zip(1..)
            .map(|(credit, number)| format!("[{number}] {credit}")),
    );
    lines.push(
        "Regions and countries: GeoNames (https://www.geonames.org), licensed CC BY 4.0.".into(),
    );
    lines
}
