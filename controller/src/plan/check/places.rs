//! Warns of positions that look mistyped. Each is compared with the other nodes, the plan's tide
//! station, and the tide stations of the plan's time zone.

use std::collections::{HashMap, HashSet};

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::units::Metres;

use crate::plan::Plan;
use crate::site::tide::stations::{Table, bundled};

/// Nodes of one campaign are within this of each other, and of their tide station.
const NEAR: Metres = Metres(100_000.0);
/// No link over water is this long.
const FAR: Metres = Metres(500_000.0);
/// A time zone's stations say nothing of an inland site, so only a greater distance counts against
/// one.
const FAR_FROM_THE_ZONE: Metres = Metres(1_000_000.0);
/// Positions that agree to this many decimals of a degree, about 10 cm, are the same.
const DECIMALS: i32 = 6;
/// At most this many warnings are given.
const MOST_WARNINGS: usize = 10;

/// A position in the plan, with the words that name it.
struct Place {
    name: String,
    position: Position,
}

/// Positions that are known to be near the site, with the words that name them.
struct Landmarks {
    name: String,
    positions: Vec<Position>,
    far: Metres,
}

/// Returns a warning for each position of the plan that looks wrong.
pub fn warnings(plan: &Plan) -> Vec<String> {
    let is_zero = |place: &Place| place.position.latitude == 0.0 && place.position.longitude == 0.0;
    let (zeros, places): (Vec<Place>, Vec<Place>) = places(plan).into_iter().partition(is_zero);
    let mut warnings = Vec::new();
    for Place { name, .. } in zeros {
        warnings.push(format!(
            "{name} is at [0, 0], which a GPS gives before it has a fix; give its real position"
        ));
    }
    let outside = landmarks(plan);
    let misplaced = |place: &Place| {
        outside
            .iter()
            .find_map(|landmarks| landmarks.likely_typo(place))
    };
    warnings.extend(places.iter().filter_map(misplaced));
    let plausible: Vec<&Place> = places
        .iter()
        .filter(|place| misplaced(place).is_none())
        .collect();
    if let Some(centre) = centre(&plausible) {
        let others = Landmarks {
            name: centre.name.clone(),
            positions: vec![centre.position],
            far: NEAR,
        };
        for place in &plausible {
            let is_too_far = others.distance(place.position) > FAR;
            let too_far = || {
                format!(
                    "{}, which no link spans; check both positions",
                    others.separation(place)
                )
            };
            warnings.extend(
                others
                    .likely_typo(place)
                    .or_else(|| is_too_far.then(too_far)),
            );
        }
    }
    warnings.extend(shared_places(plan));
    warnings.truncate(MOST_WARNINGS);
    warnings
}

/// Returns the positions of the nodes, of the steps that move them, and of the waypoints. A fleet
/// has one position.
fn places(plan: &Plan) -> Vec<Place> {
    let mut places = Vec::new();
    let mut tables = HashSet::new();
    for (node, antenna) in plan.nodes.iter().zip(&plan.scene.antennas) {
        let position = antenna.position.filter(|_| tables.insert(node.place.start));
        places.extend(position.map(|position| Place {
            name: format!("node {}", node.name),
            position,
        }));
    }
    for step in plan
        .steps
        .iter()
        .filter(|step| tables.insert(step.place.start))
    {
        for &node in &step.changed {
            let position = step.antennas[node]
                .position
                .filter(|it| Some(*it) != plan.scene.antennas[node].position);
            let name = format!("node {} in step {}", plan.nodes[node].name, step.name);
            places.extend(position.map(|position| Place { name, position }));
        }
        for (waypoint, number) in step
            .route
            .iter()
            .flat_map(|route| &route.waypoints)
            .zip(1..)
        {
            let name = format!("waypoint {number} of step {}", step.name);
            places.extend(
                Position::new(waypoint.latitude, waypoint.longitude)
                    .map(|position| Place { name, position }),
            );
        }
    }
    places
}

