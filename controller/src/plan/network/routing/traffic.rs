//! How much a node of a `routing` step may have to send.

use std::time::Duration;

use tidelab_node::frame::MIN_SIZE;
use tidelab_node::routing::MOST_OVERHEAD;

use super::Routing;
use super::timers::MOST_ADVERTS;
use crate::plan::network::mode::{Context, Traffic};

/// Returns what a node sends if every flow that may pass through it does so. Retries and searches
/// for a route are not counted.
pub(super) fn worst_case(routing: &Routing, context: &Context, node: usize) -> Traffic {
    let nodes = context.plan.nodes.len();
    let timers = routing.timers(context.plan, context.radio);
    let intervals = routing.flows.iter().map(|flow| flow.every);
    let period = intervals.fold(timers.advert, Duration::min) * 10;

    let adverts = if routing.is_proactive() {
        nodes.min(MOST_ADVERTS) as f64 * period.div_duration_f64(timers.advert)
    } else {
        0.0
    };
    let mut data_frames = 0.0;
    let mut acks = 0.0;
    for flow in &routing.flows {
        let is_source = flow.source == node;
        let is_target = flow.target == Some(node);
        let packets = period.div_duration_f64(flow.every);
        let sent = u8::from(!is_target) + u8::from(flow.asks && !is_source);
        let received = u8::from(!is_source) + u8::from(flow.asks && !is_target);
        data_frames += packets * f64::from(sent);
        acks += packets * f64::from(received);
    }

    // A route in a small network is shorter than the longest for which the overhead has room.
    let unused = 16usize.saturating_sub(nodes);
    let data_size = routing
        .flows
        .iter()
        .map(|flow| flow.size + MOST_OVERHEAD - unused)
        .fold(MIN_SIZE, usize::max);
    let frames = [
        (data_size.min(timers.room), data_frames),
        (MIN_SIZE, acks),
        (timers.room, adverts),
    ];
    let sizes = frames
        .into_iter()
        .flat_map(|(size, count)| vec![size; count.ceil() as usize])
        .collect();
    Traffic { period, sizes }
}
