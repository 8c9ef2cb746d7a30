//! The free global knowledge that routing papers assume: the true state of all nodes and links,
//! once a second.

use tidelab_node::routing::{Atlas, Edge, Place, Vertex};
use tidelab_proto::link::{Mode, RoutingProtocol};

use super::Simulation;

/// By address. A dead node has none.
#[derive(Debug, Default)]
pub(super) struct Knowledge(Vec<Option<(Vertex, Vec<Edge>)>>);

impl Atlas for Knowledge {
    fn vertex(&self, node: u8) -> Option<Vertex> {
        Some(self.0.get(usize::from(node))?.as_ref()?.0)
    }

    fn edges(&self, node: u8, each: &mut dyn FnMut(Edge)) {
        self.0
            .get(usize::from(node))
            .into_iter()
            .flatten()
            .flat_map(|(_, edges)| edges)
            .for_each(|edge| each(*edge));
    }
}

impl Simulation {
    /// The protocols that work from link state get it for nothing.
    pub fn with_global_knowledge(self) -> Self {
        Self {
            knowledge: Some(Knowledge::default()),
            next_upkeep: Some(self.now),
            ..self
        }
    }

    pub(super) fn survey(&mut self) {
        if self.knowledge.is_none() {
            return;
        }
        self.crew.steer(self.now, &mut self.air);
        let known = |place: usize| {
            let station = &self.stations[place];
            let (routing, Some(Mode::Routing(settings))) =
                (station.node.routing()?, &station.node.config()?.mode)
            else {
                return None;
            };
            if settings.protocol.0 >= RoutingProtocol::Aodv.0 {
                return None;
            }
            let here = self
                .air
                .position(place)
                .map(|here| Place::new(here.latitude, here.longitude, settings.east_scale));
            let edge = |(other, quality): (usize, f64)| {
                let to = self.stations[other].address as u8;
                Edge {
                    to,
                    quality: quality as f32,
                    congestion: routing.strain(to).1,
                }
            };
            let vertex = Vertex {
                energy: station.battery.charge().unwrap_or(1.0),
                load: routing.strain(0).0,
                place: here,
            };
            Some((
                vertex,
                self.air
                    .links(self.now, place)
                    .into_iter()
                    .map(edge)
                    .collect(),
            ))
        };
        self.knowledge = Some(Knowledge((0..self.stations.len()).map(known).collect()));
    }
}
