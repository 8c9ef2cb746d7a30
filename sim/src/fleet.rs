//! Generated nodes: where each is put, and how it moves.

use std::ops::Range;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::helm::Course;

/// A group of generated nodes in one rectangle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fleet {
    pub centre: Position,
    /// The rectangle's extent from east to west and from north to south, in metres.
    pub area: [f64; 2],
    pub movement: Movement,
    /// The least and the greatest speed, in metres a second. Both are above zero.
    pub speeds: [f64; 2],
}

/// How the members of a fleet move.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Movement {
    Still,
    /// Straight on, and turned back at the edges so that the density stays. The heading is in
    /// degrees from north; with none, each has its own.
    Drift(Option<f64>),
    /// To one random place after another, each at a new speed, with this pause at each.
    RandomWaypoint(Duration),
}

impl Fleet {
    /// Draws one member's course. It depends only on the seed and the member's number, so a larger
    /// fleet holds the smaller one.
    pub fn course(&self, seed: u64, member: u64, times: Range<UtcTime>) -> Course {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(member.wrapping_add(1));
        let mut between = |[low, high]: [f64; 2]| low + (high - low) * random.random::<f64>();
        let edges = self.area.map(|side| side / 2.0);
        let mut time = times.start;
        let mut here = edges.map(|edge| between([-edge, edge]));
        let mut course = vec![(time, here)];
        let leg = |seconds: f64| {
            Duration::try_from_secs_f64(seconds)
                .unwrap_or_default()
                .max(Duration::from_micros(1))
        };
        match self.movement {
            Movement::Still => {}
            Movement::Drift(heading) => {
                let speed = between(self.speeds);
                let own = between([0.0, 360.0]);
                let (east, north) = heading.unwrap_or(own).to_radians().sin_cos();
                let mut velocity = [speed * east, speed * north];
                while time < times.end {
                    let until_edge = |axis: usize| {
                        (edges[axis] - here[axis] * velocity[axis].signum()) / velocity[axis].abs()
                    };
                    let axis = usize::from(until_edge(1) < until_edge(0));
                    let seconds = until_edge(axis).min(times.end.since(time).as_secs_f64());
                    time = time + leg(seconds);
                    here = [0, 1].map(|axis| here[axis] + velocity[axis] * seconds);
                    velocity[axis] = -velocity[axis];
                    course.push((time, here));
                }
            }
            Movement::RandomWaypoint(pause) => {
                while time < times.end {
                    let goal = edges.map(|edge| between([-edge, edge]));
                    let arrival = time
                        + leg((goal[0] - here[0]).hypot(goal[1] - here[1]) / between(self.speeds));
                    time = arrival + pause;
                    here = goal;
                    course.extend([(arrival, here), (time, here)]);
                }
            }
        }
        Course(
            course
                .into_iter()
                .map(|(time, [east, north])| (time, self.centre.moved(east, north)))
                .collect(),
        )
    }
}
