//! Each flow of a `tsch` step: its delivery, and its latency against the schedule's bound.
//!
//! A reading is due at each release from the first schedule on, if its deadline is before the
//! stage's last frame.

use std::collections::HashMap;
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::{Value, json};
use tidelab_node::tsch::schedule::Schedule;

use super::slotted::{Slotted, route};
use super::{Figures, Meter, Setting, fields, number, seconds};
use crate::recording::{Outcome, Packet};
use crate::support::input::time::rfc3339;
use crate::support::problem::Result;
use crate::support::screen::{columns, percent};
use tidelab_models::statistics::Mean;

/// With more, the flows are left to the JSON.
const MOST_LISTED: usize = 50;

pub struct Flows {
    sources: Vec<usize>,
    /// Of the frames to one node.
    airtime: Duration,
    /// The last `seq` of such a frame in each stage.
    latest: HashMap<usize, u32>,
}

#[derive(Default, Clone)]
struct Account {
    period: Duration,
    due: u64,
    unknown: u64,
    latency: Mean,
    worst: Option<Duration>,
    /// The largest of any of its schedules.
    bound: Option<Duration>,
    over_bound: u64,
}

impl Flows {
    pub fn new(sources: Vec<usize>) -> Self {
        Self {
            sources,
            airtime: Duration::ZERO,
            latest: HashMap::new(),
        }
    }
}

impl Account {
    /// `arrival` gives the latency of a release's reading, if its route is known to have worked.
    fn add(
        &mut self,
        slotted: &Slotted,
        (schedule, end): (&Schedule, u32),
        place: usize,
        arrival: impl Fn(u32, u32) -> Option<Option<Duration>>,
    ) {
        let Some(flow) = schedule.flows().nth(place) else {
            return;
        };
        let cells = schedule
            .cells()
            .filter(|cell| usize::from(cell.flow) == place);
        let bound = cells
            .map(|cell| slotted.length(u32::from(cell.slot) % flow.period + 1))
            .max();
        (self.period, self.bound) = (slotted.length(flow.period), self.bound.max(bound));
        for release in
            (schedule.start..end.saturating_sub(flow.period - 1)).step_by(flow.period as usize)
        {
            let Some(latency) = arrival(release, release + flow.period) else {
                self.unknown += 1;
                continue;
            };
            let latency = latency.filter(|latency| *latency <= self.period);
            self.latency
                .add(latency.map(|latency| latency.as_secs_f64()));
            (self.due, self.worst) = (self.due + 1, self.worst.max(latency));
            self.over_bound += u64::from(latency > bound);
        }
    }

    fn ratio(&self) -> Option<f64> {
        (self.due > 0).then(|| self.latency.count as f64 / self.due as f64)
    }

    /// Its period, its mean latency, its worst, and its bound.
    fn times(&self) -> [Option<f64>; 4] {
        let [period, worst, bound] = [
            Some(self.period).filter(|it| !it.is_zero()),
            self.worst,
            self.bound,
        ]
        .map(|time| time.map(|time| time.as_secs_f64()));
        [period, self.latency.mean(), worst, bound]
    }
}

impl Meter for Flows {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        if let (Some("data" | "ack"), Some(size), false) =
            (packet.kind, packet.size, packet.outcome == Outcome::Unsent)
        {
            self.airtime += setting.airtime(packet.tx, size as usize);
            self.latest
                .extend(packet.stage.zip(packet.seq.map(|seq| seq as u32)));
        }
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        let (view, standings) = (setting.view, &setting.predictor.standings);
        let name = |node: usize| view.nodes.get(node).map(|node| &node.name[..]);
        let arrivals: HashMap<_, _> = view
            .deliveries()?
            .into_iter()
            .map(|(_, it)| ((it.stamp.seq, it.flow as usize), it.latency))
            .collect();
        let (mut accounts, mut schedules, mut slot) = (
            vec![Account::default(); self.sources.len()],
            Vec::new(),
            None,
        );
        let (mut losses, mut outside, mut formed, mut correction, mut awake) =
            (0, 0, None, None, Mean::default());
        for slotted in setting
            .stages()
            .filter_map(|stage| setting.predictor.slotted(stage))
        {
            let (stage, first_seq, all) = (
                &view.stages[slotted.stage],
                slotted.settings.first_seq,
                slotted.schedules(),
            );
            let beacons = setting
                .broadcasts
                .iter()
                .filter(|one| one.stamp.stage == slotted.stage);
            let sent = beacons
                .map(|one| one.stamp.seq)
                .chain(self.latest.get(&slotted.stage).copied());
            let last = sent
                .map(|seq| seq.wrapping_sub(first_seq))
                .max()
                .unwrap_or(0);
            for (place, (dispatch, schedule)) in all
                .iter()
                .enumerate()
                .filter(|(_, (_, it))| it.start <= last)
            {
                let end = all
                    .get(place + 1)
                    .map_or(last, |(_, next)| next.start.min(last));
                for ((place, account), flow) in
                    accounts.iter_mut().enumerate().zip(schedule.flows())
                {
                    let needed = || {
                        flow.route
                            .iter()
                            .map(|node| usize::from(*node))
                            .chain([slotted.settings.root as usize])
                    };
                    account.add(slotted, (schedule, end), place, |release, deadline| {
                        let [from, to] = [release, deadline].map(|slot| slotted.time(stage, slot));
                        let worked = |node: usize| {
                            view.nodes.get(node).is_some_and(|it| {
                                it.agent.is_none() || view.coverage.covers(node, from, to)
                            })
                        };
                        needed().all(worked).then(|| {
                            arrivals
                                .get(&(first_seq.wrapping_add(release), place))
                                .copied()
                        })
                    });
                }
                schedules.push(json!({
                    "version": dispatch.version,
                    "start": rfc3339(slotted.time(stage, schedule.start), SecondsFormat::Secs),
                    "start_slot": schedule.start,
                    "links": dispatch.origin,
                    "gateways": dispatch.gateways.iter().map(|node| name(*node as usize)).collect::<Value>(),
                    "slotframe": schedule.slotframe,
                    "routes": schedule.flows().map(|flow| route(flow.route, name)).collect::<Value>(),
                }));
            }
            for reports in setting
                .members()
                .map(|node| Vec::from_iter(standings.of(node, slotted.stage)))
            {
                outside += usize::from(reports.is_empty());
                formed = formed.max(
                    reports
                        .first()
                        .map(|first| first.stamp.time.since(stage.start)),
                );
                losses += reports
                    .iter()
                    .filter(|report| report.level.is_none())
                    .count();
                correction = reports
                    .iter()
                    .map(|report| report.correction)
                    .fold(correction, Ord::max);
                awake.add(reports.last().and_then(|last| last.awake));
            }
            slot = Some(slotted.length(1).as_secs_f64());
        }
        let sum = |part: fn(&Account) -> u64| accounts.iter().map(part).sum::<u64>();
        let (due, arrived, unknown) = (
            sum(|it| it.due),
            sum(|it| it.latency.count),
            sum(|it| it.unknown),
        );
        let latencies: f64 = accounts
            .iter()
            .filter_map(|it| Some(it.latency.mean()? * it.latency.count as f64))
            .sum();
        let [formed, correction] =
            [formed, correction].map(|time| time.map(|time: Duration| time.as_secs_f64()));
        let ((airtime, share), flows) = (setting.airtimes(self.airtime), || {
            self.sources.iter().map(|node| name(*node)).zip(&accounts)
        });

