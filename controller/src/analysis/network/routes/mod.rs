//! A `routing` step from end to end: what arrived, how soon, and at what cost.

mod energy;
mod metrics;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use tidelab_models::time::UtcTime;

use self::energy::NetworkEnergy;
use self::metrics::{DeliveryMetrics, FlowMetrics, RoutingMetrics};
use super::{Figures, Meter, Metrics, Setting, in_seconds, ratio};
use crate::plan::network::routing::{Routing, Timers};
use crate::recording::{Message, Outcome, Packet, View};
use crate::support::mean::Mean;
use crate::support::problem::Result;

/// The meter of a `routing` step.
pub struct Routes {
    protocol: &'static str,
    timers: Timers,
    /// The flows that ask for a reply, each by its source and its index among that source's flows.
    request_flows: HashSet<(usize, Option<u32>)>,
    /// The sender and the sequence number of each broadcast.
    broadcasts: HashSet<(usize, u32)>,
    data: Traffic,
    acks: Traffic,
    control: Traffic,
    unicast_airtime: Duration,
}

/// The frames of one kind that went on air.
#[derive(Default)]
struct Traffic {
    frames: u64,
    bytes: u64,
}

/// The messages of one flow, or of all flows.
#[derive(Default)]
struct MessageCounts {
    due: u64,
    in_gaps: u64,
    delivered_bytes: u64,
    latencies_s: Vec<f64>,
    /// The hops of each message that arrived.
    hops: Mean,
    requests: u64,
    round_trip_s: Mean,
}

/// Returns whether both ends of a message are known to have worked for `patience`, which is how
/// long a node keeps a message. The relays need not have worked.
pub fn is_judged(view: &View, message: &Message, patience: Duration) -> bool {
    let from = message.stamp.time;
    let to = (from + patience).min(view.stages[message.stamp.stage].end);
    [message.stamp.node, message.destination]
        .iter()
        .all(|node| view.coverage.covers(*node, from, to))
}

impl Meter for Routes {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let (Some(size), Some(seq)) = (packet.size, packet.seq) else {
            return;
        };
        if packet.outcome == Outcome::Unsent {
            return;
        }
        let traffic = match packet.kind {
            Some("data") => &mut self.data,
            Some("ack") => &mut self.acks,
            // A broadcast is a packet for each receiver, and `new` has counted it once.
            Some("control") if !self.broadcasts.contains(&(packet.tx, seq as u32)) => {
                &mut self.control
            }
            _ => return,
        };
        traffic.add(size.into());
        self.unicast_airtime += setting.airtime(packet.tx, size as usize);
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        Ok(self.metrics(setting)?.figures())
    }
}

impl Routes {
    /// Starts to measure a step that runs `routing`.
    pub fn new(setting: &Setting, routing: &Routing) -> Self {
        let request_flows = routing
            .flows
            .chunk_by(|one, other| one.source == other.source)
            .flat_map(|own| own.iter().zip(0..))
            .filter(|(flow, _)| flow.asks)
            .map(|(flow, index)| (flow.source, Some(index)))
            .collect();
        let mut control = Traffic::default();
        for broadcast in setting.sent_broadcasts() {
            control.add(broadcast.size as u64);
        }
        let broadcasts = setting
            .broadcasts
            .iter()
            .map(|one| (one.stamp.node, one.stamp.seq))
            .collect();
        Self {
            protocol: routing.name(),
            timers: routing.timers(setting.plan, &setting.radio),
            request_flows,
            broadcasts,
            data: Traffic::default(),
            acks: Traffic::default(),
            control,
            unicast_airtime: Duration::ZERO,
        }
    }

    fn metrics(&self, setting: &Setting) -> Result<RoutingMetrics> {
        let view = setting.view;
        let energy = NetworkEnergy::of(setting)?;
        let messages: Vec<Message> = view
            .messages()?
            .into_iter()
            .map(|(_, message)| message)
            .filter(|it| setting.includes(it.stamp) && it.destination < view.nodes.len())
            .collect();
        let (all, flows) = self.count_messages(view, &messages);

        let traffic_time = self.traffic_time(setting);
        let throughput = (!traffic_time.is_zero())
            .then(|| 8.0 * all.delivered_bytes as f64 / traffic_time.as_secs_f64());
        let bytes_on_air = self.data.bytes + self.acks.bytes + self.control.bytes;
        let warmed_up = setting
            .stages()
            .next()
            .map(|stage| view.stages[stage].start + self.timers.warm_up)
            .unwrap_or_default();
        let since_warm_up = |time: UtcTime| time.since(warmed_up).as_secs_f64();
        Ok(RoutingMetrics {
            protocol: self.protocol,
            delivery: all.metrics(),
            duplicates: messages.iter().map(|it| u64::from(it.duplicates)).sum(),
            dropped: energy.dropped(),
            throughput_bit_s: throughput,
            data_frames: self.data.frames,
            control_frames: self.control.frames,
            control_overhead: ratio(self.control.bytes, bytes_on_air),
            airtime: setting.total_airtime(self.unicast_airtime),
            awake_ratio: energy.mean(|vitals| vitals.awake),
            energy_j: energy.total_j(),
            energy_per_byte_uj: microjoules_per_byte(&energy, &messages),
            fairness: energy.fairness(),
            deaths: energy.deaths(),
            first_death_s: energy.first_death().map(since_warm_up),
            quarter_dead_s: energy.quarter_dead().map(since_warm_up),
            energy_weight: energy.mean(|vitals| vitals.energy_weight),
            flows,
            nodes: energy.node_metrics(view),
        })
    }

