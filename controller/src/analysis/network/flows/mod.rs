//! Each flow of a `tsch` step: its delivery, and its latency against the schedule's bound.
//!
//! A reading is due at each release from the first schedule on, if its deadline is before the
//! stage's last frame.

mod metrics;

use std::collections::HashMap;
use std::time::Duration;

use chrono::SecondsFormat;
use tidelab_node::tsch::schedule::Schedule;
use tidelab_proto::host::agent::Dispatch;

use self::metrics::{FlowMetrics, ScheduleSummary, TschMetrics};
use super::slotted::{Slotted, route};
use super::{Figures, Meter, Metrics, Setting, in_seconds, ratio};
use crate::recording::{Outcome, Packet};
use crate::support::input::time::rfc3339;
use crate::support::mean::Mean;
use crate::support::problem::Result;

/// The meter of a `tsch` step.
pub struct Flows {
    /// The source node of each flow.
    sources: Vec<usize>,
    unicast_airtime: Duration,
    /// The sequence number of the last unicast frame in each stage.
    last_unicast: HashMap<usize, u32>,
}

/// The latency of each reading that arrived, by its sequence number and the index of its flow.
type Arrivals = HashMap<(u32, usize), Duration>;

/// A schedule, for as long as it was in force.
struct ActiveSchedule<'a> {
    slotted: &'a Slotted,
    dispatch: &'a Dispatch,
    schedule: Schedule<'a>,
    /// The slot at which the next schedule began, or the stage's last frame was sent.
    end: u32,
}

/// The readings of one flow, counted over all schedules.
#[derive(Default, Clone)]
struct FlowCounts {
    period: Duration,
    due: u64,
    in_gaps: u64,
    /// The latencies of the readings that met their deadline, in seconds.
    latency: Mean,
    worst: Option<Duration>,
    /// The largest latency that any of the schedules allows.
    bound: Option<Duration>,
    over_bound: u64,
}

/// How the nodes joined the network and stayed synchronized, by their own reports.
#[derive(Default)]
struct Membership {
    never_joined: usize,
    formation: Option<Duration>,
    sync_losses: usize,
    largest_correction: Option<Duration>,
    awake: Mean,
}

impl Meter for Flows {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let is_unicast = matches!(packet.kind, Some("data" | "ack"));
        if !is_unicast || packet.outcome == Outcome::Unsent {
            return;
        }
        let Some(size) = packet.size else { return };
        self.unicast_airtime += setting.airtime(packet.tx, size as usize);
        if let Some((stage, seq)) = packet.stage.zip(packet.seq) {
            self.last_unicast.insert(stage, seq as u32);
        }
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        Ok(self.metrics(setting)?.figures())
    }
}

impl Flows {
    pub fn new(sources: Vec<usize>) -> Self {
        Self {
            sources,
            unicast_airtime: Duration::ZERO,
            last_unicast: HashMap::new(),
        }
    }

    fn metrics(&self, setting: &Setting) -> Result<TschMetrics> {
        let arrivals: Arrivals = setting
            .view
            .deliveries()?
            .into_iter()
            .map(|(_, it)| ((it.stamp.seq, it.flow as usize), it.latency))
            .collect();
        let mut flows = vec![FlowCounts::default(); self.sources.len()];
        let mut schedules = Vec::new();
        let mut membership = Membership::default();
        let mut slot = None;
        for slotted in setting
            .stages()
            .filter_map(|stage| setting.predictor.slotted(stage))
        {
            for active in active_schedules(slotted, self.last_slot(setting, slotted)) {
                for (index, counts) in flows.iter_mut().enumerate() {
                    counts.add(setting, &active, index, &arrivals);
                }
                schedules.push(active.summary(setting));
            }
            membership.add_stage(setting, slotted.stage);
            slot = Some(slotted.length(1));
        }

        let due: u64 = flows.iter().map(|flow| flow.due).sum();
        let delivered: u64 = flows.iter().map(|flow| flow.latency.count).sum();
        let total_latency: f64 = flows
            .iter()
            .filter_map(|flow| Some(flow.latency.mean()? * flow.latency.count as f64))
            .sum();
        let flow_metrics =
            |(flow, source): (&FlowCounts, &usize)| flow.metrics(setting.name(*source));
        Ok(TschMetrics {
            readings: due,
            readings_delivered: delivered,
            readings_in_gaps: flows.iter().map(|flow| flow.in_gaps).sum(),
            deadline_misses: due - delivered,
            delay_s: (delivered > 0).then(|| total_latency / delivered as f64),
            slot_s: in_seconds(slot),
            formation_s: in_seconds(membership.formation),
            never_joined: membership.never_joined,
            sync_losses: membership.sync_losses,
            largest_correction_s: in_seconds(membership.largest_correction),
            awake_ratio: membership.awake.mean(),
            airtime: setting.total_airtime(self.unicast_airtime),
            flows: flows.iter().zip(&self.sources).map(flow_metrics).collect(),
            schedules,
        })
    }

