//! A simulated boat, which keeps to its route and its speed.

use std::time::Duration;

use tidelab_agent::route::position;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Route;

/// Positions at rising times, joined by straight lines. The boat lies still before the first and
/// after the last.
#[derive(Debug, Clone, Default)]
pub struct Course(pub Vec<(UtcTime, Position)>);

impl Course {
    /// Goes on from the course's end, along a route.
    pub fn extend(&mut self, route: &Route) {
        for waypoint in &route.waypoints {
            let Some(&(time, here)) = self.0.last() else {
                return;
            };
            let goal = position(waypoint);
            let leg = Duration::try_from_secs_f64(here.distance(goal).0 / route.speed_m_s)
                .unwrap_or_default();
            self.0.extend([
                (time + leg, goal),
                ((time + leg).offset(waypoint.hold_us), goal),
            ]);
        }
    }

    /// The position at a time. It is `None` if the course is empty.
    pub fn at(&self, time: UtcTime) -> Option<Position> {
        let next = self.0.partition_point(|(known, _)| *known <= time);
        match (
            next.checked_sub(1).map(|last| self.0[last]),
            self.0.get(next),
        ) {
            (Some((from, here)), Some((to, there))) => Some(here.towards(
                *there,
                time.micros_since(from) as f64 / to.micros_since(from) as f64,
            )),
            (last, next) => last.or(next.copied()).map(|(_, position)| position),
        }
    }
}
