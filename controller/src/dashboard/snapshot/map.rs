//! Nodes, tracks and links on a plane, in metres east and north of the first known place.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::guidance::Guidance;
use super::{LinkRow, NodeRow};
use crate::dashboard::history::History;
use crate::recording::Outcome;

/// The most points that are drawn of one track, or of one link's packets.
const MOST_DRAWN: usize = 4000;

/// Metres east and north of the map's origin.
pub type Place = (f64, f64);

/// What the map view and the network view draw on the plane.
#[derive(Default)]
pub struct Map {
    /// Each node's place, if it is known.
    pub places: Vec<Option<Place>>,
    pub tracks: Vec<Place>,
    /// Where the moving end was when the chosen link lost a packet.
    pub lost: Vec<Place>,
    pub route: Vec<Place>,
    pub next: Option<Place>,
    /// The corners of all that the whole recording covers.
    pub bounds: [Place; 2],
    /// Whether the nodes are laid out in a ring, because some have no position.
    pub is_ring: bool,
}

/// Returns the map at `now`, with the losses of the `selected` link and the route of `guidance`.
pub fn of(
    history: &History,
    selected: Option<&LinkRow>,
    guidance: Option<&Guidance>,
    now: UtcTime,
) -> Map {
    let positions = positions(history, now);
    let whole = tracks(history, selected, UtcTime(i64::MAX));
    let route = guidance.map_or(&[][..], |guidance| &guidance.waypoints);
    let all = || positions.iter().flatten().chain(&whole).chain(route);
    let Some(origin) = all().next().copied() else {
        return Map::default();
    };
    let flat = |position: &Position| position.offset_from(origin);
    let lost = selected.map_or_else(Vec::new, |row| losses(history, row.ends, now));
    Map {
        places: positions
            .iter()
            .map(|position| position.as_ref().map(flat))
            .collect(),
        tracks: tracks(history, selected, now).iter().map(flat).collect(),
        lost: lost.iter().map(flat).collect(),
        route: route.iter().map(flat).collect(),
        next: guidance.and_then(|guidance| guidance.next.as_ref().map(flat)),
        bounds: corners(all().map(flat)),
        is_ring: false,
    }
}

/// Returns each node's last fix if it moves, and otherwise its position in the latest step.
fn positions(history: &History, now: UtcTime) -> Vec<Option<Position>> {
    let predictor = &history.predictor;
    let step_start = history
        .stages
        .iter()
        .rev()
        .find(|stage| stage.step.is_some() && stage.start <= now)
        .map(|stage| stage.start);
    let locate = |node| {
        if predictor.moves(node) {
            let (_, position) = predictor.whereabouts.last(node, now)?;
            Some(position)
        } else {
            predictor.position(node, predictor.at(step_start))
        }
    };
    (0..history.nodes.len()).map(locate).collect()
}

/// Returns an even selection of all nodes' fixes, and of the selected link's logged positions.
fn tracks(history: &History, selected: Option<&LinkRow>, until: UtcTime) -> Vec<Position> {
    let mut positions = Vec::new();
    for track in (0..history.nodes.len()).flat_map(|node| history.predictor.whereabouts.of(node)) {
        let fixes = track.until(until);
        let drawn = fixes.iter().step_by(fixes.len() / MOST_DRAWN + 1);
        positions.extend(drawn.map(|(_, position)| *position));
    }
    if let Some(row) = selected {
        let points = history.links.all[&row.ends].until(until);
        let stride = points.len() / MOST_DRAWN + 1;
        positions.extend(points.step_by(stride).filter_map(|(_, point)| point.logged));
    }
    positions
}

/// Returns where a link's moving end was at each of its latest lost packets.
fn losses(history: &History, ends: (usize, usize), now: UtcTime) -> Vec<Position> {
    let at = |node, time| history.predictor.whereabouts.at(node, time);
    history.links.all[&ends]
        .until(now)
        .rev()
        .map(|(_, point)| point)
        .filter(|point| point.outcome == Outcome::Lost)
        .take(MOST_DRAWN)
        .filter_map(|point| {
            point
                .logged
                .or(at(ends.0, point.time))
                .or(at(ends.1, point.time))
        })
        .collect()
}

/// Returns the south-west and the north-east corner of the box around some places.
fn corners(places: impl Iterator<Item = Place>) -> [Place; 2] {
    let widened = |[low, high]: [Place; 2], [(x, y), _]: [Place; 2]| {
        [(low.0.min(x), low.1.min(y)), (high.0.max(x), high.1.max(y))]
    };
    places
        .map(|place| [place; 2])
        .reduce(widened)
        .unwrap_or_default()
}

impl Map {
    /// Returns the places of two nodes, if both are known.
    pub fn places_of(&self, (one, other): (usize, usize)) -> Option<[Place; 2]> {
        Some([(*self.places.get(one)?)?, (*self.places.get(other)?)?])
    }

    /// Fits the map to the nodes alone, or lays them out in a ring if any has no position.
    pub fn or_ring(self, nodes: &[NodeRow]) -> Self {
        if self.places.len() == nodes.len() && !self.places.contains(&None) {
            return Self {
                bounds: corners(self.places.iter().flatten().copied()),
                ..self
            };
        }
        let place = |node: usize| {
            let angle = std::f64::consts::TAU * node as f64 / nodes.len() as f64;
            let (y, x) = angle.sin_cos();
            Some((-100.0 * x, 100.0 * y))
        };
        Self {
            places: (0..nodes.len()).map(place).collect(),
            bounds: [(-100.0, -100.0), (100.0, 100.0)],
            is_ring: true,
            ..Self::default()
        }
    }
}
