//! Moves a rehearsal's antennas and boats. It knows that a step has begun by that step's packets.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::scene::Antenna;
use tidelab_models::time::UtcTime;
use tidelab_sim::bench::Fate;
use tidelab_sim::helm::Course;
use tidelab_sim::receiver::Receiver;
use tidelab_sim::rig::Rig;

use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::support::problem::{Problem, Result};

const FIX_EVERY: Duration = Duration::from_millis(200);

pub struct SceneUpdater {
    /// Each step by its first packet's number, were the run to start with the rehearsal.
    steps: BTreeMap<u32, Option<usize>>,
    step: Option<usize>,
    boats: BTreeMap<usize, (Course, Receiver)>,
    next_fix: UtcTime,
}

fn now() -> UtcTime {
    UtcTime(SystemClock.wall_us())
}

impl SceneUpdater {
    pub fn new(plan: &Plan) -> Result<Self> {
        let stages = Schedule::new(plan, now())
            .map(|schedule| schedule.stages)
            .unwrap_or_default();
        let boat = |node: usize| {
            let failed = |cause| {
                Problem::new(format!(
                    "no port can be opened for a simulated GPS: {cause}"
                ))
            };
            let course = Course(
                plan.first_place(node)
                    .map(|place| (now(), place))
                    .into_iter()
                    .collect(),
            );
            Ok((node, (course, Receiver::start().map_err(failed)?)))
        };
        Ok(Self {
            steps: stages
                .iter()
                .filter(|stage| stage.rounds > 0)
                .map(|stage| (stage.first_seq, stage.step))
                .collect(),
            step: None,
            boats: (0..plan.nodes.len())
                .filter(|node| plan.nodes[*node].gps.is_some())
                .map(boat)
                .collect::<Result<_>>()?,
            next_fix: now(),
        })
    }

    /// What stands in for each node's `gps`.
    pub fn receivers(&self) -> impl Iterator<Item = (usize, String)> {
        self.boats
            .iter()
            .map(|(node, (_, receiver))| (*node, format!("tcp://{}", receiver.address)))
    }

    /// `fates` are the packets that went on air since the last call.
    pub fn update(&mut self, plan: &Plan, rig: &Rig, fates: &[Fate]) {
        let now = now();
        let step_of = |fate: &Fate| *self.steps.range(..=fate.packet.seq).next_back()?.1;
        if let Some(step) = fates.last().and_then(step_of)
            && self.step != Some(step)
        {
            self.begin_step(plan, rig, step, now);
        }
        let is_fix_due = self.next_fix <= now;
        if is_fix_due {
            self.next_fix = now + FIX_EVERY;
        }
        for (&node, (course, receiver)) in &mut self.boats {
            let antenna = match self.step {
                Some(step) => plan.steps[step].antennas[node],
                None => plan.scene.antennas[node],
            };
            let position = course.at(now);
            rig.mount(
                node,
                Antenna {
                    position,
                    ..antenna
                },
            );
            if let Some(here) = position.filter(|_| is_fix_due) {
                receiver.report(now, here);
            }
        }
    }

    fn begin_step(&mut self, plan: &Plan, rig: &Rig, place: usize, now: UtcTime) {
        let step = &plan.steps[place];
        let before = self.step.replace(place).map(|before| &plan.steps[before]);
        for (node, antenna) in step.antennas.iter().enumerate() {
            rig.mount(node, *antenna);
        }
        // The settings of a sweep that take turns share one route, which the boat is on already.
        let takes_turns = step.turns > 1 && before.is_some_and(|before| before.place == step.place);
        if let Some(route) = step.route.as_ref().filter(|_| !takes_turns)
            && let Some((course, _)) = self.boats.get_mut(&(route.node as usize))
        {
            *course = Course(course.at(now).map(|here| (now, here)).into_iter().collect());
            course.extend(route);
        }
    }
}
