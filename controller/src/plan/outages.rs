//! What the models expect of each link: its signal, its delivery, and when it is out.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tidelab_models::propagation::Model;
use tidelab_models::propagation::intertidal::Reflection;
use tidelab_models::statistics::normal_below;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Metres};
use tidelab_sim::helm::Course;

pub use self::ReflectionRange as Wander;
use super::timeline::{Schedule, Stage};
use super::{Plan, Step};
/// The released name of [`ReflectionRange`].
use crate::support::mean::Mean;

/// A link between fixed nodes is sampled this often. The tide moves a centimetre or two meanwhile.
const STRIDE_IF_STILL: Duration = Duration::from_secs(30);
/// A link to a node that moves is sampled this often. A boat moves a metre or two meanwhile.
const STRIDE_IF_MOVING: Duration = Duration::from_secs(1);
/// A long stage is sampled less often, so that it has no more samples than this.
const MOST_SAMPLES: u32 = 20_000;
/// A network with more nodes than this gets no forecasts, since it has too many pairs to read.
const MOST_PAIRED: usize = 8;

/// The prediction for one pair of nodes, over the steps that use it and while the tide is known.
/// The models give the same in both directions.
#[derive(Debug, Default)]
pub struct Forecast {
    /// The indices of the two nodes, the lower one first.
    pub nodes: (usize, usize),
    /// The least distance between them.
    pub distance: Metres,
    /// The greatest distance between them.
    pub farthest: Metres,
    /// The weakest and the strongest signal, while there is a path.
    pub signal: Option<(Dbm, Dbm)>,
    /// The times in which the signal is under the radio's sensitivity, an antenna is under water,
    /// or the terrain is in the way.
    pub outages: Vec<Range<UtcTime>>,
    /// The least that the signal is over the sensitivity.
    pub margin: Option<Db>,
    /// Where the ray is reflected, if the link has a terrain.
    pub reflection: Option<ReflectionRange>,
    packets_sent: f64,
    /// How many of the packets that are sent should arrive.
    packets_received: f64,
}

/// The stretch of a link's terrain over which the point of reflection moves.
#[derive(Debug)]
pub struct ReflectionRange {
    /// The least distance of that point from the first node.
    pub nearest: Metres,
    /// The greatest distance of that point from the first node.
    pub farthest: Metres,
    /// Its mean is the share of the time in which that point is dry.
    pub dry: Mean,
}

/// Predicts each link that the steps use, over the whole schedule. Fleets are left out.
pub fn forecast(plan: &Plan, schedule: &Schedule) -> Vec<Forecast> {
    let mut forecaster = Forecaster {
        plan,
        courses: plan.courses(schedule),
        forecasts: BTreeMap::new(),
    };
    for stage in &schedule.stages {
        let Some(step) = stage.step.map(|step| &plan.steps[step]) else {
            continue;
        };
        let Some(traffic) = StageTraffic::of(plan, stage, step) else {
            continue;
        };
        for (one, other) in traffic.pairs {
            if plan.nodes[one].fleet.is_none() && plan.nodes[other].fleet.is_none() {
                forecaster.add_stage(stage, step, (one, other), traffic.every);
            }
        }
    }
    forecaster.forecasts.into_values().collect()
}

/// The pairs of nodes that exchange packets in a stage, and how often they do.
struct StageTraffic {
    /// The lower index comes first in each pair.
    pairs: Vec<(usize, usize)>,
    every: Duration,
}

impl StageTraffic {
    /// Returns `None` if the nodes only listen.
    fn of(plan: &Plan, stage: &Stage, step: &Step) -> Option<Self> {
        if let Some(ping) = &stage.ping {
            let pair = |&to: &usize| (ping.from.min(to), ping.from.max(to));
            return Some(Self {
                pairs: ping.to.iter().map(pair).collect(),
                every: ping.every,
            });
        }
        let network = stage.network.as_ref()?;
        let members = plan.few_members(MOST_PAIRED);
        let pairs = members
            .iter()
            .flat_map(|&one| members.iter().map(move |&other| (one, other)))
            .filter(|(one, other)| one < other)
            .collect();
        Some(Self {
            pairs,
            every: network.traffic(plan, &step.radio, 0).period,
        })
    }
}

/// Gathers the forecasts of a plan's links, stage by stage.
struct Forecaster<'a> {
    plan: &'a Plan,
    courses: BTreeMap<usize, Course>,
    forecasts: BTreeMap<(usize, usize), Forecast>,
}

