//! Nodes, tracks and links on a plane, in metres east and north of the first known place.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::helm::Helm;
use super::{LinkRow, NodeRow};
use crate::dashboard::history::History;
use crate::recording::Outcome;

/// Of a track, and of a link's packets.
const MOST_DRAWN: usize = 4000;

pub type Place = (f64, f64);

#[derive(Default)]
pub struct Map {
    /// For each node, if it is known.
    pub places: Vec<Option<Place>>,
    pub tracks: Vec<Place>,
    /// Where the moving end was when the chosen link lost a packet.
    pub lost: Vec<Place>,
    pub route: Vec<Place>,
    pub next: Option<Place>,
    /// The corners of all that the whole recording covers.
    pub bounds: [Place; 2],
    /// No node has a position, so they stand in a ring.
    pub is_ring: bool,
}

pub fn of(history: &History, selected: Option<&LinkRow>, helm: Option<&Helm>, now: UtcTime) -> Map {
    let (predictor, nodes) = (&history.predictor, 0..history.nodes.len());
    let settled = history
        .stages
        .iter()
        .rev()
        .find(|stage| stage.step.is_some() && stage.start <= now)
        .map(|stage| stage.start);
    let locate = |node| match predictor.moves(node) {
        true => predictor
            .whereabouts
            .last(node, now)
            .map(|(_, position)| position),
        false => predictor.position(node, predictor.at(settled)),
    };
    let tracks = |until: UtcTime| {
        let fixes = nodes
            .clone()
            .flat_map(|node| predictor.whereabouts.of(node))
            .map(|track| track.until(until));
        let fixes = fixes.flat_map(|fixes| {
            fixes
                .iter()
                .step_by(fixes.len() / MOST_DRAWN + 1)
                .map(|(_, position)| *position)
        });
        let logged = selected.into_iter().flat_map(|row| {
            let points = history.links.all[&row.ends].until(until);
            points
                .clone()
                .step_by(points.len() / MOST_DRAWN + 1)
                .filter_map(|(_, point)| point.logged)
        });
        fixes.chain(logged).collect::<Vec<Position>>()
    };
    let (positions, whole): (Vec<_>, _) = (
        nodes.clone().map(locate).collect(),
        tracks(UtcTime(i64::MAX)),
    );
    let route = helm.map_or(&[][..], |helm| &helm.waypoints);
    let all = || positions.iter().flatten().chain(&whole).chain(route);
    let Some(origin) = all().next().copied() else {
        return Map::default();
    };
    let flat = |position: &Position| position.offset_from(origin);
    let lost = selected.into_iter().flat_map(|row| {
        let lost = history.links.all[&row.ends]
            .until(now)
            .rev()
            .map(|(_, point)| point)
            .filter(|point| point.outcome == Outcome::Lost);
        let at = |node, time| predictor.whereabouts.at(node, time);
        lost.take(MOST_DRAWN).filter_map(move |point| {
            point
                .logged
                .or(at(row.ends.0, point.time))
                .or(at(row.ends.1, point.time))
        })
    });
    Map {
        places: positions
            .iter()
            .map(|position| position.as_ref().map(flat))
            .collect(),
        tracks: tracks(now).iter().map(flat).collect(),
        lost: lost.map(|position| flat(&position)).collect(),
        route: route.iter().map(flat).collect(),
        next: helm.and_then(|helm| helm.next.as_ref().map(flat)),
        bounds: corners(all().map(flat)),
        is_ring: false,
    }
}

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
    /// For the network, which shows every node.
    pub fn or_ring(self, nodes: &[NodeRow]) -> Self {
        if self.places.len() == nodes.len() && !self.places.contains(&None) {
            return Self {
                bounds: corners(self.places.iter().flatten().copied()),
                ..self
            };
        }
        let place = |node: usize| {
            Some((std::f64::consts::TAU * node as f64 / nodes.len() as f64).sin_cos())
                .map(|(y, x)| (-100.0 * x, 100.0 * y))
        };
        Self {
            places: (0..nodes.len()).map(place).collect(),
            bounds: [(-100.0, -100.0), (100.0, 100.0)],
            is_ring: true,
            ..Self::default()
        }
    }
}
