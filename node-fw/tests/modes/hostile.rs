//! Frames that pass every check, and hold anything.

use crc::{CRC_16_T10_DIF, Crc};
use proptest::collection::vec;
use proptest::prelude::*;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Shape, Signal};

use crate::{beacon, events, node, superframe};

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

proptest! {
    #[test]
    fn no_frame_panics_a_node_or_stops_its_clock(
        address in 0..2u32, levels in 0..20u32, rounds in prop_oneof![Just(8), Just(u32::MAX)],
        script in vec((prop_oneof![0..3000i64, 0..1_500_000i64], frames()), 0..60),
    ) {
        let tree = superframe::config(address, |tree| (tree.levels, tree.rounds) = (levels, rounds));
        for mut node in [tree, beacon::config(address, Some(Shape::Sigmoid))].map(node) {
            let mut now = NodeTime(0);
            for (pause, frame) in &script {
                let end = now.offset(*pause);
                while let Some(due) = node.poll_timeout().filter(|due| *due <= end) {
                    now = now.max(due);
                    node.handle_timeout(now);
                    while node.poll_transmit(now).is_some() {
                        node.handle_transmit_done(now, true);
                    }
                    prop_assert!(node.poll_timeout().is_none_or(|next| next > now));
                    events(&mut node);
                }
                now = end;
                node.handle_frame(now, frame, Signal::default());
            }
        }
    }
}
