//! Finds the links of a network in a K7 connectivity trace.
//!
//! A link's delivery is the mean over the channels of its mean over time. A row with no channel
//! holds for all of them, and a channel with no row was never heard. An import leaves a faulty row
//! out, but here it is an error, since a schedule would be built on it.

use std::collections::{BTreeSet, HashMap};

use super::Topology;
use super::lists::{List, problem, ratio};
use crate::site::formats::k7::{Columns, ENDS, Heading, SHAPE};
use crate::support::input::table::{Row, is_missing, number};
use crate::support::mean::Mean;
use crate::support::problem::{Problem, Result, Source};

/// One link's mean delivery on each channel. The key `None` is for rows that name no channel.
type ChannelMeans = HashMap<Option<u64>, Mean>;

/// Judges the links on the trace's channels among `frequencies`, or on all if it has none of them.
pub(super) fn read(source: &Source, quality: Option<f64>, frequencies: &[u64]) -> Result<Topology> {
    let wrong = |what: String| {
        Problem::new(format!("{}: {what}", source.name)).fix(format!("a K7 trace has {SHAPE}"))
    };
    let heading = Heading::parse(source)
        .map_err(|cause| wrong(format!("its first line is no JSON: {cause}")))?;
    let list = List::read(source, ENDS, SHAPE)?;
    let columns = Columns::find(&list.header)
        .ok_or_else(|| wrong("it has no columns src, dst and pdr".into()))?;
    let mut channels: BTreeSet<u64> = heading.channels().collect();
    let mut topology = Topology::default();
    let mut known = HashMap::new();
    let mut means = HashMap::<_, ChannelMeans>::new();
    for row in &list.rows {
        let cells = columns.cells(row);
        let channel = channel_number(source, row, cells.channel)?;
        if cells.ends.into_iter().any(is_missing) {
            continue;
        }
        // A table with empty cells is often written with 4.0 for 4.
        let names = cells
            .ends
            .map(|name| name.strip_suffix(".0").unwrap_or(name));
        let [tx, rx] = names.map(|name| topology.node(&mut known, name));
        let link = means.entry((tx, rx)).or_default();
        link.entry(channel)
            .or_default()
            .add(ratio(source, row, cells.delivery)?);
        channels.extend(channel);
    }
    let is_used = |channel: &u64| {
        let hertz = channel
            .saturating_mul(5_000_000)
            .saturating_add(2_350_000_000);
        frequencies.contains(&hertz)
    };
    if channels.iter().any(is_used) {
        channels.retain(is_used);
    }
    let deliveries = means
        .iter()
        .map(|(ends, means)| (*ends, mean_over_channels(means, &channels)))
        .collect();
    Ok(Topology::measured(
        topology.names,
        &deliveries,
        quality,
        |_, _| false,
    ))
}

fn channel_number(source: &Source, row: &Row, cell: &str) -> Result<Option<u64>> {
    if is_missing(cell) {
        return Ok(None);
    }
    let channel = number(cell).ok_or_else(|| {
        problem(source, row, format!("{cell:?} is no channel"))
            .fix("give its number, or leave it empty")
    })?;
    Ok(Some(channel as u64))
}

fn mean_over_channels(means: &ChannelMeans, channels: &BTreeSet<u64>) -> f64 {
    let on = |channel: Option<u64>| means.get(&channel).and_then(Mean::mean);
    if channels.is_empty() {
        return on(None).unwrap_or(0.0);
    }
    let sum: f64 = channels
        .iter()
        .map(|channel| on(Some(*channel)).or(on(None)).unwrap_or(0.0))
        .sum();
    sum / channels.len() as f64
}
