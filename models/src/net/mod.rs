//! The planner of a time-slotted network: gateways, routes and a schedule for periodic flows.
//!
//! It follows chapters 2 and 6 to 8 of M. Gutiérrez Gaitán, *Real-Time Overwater Wireless Network
//! Design*. Each flow is first released in slot 0, and its deadline is its period.

pub mod centrality;
mod clusters;
pub mod demand;
mod designation;
pub mod edf;
pub mod epochs;
mod graph;
mod joint;
pub mod routes;
pub mod trial;

pub use self::clusters::clusters;
pub use self::designation::Designation;
use self::edf::{Failure, Table};
pub use self::graph::Graph;

/// The nodes from a flow's source to a gateway. It is empty if there is no route.
pub type Route = Vec<usize>;

/// A node's periodic packets to a gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow {
    pub source: usize,
    /// The time between packets in slots, which is also their deadline.
    pub period: u32,
}

/// What a schedule has to work with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Room {
    pub channels: u32,
    /// Spare cells for each hop.
    pub retries: u32,
    /// Each slot whose number is a multiple of this is not for flows.
    pub reserved: Option<u32>,
}

/// Which nodes are gateways.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Gateways {
    /// These nodes are the gateways.
    Named(Vec<usize>),
    /// The planner chooses so many gateways from these nodes. It never chooses a source.
    Chosen(usize, Vec<usize>),
}

/// How routes are chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Routing {
    /// Routes avoid busy nodes, and are tried again around any node that makes the schedule fail.
    #[default]
    LoadAware,
    /// Each flow takes the fewest hops.
    HopCount,
    /// Routes share as few nodes as possible.
    MinimalOverlap,
}

/// The settings by which gateways, routes and a schedule are chosen.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Planner {
    pub gateways: Gateways,
    pub designation: Designation,
    pub routing: Routing,
    pub room: Room,
    /// The seed for clustering and for random gateways.
    pub seed: u64,
}

/// Gateways and routes for all flows, with their schedule or the reason that there is none.
#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    pub gateways: Vec<usize>,
    pub routes: Vec<Route>,
    pub outcome: Result<Table, Failure>,
}

/// A schedule for as many flows as fit. The others have no route.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    pub gateways: Vec<usize>,
    pub routes: Vec<Route>,
    pub table: Table,
    pub dropped: Vec<Failure>,
}

impl Default for Room {
    fn default() -> Self {
        Self {
            channels: 16,
            retries: 0,
            reserved: None,
        }
    }
}

impl Room {
    /// The share of all slots that a flow takes for one hop.
    fn share(&self, flow: &Flow) -> f64 {
        f64::from(1 + self.retries) / f64::from(flow.period)
    }

    /// Returns the share of all slots that flows may use.
    fn capacity(&self) -> f64 {
        1.0 - self.reserved.map_or(0.0, |every| 1.0 / f64::from(every))
    }
}

impl Routing {
    /// Each way of routing, with its name in a plan.
    pub const NAMES: [(&'static str, Self); 3] = [
        ("load-aware", Self::LoadAware),
        ("hop-count", Self::HopCount),
        ("minimal-overlap", Self::MinimalOverlap),
    ];
}

impl Planner {
    /// Makes a planner that chooses so many gateways among all nodes, by the joint search, on 16
    /// channels.
    pub fn new(graph: &Graph, gateways: usize) -> Self {
        Self {
            gateways: Gateways::Chosen(gateways, graph.nodes().collect()),
            designation: Designation::default(),
            routing: Routing::default(),
            room: Room::default(),
            seed: 1,
        }
    }

    /// The first design that can be scheduled, or else the one that seemed best. The periods' least
    /// common multiple must be one that [`edf::hyperperiod`] takes.
    pub fn design(&self, graph: &Graph, flows: &[Flow]) -> Design {
        let sets = match &self.gateways {
            Gateways::Named(named) => vec![named.clone()],
            Gateways::Chosen(count, among) => {
                let is_free = |node: &usize| flows.iter().all(|flow| flow.source != *node);
                let free: Vec<usize> = among.iter().copied().filter(is_free).collect();
                self.designation
                    .choose(graph, flows, &free, (*count).min(free.len()), self)
            }
        };
        let mut designs = sets
            .into_iter()
            .map(|gateways| self.route(graph, flows, gateways));
        let first = designs
            .next()
            .unwrap_or_else(|| self.route(graph, flows, Vec::new()));
        if first.outcome.is_ok() || joint::is_overloaded(flows, first.gateways.len(), &self.room) {
            return first;
        }
        designs
            .find(|design| design.outcome.is_ok())
            .unwrap_or(first)
    }

    /// Schedules as many flows as fit, by dropping each flow that fails until the rest succeed.
    pub fn serve(&self, graph: &Graph, flows: &[Flow]) -> Service {
        let mut kept = Vec::from_iter(0..flows.len());
        let mut dropped = Vec::new();
        let mut planner = self.clone();
        loop {
            let design = planner.design(
                graph,
                &kept.iter().map(|flow| flows[*flow]).collect::<Vec<_>>(),
            );
            match design.outcome {
                Err(failure) => {
                    dropped.push(Failure {
                        flow: kept.remove(failure.flow),
                        ..failure
                    });
                    planner.gateways = Gateways::Named(design.gateways);
                }
                Ok(mut table) => {
                    let mut routes = vec![Route::new(); flows.len()];
                    for (flow, route) in kept.iter().zip(design.routes) {
                        routes[*flow] = route;
                    }
                    for cell in &mut table.cells {
                        cell.flow = kept[cell.flow];
                    }
                    return Service {
                        gateways: design.gateways,
                        routes,
                        table,
                        dropped,
                    };
                }
            }
        }
    }

    fn route(&self, graph: &Graph, flows: &[Flow], mut gateways: Vec<usize>) -> Design {
        gateways.sort_unstable();
        let routes = match self.routing {
            Routing::LoadAware => return joint::balance(graph, flows, gateways, &self.room),
            Routing::HopCount => routes::by_hops(graph, flows, &gateways),
            Routing::MinimalOverlap => routes::by_overlap(graph, flows, &gateways),
        };
        Design {
            outcome: edf::build(flows, &routes, &self.room),
            gateways,
            routes,
        }
    }
}
