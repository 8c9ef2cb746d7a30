//! What people do during a simulated campaign: they press keys, move antennas and steer boats.

use std::collections::BTreeMap;
use std::time::Duration;

use tidelab_agent::executor::Executor;
use tidelab_models::scene::Antenna;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Cue, Fix, Script};

use crate::air::Air;
use crate::helm::Course;

const FIX_EVERY: Duration = Duration::from_secs(1);

/// The simulated operators of a campaign, who follow its script.
#[derive(Debug, Default)]
pub struct Crew {
    pub script: Script,
    /// By step, the antennas that are different from then on, each with its station.
    pub changes: BTreeMap<u32, Vec<(usize, Antenna)>>,
    /// By station, the course of each that has a GPS receiver or a track.
    pub courses: BTreeMap<usize, Course>,
    /// The cue that is being worked towards.
    cue: Option<u32>,
    next_fix: UtcTime,
}

impl Crew {
    pub(crate) fn deadline(&self) -> Option<UtcTime> {
        (!self.script.receivers.is_empty()).then_some(self.next_fix)
    }

    pub(crate) fn begin_step(&mut self, step: u32, air: &mut Air) {
        for (station, antenna) in self.changes.remove(&step).unwrap_or_default() {
            air.mount(station, antenna);
        }
    }

    /// Moves each station to where its course has it now.
    pub(crate) fn steer(&self, now: UtcTime, air: &mut Air) {
        for (station, course) in &self.courses {
            if let Some(position) = course.at(now) {
                air.place(*station, position);
            }
        }
    }

    /// Presses keys, starts routes and takes fixes. Returns their records, each with its station.
    pub(crate) fn work(
        &mut self,
        now: UtcTime,
        executor: &mut Executor,
    ) -> Vec<(Option<usize>, Body)> {
        let mut records = Vec::new();
        let rule = executor
            .rule(AgentTime(now.0))
            .filter(|rule| rule.cue.is_some() && rule.cue != self.cue);
        if let Some((number, rule)) = rule.and_then(|rule| Some((rule.cue?, rule))) {
            self.cue = Some(number);
            let pressed = rule.expected_us.filter(|_| !rule.prompt.is_empty());
            let cue = pressed.map(|after| Cue {
                number,
                time_us: now.offset(after).0,
            });
            records.extend(
                cue.filter(|cue| executor.cue(*cue))
                    .map(|cue| (None, Body::Cue(cue))),
            );
            for route in self
                .script
                .routes
                .iter()
                .filter(|route| route.cue == number)
            {
                let course = self.courses.entry(route.node as usize).or_default();
                *course = Course(course.at(now).map(|here| (now, here)).into_iter().collect());
                course.extend(route);
            }
        }
        if self.next_fix <= now {
            self.next_fix = now + FIX_EVERY;
            for node in self.script.receivers.iter().map(|receiver| receiver.node) {
                let Some(here) = self
                    .courses
                    .get(&(node as usize))
                    .and_then(|course| course.at(now))
                else {
                    continue;
                };
                let fix = Fix {
                    latitude: here.latitude,
                    longitude: here.longitude,
                    time_us: Some(now.0),
                };
                records.push((Some(node as usize), Body::Fix(fix)));
                records.extend(
                    executor
                        .locate(AgentTime(now.0), node, here)
                        .into_iter()
                        .map(|body| (None, body)),
                );
            }
        }
        records
    }
}