/// Returns the plan's tide station, and the stations of its time zone.
fn landmarks(plan: &Plan) -> Vec<Landmarks> {
    let mut landmarks = Vec::new();
    let excerpt = plan
        .tide_source
        .as_ref()
        .and_then(|source| Table::parse(&source.text));
    if let Some(station) = excerpt.as_ref().and_then(|table| table.all().first()) {
        let name = format!("the tide station {}", station.name);
        landmarks.push(Landmarks {
            name,
            positions: vec![station.position],
            far: NEAR,
        });
    }
    if plan.zone != Tz::UTC {
        let stations = bundled()
            .all()
            .iter()
            .filter(|station| station.zone() == Some(plan.zone));
        let positions = stations.map(|station| station.position).collect();
        landmarks.push(Landmarks {
            name: format!("the coasts of {}", plan.zone),
            positions,
            far: FAR_FROM_THE_ZONE,
        });
    }
    landmarks
}

/// Returns the one of the first few places that has the most others near it. Of equals, it is the
/// first.
fn centre<'a>(places: &[&'a Place]) -> Option<&'a Place> {
    let few = &places[..places.len().min(20)];
    let neighbours = |place: &&&Place| {
        few.iter()
            .filter(|other| other.position.distance(place.position) < NEAR)
            .count()
    };
    few.iter().rev().max_by_key(neighbours).copied()
}

/// Warns of nodes that stand still at the same position.
fn shared_places(plan: &Plan) -> Vec<String> {
    let mut first_at = HashMap::new();
    let mut warnings = Vec::new();
    for (node, antenna) in plan
        .nodes
        .iter()
        .zip(&plan.scene.antennas)
        .filter(|(node, _)| node.gps.is_none())
    {
        let Some(Position {
            latitude,
            longitude,
        }) = antenna.position
        else {
            continue;
        };
        let key =
            [latitude, longitude].map(|degrees| (degrees * 10f64.powi(DECIMALS)).round() as i64);
        let first = *first_at.entry(key).or_insert(&node.name);
        if *first != node.name && key != [0, 0] {
            warnings.push(format!(
                "nodes {first} and {} are in the same place, so no model predicts a link between \
                 them; unless they share a mast, give each its own `position`",
                node.name
            ));
        }
    }
    warnings
}

impl Landmarks {
    fn distance(&self, position: Position) -> Metres {
        Metres(
            self.positions
                .iter()
                .map(|landmark| landmark.distance(position).0)
                .fold(f64::INFINITY, f64::min),
        )
    }

    fn separation(&self, place: &Place) -> String {
        format!(
            "{} is {:.0} km from {}",
            place.name,
            self.distance(place.position).0 / 1e3,
            self.name
        )
    }

    /// Returns a warning if a place is far away, and undoing a common typing mistake would bring it
    /// near.
    fn likely_typo(&self, place: &Place) -> Option<String> {
        if self.distance(place.position) <= self.far {
            return None;
        }
        let Position {
            latitude,
            longitude,
        } = place.position;
        let typos = [
            (
                "its latitude and longitude look swapped",
                longitude,
                latitude,
            ),
            (
                "its longitude looks to have a wrong or dropped minus sign",
                latitude,
                -longitude,
            ),
            (
                "its latitude looks to have a wrong or dropped minus sign",
                -latitude,
                longitude,
            ),
            (
                "both its figures look to have a wrong or dropped minus sign",
                -latitude,
                -longitude,
            ),
            (
                "its figures look swapped, with a wrong or dropped minus sign",
                longitude,
                -latitude,
            ),
            (
                "its figures look swapped, with a wrong or dropped minus sign",
                -longitude,
                latitude,
            ),
        ];
        // The typo must explain nearly all of the distance.
        let near = NEAR.0.min(self.distance(place.position).0 / 4.0);
        let is_near = |north, east| {
            Position::new(north, east).is_some_and(|position| self.distance(position).0 <= near)
        };
        let (typo, north, east) = typos
            .into_iter()
            .find(|(_, north, east)| is_near(*north, *east))?;
        Some(format!(
            "{}: {typo}; did you mean [{north}, {east}]?",
            self.separation(place)
        ))
    }
}
