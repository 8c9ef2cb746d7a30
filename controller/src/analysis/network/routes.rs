//! A `routing` step from end to end: what arrived, how soon, and at what cost.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use serde_json::{Value, json};

use super::lives::Lives;
use super::{Figures, Meter, Setting, fields, number, seconds};
use crate::plan::network::routing::{Routing, Timers};
use crate::recording::{Message, Outcome, Packet, View};
use crate::support::problem::Result;
use crate::support::screen::{columns, figure, percent};
use tidelab_models::statistics::Mean;

/// With more, the flows are left to the JSON.
const MOST_LISTED: usize = 20;

pub struct Routes {
    protocol: &'static str,
    timers: Timers,
    /// The flows that ask for a reply, each by its source and its place there.
    asking: HashSet<(usize, Option<u32>)>,
    /// Each by its sender and its number.
    broadcasts: HashSet<(usize, u32)>,
    /// The frames and bytes of data, of acknowledgements and of control.
    sent: [(u64, u64); 3],
    /// Of the frames to one node.
    airtime: Duration,
}

#[derive(Default)]
struct Account {
    due: u64,
    unknown: u64,
    bytes: u64,
    /// In seconds.
    latencies: Vec<f64>,
    hops: Mean,
    requests: u64,
    round_trip: Mean,
}

/// Whether both its ends are known to have worked for as long as a node would keep it. A relay need
/// not have.
pub fn is_judged(view: &View, message: &Message, patience: Duration) -> bool {
    let (from, end) = (message.stamp.time, view.stages[message.stamp.stage].end);
    [message.stamp.node, message.destination]
        .iter()
        .all(|node| {
            view.coverage
                .covers(*node, from, (from + patience).min(end))
        })
}

impl Account {
    fn add(&mut self, message: &Message, is_judged: bool, round_trip: Option<Option<Duration>>) {
        if !is_judged {
            self.unknown += 1;
            return;
        }
        self.due += 1;
        self.bytes += message.arrival.map_or(0, |_| message.size.into());
        self.latencies
            .extend(message.latency().map(|latency| latency.as_secs_f64()));
        self.hops.add(message.arrival.map(|(_, hops)| hops.into()));
        self.requests += u64::from(round_trip.is_some());
        self.round_trip
            .add(round_trip.flatten().map(|time| time.as_secs_f64()));
    }

    fn ratio(&self) -> Option<f64> {
        (self.due > 0).then(|| self.hops.count as f64 / self.due as f64)
    }

    fn delay(&self) -> Option<f64> {
        (self.hops.count > 0).then(|| self.latencies.iter().sum::<f64>() / self.hops.count as f64)
    }

    fn json(&self) -> Value {
        let mut sorted = self.latencies.clone();
        sorted.sort_by(f64::total_cmp);
        let quantile = |percent: usize| {
            number(
                sorted
                    .get((percent * sorted.len()).div_ceil(100).saturating_sub(1))
                    .copied(),
            )
        };
        json!({
            "messages": self.due,
            "messages_delivered": self.hops.count,
            "messages_in_gaps": self.unknown,
            "delivery_ratio": number(self.ratio()),
            "delay_s": number(self.delay()),
            "median_delay_s": quantile(50),
            "delay_95_s": quantile(95),
            "hops": number(self.hops.mean()),
            "round_trip_ratio": number((self.requests > 0).then(|| self.round_trip.count as f64 / self.requests as f64)),
            "round_trip_s": number(self.round_trip.mean()),
        })
    }
}

impl Routes {
    pub fn new(setting: &Setting, routing: &Routing) -> Self {
        let sources = routing
            .flows
            .chunk_by(|one, other| one.source == other.source);
        let asking = sources
            .flat_map(|own| own.iter().zip(0..))
            .filter(|(flow, _)| flow.asks);
        let asking = asking
            .map(|(flow, place)| (flow.source, Some(place)))
            .collect();
        let (mut sent, all) = ([(0, 0); 3], &setting.broadcasts);
        all.iter()
            .filter(|one| one.was_sent)
            .for_each(|one| sent[2] = (sent[2].0 + 1, sent[2].1 + one.size as u64));
        let broadcasts = all
            .iter()
            .map(|one| (one.stamp.node, one.stamp.seq))
            .collect();
        let (protocol, timers) = (routing.name(), routing.timers(setting.plan, &setting.radio));
        Self {
            protocol,
            timers,
            asking,
            broadcasts,
            sent,
            airtime: Duration::ZERO,
        }
    }
}

impl Meter for Routes {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let kind = ["data", "ack", "control"]
            .iter()
            .position(|kind| packet.kind == Some(kind));
        let (Some(kind), Some(size), Some(seq)) = (kind, packet.size, packet.seq) else {
            return;
        };
        if packet.outcome != Outcome::Unsent
            && !(kind == 2 && self.broadcasts.contains(&(packet.tx, seq as u32)))
        {
            self.sent[kind] = (self.sent[kind].0 + 1, self.sent[kind].1 + u64::from(size));
            self.airtime += setting.airtime(packet.tx, size as usize);
        }
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        let (view, lives) = (setting.view, Lives::of(setting)?);
        let mut messages: Vec<Message> = view
            .messages()?
            .into_iter()
            .map(|(_, message)| message)
            .collect();
        messages.retain(|it| {
            view.stages[it.stamp.stage].step == Some(setting.step)
                && it.destination < view.nodes.len()
        });
        let replies: HashMap<_, _> = messages
            .iter()
            .filter_map(|it| Some(((it.destination, it.answers?), it.arrival)))
            .collect();
        let (mut all, mut flows) = (Account::default(), BTreeMap::<_, Account>::new());
        for message in &messages {
            let (source, is_judged) = (
                message.stamp.node,
                is_judged(view, message, self.timers.patience),
            );
            let back = replies.get(&(source, message.stamp.seq)).copied().flatten();
            let round_trip = self
                .asking
                .contains(&(source, message.flow))
                .then(|| back.map(|(time, _)| time.since(message.stamp.time)));
            all.add(message, is_judged, round_trip);
            flows
                .entry((source, message.destination, message.flow))
                .or_default()
                .add(message, is_judged, round_trip);
        }

