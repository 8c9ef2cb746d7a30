//! A node's `count`: a fleet of like nodes, which the simulator places and moves.

use tidelab_models::geodesy::Position;
use tidelab_models::units::Metres;
use tidelab_sim::fleet::{Fleet, Movement};

use super::section::{Field, Section};
use crate::support::input::quantity::{Quantity, Speed};
use crate::support::problem::Result;

pub const KEYS: [&str; 6] = ["count", "area", "movement", "speed", "heading", "pause"];
const MOST_MEMBERS: u32 = 1000;
/// The longest side of a fleet's area, in metres. It is limited because fleets are laid out on a
/// plane.
const WIDEST: f64 = 100_000.0;

/// Returns the number of members and the fleet, or `None` if the node has no `count`. `centre` is
/// the node's `position`.
pub fn read(section: &Section, centre: Option<Position>) -> Result<Option<(u32, Fleet)>> {
    let Some(count) = section.optional("count", |count| count.integer(1..=MOST_MEMBERS))? else {
        let stray = KEYS.iter().find_map(|key| section.get(key));
        return stray.map_or(Ok(None), |field| {
            Err(field.problem("only a fleet has this").fix("add a `count`"))
        });
    };
    if let Some(field) = ["agent", "port", "gps"]
        .iter()
        .find_map(|key| section.get(key))
    {
        return Err(field
            .problem("a fleet is there only in simulation")
            .fix("delete the line, or `count`"));
    }
    let lacks = || {
        section
            .problem("a fleet has no `position`")
            .fix("give it the middle of its area")
    };
    let field = section.require("area", "\"1 km\"")?;
    let area = pair(&field, "[\"2 km\", \"500 m\"]", |side: Metres| side.0)?;
    if area.iter().any(|side| !(1.0..=WIDEST).contains(side)) {
        return Err(field
            .problem("a side must be from 1 m to 100 km")
            .fix("check the unit"));
    }
    let movement = movement(section)?;
    let speeds = section.optional("speed", |field| {
        pair(field, "[\"1 kn\", \"3 kn\"]", |speed: Speed| speed.0)
    })?;
    let [one, other] = speeds.unwrap_or([1.0; 2]);
    let fleet = Fleet {
        centre: centre.ok_or_else(lacks)?,
        area,
        movement,
        speeds: [one.min(other), one.max(other)],
    };
    Ok(Some((count, fleet)))
}

/// Reads `movement`, `heading` and `pause`.
fn movement(section: &Section) -> Result<Movement> {
    let heading = section.optional("heading", |heading| heading.number(0.0..=360.0))?;
    let pause = section.optional("pause", Field::pause)?.unwrap_or_default();
    let movements = [
        ("still", Movement::Still),
        ("drift", Movement::Drift(heading)),
        ("random-waypoint", Movement::RandomWaypoint(pause)),
    ];
    let movement = section.optional("movement", |field| field.choice(&movements))?;
    if let Some(field) = ["speed", "heading", "pause"]
        .iter()
        .find_map(|key| section.get(key))
        .filter(|_| movement.is_none())
    {
        return Err(field
            .problem("the fleet lies still")
            .fix("add movement = \"drift\" or \"random-waypoint\""));
    }
    Ok(movement.unwrap_or(Movement::Still))
}

/// Reads two quantities, or one that stands for both.
pub(super) fn pair<Q: Quantity>(
    field: &Field,
    example: &str,
    number: fn(Q) -> f64,
) -> Result<[f64; 2]> {
    match field
        .values()
        .iter()
        .map(|value| value.quantity().map(number))
        .collect::<Result<Vec<_>>>()?[..]
    {
        [both] => Ok([both; 2]),
        [first, second] => Ok([first, second]),
        _ => Err(field
            .problem("it has one value or two")
            .fix(format!("write it as: {} = {example}", field.key))),
    }
}