    /// Returns the counts of all messages together, and the metrics of each flow.
    fn count_messages(
        &self,
        view: &View,
        messages: &[Message],
    ) -> (MessageCounts, Vec<FlowMetrics>) {
        let replies: HashMap<_, _> = messages
            .iter()
            .filter_map(|it| Some(((it.destination, it.answers?), it.arrival)))
            .collect();
        let mut all = MessageCounts::default();
        let mut flows = BTreeMap::<_, MessageCounts>::new();
        for message in messages {
            let source = message.stamp.node;
            let flow = flows
                .entry((source, message.destination, message.flow))
                .or_default();
            if !is_judged(view, message, self.timers.patience) {
                all.in_gaps += 1;
                flow.in_gaps += 1;
                continue;
            }
            all.add(message);
            flow.add(message);
            if self.request_flows.contains(&(source, message.flow)) {
                let reply = replies.get(&(source, message.stamp.seq)).copied().flatten();
                let round_trip = reply.map(|(time, _)| time.since(message.stamp.time));
                all.add_request(round_trip);
                flow.add_request(round_trip);
            }
        }
        let flows = flows
            .into_iter()
            .map(|((source, destination, flow), counts)| FlowMetrics {
                source: view.nodes[source].name.clone(),
                destination: view.nodes[destination].name.clone(),
                replies: flow.is_none(),
                delivery: counts.metrics(),
            });
        (all, flows.collect())
    }

    /// Returns how long the flows were sending, over all stages of the step.
    fn traffic_time(&self, setting: &Setting) -> Duration {
        let latest = setting.view.campaign.latest.unwrap_or_default();
        let in_stage = |stage: usize| {
            let stage = &setting.view.stages[stage];
            let planned = self.timers.tick * stage.rounds;
            let [from, to] = self.timers.traffic(planned).map(|time| stage.start + time);
            to.min(stage.end).min(latest).since(from)
        };
        setting.stages().map(in_stage).sum()
    }
}

/// Divides the energy spent by the bytes delivered. Messages in gaps count here, because they cost
/// energy too.
fn microjoules_per_byte(energy: &NetworkEnergy, messages: &[Message]) -> Option<f64> {
    let delivered = messages
        .iter()
        .filter(|message| message.arrival.is_some())
        .map(|message| message.size)
        .fold(0, u32::saturating_add);
    let joules = energy.total_j()?;
    (delivered > 0).then(|| 1e6 * joules / f64::from(delivered))
}

impl Traffic {
    fn add(&mut self, bytes: u64) {
        self.frames += 1;
        self.bytes += bytes;
    }
}

impl MessageCounts {
    fn add(&mut self, message: &Message) {
        self.due += 1;
        self.delivered_bytes += message.arrival.map_or(0, |_| message.size.into());
        self.latencies_s.extend(in_seconds(message.latency()));
        self.hops.add(message.arrival.map(|(_, hops)| hops.into()));
    }

    /// Counts a message that asked for a reply. `round_trip` is `None` if no reply came back.
    fn add_request(&mut self, round_trip: Option<Duration>) {
        self.requests += 1;
        self.round_trip_s.add(in_seconds(round_trip));
    }

    fn metrics(&self) -> DeliveryMetrics {
        let delivered = self.hops.count;
        let mut sorted = self.latencies_s.clone();
        sorted.sort_by(f64::total_cmp);
        let percentile = |percent: usize| {
            let rank = (percent * sorted.len()).div_ceil(100);
            sorted.get(rank.saturating_sub(1)).copied()
        };
        let total_latency: f64 = self.latencies_s.iter().sum();
        DeliveryMetrics {
            messages: self.due,
            messages_delivered: delivered,
            messages_in_gaps: self.in_gaps,
            delivery_ratio: ratio(delivered, self.due),
            delay_s: (delivered > 0).then(|| total_latency / delivered as f64),
            median_delay_s: percentile(50),
            delay_95_s: percentile(95),
            hops: self.hops.mean(),
            round_trip_ratio: ratio(self.round_trip_s.count, self.requests),
            round_trip_s: self.round_trip_s.mean(),
        }
    }
}
