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
use crate::analysis::tally::Mean;

/// The tide moves a centimetre or two in this time.
const RESOLUTION: Duration = Duration::from_secs(30);
const MOST_SAMPLES: u32 = 20_000;

/// One pair of nodes, over the steps that use it, while the tide is known. The models are the same both ways.
#[derive(Debug, Default)]
pub struct Forecast {
    pub nodes: (usize, usize),
    pub distance: Metres,
    /// The weakest and the strongest signal, while there is a path.
    pub signal: Option<(Dbm, Dbm)>,
    /// The signal is under the radio's sensitivity, an antenna is under water, or the terrain is in the way.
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
    let (scene, mut forecasts) = (&plan.scene, BTreeMap::new());
    for stage in schedule.stages.iter().filter(|stage| stage.step.is_some()) {
        let Some(ping) = &stage.ping else { continue };
        let stride = RESOLUTION.max(stage.end.since(stage.start) / MOST_SAMPLES);
        for nodes in ping.to.iter().map(|&to| (ping.from.min(to), ping.from.max(to))) {
            let hop = scene.distance(nodes.0, nodes.1).and_then(|distance| scene.hop(nodes, distance));
            let Some(hop) =
                hop.filter(|hop| !hop.mounts.contains(&None) && hop.distance > hop.channel.frequency.wavelength())
            else {
                continue;
            };
            let budget = plan.radio.power + scene.antennas[nodes.0].gain + scene.antennas[nodes.1].gain;
            let times = std::iter::successors(Some(stage.start), |&time| Some(time + stride))
                .take_while(|time| *time < stage.end);
            for (time, water) in times.filter_map(|time| Some((time, scene.water(time)?))) {
                let link =
                    forecasts.entry(nodes).or_insert(Forecast { nodes, distance: hop.distance, ..Forecast::default() });
                let time = time..(time + stride).min(stage.end);
                let packets = time.end.since(time.start).div_duration_f64(ping.every);
                link.add(plan, time, packets, hop.loss(Model::Intertidal, water).map(|loss| budget - loss));
                hop.reflection(water).iter().for_each(|found| link.add_reflection(found));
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

    fn add(&mut self, plan: &Plan, time: Range<UtcTime>, packets: f64, power: Option<Dbm>) {
        let sensitivity = plan.radio.modulation.sensitivity();
        self.packets.0 += packets;
        if let Some(Dbm(power)) = power {
            let (Dbm(low), Dbm(high)) = self.signal.unwrap_or((Dbm(power), Dbm(power)));
            self.signal = Some((Dbm(low.min(power)), Dbm(high.max(power))));
            self.margin = Some(Dbm(low.min(power)) - sensitivity);
            self.packets.1 += packets * normal_below((power - sensitivity.0) / plan.fading.0.max(1e-9));
        }
        match self.outages.last_mut() {
            _ if power.is_some_and(|power| power >= sensitivity) => {}
            Some(last) if last.end == time.start => last.end = time.end,
            _ => self.outages.push(time),
        }
    }

    fn add_reflection(&mut self, &Reflection { distance, depth, .. }: &Reflection) {
        let wander =
            self.reflection.get_or_insert(Wander { nearest: distance, farthest: distance, dry: Mean::default() });
        (wander.nearest.0, wander.farthest.0) = (wander.nearest.0.min(distance.0), wander.farthest.0.max(distance.0));
        wander.dry.add(Some(f64::from(depth.0 == 0.0)));
    }
}