        let row = |(source, account): (Option<&str>, &Account)| {
            let ([period, mean, worst, bound], misses) = (
                account.times().map(seconds),
                account.due - account.latency.count,
            );
            vec![
                source.unwrap_or("?").into(),
                period,
                percent(account.ratio()),
                misses.to_string(),
                mean,
                worst,
                bound,
            ]
        };
        let header = [
            "flow from",
            "every",
            "delivery %",
            "misses",
            "latency",
            "worst",
            "bound",
        ]
        .map(String::from)
        .into();
        let mut lines = match schedules.first() {
            Some(_) if accounts.len() > MOST_LISTED => {
                vec![format!(
                    "{} deadlines were missed; --json has each flow",
                    due - arrived
                )]
            }
            Some(_) => columns(
                &[header]
                    .into_iter()
                    .chain(flows().map(row))
                    .collect::<Vec<_>>(),
                1,
            ),
            None => vec!["no schedule took effect; the events say why".into()],
        };
        let mut origins: Vec<&str> = schedules
            .iter()
            .filter_map(|schedule| schedule["links"].as_str())
            .collect();
        origins.dedup();
        lines.extend(schedules.last().map(|last| {
            let gateways: Vec<&str> = last["gateways"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(Value::as_str)
                .collect();
            format!(
                "slots of {}; gateways: {}; schedules: {}; links: {}",
                seconds(slot),
                gateways.join(", "),
                schedules.len(),
                origins.join(", then ")
            )
        }));
        lines.push(format!(
            "nodes joined within {}, and {outside} never; sync was lost {losses} times; the largest correction was {}",
            seconds(formed),
            seconds(correction)
        ));
        lines.push(format!(
            "they were awake for {} % of the time; airtime {} in all",
            percent(awake.mean()),
            seconds(Some(airtime))
        ));
        lines.extend(
            (unknown > 0).then(|| format!("{unknown} readings fell in gaps, and are no loss")),
        );
        let flow = |(source, account): (Option<&str>, &Account)| {
            let [period, mean, worst, bound] = account.times().map(number);
            json!({
                "source": source,
                "period_s": period,
                "readings": account.due,
                "readings_delivered": account.latency.count,
                "readings_in_gaps": account.unknown,
                "delivery_ratio": number(account.ratio()),
                "deadline_misses": account.due - account.latency.count,
                "latency_s": mean,
                "worst_latency_s": worst,
                "bound_s": bound,
                "over_bound": account.over_bound,
            })
        };
        let metrics = json!({
            "readings": due,
            "readings_delivered": arrived,
            "readings_in_gaps": unknown,
            "deadline_misses": due - arrived,
            "delay_s": number((arrived > 0).then(|| latencies / arrived as f64)),
            "slot_s": number(slot),
            "formation_s": number(formed),
            "never_joined": outside,
            "sync_losses": losses,
            "largest_correction_s": number(correction),
            "awake_ratio": number(awake.mean()),
            "airtime_s": number(airtime),
            "airtime_ratio": number(share),
            "flows": flows().map(flow).collect::<Value>(),
            "schedules": schedules,
        });
        Ok(Figures {
            end_to_end: (!accounts.is_empty()).then_some((arrived, due)),
            metrics: fields(metrics),
            lines,
        })
    }
}
