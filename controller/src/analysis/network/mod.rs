//! The figures of the network modes, one file each. They come from the recording alone.

mod beacons;
mod flows;
mod lives;
pub mod reports;
pub mod routes;
pub mod slotted;
mod tree;
pub mod turns;

use std::time::Duration;

use serde_json::{Map, Value, json};
use tidelab_models::radio::Radio;
use tidelab_proto::host::agent::Identity;

use super::predict::Predictor;
use crate::plan::Plan;
use crate::plan::network::{Network, Protocol};
use crate::recording::{Broadcast, Packet, View};
use crate::support::problem::Result;
use crate::support::screen::rounded;

#[derive(Debug, Clone, Default)]
pub struct Figures {
    /// Readings that arrived and that were due, where a step is judged from end to end.
    pub end_to_end: Option<(u64, u64)>,
    pub metrics: Map<String, Value>,
    pub lines: Vec<String>,
}

/// What a step was run with.
pub struct Setting<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    plan: &'a Plan,
    network: &'a Network,
    radio: Radio,
    step: u32,
    /// In order of time.
    broadcasts: Vec<Broadcast>,
}

/// Takes a step's packets in order of time.
pub trait Meter {
    fn add(&mut self, setting: &Setting, packet: &Packet);

    fn finish(&self, setting: &Setting) -> Result<Figures>;
}

/// The recording's own plan, with the makes that ran it. `None` if it has no network step.
pub fn as_run(view: &View) -> Result<Option<Plan>> {
    if view
        .stages
        .iter()
        .all(|stage| ["ping", "listen"].contains(&&stage.mode[..]))
    {
        return Ok(None);
    }
    let Some(mut plan) = view.plan()? else {
        return Ok(None);
    };
    for (node, [driver, board, _]) in view.versions()?.2.into_iter().enumerate() {
        plan.identify(
            node,
            &Identity {
                driver,
                board,
                ..Identity::default()
            },
        );
    }
    Ok(Some(plan))
}

pub fn meter<'a>(
    view: &'a View,
    predictor: &'a Predictor,
    plan: &'a Plan,
    step: u32,
    broadcasts: &[Broadcast],
) -> Option<(Setting<'a>, Box<dyn Meter>)> {
    let planned = plan
        .steps
        .get(step as usize)
        .filter(|_| plan.nodes.len() == view.nodes.len())?;
    let broadcasts = broadcasts
        .iter()
        .filter(|one| view.stages[one.stamp.stage].step == Some(step))
        .copied()
        .collect();
    let setting = Setting {
        view,
        predictor,
        plan,
        network: planned.network()?,
        radio: planned.radio,
        step,
        broadcasts,
    };
    let meter: Box<dyn Meter> = match &setting.network.protocol {
        Protocol::Beacon(_) => Box::new(beacons::Beacons::new(&setting)),
        Protocol::Superframe(superframe) => Box::new(tree::Readings::new(superframe.clone())),
        Protocol::Tsch(tsch) => Box::new(flows::Flows::new(
            tsch.flows.iter().map(|(source, _)| *source).collect(),
        )),
        Protocol::Tdma(_) => Box::new(turns::Turns),
        Protocol::Routing(routing) => Box::new(routes::Routes::new(&setting, routing)),
    };
    Some((setting, meter))
}

impl Setting<'_> {
    fn airtime(&self, node: usize, size: usize) -> Duration {
        self.plan.flight_on(&self.radio, node, size).airtime
    }

    fn stages(&self) -> impl Iterator<Item = usize> {
        (0..self.view.stages.len()).filter(|stage| self.view.stages[*stage].step == Some(self.step))
    }

    fn members(&self) -> impl Iterator<Item = usize> {
        (0..self.view.nodes.len()).filter(|node| self.view.nodes[*node].agent.is_some())
    }

    /// Of all broadcasts and `more`: in seconds, and as the mean share of one node's time.
    fn airtimes(&self, more: Duration) -> (f64, Option<f64>) {
        let sent = self.broadcasts.iter().filter(|one| one.was_sent);
        let total = more
            + sent
                .map(|one| self.airtime(one.stamp.node, one.size))
                .sum::<Duration>();
        let (stages, latest) = (
            &self.view.stages,
            self.view.campaign.latest.unwrap_or_default(),
        );
        let time: Duration = self
            .stages()
            .map(|stage| stages[stage].end.min(latest).since(stages[stage].start))
            .sum();
        let share = total.div_duration_f64(time) / self.members().count() as f64;
        (
            total.as_secs_f64(),
            Some(share).filter(|share| share.is_finite()),
        )
    }
}

fn number(value: impl Into<Option<f64>>) -> Value {
    json!(value.into().map(|value| rounded(value, 6)))
}

fn fields(object: Value) -> Map<String, Value> {
    if let Value::Object(fields) = object {
        fields
    } else {
        Map::new()
    }
}

/// Seconds with three figures or so.
fn seconds(value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        Some(value @ 1e-6..1e-3) => format!("{:.0} µs", value * 1e6),
        Some(value @ ..1.0) => format!("{:.1} ms", value * 1e3),
        Some(value) => format!("{value:.2} s"),
    }
}
