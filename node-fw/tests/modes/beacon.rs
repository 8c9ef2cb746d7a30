//! `beacon`: the scheduler, what it is fed, and the times that come of it.

use tidelab_models::time::NodeTime;
use tidelab_node::Node;
use tidelab_node::frame::{BROADCAST, Frame};
use tidelab_proto::link::{
    Beacon, Config, Curve, Interval, Mode, Packet, PacketKind, Radio, Scheduler, Scores, Shape,
    Signal, What,
};

use crate::{SECOND, events, node};

/// From 1 to 5 s with a scheduler, and else 1 s.
pub fn config(address: u32, shape: Option<Shape>) -> Config {
    let scheduler = shape.map(|shape| Scheduler {
        shape,
        weights: Some(Scores {
            motion: 0.1,
            density: 0.2,
            contact: 0.3,
            congestion: 0.4,
        }),
        speed_m_s: 2.0,
        density: Some(Curve {
            midpoint: 4.0,
            alpha: 0.8,
        }),
        contact: Some(Curve {
            midpoint: 5.0,
            alpha: 0.5,
        }),
    });
    let beacon = Beacon {
        shortest_us: SECOND,
        longest_us: 5 * SECOND,
        scheduler,
        jitter: 0.25,
        forget_us: 30 * SECOND,
        first_seq: 0,
        rounds: 100_000,
        size: 20,
    };
    Config {
        tag: 7,
        address,
        radio: Some(Radio::default()),
        mode: Some(Mode::Beacon(beacon)),
        ..Config::default()
    }
}

fn hear(node: &mut Node, second: i64, source: u32, seq: u32) {
    let packet = Packet {
        kind: PacketKind::Beacon,
        source,
        destination: BROADCAST,
        seq,
        size: 20,
    };
    node.handle_frame(
        NodeTime(second * SECOND),
        &Frame {
            packet,
            echo: Signal::default(),
        }
        .emit(7),
        Signal::default(),
    );
    events(node);
}

fn beacon_at(node: &mut Node, now: NodeTime) -> Interval {
    events(node);
    node.handle_timeout(now);
    node.poll_transmit(now).unwrap();
    node.handle_transmit_done(now, true);
    let [What::Interval(chosen), What::Sent(packet)] = &events(node)[..] else {
        panic!("a beacon with its interval")
    };
    assert_eq!(chosen.seq, packet.seq);
    *chosen
}

fn scores_at(node: &mut Node, second: i64) -> Scores {
    beacon_at(node, NodeTime(second * SECOND)).scores.unwrap()
}

/// The time and the number of each.
fn beacons(node: &mut Node, count: usize) -> Vec<(i64, u32)> {
    let next = |_| {
        node.poll_timeout()
            .map(|now| (now.0, beacon_at(node, now).seq))
            .unwrap()
    };
    (0..count).map(next).collect()
}

/// The paper's formulas in Python, for 0.6 m/s, three neighbours, 2 s of silence and one beacon
/// lost in four.
#[test]
fn each_shape_gives_the_papers_interval() {
    for (shape, density, contact, seconds) in [
        (Shape::Sigmoid, 0.310026, 0.182426, 3.213069),
        (Shape::Tanh, 0.167982, 0.047426, 3.488704),
        (Shape::Linear, 0.75, 0.4, 2.6),
    ] {
        let mut node = node(config(0, Some(shape)));
        for (second, source, seq) in [
            (2, 1, 0),
            (3, 1, 1),
            (4, 1, 2),
            (5, 2, 9),
            (6, 3, 9),
            (8, 1, 4),
        ] {
            hear(&mut node, second, source, seq);
        }
        node.handle_speed(NodeTime(9 * SECOND), 0.6);
        let chosen = beacon_at(&mut node, NodeTime(10 * SECOND));
        let scores = chosen.scores.unwrap();
        let found = [
            scores.motion,
            scores.density,
            scores.contact,
            scores.congestion,
            chosen.interval_us as f32 / 1e6,
        ];
        let is_near = found
            .iter()
            .zip([0.3, density, contact, 0.25, seconds])
            .all(|(it, due)| (it - due).abs() < 1e-5);
        assert!(is_near && chosen.neighbours == 3, "{chosen:?}");
    }
}

#[test]
fn neighbours_and_speeds_are_forgotten() {
    let mut node = node(config(0, Some(Shape::Linear)));
    hear(&mut node, 1, 1, 0);
    hear(&mut node, 20, 2, 0);
    node.handle_speed(NodeTime(25 * SECOND), 9.0);
    let found = [30, 40, 51]
        .map(|second| scores_at(&mut node, second))
        .map(|scores| (scores.density, scores.motion));
    assert_eq!(found, [(0.5, 1.0), (0.25, 0.0), (0.0, 0.0)]);
}

#[test]
fn a_crowd_fills_the_table_and_no_more() {
    let mut node = node(config(0, None));
    (1..500).for_each(|source| hear(&mut node, 1, source, 0));
    assert_eq!(beacon_at(&mut node, NodeTime(2 * SECOND)).neighbours, 128);
}

#[test]
fn collisions_are_counted_once_and_neither_absence_nor_a_restart_is_one() {
    let mut node = node(config(0, Some(Shape::Linear)));
    // It restarts and skips numbers, and another comes back after it was forgotten.
    for (second, source, seq) in [(1, 2, 0), (31, 1, 0), (32, 1, 1), (33, 1, 500), (34, 2, 20)] {
        hear(&mut node, second, source, seq);
    }
    assert_eq!(scores_at(&mut node, 35).congestion, 0.0);
    node.handle_damaged(NodeTime(36 * SECOND));
    assert_eq!(scores_at(&mut node, 42).congestion, 0.5);
    // The gap is that same damaged beacon.
    hear(&mut node, 43, 1, 502);
    assert_eq!(scores_at(&mut node, 49).congestion, 1.0 / 3.0);
    assert_eq!(scores_at(&mut node, 120).congestion, 0.0);
}

#[test]
fn jitter_parts_the_nodes_and_keeps_the_mean() {
    let [ours, theirs] = [0, 1].map(|address| beacons(&mut node(config(address, None)), 10_001));
    let waits: Vec<i64> = ours.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    // The mean of so many has a standard deviation of 1.4 ms.
    assert!((waits.iter().sum::<i64>() / 10_000 - SECOND).abs() < 5000);
    let (least, most) = (waits.iter().min().unwrap(), waits.iter().max().unwrap());
    assert!(
        (750_000..751_000).contains(least) && (1_249_000..=1_250_000).contains(most),
        "{least} to {most}"
    );
    assert!(
        ours.iter()
            .zip(&theirs)
            .filter(|(one, other)| (one.0 - other.0).abs() < 1000)
            .count()
            < 20
    );
}

#[test]
fn a_restarted_node_uses_no_number_twice_and_a_stalled_one_sends_no_burst() {
    let (mut elapsed, mut highest) = (0, None);
    for _ in 0..50 {
        let sent = beacons(
            &mut node(Config {
                elapsed_us: elapsed,
                rejoin: elapsed > 0,
                ..config(0, None)
            }),
            3,
        );
        assert!(
            Some(sent[0].1) > highest && sent[0].0 < 2 * SECOND,
            "{sent:?} after {highest:?}"
        );
        (elapsed, highest) = (elapsed + sent[2].0, Some(sent[2].1));
    }
    let mut stalled = node(config(0, None));
    beacon_at(&mut stalled, NodeTime(60 * SECOND));
    assert!(stalled.poll_timeout() >= Some(NodeTime(60_750_000)));
}
