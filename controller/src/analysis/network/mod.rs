//! The figures of the network modes, one module each. They come from the recording alone.
//!
//! Each mode has a [`Meter`], which reads a step and computes a struct of metrics. The step's JSON
//! and its text both come from that struct. `meter_for` is the only place that lists the modes.

mod beacons;
mod flows;
pub mod reports;
pub mod routes;
pub mod slotted;
mod tree;
pub mod turns;

use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};
use tidelab_models::radio::Radio;
use tidelab_proto::host::agent::Identity;

use super::json::{six_decimals, to_object};
use super::predict::Predictor;
use crate::plan::Plan;
use crate::plan::network::{Network, Protocol};
use crate::recording::{Broadcast, Packet, Stamp, View};
use crate::support::problem::Result;

/// The results of a network step, in a form that is the same for every mode.
#[derive(Debug, Clone, Default)]
pub struct Figures {
    /// How many readings arrived and how many were due, if the step is judged from end to end.
    pub end_to_end: Option<(u64, u64)>,
    /// The mode's metrics as JSON.
    pub metrics: Map<String, Value>,
    /// The mode's metrics as text.
    pub lines: Vec<String>,
}

/// A step of a recording, with the plan and the radio settings that it was run with.
pub struct Setting<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    plan: &'a Plan,
    network: &'a Network,
    radio: Radio,
    step: u32,
    /// The step's broadcasts, in order of time.
    broadcasts: Vec<Broadcast>,
}

/// Measures one step of a network mode.
pub trait Meter {
    /// Takes the step's next packet. Packets come in order of time.
    fn add(&mut self, setting: &Setting, packet: &Packet);

    /// Returns the step's results, once all its packets have been added.
    fn finish(&self, setting: &Setting) -> Result<Figures>;
}

/// The typed results of one mode. Their serialized fields are the step's `metrics` in JSON.
trait Metrics: Serialize + Sized {
    /// Returns how many readings arrived and how many were due, if the step is judged from end to
    /// end.
    fn end_to_end(&self) -> Option<(u64, u64)>;

    /// Describes the results for the terminal and the report.
    fn lines(&self) -> Vec<String>;

    fn figures(&self) -> Figures {
        Figures {
            end_to_end: self.end_to_end(),
            metrics: to_object(self),
            lines: self.lines(),
        }
    }
}

/// How long the nodes transmitted during a step.
#[derive(Serialize)]
struct Airtime {
    /// The sum over all nodes.
    #[serde(rename = "airtime_s", serialize_with = "six_decimals")]
    total_s: f64,
    /// The mean share of one node's time.
    #[serde(rename = "airtime_ratio", serialize_with = "six_decimals")]
    share: Option<f64>,
}

/// Returns the recording's own plan, with the drivers and boards that ran it. Returns `None` if it
/// has no network step.
pub fn as_run(view: &View) -> Result<Option<Plan>> {
    let has_network_step = view
        .stages
        .iter()
        .any(|stage| !["ping", "listen"].contains(&&stage.mode[..]));
    if !has_network_step {
        return Ok(None);
    }
    let Some(mut plan) = view.plan()? else {
        return Ok(None);
    };
    let (_, _, devices) = view.versions()?;
    for (node, [driver, board, _]) in devices.into_iter().enumerate() {
        let identity = Identity {
            driver,
            board,
            ..Identity::default()
        };
        plan.identify(node, &identity);
    }
    Ok(Some(plan))
}

/// Returns the meter for a step of the plan, or `None` if the step has no network mode.
pub fn meter<'a>(
    view: &'a View,
    predictor: &'a Predictor,
    plan: &'a Plan,
    step: u32,
    broadcasts: &[Broadcast],
) -> Option<(Setting<'a>, Box<dyn Meter>)> {
    if plan.nodes.len() != view.nodes.len() {
        return None;
    }
    let planned = plan.steps.get(step as usize)?;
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
    let meter = meter_for(&setting);
    Some((setting, meter))
}

/// Chooses the meter of a step's mode. With no wildcard arm, a mode without one does not compile.
#[deny(
    clippy::wildcard_enum_match_arm,
    clippy::match_wildcard_for_single_variants
)]
fn meter_for(setting: &Setting) -> Box<dyn Meter> {
    match &setting.network.protocol {
        Protocol::Beacon(_) => Box::new(beacons::Beacons::new(setting)),
        Protocol::Superframe(superframe) => Box::new(tree::Readings::new(superframe.clone())),
        Protocol::Tsch(tsch) => {
            let sources = tsch.flows.iter().map(|(source, _)| *source).collect();
            Box::new(flows::Flows::new(sources))
        }
        Protocol::Tdma(_) => Box::new(turns::Turns),
        Protocol::Routing(routing) => Box::new(routes::Routes::new(setting, routing)),
    }
}

impl Setting<'_> {
    /// Returns how long a node takes to send a frame of `size` bytes.
    fn airtime(&self, node: usize, size: usize) -> Duration {
        self.plan.flight_on(&self.radio, node, size).airtime
    }

    /// Returns the indices of the step's stages.
    fn stages(&self) -> impl Iterator<Item = usize> {
        (0..self.view.stages.len()).filter(|stage| self.view.stages[*stage].step == Some(self.step))
    }

    /// Returns whether a record was made during this step.
    fn includes(&self, stamp: Stamp) -> bool {
        self.view.stages[stamp.stage].step == Some(self.step)
    }

    /// Returns the nodes that have an agent.
    fn members(&self) -> impl Iterator<Item = usize> {
        (0..self.view.nodes.len()).filter(|node| self.view.nodes[*node].agent.is_some())
    }

    /// Returns a node's name, or `None` if the recording has no such node.
    fn name(&self, node: usize) -> Option<String> {
        Some(self.view.nodes.get(node)?.name.clone())
    }

    /// Returns the broadcasts that went on air.
    fn sent_broadcasts(&self) -> impl Iterator<Item = &Broadcast> {
        self.broadcasts.iter().filter(|one| one.was_sent)
    }

    /// Adds the airtime of the step's broadcasts to that of its other frames.
    fn total_airtime(&self, unicast: Duration) -> Airtime {
        let broadcast: Duration = self
            .sent_broadcasts()
            .map(|one| self.airtime(one.stamp.node, one.size))
            .sum();
        let total = unicast + broadcast;
        let latest = self.view.campaign.latest.unwrap_or_default();
        let elapsed: Duration = self
            .stages()
            .map(|stage| &self.view.stages[stage])
            .map(|stage| stage.end.min(latest).since(stage.start))
            .sum();
        let share = total.div_duration_f64(elapsed) / self.members().count() as f64;
        Airtime {
            total_s: total.as_secs_f64(),
            share: share.is_finite().then_some(share),
        }
    }
}

/// Returns the quotient of two counts, or `None` if there is nothing to divide by.
pub(super) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

fn in_seconds(time: Option<Duration>) -> Option<f64> {
    time.map(|time| time.as_secs_f64())
}

/// Formats a time in seconds with about three significant figures.
fn seconds(value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        Some(value @ 1e-6..1e-3) => format!("{:.0} µs", value * 1e6),
        Some(value @ ..1.0) => format!("{:.1} ms", value * 1e3),
        Some(value) => format!("{value:.2} s"),
    }
}
