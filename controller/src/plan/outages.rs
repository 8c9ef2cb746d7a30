//! What the models expect of each link: its signal, its delivery, and when it is out.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tidelab_models::propagation::Model;
use tidelab_models::propagation::intertidal::Reflection;
use tidelab_models::statistics::normal_below;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Metres};

use super::Plan;
use super::timeline::Schedule;
use tidelab_models::statistics::Mean;

/// The tide moves a centimetre or two in the first time, and a boat a metre or two in the second.
const RESOLUTION: [Duration; 2] = [Duration::from_secs(30), Duration::from_secs(1)];
const MOST_SAMPLES: u32 = 20_000;
/// In a network with more nodes, there are too many pairs to read.
const MOST_PAIRED: usize = 8;

/// One pair of nodes, over the steps that use it, while the tide is known. The models are the same
/// both ways.
#[derive(Debug, Default)]
pub struct Forecast {
    pub nodes: (usize, usize),
    /// The least, and the greatest.
    pub distance: Metres,
    pub farthest: Metres,
    /// The weakest and the strongest signal, while there is a path.
    pub signal: Option<(Dbm, Dbm)>,
    /// The signal is under the radio's sensitivity, an antenna is under water, or the terrain is in
    /// the way.
    pub outages: Vec<Range<UtcTime>>,
    /// The least that the signal is over the sensitivity.
    pub margin: Option<Db>,
    pub reflection: Option<Wander>,
    /// The packets sent, and how many of them should arrive.
    packets: (f64, f64),
}

/// Where on its terrain the ray is reflected.
#[derive(Debug)]
pub struct Wander {
    /// From the first node.
    pub nearest: Metres,
    pub farthest: Metres,
    /// Its mean is the share of the time in which that point is dry.
    pub dry: Mean,
}

pub fn forecast(plan: &Plan, schedule: &Schedule) -> Vec<Forecast> {
    let (scene, courses, mut forecasts) = (&plan.scene, plan.courses(schedule), BTreeMap::new());
    for stage in &schedule.stages {
        let Some(step) = stage.step.map(|step| &plan.steps[step]) else {
            continue;
        };
        let (pairs, every): (Vec<_>, _) = match (&stage.ping, &stage.network) {
            (Some(ping), _) => (
                ping.to
                    .iter()
                    .map(|&to| (ping.from.min(to), ping.from.max(to)))
                    .collect(),
                ping.every,
            ),
            (_, Some(network)) => {
                let members = plan.few_members(MOST_PAIRED);
                let pairs = members
                    .iter()
                    .flat_map(|&one| members.iter().map(move |&other| (one, other)));
                (
                    pairs.filter(|(one, other)| one < other).collect(),
                    network.traffic(plan, &step.radio, 0).period,
                )
            }
            _ => continue,
        };
        for nodes in pairs.into_iter().filter(|(one, other)| {
            plan.nodes[*one]
                .fleet
                .or(plan.nodes[*other].fleet)
                .is_none()
        }) {
            let (ends, moves) = (
                [nodes.0, nodes.1],
                courses.contains_key(&nodes.0) || courses.contains_key(&nodes.1),
            );
            let stride =
                RESOLUTION[usize::from(moves)].max(stage.end.since(stage.start) / MOST_SAMPLES);
            let budget =
                step.radio.power + scene.antennas[nodes.0].gain + scene.antennas[nodes.1].gain;
            let times = std::iter::successors(Some(stage.start), |&time| Some(time + stride));
            for (time, water) in times
                .take_while(|time| *time < stage.end)
                .filter_map(|time| Some((time, scene.water(time)?)))
            {
                let [one, other] = ends.map(|node| {
                    courses
                        .get(&node)
                        .map_or(step.antennas[node].position, |course| course.at(time))
                });
                let hop = one
                    .zip(other)
                    .and_then(|(one, other)| step.hop(scene, nodes, one.distance(other)));
                let hop = hop.map(|hop| hop.with_reflection_share(plan.reflection));
                let Some(hop) = hop.filter(|hop| {
                    !hop.mounts.contains(&None) && hop.distance > hop.channel.frequency.wavelength()
                }) else {
                    continue;
                };
                let (distance, sensitivity) = (hop.distance, step.radio.modulation.sensitivity());
                let link = forecasts.entry(nodes).or_insert(Forecast {
                    nodes,
                    distance,
                    farthest: distance,
                    ..Forecast::default()
                });
                (link.distance.0, link.farthest.0) = (
                    link.distance.0.min(distance.0),
                    link.farthest.0.max(distance.0),
                );
                let time = time..(time + stride).min(stage.end);
                let packets = time.end.since(time.start).div_duration_f64(every);
                link.add(
                    (sensitivity, plan.fading),
                    time,
                    packets,
                    hop.loss(Model::Intertidal, water).map(|loss| budget - loss),
                );
                hop.reflection(water)
                    .iter()
                    .for_each(|found| link.add_reflection(found));
            }
        }
    }
    forecasts.into_values().collect()
}

impl Forecast {
    /// With the signal normal about its prediction, in decibels, by the plan's `fading`.
    pub fn delivery(&self) -> Option<f64> {
        (self.packets.0 > 0.0).then(|| self.packets.1 / self.packets.0)
    }

    fn add(
        &mut self,
        (sensitivity, fading): (Dbm, Db),
        time: Range<UtcTime>,
        packets: f64,
        power: Option<Dbm>,
    ) {
        self.packets.0 += packets;
        if let Some(Dbm(power)) = power {
            let (Dbm(low), Dbm(high)) = self.signal.unwrap_or((Dbm(power), Dbm(power)));
            self.signal = Some((Dbm(low.min(power)), Dbm(high.max(power))));
            self.margin = Some(Db(self
                .margin
                .map_or(f64::MAX, |margin| margin.0)
                .min(power - sensitivity.0)));
            self.packets.1 += packets * normal_below((power - sensitivity.0) / fading.0.max(1e-9));
        }
        match self.outages.last_mut() {
            _ if power.is_some_and(|power| power >= sensitivity) => {}
            Some(last) if last.end == time.start => last.end = time.end,
            _ => self.outages.push(time),
        }
    }

    fn add_reflection(
        &mut self,
        &Reflection {
            distance, depth, ..
        }: &Reflection,
    ) {
        let wander = self.reflection.get_or_insert(Wander {
            nearest: distance,
            farthest: distance,
            dry: Mean::default(),
        });
        (wander.nearest.0, wander.farthest.0) = (
            wander.nearest.0.min(distance.0),
            wander.farthest.0.max(distance.0),
        );
        wander.dry.add(Some(f64::from(depth.0 == 0.0)));
    }
}
