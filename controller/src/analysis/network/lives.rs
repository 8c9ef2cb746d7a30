//! What the nodes of a `routing` step have spent, and when they died, by their own reports.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tidelab_models::time::UtcTime;
use tidelab_node::routing::EMPTY;

use super::{Setting, number};
use crate::recording::Vitals;
use crate::support::problem::Result;
use tidelab_models::statistics::Mean;

#[derive(Default)]
pub struct Life {
    last: Option<Vitals>,
    /// By a simulation's count, or else by its charge and the plan's `battery`.
    spent_j: Option<f64>,
    first_death: Option<UtcTime>,
    deaths: u64,
    dropped: u64,
}

pub struct Lives(pub BTreeMap<usize, Life>);

fn is_empty(vitals: &Vitals) -> bool {
    vitals.charge.is_some_and(|charge| charge as f32 <= EMPTY)
}

impl Life {
    fn add(&mut self, vitals: Vitals, capacity: Option<f64>) {
        let last = self.last.replace(vitals);
        if is_empty(&vitals) && !last.as_ref().is_some_and(is_empty) {
            (self.first_death, self.deaths) = (
                self.first_death.or(Some(vitals.stamp.time)),
                self.deaths + 1,
            );
        }
        // Its count begins again with each stage and each restart.
        let before = last.filter(|last| last.stamp.stage == vitals.stamp.stage);
        let counted = before
            .map(|before| before.dropped)
            .filter(|dropped| *dropped <= vitals.dropped);
        self.dropped += u64::from(vitals.dropped - counted.unwrap_or(0));
        let Some(before) = before else { return };
        let by_charge =
            || Some((before.charge? - vitals.charge?) * capacity?).filter(|_| !is_empty(&before));
        if let Some(joules) = vitals
            .spent_j
            .zip(before.spent_j)
            .map(|(now, then)| now - then)
            .or_else(by_charge)
        {
            *self.spent_j.get_or_insert_default() += joules;
        }
    }

    pub fn json(&self, name: &str) -> Value {
        let last = |part: fn(&Vitals) -> Option<f64>| number(self.last.as_ref().and_then(part));
        json!({
            "node": name,
            "awake_ratio": last(|it| it.awake),
            "charge_ratio": last(|it| it.charge),
            "energy_j": number(self.spent_j),
            "dropped": self.dropped,
            "deaths": self.deaths,
        })
    }
}

impl Lives {
    pub fn of(setting: &Setting) -> Result<Self> {
        let (view, mut lives) = (
            setting.view,
            BTreeMap::from_iter(setting.members().map(|node| (node, Life::default()))),
        );
        let mut rows = view.vitals(0)?;
        rows.retain(|(_, row)| view.stages[row.stamp.stage].step == Some(setting.step));
        rows.sort_by_key(|(_, row)| row.stamp.time);
        for (_, vitals) in rows {
            let capacity = setting.plan.nodes[vitals.stamp.node]
                .battery
                .map(|[low, high]| low.midpoint(high));
            lives
                .entry(vitals.stamp.node)
                .or_default()
                .add(vitals, capacity);
        }
        Ok(Self(lives))
    }

    /// `None` unless it is known of every node that has reported.
    pub fn energy_j(&self) -> Option<f64> {
        let mut known = self
            .0
            .values()
            .filter(|life| life.last.is_some())
            .peekable();
        known.peek()?;
        known
            .map(|life| life.spent_j)
            .sum::<Option<f64>>()
            .filter(|joules| *joules > 0.0)
    }

    /// Jain's index of the charges that the living have left.
    pub fn fairness(&self) -> Option<f64> {
        let living = self
            .0
            .values()
            .filter_map(|life| life.last.filter(|last| !is_empty(last))?.charge);
        let (count, sum, squares) = living.fold((0.0, 0.0, 0.0), |(count, sum, squares), it| {
            (count + 1.0, sum + it, squares + it * it)
        });
        (count > 0.0).then(|| sum * sum / (count * squares))
    }

    /// When the first node died, and when a quarter of all had died at least once.
    pub fn lifetimes(&self) -> [Option<UtcTime>; 2] {
        let mut deaths: Vec<UtcTime> = self
            .0
            .values()
            .filter_map(|life| life.first_death)
            .collect();
        deaths.sort();
        [0, self.0.len().div_ceil(4).saturating_sub(1)].map(|place| deaths.get(place).copied())
    }

    pub fn deaths(&self) -> u64 {
        self.0.values().map(|life| life.deaths).sum()
    }

    pub fn dropped(&self) -> u64 {
        self.0.values().map(|life| life.dropped).sum()
    }

    /// Over the nodes' last reports.
    pub fn mean(&self, part: fn(&Vitals) -> Option<f64>) -> Option<f64> {
        let mut mean = Mean::default();
        self.0
            .values()
            .for_each(|life| mean.add(life.last.as_ref().and_then(part)));
        mean.mean()
    }
}
