//! A K7 connectivity trace: a line of JSON, and then each link's delivery by channel and time.
//!
//! A link's delivery is the mean over the channels of its mean over time. A row with no channel is
//! for all, and a channel with no row was never heard.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::Topology;
use super::lists::{List, problem, ratio};
use crate::support::input::table::{column, is_missing, number};
use crate::support::problem::{Problem, Result, Source};
use tidelab_models::statistics::Mean;

const EXAMPLE: &str = "a line of JSON, the header datetime,src,dst,channel,mean_rssi,pdr, and rows";

pub(super) fn read(source: &Source, quality: Option<f64>, frequencies: &[u64]) -> Result<Topology> {
    let wrong = |what: String| {
        Problem::new(format!("{}: {what}", source.name)).fix(format!("a K7 trace has {EXAMPLE}"))
    };
    let head: Value =
        serde_json::from_str(source.text.trim_start().lines().next().unwrap_or_default())
            .map_err(|cause| wrong(format!("its first line is no JSON: {cause}")))?;
    let list = List::read(source, [&["src"], &["dst"]], EXAMPLE)?;
    let [channel, delivery] = ["channel", "pdr"].map(|name| column(&list.header, &[name]));
    delivery.ok_or_else(|| wrong("it has no columns src, dst and pdr".into()))?;
    let mut channels: BTreeSet<u64> = head["channels"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_u64)
        .collect();
    let (mut topology, mut known, mut means) = (
        Topology::default(),
        HashMap::new(),
        HashMap::<_, HashMap<_, Mean>>::new(),
    );
    for row in &list.rows {
        let (ends, own) = (
            list.columns.map(|column| row.cell(column)),
            row.cell(channel),
        );
        let strange = || {
            problem(source, row, format!("{own:?} is no channel"))
                .fix("give its number, or leave it empty")
        };
        let own = (!is_missing(own))
            .then(|| number(own).map(|number| number as u64).ok_or_else(strange))
            .transpose()?;
        if !ends.into_iter().any(is_missing) {
            // A table with empty cells is often written with 4.0 for 4.
            let [tx, rx] =
                ends.map(|name| topology.node(&mut known, name.strip_suffix(".0").unwrap_or(name)));
            means
                .entry((tx, rx))
                .or_default()
                .entry(own)
                .or_default()
                .add(ratio(source, row, delivery)?);
            channels.extend(own);
        }
    }
    let is_used = |channel: &u64| {
        frequencies.contains(
            &channel
                .saturating_mul(5_000_000)
                .saturating_add(2_350_000_000),
        )
    };
    if channels.iter().any(is_used) {
        channels.retain(is_used);
    }
    let overall = |means: &HashMap<Option<u64>, Mean>| {
        let on = |channel: Option<u64>| means.get(&channel).and_then(Mean::mean);
        let sum: f64 = channels
            .iter()
            .map(|channel| on(Some(*channel)).or(on(None)).unwrap_or(0.0))
            .sum();
        if channels.is_empty() {
            on(None).unwrap_or(0.0)
        } else {
            sum / channels.len() as f64
        }
    };
    let deliveries = means
        .iter()
        .map(|(ends, means)| (*ends, overall(means)))
        .collect();
    Ok(Topology::measured(
        topology.names,
        &deliveries,
        quality,
        |_, _| false,
    ))
}
