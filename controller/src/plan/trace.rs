//! The `trace` of a plan's `[sim]`: a K7 file that says who hears whom.

use std::collections::BTreeSet;

use tidelab_models::radio::Radio;
use tidelab_models::units::Dbm;
use tidelab_sim::trace::{Sample, Trace};

use super::Node;
use crate::site::formats::k7::{TraceRow, WholeTrace};
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::counted;

/// Reads a K7 trace as the simulator's channel between the plan's nodes.
pub fn read(
    source: &Source,
    nodes: &[Node],
    radio: &Radio,
    notes: &mut Vec<String>,
) -> Result<Trace> {
    let WholeTrace { names, rows, .. } = WholeTrace::read(source, notes)?;
    let places = places_in_plan(&names, nodes);
    let unknown = places.iter().filter(|place| place.is_none()).count();
    if unknown > 0 {
        notes.push(format!(
            "the plan lacks {} of {}",
            counted(unknown, "node"),
            source.name
        ));
    }
    check_frequency(source, &rows, radio)?;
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

/// Finds each of the trace's nodes in the plan. They are matched by name if any name matches, and
/// otherwise by their numbers, from 0.
fn places_in_plan(names: &[String], nodes: &[Node]) -> Vec<Option<usize>> {
    let by_name: Vec<_> = names
        .iter()
        .map(|name| nodes.iter().position(|node| node.name == *name))
        .collect();
    if by_name.iter().any(Option::is_some) {
        return by_name;
    }
    let by_number = |(place, name): (usize, &String)| {
        Some(name.parse().unwrap_or(place)).filter(|number| *number < nodes.len())
    };
    names.iter().enumerate().map(by_number).collect()
}

/// Refuses a trace that names channels, and not the radio's.
fn check_frequency(source: &Source, rows: &[TraceRow], radio: &Radio) -> Result<()> {
    let frequencies: BTreeSet<i64> = rows.iter().filter_map(|row| row.frequency_hz).collect();
    if frequencies.is_empty() || frequencies.contains(&(radio.frequency.0.round() as i64)) {
        return Ok(());
    }
    let known: Vec<String> = frequencies
        .iter()
        .map(|hertz| (*hertz as f64 / 1e6).to_string())
        .collect();
    let problem = Problem::new(format!(
        "{} has nothing at {} MHz",
        source.name,
        radio.frequency.megahertz()
    ));
    Err(problem.fix(format!(
        "set `frequency` to one of {} MHz",
        known.join(", ")
    )))
}
