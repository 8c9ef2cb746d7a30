//! The `trace` of a plan's `[sim]`: a K7 file that says who hears whom.

use std::collections::BTreeSet;

use tidelab_models::radio::Radio;
use tidelab_models::units::Dbm;
use tidelab_sim::trace::{Sample, Trace};

use super::Node;
use crate::import::log::trace_rows;
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::counted;

/// A trace's node is the plan's of that name, or else the one at that place in the plan, from 0.
pub fn read(
    source: &Source,
    nodes: &[Node],
    radio: &Radio,
    notes: &mut Vec<String>,
) -> Result<Trace> {
    let (names, rows) = trace_rows(source, notes)?;
    let by_name: Vec<_> = names
        .iter()
        .map(|name| nodes.iter().position(|node| node.name == *name))
        .collect();
    let by_place = |(place, name): (usize, &String)| {
        Some(name.parse().unwrap_or(place)).filter(|it| *it < nodes.len())
    };
    let places = if by_name.iter().any(Option::is_some) {
        by_name
    } else {
        names.iter().enumerate().map(by_place).collect()
    };
    let strangers = places.iter().filter(|place| place.is_none()).count();
    notes.extend((strangers > 0).then(|| {
        format!(
            "the plan lacks {} of {}",
            counted(strangers, "node"),
            source.name
        )
    }));

    let frequencies: BTreeSet<i64> = rows.iter().filter_map(|row| row.frequency_hz).collect();
    if !frequencies.is_empty() && !frequencies.contains(&(radio.frequency.0.round() as i64)) {
        let known: Vec<String> = frequencies
            .iter()
            .map(|hertz| (*hertz as f64 / 1e6).to_string())
            .collect();
        let problem = Problem::new(format!(
            "{} has nothing at {} MHz",
            source.name,
            radio.frequency.megahertz()
        ));
        return Err(problem.fix(format!(
            "set `frequency` to one of {} MHz",
            known.join(", ")
        )));
    }
    let start = rows
        .iter()
        .filter_map(|row| row.time)
        .min()
        .unwrap_or_default();
    let samples = rows.iter().filter_map(|row| {
        let sample = Sample {
            since: row.time.unwrap_or(start).since(start),
            delivery: row.delivery,
            power: row.rssi.map(Dbm),
        };
        Some((
            (places[row.ends.0]?, places[row.ends.1]?, row.frequency_hz),
            sample,
        ))
    });
    Ok(samples.collect())
}
