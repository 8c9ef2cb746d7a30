//! When the two-ray model expects a link to be out.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tidelab_models::propagation::Model;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Metres};

use super::Plan;
use super::timeline::Schedule;

/// The tide moves a centimetre or two in this time.
const RESOLUTION: Duration = Duration::from_secs(30);
const MOST_SAMPLES: u32 = 20_000;

/// One pair of nodes, over the steps that use it. The models are the same both ways.
#[derive(Debug)]
pub struct Forecast {
    pub nodes: (usize, usize),
    pub distance: Metres,
    /// The weakest and the strongest signal, while both antennas are above the water.
    pub signal: Option<(Dbm, Dbm)>,
    /// The signal is under the radio's sensitivity, or an antenna is under water.
    pub outages: Vec<Range<UtcTime>>,
}

pub fn forecast(plan: &Plan, schedule: &Schedule) -> Vec<Forecast> {
    let (scene, mut forecasts) = (&plan.scene, BTreeMap::new());
    for stage in schedule.stages.iter().filter(|stage| stage.step.is_some()) {
        let Some(ping) = &stage.ping else { continue };
        let stride = RESOLUTION.max(stage.end.since(stage.start) / MOST_SAMPLES);
        for nodes in ping.to.iter().map(|&to| (ping.from.min(to), ping.from.max(to))) {
            let mounted = [nodes.0, nodes.1].iter().all(|&node| scene.antennas[node].mount.is_some());
            let apart = |distance: &Metres| mounted && distance.0 > plan.radio.frequency.wavelength().0;
            let Some(distance) = scene.distance(nodes.0, nodes.1).filter(apart) else { continue };
            let link = forecasts.entry(nodes).or_insert(Forecast { nodes, distance, signal: None, outages: vec![] });
            let times = std::iter::successors(Some(stage.start), |&time| Some(time + stride));
            for time in times.take_while(|time| *time < stage.end) {
                let level = scene.water_level(time);
                let power = scene.received_power(Model::TwoRay, nodes, plan.radio.power, distance, level);
                link.add(time..(time + stride).min(stage.end), power, plan.radio.modulation.sensitivity());
            }
        }
    }
    forecasts.into_values().collect()
}

impl Forecast {
    fn add(&mut self, time: Range<UtcTime>, power: Option<Dbm>, sensitivity: Dbm) {
        if let Some(Dbm(power)) = power {
            let (Dbm(low), Dbm(high)) = self.signal.unwrap_or((Dbm(power), Dbm(power)));
            self.signal = Some((Dbm(low.min(power)), Dbm(high.max(power))));
        }
        match self.outages.last_mut() {
            _ if power.is_some_and(|power| power >= sensitivity) => {}
            Some(last) if last.end == time.start => last.end = time.end,
            _ => self.outages.push(time),
        }
    }
}
