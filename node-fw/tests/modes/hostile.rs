//! Frames that pass every check, and hold anything.

use crc::{CRC_16_T10_DIF, Crc};
use proptest::collection::vec;
use proptest::prelude::*;
use tidelab_models::time::NodeTime;
use tidelab_node::Node;
use tidelab_node::tsch::frame::{Beacon, Content, Frame};
use tidelab_node::tsch::schedule::loads;
use tidelab_proto::link::{Config, Forager, Mode, Ping, RoutingProtocol, Shape, Signal};

use crate::{beacon, events, node, routing, superframe, tdma, tsch};

/// Mostly small, so that it names a known node, level or round.
fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![8 => 0..4u8, 1 => Just(255), 1 => any::<u8>()]
}

prop_compose! {
    fn frames()(
        kind in 0xD1..=0xD8u8, ends in [byte(), byte()], seq in prop_oneof![4 => 0..9u32, 1 => any::<u32>()],
        body in prop_oneof![vec(byte(), 3..30), vec(byte(), 230..300)],
    ) -> Vec<u8> {
        let mut bytes = [&[kind, 7, 0, ends[0], 0, ends[1], 0][..], &seq.to_le_bytes(), &body].concat();
        if ends[1] == 255 || kind == 0xD5 {
            bytes[5..7].fill(255);
        }
        bytes.extend(Crc::<u16>::new(&CRC_16_T10_DIF).checksum(&bytes).to_le_bytes());
        bytes
    }
}

/// The makings of a TSCH frame: its kind, its source, and its contents.
fn slotted() -> impl Strategy<Value = (u8, u8, [u8; 3], Vec<u8>)> {
    (0..4u8, byte(), [byte(), byte(), byte()], vec(byte(), 0..70))
}

prop_compose! {
    /// Mostly with a sound header, so that it gets as far as its protocol.
    fn message()(
        first: u8, fixed in [byte(), byte(), byte()], fields in vec(prop_oneof![byte(), Just(255)], 13),
        route in prop_oneof![4 => vec(0..4u8, 0..5), 1 => vec(0..4u8, 9..18)], at in byte(), tail in vec(byte(), 0..40),
    ) -> Vec<u8> {
        let length = [(3, 4), (4, 1), (5, 4), (6, 4)].map(|(bit, size)| size * usize::from(first >> bit & 1)).iter().sum();
        let route = if first >> 7 == 1 { [&[route.len() as u8, at][..], &route].concat() } else { Vec::new() };
        [&[first][..], &fixed, &fields[..length], &route, &tail].concat()
    }
}

/// Up to this time, and then it hears the frame.
fn run(
    node: &mut Node,
    now: &mut NodeTime,
    end: NodeTime,
    frame: &[u8],
) -> Result<(), TestCaseError> {
    while let Some(due) = node.poll_timeout().filter(|due| *due <= end) {
        *now = due.max(*now);
        node.handle_timeout(*now);
        node.poll_tune(*now);
        while node.poll_transmit(*now).is_some() {
            node.handle_transmit_done(*now, true);
        }
        prop_assert!(node.poll_timeout().is_none_or(|next| next > *now));
        events(node);
    }
    *now = end.max(*now);
    node.handle_frame(*now, frame, Signal::default());
    Ok(())
}

proptest! {
    #[test]
    fn no_frame_panics_a_node_or_stops_its_clock(
        address in 0..2u32, levels in 0..20u32, rounds in prop_oneof![Just(8), Just(u32::MAX)],
        script in vec((prop_oneof![0..3000i64, 0..1_500_000i64], frames()), 0..60),
    ) {
        let tree = superframe::config(address, |tree| (tree.levels, tree.rounds) = (levels, rounds));
        for mut node in [tree, beacon::config(address, Some(Shape::Sigmoid)), tdma::config(address, 7)].map(node) {
            let mut now = NodeTime(0);
            for (pause, frame) in &script {
                let end = now.offset(*pause);
                run(&mut node, &mut now, end, frame)?;
            }
        }
    }

    #[test]
    fn nor_does_any_routing_message(
        protocol in 0..8, forager in 0..5, nodes in prop_oneof![Just(4), Just(200)],
        script in vec((prop_oneof![0..3000i64, 0..1_500_000i64], 0xD7..=0xD9u8, 1..4u8, any::<bool>(), message()), 0..150),
    ) {
        let mut node = node(routing::config(0, nodes, RoutingProtocol(protocol), |settings| {
            (settings.forager, settings.adapts, settings.from_ms) = (Forager(forager), true, 0);
            settings.flows.extend([routing::flow(Some(2), 300, false), routing::flow(Some(3), 700, true)]);
        }));
        let mut now = NodeTime(0);
        for ((pause, kind, source, is_for_all, message), id) in script.into_iter().zip(0u8..) {
            let to = if is_for_all { 255 } else { 0 };
            let mut frame = [&[kind, 7, 0, source, 0, to, to, 0, 2, 0, 0, id, 0][..], &message].concat();
            frame.extend(Crc::<u16>::new(&CRC_16_T10_DIF).checksum(&frame).to_le_bytes());
            let end = now.offset(pause);
            run(&mut node, &mut now, end, &frame)?;
        }
    }

    #[test]
    fn nor_does_any_tsch_frame_invitation_or_schedule(
        address in 0..3u32, damage in vec((0..30usize, byte()), 0..4), script in vec((1..9u32, slotted()), 0..80),
    ) {
        let config = tsch::config(address, |_| ());
        let guest = Config { mode: Some(Mode::Ping(Ping::default())), follows: true, ..config.clone() };
        let (mut node, mut now, mut slot) = (node(if address == 2 { guest } else { config }), NodeTime(0), 0);
        let mut schedule = tsch::one_flow(0, 4, &[2, 1, 0], 1);
        damage.into_iter().for_each(|(place, byte)| schedule.get_mut(place).into_iter().for_each(|it| *it = byte));
        loads(1, &schedule).for_each(|load| _ = node.handle_load(now, &load));
        for (slots, (kind, source, [one, other, third], body)) in script {
            slot += slots;
            let (versions, heard_root) = ([one, other].map(u16::from), u32::from(third).wrapping_sub(1));
            let content = match kind {
                0 => Content::Beacon(Beacon { slot, hops: one, cycle: 0, is_default_timing: true, heard_root, versions, invitation: &body }),
                1 => Content::Data { flow: one, route: &body[..body.len() % 4], reading: 0 },
                2 => Content::Ack(i16::from(one) - i16::from(other)),
                _ => Content::Update { version: one.into(), length: body.len() as u16, index: other, chunk: &body },
            };
            let destination = if kind % 3 == 0 { 0xFFFF } else { address };
            let bytes = Frame { source: source.into(), destination, seq: 500 + slot, content }.emit(7);
            run(&mut node, &mut now, NodeTime(i64::from(slot) * 10_000 + 2120 + 32 * (8 + bytes.len() as i64)), &bytes)?;
        }
    }
}