impl Forecaster<'_> {
    /// Samples one link over one stage, in which it carries a packet at intervals of `every`.
    fn add_stage(&mut self, stage: &Stage, step: &Step, nodes: (usize, usize), every: Duration) {
        let plan = self.plan;
        let scene = &plan.scene;
        let moves = self.courses.contains_key(&nodes.0) || self.courses.contains_key(&nodes.1);
        let stride = if moves {
            STRIDE_IF_MOVING
        } else {
            STRIDE_IF_STILL
        };
        let stride = stride.max(stage.end.since(stage.start) / MOST_SAMPLES);
        let budget = step.radio.power + scene.antennas[nodes.0].gain + scene.antennas[nodes.1].gain;
        let sensitivity = step.radio.modulation.sensitivity();
        let times = std::iter::successors(Some(stage.start), |&time| Some(time + stride));
        for time in times.take_while(|time| *time < stage.end) {
            let Some(water) = scene.water(time) else {
                continue;
            };
            let Some(hop) = self
                .distance(step, nodes, time)
                .and_then(|distance| step.hop(scene, nodes, distance))
            else {
                continue;
            };
            let hop = hop.with_reflection_share(plan.reflection);
            let is_predictable =
                !hop.mounts.contains(&None) && hop.distance > hop.channel.frequency.wavelength();
            if !is_predictable {
                continue;
            }
            let link = self.forecasts.entry(nodes).or_insert(Forecast {
                nodes,
                distance: hop.distance,
                farthest: hop.distance,
                ..Forecast::default()
            });
            link.distance.0 = link.distance.0.min(hop.distance.0);
            link.farthest.0 = link.farthest.0.max(hop.distance.0);
            let span = time..(time + stride).min(stage.end);
            let packets = span.end.since(span.start).div_duration_f64(every);
            let power = hop.loss(Model::Intertidal, water).map(|loss| budget - loss);
            link.add(sensitivity, plan.fading, span, packets, power);
            if let Some(reflection) = hop.reflection(water) {
                link.add_reflection(&reflection);
            }
        }
    }

    /// Returns how far apart two nodes are at a time of a step, if both have a position then.
    fn distance(&self, step: &Step, nodes: (usize, usize), time: UtcTime) -> Option<Metres> {
        let position = |node: usize| match self.courses.get(&node) {
            Some(course) => course.at(time),
            None => step.antennas[node].position,
        };
        Some(position(nodes.0)?.distance(position(nodes.1)?))
    }
}

impl Forecast {
    /// Returns the share of packets that should arrive. The signal in decibels is taken to be
    /// normally distributed about its prediction, with the plan's `fading` as its standard
    /// deviation.
    pub fn delivery(&self) -> Option<f64> {
        (self.packets_sent > 0.0).then(|| self.packets_received / self.packets_sent)
    }

    /// Adds a span of time in which `packets` are sent. `power` is `None` if there is no path.
    fn add(
        &mut self,
        sensitivity: Dbm,
        fading: Db,
        time: Range<UtcTime>,
        packets: f64,
        power: Option<Dbm>,
    ) {
        self.packets_sent += packets;
        if let Some(Dbm(power)) = power {
            let (Dbm(low), Dbm(high)) = self.signal.unwrap_or((Dbm(power), Dbm(power)));
            self.signal = Some((Dbm(low.min(power)), Dbm(high.max(power))));
            self.margin = Some(Db(self
                .margin
                .map_or(f64::MAX, |margin| margin.0)
                .min(power - sensitivity.0)));
            self.packets_received +=
                packets * normal_below((power - sensitivity.0) / fading.0.max(1e-9));
        }
        match self.outages.last_mut() {
            _ if power.is_some_and(|power| power >= sensitivity) => {}
            Some(last) if last.end == time.start => last.end = time.end,
            _ => self.outages.push(time),
        }
    }

    fn add_reflection(&mut self, reflection: &Reflection) {
        let distance = reflection.distance;
        let range = self.reflection.get_or_insert(ReflectionRange {
            nearest: distance,
            farthest: distance,
            dry: Mean::default(),
        });
        range.nearest.0 = range.nearest.0.min(distance.0);
        range.farthest.0 = range.farthest.0.max(distance.0);
        range.dry.add(Some(f64::from(reflection.depth.0 == 0.0)));
    }
}
