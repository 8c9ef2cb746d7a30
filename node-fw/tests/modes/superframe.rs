//! `superframe`, against the times of IEEE 802.15.4 at 2.4 GHz: 16 µs a symbol, and 32 µs a byte.

use std::collections::BTreeSet;

use tidelab_models::time::NodeTime;
use tidelab_node::frame::{Bytes, Frame};
use tidelab_node::{Node, settings};
use tidelab_proto::link::{
    Config, Ieee802154, Lora, Mode, Modulation, Packet, PacketKind, Radio, Signal, Superframe,
    Tree, What,
};

use crate::events;

/// 960 symbols times 2⁶, and times 2³.
const INTERVAL: i64 = 983_040;
const ACTIVE: i64 = 122_880;
const BACKOFF: i64 = 320;
/// The nodes are configured this long before the first round, which begins at 0.
const LEAD: i64 = 50_000;

/// Node 0 coordinates.
pub fn config(address: u32, change: impl Fn(&mut Superframe)) -> Config {
    let mut superframe = Superframe {
        beacon_order: 6,
        superframe_order: 3,
        levels: 3,
        routes: true,
        rounds: 1000,
        lead_us: LEAD,
        size: 20,
        ..Superframe::default()
    };
    change(&mut superframe);
    let radio = Radio {
        frequency_hz: 2_405_000_000,
        power_dbm: 0.0,
        modulation: Some(Modulation::Ieee802154(Ieee802154 {})),
    };
    Config {
        tag: 7,
        address,
        radio: Some(radio),
        mode: Some(Mode::Superframe(superframe)),
        ..Config::default()
    }
}

fn early(config: Config) -> Node {
    let mut node = Node::default();
    node.configure(NodeTime(-LEAD), config).unwrap();
    node
}

/// Nodes on one clock, with no collisions. One that sleeps at either end of a frame misses it.
struct Network {
    nodes: Vec<Node>,
    links: Vec<[usize; 2]>,
    now: i64,
    is_jammed: bool,
    assessments: usize,
    /// With its end, its sender, and those who listened at its start.
    on_air: Vec<(i64, usize, Bytes, Vec<usize>)>,
    events: Vec<(i64, usize, What)>,
}

impl Network {
    fn new(links: &[[usize; 2]], change: impl Fn(&mut Superframe)) -> Self {
        let last = *links.as_flattened().iter().max().unwrap() as u32;
        let nodes = (0..=last)
            .map(|address| early(config(address, &change)))
            .collect();
        let (on_air, events) = Default::default();
        Self {
            nodes,
            links: links.into(),
            now: -LEAD,
            is_jammed: false,
            assessments: 0,
            on_air,
            events,
        }
    }

    /// Up to just before this round.
    fn run_to(&mut self, round: i64) {
        let next = |network: &Self| {
            let timers = network
                .nodes
                .iter()
                .filter_map(|node| Some(node.poll_timeout()?.0));
            timers
                .chain(network.on_air.iter().map(|(end, ..)| *end))
                .min()
        };
        while let Some(next) = next(self).filter(|next| *next < round * INTERVAL - 5000) {
            self.now = self.now.max(next);
            let now = NodeTime(self.now);
            for (_, sender, bytes, listeners) in
                self.on_air.extract_if(.., |(end, ..)| *end <= now.0)
            {
                self.nodes[sender].handle_transmit_done(now, true);
                for listener in listeners {
                    if !self.nodes[listener].is_asleep() {
                        self.nodes[listener].handle_frame(now, &bytes, Signal::default());
                    }
                }
            }
            (0..self.nodes.len()).for_each(|place| self.serve(now, place));
        }
    }

    fn serve(&mut self, now: NodeTime, place: usize) {
        self.nodes[place].handle_timeout_sensing(now, || {
            self.assessments += 1;
            self.is_jammed
        });
        if let Some(bytes) = self.nodes[place].poll_transmit(now) {
            let peers = self
                .links
                .iter()
                .filter(|link| link.contains(&place))
                .map(|[one, other]| one + other - place);
            let listeners = peers
                .filter(|peer| !self.nodes[*peer].is_asleep())
                .collect();
            // Preamble, start, length and FCS are eight bytes more.
            self.on_air.push((
                now.0 + 32 * (bytes.len() as i64 + 8),
                place,
                bytes,
                listeners,
            ));
        }
        self.events.extend(
            events(&mut self.nodes[place])
                .into_iter()
                .map(|what| (now.0, place, what)),
        );
    }

