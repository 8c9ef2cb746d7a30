//! The energy that the nodes of a `routing` step spent, and when their batteries ran out, by their
//! own reports.

use std::collections::BTreeMap;

use tidelab_models::time::UtcTime;
use tidelab_node::routing::EMPTY;

use super::metrics::NodeMetrics;
use crate::analysis::network::Setting;
use crate::recording::{View, Vitals};
use crate::support::mean::Mean;
use crate::support::problem::Result;

pub(super) struct NetworkEnergy {
    nodes: BTreeMap<usize, NodeEnergy>,
}

#[derive(Default)]
struct NodeEnergy {
    last_report: Option<Vitals>,
    /// A simulation counts this itself. Otherwise it comes from the charge and the plan's
    /// `battery`.
    spent_j: Option<f64>,
    first_death: Option<UtcTime>,
    /// How often the battery ran out.
    deaths: u64,
    /// How many messages the node dropped.
    dropped: u64,
}

fn is_empty(vitals: &Vitals) -> bool {
    vitals.charge.is_some_and(|charge| charge as f32 <= EMPTY)
}

/// Returns the energy spent between two reports of a node, in joules.
fn spent_between(before: &Vitals, after: &Vitals, capacity_j: Option<f64>) -> Option<f64> {
    if let Some((then, now)) = before.spent_j.zip(after.spent_j) {
        return Some(now - then);
    }
    if is_empty(before) {
        return None;
    }
    Some((before.charge? - after.charge?) * capacity_j?)
}

impl NodeEnergy {
    fn add(&mut self, vitals: Vitals, capacity_j: Option<f64>) {
        let last = self.last_report.replace(vitals);
        if is_empty(&vitals) && !last.as_ref().is_some_and(is_empty) {
            self.first_death.get_or_insert(vitals.stamp.time);
            self.deaths += 1;
        }
        // A node counts from zero again in each stage and after each restart.
        let before = last.filter(|last| last.stamp.stage == vitals.stamp.stage);
        let counted = before
            .map(|before| before.dropped)
            .filter(|dropped| *dropped <= vitals.dropped);
        self.dropped += u64::from(vitals.dropped - counted.unwrap_or(0));
        if let Some(joules) = before.and_then(|before| spent_between(&before, &vitals, capacity_j))
        {
            *self.spent_j.get_or_insert_default() += joules;
        }
    }
}

impl NetworkEnergy {
    pub fn of(setting: &Setting) -> Result<Self> {
        let mut nodes: BTreeMap<_, _> = setting
            .members()
            .map(|node| (node, NodeEnergy::default()))
            .collect();
        let mut rows = setting.view.vitals(0)?;
        rows.retain(|(_, row)| setting.includes(row.stamp));
        rows.sort_by_key(|(_, row)| row.stamp.time);
        for (_, vitals) in rows {
            let node = vitals.stamp.node;
            let capacity_j = setting.plan.nodes[node]
                .battery
                .map(|[low, high]| low.midpoint(high));
            nodes.entry(node).or_default().add(vitals, capacity_j);
        }
        Ok(Self { nodes })
    }

    /// Returns the energy that all nodes spent, if it is known of every node that has reported.
    pub fn total_j(&self) -> Option<f64> {
        self.nodes
            .values()
            .filter(|node| node.last_report.is_some())
            .map(|node| node.spent_j)
            .sum::<Option<f64>>()
            .filter(|joules| *joules > 0.0)
    }

    /// Returns Jain's index of the charges that the living nodes have left.
    pub fn fairness(&self) -> Option<f64> {
        let charges: Vec<f64> = self
            .nodes
            .values()
            .filter_map(|node| node.last_report.filter(|last| !is_empty(last))?.charge)
            .collect();
        let sum: f64 = charges.iter().sum();
        let squares: f64 = charges.iter().map(|charge| charge * charge).sum();
        (!charges.is_empty()).then(|| sum * sum / (charges.len() as f64 * squares))
    }

    pub fn first_death(&self) -> Option<UtcTime> {
        self.nodes
            .values()
            .filter_map(|node| node.first_death)
            .min()
    }

    /// Returns when a quarter of the nodes had died at least once.
    pub fn quarter_dead(&self) -> Option<UtcTime> {
        let mut deaths: Vec<UtcTime> = self
            .nodes
            .values()
            .filter_map(|node| node.first_death)
            .collect();
        deaths.sort();
        let quarter = self.nodes.len().div_ceil(4);
        deaths.get(quarter.saturating_sub(1)).copied()
    }

    pub fn deaths(&self) -> u64 {
        self.nodes.values().map(|node| node.deaths).sum()
    }

    pub fn dropped(&self) -> u64 {
        self.nodes.values().map(|node| node.dropped).sum()
    }

    /// Returns the mean of one field over the nodes' last reports.
    pub fn mean(&self, field: fn(&Vitals) -> Option<f64>) -> Option<f64> {
        let mut mean = Mean::default();
        for node in self.nodes.values() {
            mean.add(node.last_report.as_ref().and_then(field));
        }
        mean.mean()
    }

    pub fn node_metrics(&self, view: &View) -> Vec<NodeMetrics> {
        let metrics = |(index, node): (&usize, &NodeEnergy)| NodeMetrics {
            node: view.nodes[*index].name.clone(),
            awake_ratio: node.last_report.and_then(|last| last.awake),
            charge_ratio: node.last_report.and_then(|last| last.charge),
            energy_j: node.spent_j,
            dropped: node.dropped,
            deaths: node.deaths,
        };
        self.nodes.iter().map(metrics).collect()
    }
}
