//! Nodes joined by hand on virtual time.

mod air;
mod beacon;
mod hostile;
mod ping;
mod routing;
mod superframe;
mod tdma;
mod tsch;

use tidelab_models::time::NodeTime;
use tidelab_node::Node;
use tidelab_proto::link::{Config, What};

const SECOND: i64 = 1_000_000;

fn node(config: Config) -> Node {
    let mut node = Node::default();
    node.configure(NodeTime(0), config).unwrap();
    node
}

fn events(node: &mut Node) -> Vec<What> {
    std::iter::from_fn(|| node.poll_event()?.what).collect()
}
