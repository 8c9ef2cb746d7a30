//! Notices when a node reaches the waypoints of its route. Free of I/O and clock.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Arrival, Route, Waypoint};

/// A boat is taken to have gone straight between two fixes that are no further apart in time.
const STRAIGHT_US: i64 = 5_000_000;

/// Where a waypoint is.
pub fn position(waypoint: &Waypoint) -> Position {
    Position {
        latitude: waypoint.latitude,
        longitude: waypoint.longitude,
    }
}

/// When the hold at the waypoint that was reached ends.
pub fn departure(route: &Route, arrival: &Arrival) -> UtcTime {
    UtcTime(arrival.time_us).offset(
        route
            .waypoints
            .get(arrival.waypoint as usize)
            .map_or(0, |reached| reached.hold_us),
    )
}

/// Returns the arrival at the next waypoint, if this fix reaches it. `last` is the latest arrival
/// on this route, and `before` the fix before this one.
pub fn arrival(
    route: &Route,
    last: Option<&Arrival>,
    before: Option<(UtcTime, Position)>,
    (now, here): (UtcTime, Position),
) -> Option<Arrival> {
    let waypoint = last.map_or(0, |last| last.waypoint.saturating_add(1));
    let goal = position(route.waypoints.get(waypoint as usize)?);
    // A fast boat may cross the circle between two fixes.
    let from = before
        .filter(|(time, _)| now.micros_since(*time) <= STRAIGHT_US)
        .map_or(here, |(_, from)| from);
    let (x, y) = from.offset_from(goal);
    let (east, north) = here.offset_from(from);
    let share = (-(x * east + y * north) / (east * east + north * north).max(1e-9)).clamp(0.0, 1.0);
    let is_there = (x + share * east).hypot(y + share * north) <= route.within_m;
    let is_due = last.is_none_or(|last| departure(route, last) <= now);
    (is_there && is_due).then_some(Arrival {
        cue: route.cue,
        waypoint,
        time_us: now.0,
    })
}
