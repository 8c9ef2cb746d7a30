//! A step's `route`: the waypoints that one node is steered through.

use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::{UtcTime, micros};
use tidelab_models::units::Metres;
use tidelab_proto::host::agent::{Route, Waypoint};
use tidelab_sim::helm::Course;

use super::Node;
use super::nodes::{find, position};
use super::section::{Field, Section};
use crate::support::input::quantity::Speed;
use crate::support::problem::Result;

/// By default a waypoint is reached within this distance, which an ordinary receiver can resolve.
const WITHIN: Metres = Metres(10.0);
const MOST_WAYPOINTS: usize = 10_000;

/// Reads a step's `route`. Its `cue` is set later, with the schedule.
pub fn read(field: &Field, nodes: &[Node]) -> Result<Route> {
    let section = field.section("[steps.route]".into())?.with_keys(&[
        "node",
        "speed",
        "within",
        "laps",
        "waypoints",
    ])?;
    let movers: Vec<usize> = (0..nodes.len())
        .filter(|node| nodes[*node].gps.is_some())
        .collect();
    let node = match (section.get("node"), &movers[..]) {
        (None, &[only]) => only,
        _ => section
            .require("node", "\"boat\"")
            .and_then(|field| find(nodes, &field, field.text()?))?,
    };
    if !movers.contains(&node) {
        let problem = section.problem(format!(
            "nothing says where {} is on its route",
            nodes[node].name
        ));
        return Err(problem.fix("give that node a `gps`, such as gps = \"/dev/ttyUSB0\""));
    }
    let list = section.require(
        "waypoints",
        "[{ position = [41.1852, -8.7049], hold = \"30 s\" }]",
    )?;
    let lap = list
        .sections()?
        .into_iter()
        .map(waypoint)
        .collect::<Result<Vec<_>>>()?;
    // Each lap comes back to the first waypoint.
    let count = section
        .optional("laps", |laps| laps.integer(1..=1000))?
        .map_or(lap.len(), |laps| laps as usize * lap.len() + 1);
    if lap.is_empty() || count > MOST_WAYPOINTS {
        return Err(list
            .problem(format!(
                "a route has 1 to {MOST_WAYPOINTS} waypoints over its laps"
            ))
            .fix("change their number"));
    }
    let within = section.optional("within", |field| match field.quantity()? {
        Metres(..=0.0) => Err(field
            .problem("it must be over 0, since no GPS position is exact")
            .fix("give a radius, such as \"5 m\"")),
        radius => Ok(radius),
    })?;
    Ok(Route {
        cue: 0,
        node: node as u32,
        within_m: within.unwrap_or(WITHIN).0,
        speed_m_s: section.require("speed", "\"2 kn\"")?.quantity::<Speed>()?.0,
        waypoints: lap.into_iter().cycle().take(count).collect(),
    })
}

fn waypoint(section: Section) -> Result<Waypoint> {
    let section = section.with_keys(&["position", "hold"])?;
    let Position {
        latitude,
        longitude,
    } = position(&section.require("position", "[41.1852, -8.7049]")?)?;
    let hold = section.optional("hold", Field::pause)?.unwrap_or_default();
    Ok(Waypoint {
        latitude,
        longitude,
        hold_us: micros(hold),
    })
}

/// Returns how long a route takes at its speed, from a place or else from its first waypoint.
pub fn duration(route: &Route, from: Option<Position>) -> Duration {
    let from = from.or(route.waypoints.first().map(tidelab_agent::route::position));
    let mut course = Course(from.map(|from| (UtcTime(0), from)).into_iter().collect());
    course.extend(route);
    course
        .0
        .last()
        .map_or(Duration::ZERO, |(end, _)| end.since(UtcTime(0)))
}