    fn of<T>(&self, node: usize, pick: impl Fn(i64, &What) -> Option<T>) -> Vec<T> {
        self.events
            .iter()
            .filter(|event| event.1 == node)
            .filter_map(|(time, _, what)| pick(*time, what))
            .collect()
    }

    fn sent(&self, node: usize, kind: PacketKind) -> Vec<(i64, Packet)> {
        self.of(node, |time, what| match what {
            What::Sent(packet) if packet.kind == kind => Some((time, *packet)),
            _ => None,
        })
    }

    fn place(&self, node: usize) -> (i64, Tree) {
        let tree = |time, what: &What| {
            if let What::Tree(tree) = what {
                Some((time, *tree))
            } else {
                None
            }
        };
        self.of(node, tree).pop().unwrap_or_default()
    }
}

#[test]
fn a_child_sends_on_a_backoff_boundary_after_two_assessments_and_sleeps_the_rest() {
    let mut star = Network::new(&[[0, 1]], |star| star.levels = 2);
    star.run_to(200);
    assert!(
        star.sent(0, PacketKind::Superframe)
            .iter()
            .map(|(time, _)| *time)
            .eq((0..200).map(|n| n * INTERVAL))
    );
    assert_eq!(
        (
            star.sent(1, PacketKind::Association).len(),
            star.assessments
        ),
        (1, 400)
    );
    let data = star.sent(1, PacketKind::Data);
    assert!(
        data.iter()
            .map(|(time, packet)| (time / INTERVAL, packet.seq))
            .eq((1..200).map(|n| (n, n as u32)))
    );
    // A plain beacon and its space are 60 symbols, or three periods. Then come 0 to 7, and the two
    // assessments.
    let offsets: BTreeSet<i64> = data[1..].iter().map(|(time, _)| time % INTERVAL).collect();
    assert_eq!(offsets, (5..=12).map(|period| period * BACKOFF).collect());
    let [coordinator, child] = [0, 1].map(|node| star.place(node).1.awake);
    assert!(
        (0.125..0.127).contains(&coordinator) && (0.003..0.007).contains(&child),
        "{coordinator}, {child}"
    );
}

#[test]
fn a_busy_channel_is_given_up_after_five_tries() {
    let mut star = Network::new(&[[0, 1]], |_| ());
    star.run_to(5);
    (star.is_jammed, star.assessments, star.events) = (true, 0, Vec::new());
    star.run_to(15);
    let unsent = star.of(1, |_, what| matches!(what, What::Unsent(_)).then_some(()));
    assert_eq!(
        (
            star.assessments,
            unsent.len(),
            star.sent(1, PacketKind::Data).len()
        ),
        (50, 10, 0)
    );
}

#[test]
fn sync_outlasts_three_lost_beacons_and_after_four_the_node_finds_another_parent() {
    let links = [[0, 1], [0, 2], [1, 2]];
    let mut tree = Network::new(&links, |_| ());
    for (from, to) in [(10, 13), (20, 40)] {
        tree.links = links.into();
        tree.run_to(from);
        tree.links.remove(1);
        tree.run_to(to);
    }
    let losses = tree.of(2, |time, what| {
        matches!(what, What::Tree(tree) if tree.level.is_none()).then_some(time)
    });
    assert_eq!(
        losses
            .iter()
            .map(|time| time / INTERVAL)
            .collect::<Vec<_>>(),
        [23]
    );
    let rounds: Vec<u32> = tree
        .sent(2, PacketKind::Data)
        .iter()
        .map(|(_, packet)| packet.seq)
        .collect();
    assert_eq!(rounds[8..10], [9, 13]);
    assert_eq!(
        (tree.place(2).1.parent, tree.place(2).1.level),
        (Some(1), Some(2))
    );
}

