//! A `beacon` step's airtime, intervals, discovery time and age of information.
//!
//! An encounter is a run of one node's beacons for which another was in range. It begins with the
//! stage, or halfway from the beacon before it.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::{Value, json};
use tidelab_models::time::UtcTime;

use super::{Figures, Meter, Setting, fields, number, seconds};
use crate::recording::{Interval, Origin, Outcome, Packet};
use crate::support::problem::Result;
use crate::support::screen::figure;
use tidelab_models::statistics::Mean;

/// With more, each node's interval is left to the JSON.
const MOST_NAMED: usize = 10;

struct Encounter {
    began: UtcTime,
    /// Of its latest beacon.
    seq: u32,
    time: UtcTime,
    heard: Option<UtcTime>,
}

#[derive(Default)]
pub struct Beacons {
    /// For each sender and number, the number and time of its beacon before, in that stage.
    before: HashMap<(usize, u32), (u32, UtcTime)>,
    current: HashMap<(usize, usize), Encounter>,
    encounters: u64,
    discovery: Mean,
    /// The integral of the age, and the time that it is over.
    age: (f64, f64),
}

impl Beacons {
    pub fn new(setting: &Setting) -> Self {
        let (mut beacons, mut last) = (Self::default(), HashMap::new());
        for stamp in setting
            .broadcasts
            .iter()
            .filter(|one| one.was_sent)
            .map(|one| one.stamp)
        {
            let before = last.insert((stamp.node, stamp.stage), (stamp.seq, stamp.time));
            beacons
                .before
                .extend(before.map(|before| ((stamp.node, stamp.seq), before)));
        }
        beacons
    }
}

impl Meter for Beacons {
    fn add(&mut self, setting: &Setting, packet: &Packet) {
        let (Some(time), Some(seq), Some(stage)) =
            (packet.time, packet.seq.map(|seq| seq as u32), packet.stage)
        else {
            return;
        };
        if ![Outcome::Received, Outcome::Lost].contains(&packet.outcome) {
            return;
        }
        let (ends, before) = ((packet.tx, packet.rx), self.before.get(&(packet.tx, seq)));
        let known = self
            .current
            .remove(&ends)
            .filter(|known| before.is_some_and(|(seq, _)| *seq == known.seq));
        self.encounters += u64::from(known.is_none());
        let began = before.map_or(setting.view.stages[stage].start, |(_, before)| {
            UtcTime(before.0.midpoint(time.0))
        });
        let Encounter {
            began,
            time: last,
            heard,
            ..
        } = known.unwrap_or(Encounter {
            began,
            seq,
            time,
            heard: None,
        });
        let is_heard = packet.outcome == Outcome::Received;
        if let Some(heard) = heard {
            let [from, to] = [last, time].map(|time| time.since(heard).as_secs_f64());
            self.age = (
                self.age.0 + (to * to - from * from) / 2.0,
                self.age.1 + to - from,
            );
        } else {
            self.discovery
                .add(is_heard.then(|| time.since(began).as_secs_f64()));
        }
        self.current.insert(
            ends,
            Encounter {
                began,
                seq,
                time,
                heard: is_heard.then_some(time).or(heard),
            },
        );
    }

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        let view = setting.view;
        let (mut all, mut nodes) = (
            Mean::default(),
            vec![(Mean::default(), None::<Interval>); view.nodes.len()],
        );
        for (_, chosen) in view.intervals(0)? {
            if view.stages[chosen.stamp.stage].step == Some(setting.step) {
                let (mean, last) = &mut nodes[chosen.stamp.node];
                [mean, &mut all]
                    .into_iter()
                    .for_each(|mean| mean.add(Some(chosen.interval.as_secs_f64())));
                *last = Some(chosen);
            }
        }
        let nodes = || {
            nodes
                .iter()
                .zip(&view.nodes)
                .filter_map(|((mean, last), node)| Some((&node.name, mean, (*last)?)))
        };
        let node = |(name, mean, last): (&String, &Mean, Interval)| {
            json!({
                "node": name,
                "mean_interval_s": number(mean.mean()),
                "last_interval_s": number(last.interval.as_secs_f64()),
                "neighbours": last.neighbours,
            })
        };
        let sent = setting.broadcasts.iter().filter(|one| one.was_sent).count();
        let (held, (airtime, share)) = (
            setting.broadcasts.len() - sent,
            setting.airtimes(Duration::ZERO),
        );
        let (age, missed) = (
            (self.age.1 > 0.0).then(|| self.age.0 / self.age.1),
            self.encounters - self.discovery.count,
        );
        let is_simulation = view.campaign.origin == Origin::Simulation;
        let metrics = json!({
            "in_range_by": if is_simulation { "simulator" } else { "model" },
            "beacons": sent,
            "unsent_beacons": held,
            "mean_interval_s": number(all.mean()),
            "airtime_s": number(airtime),
            "airtime_ratio": number(share),
            "discovery_s": number(self.discovery.mean()),
            "encounters": self.encounters,
            "undiscovered": missed,
            "age_s": number(age),
            "nodes": nodes().map(node).collect::<Value>(),
        });
        let mut lines = vec![
            format!(
                "{sent} beacons at a mean interval of {}; airtime {} in all, {} % of each node's time",
                seconds(all.mean()),
                seconds(Some(airtime)),
                figure(share.map(|share| 100.0 * share), 3)
            ),
            format!(
                "a neighbour is found after {}, and what is known of it is {} old; {missed} of {} encounters went unnoticed",
                seconds(self.discovery.mean()),
                seconds(age),
                self.encounters
            ),
        ];
        lines.extend((held > 0).then(|| format!("{held} beacons never went on air")));
        if nodes().any(|(.., last)| last.scores[0].is_some()) && nodes().count() <= MOST_NAMED {
            let each = nodes().map(|(name, _, last)| {
                format!("{name} {}", seconds(Some(last.interval.as_secs_f64())))
            });
            lines.push(format!(
                "last intervals: {}",
                each.collect::<Vec<_>>().join(", ")
            ));
        }
        lines.extend((!is_simulation).then(|| {
            let model = setting.predictor.model().name();
            format!("who was in range is not measured: it is those who heard, and those that {model} puts in range or cannot place")
        }));
        Ok(Figures {
            end_to_end: None,
            metrics: fields(metrics),
            lines,
        })
    }
}
