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

pub struct Stagehand {
    /// Each step by its first packet's number, were the run to start with the rehearsal.
    steps: BTreeMap<u32, Option<usize>>,
    step: Option<usize>,
    boats: BTreeMap<usize, (Course, Receiver)>,
    next_fix: UtcTime,
}

fn now() -> UtcTime {
    UtcTime(SystemClock.wall_us())
}

impl Stagehand {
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

    pub fn work(&mut self, plan: &Plan, rig: &Rig, fates: &[Fate]) {
        let (now, latest) = (
            now(),
            fates
                .last()
                .and_then(|fate| *self.steps.range(..=fate.packet.seq).next_back()?.1),
        );
        if let Some(place) = latest.filter(|_| latest != self.step) {
            let (step, before) = (
                &plan.steps[place],
                self.step.replace(place).map(|before| &plan.steps[before]),
            );
            step.antennas
                .iter()
                .enumerate()
                .for_each(|(node, antenna)| rig.mount(node, *antenna));
            let takes_turns =
                step.turns > 1 && before.is_some_and(|before| before.place == step.place);
            if let Some(route) = step.route.as_ref().filter(|_| !takes_turns)
                && let Some((course, _)) = self.boats.get_mut(&(route.node as usize))
            {
                *course = Course(course.at(now).map(|here| (now, here)).into_iter().collect());
                course.extend(route);
            }
        }
        let is_due = self.next_fix <= now;
        self.next_fix = if is_due {
            now + FIX_EVERY
        } else {
            self.next_fix
        };
        for (&node, (course, receiver)) in &mut self.boats {
            let antenna = self.step.map_or(plan.scene.antennas[node], |step| {
                plan.steps[step].antennas[node]
            });
            rig.mount(
                node,
                Antenna {
                    position: course.at(now),
                    ..antenna
                },
            );
            course
                .at(now)
                .filter(|_| is_due)
                .into_iter()
                .for_each(|here| receiver.report(now, here));
        }
    }
}
