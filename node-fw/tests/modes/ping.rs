//! `ping` and `listen`.

use tidelab_models::time::NodeTime;
use tidelab_node::{ConfigError, Node};
use tidelab_proto::link::{Config, Listen, Mode, Ping, Radio, Signal, What};

use crate::{SECOND, events, node};

const SIGNAL: Signal = Signal {
    rssi_dbm: Some(-101.0),
    snr_db: Some(-3.25),
};

fn config(address: u32, targets: &[u32]) -> Config {
    let ping = Ping {
        targets: targets.iter().copied().collect(),
        every_us: 2 * SECOND,
        rounds: 3,
        first_seq: 10,
        size: 24,
        lead_us: SECOND / 2,
        ..Ping::default()
    };
    Config {
        tag: 7,
        address,
        radio: Some(Radio::default()),
        mode: Some(Mode::Ping(ping)),
        ..Config::default()
    }
}

/// Runs a node to its last deadline: (milliseconds, destination, seq) of each request.
fn requests(node: &mut Node) -> Vec<(i64, u32, u32)> {
    let mut sent = Vec::new();
    while let Some(now) = node.poll_timeout() {
        node.handle_timeout(now);
        node.poll_transmit(now).unwrap();
        node.handle_transmit_done(now, true);
        let [What::Sent(packet)] = events(node)[..] else {
            panic!("one request for each deadline")
        };
        sent.push((now.0 / 1000, packet.destination, packet.seq));
    }
    sent
}

fn first_request() -> Vec<u8> {
    let mut sender = node(config(0, &[1]));
    sender.handle_timeout(NodeTime(SECOND));
    sender.poll_transmit(NodeTime(SECOND)).unwrap().to_vec()
}

#[test]
fn requests_are_spread_over_each_round() {
    let expected = [
        (500, 1, 10),
        (1500, 2, 10),
        (2500, 1, 11),
        (3500, 2, 11),
        (4500, 1, 12),
        (5500, 2, 12),
    ];
    assert_eq!(requests(&mut node(config(0, &[1, 2]))), expected);
}

#[test]
fn a_restarted_node_takes_up_the_schedule_without_repeating_a_number() {
    let mut rejoined = node(Config {
        elapsed_us: 3 * SECOND,
        rejoin: true,
        ..config(0, &[1])
    });
    assert_eq!(requests(&mut rejoined), [(1500, 1, 12)]);
}

#[test]
fn a_stalled_node_sends_one_request_and_no_burst() {
    let mut sender = node(config(0, &[1]));
    sender.handle_timeout(NodeTime(5 * SECOND));
    sender.poll_transmit(NodeTime(5 * SECOND)).unwrap();
    assert!(matches!(events(&mut sender)[..], [What::Sent(packet)] if packet.seq == 12));
    assert_eq!(sender.poll_timeout(), None);
}

#[test]
fn the_reply_carries_what_the_request_measured() {
    let now = NodeTime(SECOND);
    let mut responder = node(config(1, &[]));
    responder.handle_frame(now, &first_request(), SIGNAL);
    let reply = responder.poll_transmit(now).unwrap();
    assert_eq!(reply.len(), 24);

    let mut sender = node(config(0, &[]));
    sender.handle_frame(now, &reply, Signal::default());
    let [What::Received(reception)] = &events(&mut sender)[..] else {
        panic!("the reply is reported")
    };
    assert_eq!(
        (reception.packet.unwrap().seq, reception.echo),
        (10, Some(SIGNAL))
    );
    assert_eq!(sender.poll_transmit(now), None);
}

#[test]
fn listeners_and_bystanders_report_but_stay_silent() {
    for config in [
        Config {
            mode: Some(Mode::Listen(Listen::default())),
            ..config(1, &[])
        },
        config(2, &[]),
    ] {
        let mut node = node(config);
        node.handle_frame(NodeTime(0), &first_request(), SIGNAL);
        assert_eq!(node.poll_transmit(NodeTime(0)), None);
        assert!(matches!(events(&mut node)[..], [What::Received(_)]));
    }
}

#[test]
fn corrupt_and_foreign_frames_are_counted_apart_and_not_answered() {
    let mut damaged = first_request();
    damaged[8] ^= 1;
    let mut ours = node(config(1, &[]));
    ours.handle_frame(NodeTime(0), &damaged, SIGNAL);
    ours.handle_frame(NodeTime(0), b"someone else's weather report", SIGNAL);
    assert!(matches!(
        events(&mut ours)[..],
        [What::Corrupt(_), What::Foreign(_)]
    ));
    assert_eq!(ours.poll_transmit(NodeTime(0)), None);
}

#[test]
fn an_event_dropped_from_a_full_queue_leaves_a_hole_in_the_numbers() {
    let mut node = node(config(1, &[]));
    for _ in 0..40 {
        node.handle_frame(NodeTime(0), b"noise", SIGNAL);
    }
    assert_eq!(events(&mut node).len(), 32);
    node.handle_frame(NodeTime(0), b"noise", SIGNAL);
    assert_eq!(node.poll_event().unwrap().number, 40);
}

#[test]
fn a_refused_config_leaves_the_old_one_running() {
    let mut node = node(config(0, &[1]));
    let mut bad = config(0, &[1]);
    if let Some(Mode::Ping(ping)) = &mut bad.mode {
        ping.every_us = 0;
    }
    assert_eq!(node.configure(NodeTime(0), bad), Err(ConfigError::Interval));
    assert_eq!(requests(&mut node).len(), 3);
}