        let (latest, name) = (view.campaign.latest.unwrap_or_default(), |node: usize| {
            &view.nodes[node].name[..]
        });
        let running = |stage: usize| {
            let (start, planned) = (
                view.stages[stage].start,
                self.timers.tick * view.stages[stage].rounds,
            );
            let [from, to] = self.timers.traffic(planned).map(|time| start + time);
            to.min(view.stages[stage].end).min(latest).since(from)
        };
        let time: Duration = setting.stages().map(running).sum();
        let begun = setting
            .stages()
            .next()
            .map(|stage| view.stages[stage].start + self.timers.warm_up)
            .unwrap_or_default();
        let [first_death, quarter_dead] = lives
            .lifetimes()
            .map(|time| Some(time?.since(begun).as_secs_f64()));
        let throughput = (!time.is_zero()).then(|| 8.0 * all.bytes as f64 / time.as_secs_f64());
        let (bytes, (airtime, share)) = (
            self.sent.iter().map(|(_, bytes)| bytes).sum::<u64>(),
            setting.airtimes(self.airtime),
        );
        let overhead = (bytes > 0).then(|| self.sent[2].1 as f64 / bytes as f64);
        // Packets in gaps cost energy too.
        let carried: u32 = messages
            .iter()
            .filter(|it| it.arrival.is_some())
            .map(|it| it.size)
            .fold(0, u32::saturating_add);
        let per_byte = lives
            .energy_j()
            .filter(|_| carried > 0)
            .map(|joules| 1e6 * joules / f64::from(carried));

        let flow = |(&(source, destination, flow), account): (
            &(usize, usize, Option<u32>),
            &Account,
        )| {
            let mut entry = fields(
                json!({ "source": name(source), "destination": name(destination), "replies": flow.is_none() }),
            );
            entry.extend(fields(account.json()));
            Value::Object(entry)
        };
        let mut metrics = fields(json!({ "protocol": self.protocol }));
        metrics.extend(fields(all.json()));
        metrics.extend(fields(json!({
            "duplicates": messages.iter().map(|it| u64::from(it.duplicates)).sum::<u64>(),
            "dropped": lives.dropped(),
            "throughput_bit_s": number(throughput),
            "data_frames": self.sent[0].0,
            "control_frames": self.sent[2].0,
            "control_overhead": number(overhead),
            "airtime_s": number(airtime),
            "airtime_ratio": number(share),
            "awake_ratio": number(lives.mean(|it| it.awake)),
            "energy_j": number(lives.energy_j()),
            "energy_per_byte_uj": number(per_byte),
            "fairness": number(lives.fairness()),
            "deaths": lives.deaths(),
            "first_death_s": number(first_death),
            "quarter_dead_s": number(quarter_dead),
            "energy_weight": number(lives.mean(|it| it.energy_weight)),
            "flows": flows.iter().map(flow).collect::<Value>(),
            "nodes": lives.0.iter().map(|(node, life)| life.json(name(*node))).collect::<Value>(),
        })));

        let row =
            |(&(source, destination, flow), account): (&(usize, usize, Option<u32>), &Account)| {
                let ends = format!(
                    "{} → {}{}",
                    name(source),
                    name(destination),
                    if flow.is_none() { ", replies" } else { "" }
                );
                vec![
                    ends,
                    account.due.to_string(),
                    percent(account.ratio()),
                    seconds(account.delay()),
                    figure(account.hops.mean(), 1),
                ]
            };
        let header = ["flow", "packets", "delivery %", "latency", "hops"]
            .map(String::from)
            .into();
        let table = [header]
            .into_iter()
            .chain(flows.iter().map(row))
            .collect::<Vec<_>>();
        let mut lines = if (1..=MOST_LISTED).contains(&flows.len()) {
            columns(&table, 1)
        } else {
            Vec::new()
        };
        lines.push(format!(
            "{}: latency {} over {} hops; {} bit/s; {} control frames are {} % of the bytes on air; awake {} %",
            self.protocol,
            seconds(all.delay()),
            figure(all.hops.mean(), 1),
            figure(throughput, 0),
            self.sent[2].0,
            percent(overhead),
            percent(lives.mean(|it| it.awake))
        ));
        lines.extend(per_byte.or(lives.fairness()).map(|_| {
            format!(
                "{} µJ for each delivered byte; the batteries' fairness is {}",
                figure(per_byte, 2),
                figure(lives.fairness(), 3)
            )
        }));
        lines.extend(first_death.map(|_| {
            let quarter = quarter_dead.map_or("never did".into(), |_| {
                format!("had after {}", seconds(quarter_dead))
            });
            format!(
                "the first node died after {}, and a quarter {quarter}",
                seconds(first_death)
            )
        }));
        lines.extend((all.unknown > 0).then(|| {
            format!(
                "{} packets met a gap at one of their ends, and are no loss",
                all.unknown
            )
        }));
        Ok(Figures {
            end_to_end: (!messages.is_empty()).then_some((all.hops.count, all.due)),
            metrics,
            lines,
        })
    }
}