    /// Returns the slot of a stage's last frame.
    fn last_slot(&self, setting: &Setting, slotted: &Slotted) -> u32 {
        setting
            .broadcasts
            .iter()
            .filter(|beacon| beacon.stamp.stage == slotted.stage)
            .map(|beacon| beacon.stamp.seq)
            .chain(self.last_unicast.get(&slotted.stage).copied())
            .map(|seq| seq.wrapping_sub(slotted.settings.first_seq))
            .max()
            .unwrap_or(0)
    }
}

/// Returns the schedules of a stage that had taken effect by its last slot.
fn active_schedules(slotted: &Slotted, last_slot: u32) -> Vec<ActiveSchedule<'_>> {
    let mut active = Vec::new();
    let mut schedules = slotted.schedules().into_iter().peekable();
    while let Some((dispatch, schedule)) = schedules.next() {
        if schedule.start <= last_slot {
            let end = schedules
                .peek()
                .map_or(last_slot, |(_, next)| next.start.min(last_slot));
            active.push(ActiveSchedule {
                slotted,
                dispatch,
                schedule,
                end,
            });
        }
    }
    active
}

impl ActiveSchedule<'_> {
    /// Returns whether the root and all nodes of a route are known to have worked between two
    /// slots. A node with no agent is taken to have worked.
    fn route_worked(&self, setting: &Setting, route: &[u8], slots: [u32; 2]) -> bool {
        let view = setting.view;
        let stage = &view.stages[self.slotted.stage];
        let [from, to] = slots.map(|slot| self.slotted.time(stage, slot));
        let worked = |node: usize| {
            view.nodes
                .get(node)
                .is_some_and(|it| it.agent.is_none() || view.coverage.covers(node, from, to))
        };
        route.iter().all(|node| worked(usize::from(*node)))
            && worked(self.slotted.settings.root as usize)
    }

    fn summary(&self, setting: &Setting) -> ScheduleSummary {
        let view = setting.view;
        let start = self
            .slotted
            .time(&view.stages[self.slotted.stage], self.schedule.start);
        let name = |node: usize| view.nodes.get(node).map(|node| &node.name[..]);
        let gateways = self.dispatch.gateways.iter();
        ScheduleSummary {
            version: self.dispatch.version,
            start: rfc3339(start, SecondsFormat::Secs),
            start_slot: self.schedule.start,
            links: self.dispatch.origin.clone(),
            gateways: gateways.map(|node| setting.name(*node as usize)).collect(),
            slotframe: self.schedule.slotframe,
            routes: self
                .schedule
                .flows()
                .map(|flow| route(flow.route, name))
                .collect(),
        }
    }
}

impl FlowCounts {
    /// Counts the readings that the flow with this `index` released under one schedule.
    fn add(
        &mut self,
        setting: &Setting,
        active: &ActiveSchedule,
        index: usize,
        arrivals: &Arrivals,
    ) {
        let ActiveSchedule {
            slotted,
            schedule,
            end,
            ..
        } = active;
        let Some(flow) = schedule.flows().nth(index) else {
            return;
        };
        let bound = schedule
            .cells()
            .filter(|cell| usize::from(cell.flow) == index)
            .map(|cell| slotted.length(u32::from(cell.slot) % flow.period + 1))
            .max();
        self.period = slotted.length(flow.period);
        self.bound = self.bound.max(bound);

        let releases = schedule.start..end.saturating_sub(flow.period - 1);
        for release in releases.step_by(flow.period as usize) {
            if !active.route_worked(setting, flow.route, [release, release + flow.period]) {
                self.in_gaps += 1;
                continue;
            }
            let seq = slotted.settings.first_seq.wrapping_add(release);
            let latency = arrivals
                .get(&(seq, index))
                .copied()
                .filter(|latency| *latency <= self.period);
            self.due += 1;
            self.latency.add(in_seconds(latency));
            self.worst = self.worst.max(latency);
            self.over_bound += u64::from(latency > bound);
        }
    }

    fn metrics(&self, source: Option<String>) -> FlowMetrics {
        FlowMetrics {
            source,
            period_s: (!self.period.is_zero()).then_some(self.period.as_secs_f64()),
            readings: self.due,
            readings_delivered: self.latency.count,
            readings_in_gaps: self.in_gaps,
            delivery_ratio: ratio(self.latency.count, self.due),
            deadline_misses: self.due - self.latency.count,
            latency_s: self.latency.mean(),
            worst_latency_s: in_seconds(self.worst),
            bound_s: in_seconds(self.bound),
            over_bound: self.over_bound,
        }
    }
}

impl Membership {
    fn add_stage(&mut self, setting: &Setting, stage: usize) {
        let start = setting.view.stages[stage].start;
        for node in setting.members() {
            let reports = Vec::from_iter(setting.predictor.standings.of(node, stage));
            let joined = reports.first().map(|first| first.stamp.time.since(start));
            self.never_joined += usize::from(joined.is_none());
            self.formation = self.formation.max(joined);
            for report in &reports {
                self.sync_losses += usize::from(report.level.is_none());
                self.largest_correction = self.largest_correction.max(report.correction);
            }
            self.awake.add(reports.last().and_then(|last| last.awake));
        }
    }
}
