//! Where a plan's nodes are meant to be: for forecasts, the simulator and the emulators.

use std::collections::BTreeMap;

use tidelab_agent::route::position;
use tidelab_models::geodesy::Position;
use tidelab_proto::host::agent::Route;
use tidelab_sim::air::World;
use tidelab_sim::crew::Crew;
use tidelab_sim::fleet::{Fleet, Movement};
use tidelab_sim::helm::Course;

use super::timeline::Schedule;
use super::{Gps, Plan, Step};
use crate::support::problem::{Problem, Result};

impl Plan {
    /// Returns where a node is at first: at its `position`, or else at the start of its first route
    /// or of its track.
    pub fn first_place(&self, node: usize) -> Option<Position> {
        let mut routes = self
            .steps
            .iter()
            .filter_map(|step| step.route.as_ref())
            .filter(|route| route.node == node as u32);
        let tracked = || Some(self.nodes[node].gps.as_ref()?.track()?.fixes().first()?.1);
        self.scene.antennas[node]
            .position
            .or_else(|| routes.next()?.waypoints.first().map(position))
            .or_else(tracked)
    }

    /// Returns where the steps before this one leave a route's node.
    pub(super) fn place_before(&self, step: usize, route: &Route) -> Option<Position> {
        let mut earlier = self.steps[..step]
            .iter()
            .rev()
            .filter_map(|step| step.route.as_ref());
        let last = earlier
            .find(|other| other.node == route.node)
            .and_then(|other| other.waypoints.last());
        last.map(position).or(self.first_place(route.node as usize))
    }

    /// Returns the course of each node with a `gps` if it follows no route. That is the track in
    /// its file, or else its first place.
    fn idle_courses(&self, schedule: &Schedule) -> BTreeMap<usize, Course> {
        let course = |node: usize| {
            let fixes = match self.nodes[node].gps.as_ref()?.track() {
                Some(track) => track.fixes().into(),
                None => vec![(schedule.stages.first()?.start, self.first_place(node)?)],
            };
            Some((node, Course(fixes)))
        };
        (0..self.nodes.len()).filter_map(course).collect()
    }

    /// Returns where each node with a `gps` is meant to be over time, by its index. Each route is
    /// sailed from the start of its step.
    pub fn courses(&self, schedule: &Schedule) -> BTreeMap<usize, Course> {
        let mut courses = self.idle_courses(schedule);
        for (stage, route) in schedule.routes(self) {
            let course = courses.entry(route.node as usize).or_default();
            let here = course.at(stage.start).map(|here| (stage.start, here));
            course.0.retain(|(time, _)| *time < stage.start);
            course.0.extend(here);
            course.extend(&route);
        }
        courses
    }

    /// Returns the world that the simulator and the emulators put the nodes in, with `seed` for its
    /// random numbers. It fails if a node has no position or no height.
    pub fn world(&self, seed: u64) -> Result<World> {
        let mut scene = self.scene.clone();
        for ((index, node), antenna) in self.nodes.iter().enumerate().zip(&mut scene.antennas) {
            antenna.position = self.first_place(index);
            let lacks = [
                ("position", antenna.position.is_none()),
                ("height", antenna.mount.is_none()),
            ];
            if let Some((key, _)) = lacks.into_iter().find(|(_, lacks)| *lacks) {
                let problem =
                    self.problem(&node.place, format!("node {} has no `{key}`", node.name));
                return Err(problem
                    .fix("a simulated node needs a height, and a position or a route; add them"));
            }
        }
        scene.tide = scene.tide.map(|tide| {
            let (lag, scale) = tide.adaptation();
            tide.adapted(lag.saturating_add(self.sim.tide_lag_us), scale)
        });
        Ok(World {
            scene,
            shadowing: self.sim.shadowing,
            loss: self.sim.loss,
            seed,
            preset: Some(self.radio),
        })
    }

    /// Returns a copy of the plan in which each node with a `gps` has a simulated receiver. A node
    /// that only follows the track in its file keeps that track.
    pub fn with_simulated_receivers(&self) -> Self {
        let mut plan = self.clone();
        for (index, node) in plan.nodes.iter_mut().enumerate() {
            let sails = |step: &Step| {
                step.route
                    .as_ref()
                    .is_some_and(|route| route.node == index as u32)
            };
            if node
                .gps
                .as_ref()
                .is_some_and(|gps| gps.track().is_none() || self.steps.iter().any(sails))
            {
                node.gps = Some(Gps::Receiver("simulated".into()));
            }
        }
        plan
    }

    /// Returns the index and the random course of each member of a fleet. The same `seed` gives the
    /// same courses.
    pub fn fleet_courses(
        &self,
        schedule: &Schedule,
        seed: u64,
    ) -> impl Iterator<Item = (usize, Course)> {
        let times = schedule.start()..schedule.end();
        let members = self
            .nodes
            .iter()
            .enumerate()
            .filter_map(|(place, node)| Some((place, node.fleet?)));
        members
            .map(move |(place, (fleet, member))| (place, fleet.course(seed, member, times.clone())))
    }

    /// Returns a problem if the courses of the fleets would not fit in memory.
    pub(super) fn too_many_fleet_turns(&self, schedule: &Schedule) -> Option<Problem> {
        let seconds = schedule
            .stages
            .last()?
            .end
            .since(schedule.start())
            .as_secs_f64();
        let moving = self
            .nodes
            .iter()
            .filter_map(|node| Some((node, node.fleet?.0)));
        let mut moving = moving.filter(|(_, fleet)| fleet.movement != Movement::Still);
        let turns =
            |fleet: Fleet| 2.0 * seconds * fleet.speeds[1] / fleet.area[0].min(fleet.area[1]);
        let all_turns: f64 = moving.clone().map(|(_, fleet)| turns(fleet)).sum();
        let (node, _) = moving.next().filter(|_| all_turns > 1e7)?;
        let problem = self.problem(&node.place, "the fleet would turn over ten million times");
        Some(problem.fix("check the units of `area` and `speed`"))
    }

    /// Fails if the plan has a fleet. Call it before running a plan anywhere but in the simulator.
    pub fn refuse_fleets(&self) -> Result<()> {
        let Some(node) = self.nodes.iter().find(|node| node.fleet.is_some()) else {
            return Ok(());
        };
        let problem = self.problem(&node.place, "a fleet is there only in simulation");
        Err(problem
            .fix("use `tidelab run --sim` or `tidelab sweep`, or give each node its own table"))
    }

    /// Returns the simulated people of a run, who press keys, move antennas and steer the boats.
    pub fn crew(&self, schedule: &Schedule) -> Crew {
        let changes = |(step, place): (&Step, u32)| {
            (
                place,
                step.changed
                    .iter()
                    .map(|&node| (node, step.antennas[node]))
                    .collect(),
            )
        };
        let mut crew = Crew::default();
        crew.script = schedule
            .script(self, &Vec::from_iter(0..self.nodes.len()))
            .unwrap_or_default();
        crew.changes = self.steps.iter().zip(0..).map(changes).collect();
        crew.courses = self.idle_courses(schedule);
        crew
    }
}
