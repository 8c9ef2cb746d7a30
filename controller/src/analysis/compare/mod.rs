//! Scores the models on each link, and the delivery of each step.

mod json;
mod sums;

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;

use self::sums::{LinkSums, Pass};
use super::censoring::Limits;
use super::json::to_value;
pub use super::link::Link;
use super::predict::Predictor;
pub use super::steps::Step;
use super::steps::steps_and_packets;
use crate::recording::View;
use crate::support::mean::Mean;
use crate::support::problem::Result;

/// The recording's indices of a link's sender and receiver.
type Ends = (usize, usize);
type SumsByLink = BTreeMap<Ends, Box<LinkSums>>;

/// A whole recording set against the models. It serializes as the output of `compare --json`.
#[derive(Debug, Clone)]
pub struct Comparison {
    pub name: String,
    pub simulated: bool,
    pub finished: bool,
    pub links: Vec<Link>,
    pub steps: Vec<Step>,
    /// The nodes that had gaps, with the length of each.
    pub gaps: Vec<(String, Vec<Duration>)>,
    /// The name of the plan that it predicts from, if that is not the recording's own.
    pub other_plan: Option<String>,
    /// A sentence for each part of that plan that could not be applied.
    pub unapplied: Vec<String>,
}

impl Comparison {
    /// Returns the output of `compare --json`.
    pub fn json(&self) -> Value {
        to_value(self)
    }
}

/// Reads all packets of a recording, and scores each link and each step.
pub fn compare(view: &View, predictor: &Predictor) -> Result<Comparison> {
    let (mut links, steps) = gather(view, predictor, &BTreeMap::new())?;
    let limits: BTreeMap<_, _> = links
        .iter()
        .map(|(ends, sums)| (*ends, sums.limits(predictor, *ends)))
        .collect();
    // Which readings are clipped is known only once all have been seen.
    if limits.values().any(Limits::clips) {
        links = gather(view, predictor, &limits)?.0;
    }
    let idle_noise = idle_noise(view)?;
    let finish = |(ends, sums): (Ends, Box<LinkSums>)| Link {
        tx: view.nodes[ends.0].name.clone(),
        rx: view.nodes[ends.1].name.clone(),
        ends,
        receiver: predictor.receivers.interpretation(ends.1),
        has_rssi_offset: has_rssi_offset(predictor, ends),
        idle_noise: idle_noise[ends.1].mean(),
        ..sums.finish(predictor, limits[&ends])
    };
    let other_plan = predictor.plan.as_ref().filter(|_| predictor.has_other_plan);
    Ok(Comparison {
        name: view.campaign.name.clone(),
        simulated: view.campaign.simulated,
        finished: view.campaign.state.is_over(),
        links: links.into_iter().map(finish).collect(),
        steps,
        gaps: gaps(view),
        other_plan: other_plan.map(|plan| plan.source.name.clone()),
        unapplied: predictor.unapplied.clone(),
    })
}

/// Makes one pass over the packets. `limits` has what an earlier pass found of each receiver.
fn gather(
    view: &View,
    predictor: &Predictor,
    limits: &BTreeMap<Ends, Limits>,
) -> Result<(SumsByLink, Vec<Step>)> {
    let mut pass = Pass::new(view, predictor);
    let mut links = foldhash::HashMap::<Ends, Box<LinkSums>>::default();
    let steps = steps_and_packets(view, predictor, |packet, signal| {
        if view.is_preflight(packet) {
            return;
        }
        let ends = (packet.tx, packet.rx);
        let new = || {
            Box::new(LinkSums::new(
                limits.get(&ends).copied().unwrap_or_default(),
            ))
        };
        links
            .entry(ends)
            .or_insert_with(new)
            .add(&mut pass, packet, signal);
    })?;
    let mut links: SumsByLink = links.into_iter().collect();
    view.summaries(|row| {
        links.entry(row.ends).or_default().add_traced(row.delivery);
        Ok(())
    })?;
    Ok((links, steps))
}

/// Returns the noise floors that each node measured while idle, in dBm.
fn idle_noise(view: &View) -> Result<Vec<Mean>> {
    let mut by_node = vec![Mean::default(); view.nodes.len()];
    for (node, floor) in view.noise_floors()? {
        if let Some(floors) = by_node.get_mut(node) {
            floors.add(Some(floor));
        }
    }
    Ok(by_node)
}

/// Returns the name of each node that had gaps, with the length of each gap.
fn gaps(view: &View) -> Vec<(String, Vec<Duration>)> {
    let mut by_node = Vec::new();
    for (index, node) in view.nodes.iter().enumerate() {
        let lengths: Vec<_> = view
            .gaps(index)
            .iter()
            .map(|gap| gap.end.since(gap.start))
            .collect();
        if !lengths.is_empty() {
            by_node.push((node.name.clone(), lengths));
        }
    }
    by_node
}

fn has_rssi_offset(predictor: &Predictor, ends: Ends) -> bool {
    let planned = predictor.plan.as_ref().zip(predictor.link(ends));
    planned.is_some_and(|(plan, (_, rx))| plan.nodes[rx].rssi_offset.0 != 0.0)
}