#[test]
fn a_line_becomes_a_tree_as_deep_as_it_may_with_a_part_for_each_router() {
    let mut line = Network::new(&[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]], |tree| {
        tree.levels = 5
    });
    line.run_to(40);
    let places = [1, 2, 3, 4, 5]
        .map(|node| line.place(node).1)
        .map(|tree| (tree.parent, tree.part));
    assert_eq!(
        places,
        [
            (Some(0), Some(1)),
            (Some(1), Some(2)),
            (Some(2), Some(3)),
            (Some(3), None),
            (None, None)
        ]
    );
    for router in 1..4 {
        let beacons = line.sent(router, PacketKind::Superframe);
        assert!(
            beacons.len() > 10
                && beacons
                    .iter()
                    .all(|(time, _)| time % INTERVAL == router as i64 * ACTIVE)
        );
        let data = line.sent(router + 1, PacketKind::Data);
        assert!(
            data.iter()
                .all(|(time, _)| time % INTERVAL / ACTIVE == router as i64)
        );
    }
    assert_eq!(
        [1, 2, 3, 4].map(|node| line.sent(node, PacketKind::Data).pop().unwrap().1.size),
        [80, 60, 40, 20]
    );
}

#[test]
fn a_router_reports_what_its_frame_has_no_room_for_unless_it_aggregates() {
    for (aggregate, size, overflows) in [(false, 100, 10), (true, 50, 0)] {
        let mut tree = Network::new(&[[0, 1], [1, 2], [1, 3]], |tree| {
            (tree.size, tree.aggregate) = (50, aggregate)
        });
        tree.run_to(20);
        tree.events.clear();
        tree.run_to(30);
        assert!(
            tree.sent(1, PacketKind::Data)
                .iter()
                .map(|(_, packet)| packet.size)
                .eq([size; 10])
        );
        assert_eq!(
            tree.of(1, |_, what| matches!(what, What::Overflow(_)).then_some(()))
                .len(),
            overflows
        );
    }
}

#[test]
fn routers_share_no_part_when_there_are_too_few_or_the_coordinator_restarts() {
    let orders = |tree: &mut Superframe| tree.superframe_order = 4;
    let mut tree = Network::new(&[[0, 1], [0, 2], [0, 3], [0, 4], [0, 5]], orders);
    for round in [20, 40, 60] {
        tree.run_to(round);
        let mut parts: Vec<u32> = (1..=5).filter_map(|node| tree.place(node).1.part).collect();
        parts.sort();
        assert_eq!(parts, [1, 2, 3]);
        let again = Config {
            elapsed_us: tree.now + LEAD,
            rejoin: true,
            ..config(0, orders)
        };
        tree.nodes[0].configure(NodeTime(tree.now), again).unwrap();
        tree.events.clear();
    }
}

#[test]
fn on_lora_the_times_scale_with_the_symbol() {
    let lora = Lora {
        bandwidth_hz: 125_000,
        spreading_factor: 7,
        coding_rate: 5,
        preamble: 8,
    };
    let radio = Radio {
        frequency_hz: 868_100_000,
        power_dbm: 14.0,
        modulation: Some(Modulation::Lora(lora)),
    };
    assert!(settings::from_link(&radio).is_some());
    let orders =
        |star: &mut Superframe| (star.beacon_order, star.superframe_order, star.rounds) = (2, 0, 3);
    let (mut coordinator, mut times) = (
        early(Config {
            radio: Some(radio),
            ..config(0, orders)
        }),
        Vec::new(),
    );
    while let Some(now) = coordinator.poll_timeout() {
        coordinator.handle_timeout(now);
        times.extend(
            coordinator
                .poll_transmit(now)
                .map(|bytes| (now.0, Frame::parse(&bytes, 7).unwrap().packet.seq)),
        );
        coordinator.handle_transmit_done(now, true);
    }
    // A symbol is 2⁷ / 125 kHz, or 1,024 µs.
    assert_eq!(times, [(0, 0), (3_932_160, 1), (7_864_320, 2)]);
}
