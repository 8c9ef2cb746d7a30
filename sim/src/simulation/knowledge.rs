//! The free global knowledge that routing papers assume: the true state of all nodes and links,
//! once a second.

use tidelab_node::routing::{Atlas, Edge, Place, Vertex};
use tidelab_proto::host::link::RoutingProtocol;
use tidelab_proto::link::Mode;

use super::Simulation;

/// The state of each node and its links, by address. A dead node has none.
#[derive(Debug, Default)]
pub(super) struct Knowledge(Vec<Option<(Vertex, Vec<Edge>)>>);

impl Atlas for Knowledge {
    fn vertex(&self, node: u8) -> Option<Vertex> {
        Some(self.0.get(usize::from(node))?.as_ref()?.0)
    }

    fn edges(&self, node: u8, each: &mut dyn FnMut(Edge)) {
        if let Some(Some((_, edges))) = self.0.get(usize::from(node)) {
            for edge in edges {
                each(*edge);
            }
        }
    }
}

impl Simulation {
    /// Gives the whole topology to the protocols that work from link state, at no cost in airtime.
    pub fn with_global_knowledge(self) -> Self {
        Self {
            knowledge: Some(Knowledge::default()),
            next_upkeep: Some(self.now),
            ..self
        }
    }

    pub(super) fn update_knowledge(&mut self) {
        if self.knowledge.is_none() {
            return;
        }
        self.crew.steer(self.now, &mut self.air);
        let stations = 0..self.stations.len();
        self.knowledge = Some(Knowledge(
            stations.map(|index| self.true_state(index)).collect(),
        ));
    }

    /// Returns the state of a station and of its links, if it runs a protocol that uses link state.
    fn true_state(&mut self, index: usize) -> Option<(Vertex, Vec<Edge>)> {
        let station = &self.stations[index];
        let routing = station.node.routing()?;
        let Some(Mode::Routing(settings)) = &station.node.config()?.mode else {
            return None;
        };
        if !RoutingProtocol::try_from(settings.protocol.0).is_ok_and(uses_link_state) {
            return None;
        }
        let here = self
            .air
            .position(index)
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
        let links = self.air.links(self.now, index);
        Some((vertex, links.into_iter().map(edge).collect()))
    }
}

/// Whether a protocol computes its routes from the state of the whole network. The match has no
/// wildcard, so that a new protocol does not compile until it is listed here.
fn uses_link_state(protocol: RoutingProtocol) -> bool {
    match protocol {
        RoutingProtocol::MultiCriteria
        | RoutingProtocol::HopCount
        | RoutingProtocol::MaxMinEnergy
        | RoutingProtocol::LeachC => true,
        RoutingProtocol::Aodv
        | RoutingProtocol::Dsr
        | RoutingProtocol::Dsdv
        | RoutingProtocol::Beeadhoc => false,
    }
}
