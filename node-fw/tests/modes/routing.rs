//! The routing protocols on graphs that change. These radios sense no carrier.

use std::collections::{HashMap, HashSet};

use proptest::collection::vec;
use proptest::prelude::*;
use tidelab_models::time::NodeTime;
use tidelab_node::Node;
use tidelab_node::routing::message::{Kind, Message};
use tidelab_node::routing::{Battery, Place};
use tidelab_proto::link::{
    Config, Forager, Ieee802154, Load, Mode, Modulation, Radio, Routing, RoutingProtocol as Name,
    Traffic, What,
};

use crate::SECOND;
use crate::air::{Air, Flight};

const ALL: [Name; 8] = [
    Name::MultiCriteria,
    Name::HopCount,
    Name::MaxMinEnergy,
    Name::LeachC,
    Name::Aodv,
    Name::Dsr,
    Name::Dsdv,
    Name::Beeadhoc,
];
/// From 0 to 3, by way of 1 or of 2.
const DIAMOND: [[usize; 2]; 4] = [[0, 1], [0, 2], [1, 3], [2, 3]];

pub fn flow(target: Option<u32>, every_ms: u32, asks: bool) -> Traffic {
    Traffic {
        target,
        every_ms,
        size: 20,
        asks,
    }
}

pub fn config(address: u32, nodes: u32, protocol: Name, change: impl Fn(&mut Routing)) -> Config {
    let mut settings = Routing {
        protocol,
        nodes,
        first_seq: 500,
        rounds: 1_000_000,
        tick_us: 768,
        room: 125,
        frame_us: 7216,
        ack_delay_us: 192,
        ack_wait_us: 2960,
        slot_us: 320,
        jitter_ms: 15,
        hop_ms: 40,
        life_ms: if protocol == Name::Beeadhoc {
            10_000
        } else {
            3000
        },
        advert_ms: 10_000,
        rest_ms: 1000,
        patience_ms: 5000,
        cache_ms: 10_000,
        from_ms: 10_000,
        to_ms: 700_000,
        weights: [0.3, 0.2, 0.2, 0.2, 0.1, 0.0].into(),
        load_step: 0.05,
        heads: 0.05,
        caches_scouts: true,
        swarm: 8,
        ..Routing::default()
    };
    change(&mut settings);
    let radio = Radio {
        frequency_hz: 2_405_000_000,
        power_dbm: 0.0,
        modulation: Some(Modulation::Ieee802154(Ieee802154 {})),
    };
    Config {
        tag: 7,
        address,
        radio: Some(radio),
        mode: Some(Mode::Routing(settings)),
        ..Config::default()
    }
}

/// With one flow, of a packet a second from the first node to the last.
fn network(links: &[[usize; 2]], protocol: Name, change: impl Fn(u32, &mut Routing)) -> Air {
    let last = *links.as_flattened().iter().max().unwrap() as u32;
    let own = |address| {
        config(address, last + 1, protocol, |settings| {
            settings
                .flows
                .extend((address == 0).then_some(flow(Some(last), 1000, false)));
            change(address, settings);
        })
    };
    Air::new(links, (0..=last).map(own))
}

fn line(nodes: usize) -> Vec<[usize; 2]> {
    (1..nodes).map(|node| [node - 1, node]).collect()
}

/// With the id that all its tries share. `None` for an acknowledgement.
fn message(flight: &Flight) -> Option<(u16, Message)> {
    let (id, rest) = flight.bytes[11..flight.bytes.len() - 2].split_first_chunk()?;
    Some((
        u16::from_le_bytes(*id),
        Message::parse(rest, 200)
            .filter(|_| flight.bytes[0] != 0xD8)?
            .0,
    ))
}

/// Each once, however many tries it took.
fn sent(air: &Air, from: i64, is_such: impl Fn(Kind) -> bool) -> Vec<(usize, Message)> {
    let (flights, mut known) = (
        air.flights
            .iter()
            .filter(|flight| flight.start >= from * SECOND),
        HashSet::new(),
    );
    let messages = flights.filter_map(|flight| Some((flight.sender, message(flight)?)));
    messages
        .filter(|(sender, (id, it))| {
            is_such(it.kind) && known.insert((*sender, *id, it.source, it.number))
        })
        .map(|(sender, (_, it))| (sender, it))
        .collect()
}

/// Of the packets that were offered in these seconds. None may arrive twice.
fn delivery(air: &Air, from: i64, to: i64) -> f64 {
    let (mut offered, mut arrived) = (Vec::new(), HashSet::new());
    for (time, node, what) in &air.events {
        match what {
            What::Offer(it) if (from * SECOND..to * SECOND).contains(time) => {
                offered.push((*node as u32, it.seq, it.destination))
            }
            What::Receipt(it) => assert!(
                arrived.insert((it.source, it.seq, *node as u32)),
                "{it:?} came twice"
            ),
            _ => {}
        }
    }
    offered
        .iter()
        .filter(|packet| arrived.contains(packet))
        .count() as f64
        / offered.len() as f64
}

fn relays(air: &Air, from: i64) -> HashSet<usize> {
    sent(air, from, Kind::is_data)
        .into_iter()
        .map(|(sender, _)| sender)
        .filter(|sender| *sender != 0)
        .collect()
}

#[test]
fn traffic_recovers_on_a_grid_when_a_relay_in_use_dies() {
    let grid: Vec<[usize; 2]> = (0..16)
        .flat_map(|node| [[node, node + 1], [node, node + 4]])
        .filter(|[one, other]| *other < 16 && (other - one == 4 || other % 4 != 0))
        .collect();
    for protocol in ALL {
        let mut air = network(&grid, protocol, |_, _| ());
        air.run_to(60 * SECOND);
        let (victim, _) = sent(&air, 58, Kind::is_data)
            .into_iter()
            .rfind(|(_, packet)| packet.hops == 2)
            .unwrap();
        air.links.retain(|link| !link.contains(&victim));
        air.run_to(125 * SECOND);
        let ratios = [(20, 59), (60, 85), (85, 120)].map(|(from, to)| delivery(&air, from, to));
        println!("{protocol:?}: {ratios:.2?} before, in the next 25 s, and after");
        assert!(
            ratios[0] >= 0.95 && ratios[2] >= 0.95 && !relays(&air, 85).contains(&victim),
            "{protocol:?}: {ratios:?}"
        );
    }
}

#[test]
fn with_every_acknowledgement_lost_a_frame_goes_four_times_and_arrives_once() {
    let mut air = network(&line(2), Name::Dsdv, |_, settings| settings.to_ms = 11_000);
    air.loses = Some(|flight| flight.bytes[0] == 0xD8);
    air.run_to(20 * SECOND);
    let mut tries = HashMap::new();
    air.flights
        .iter()
        .filter_map(message)
        .filter(|(_, it)| it.kind.is_data())
        .for_each(|(id, _)| *tries.entry(id).or_insert(0) += 1);
    // Its source finds it another route once.
    assert_eq!(
        (
            tries.into_values().collect::<Vec<_>>(),
            delivery(&air, 0, 20)
        ),
        (vec![4, 4], 1.0)
    );
}

/// RFC 3561, 6.4 and 10: each ring waits 2 × 40 ms × (TTL + 2), and then the whole network is asked
/// three times.
#[test]
fn aodv_widens_its_ring_by_the_rfcs_figures() {
    let mut air = Air::new(
        &[],
        [config(0, 50, Name::Aodv, |it| {
            (it.flows, it.patience_ms) = ([flow(Some(9), 100, false)].into(), 60_000)
        })],
    );
    air.run_to(30 * SECOND);
    let searches: Vec<_> = air
        .flights
        .iter()
        .map(|flight| (flight.start / 1000, message(flight).unwrap().1.ttl))
        .collect();
    assert_eq!(
        searches.iter().map(|(_, ttl)| *ttl).collect::<Vec<_>>(),
        [1, 3, 5, 7, 35, 35, 35]
    );
    let waits = searches.windows(2).map(|pair| pair[1].0 - pair[0].0);
    assert!(
        waits
            .zip([240, 400, 560, 720, 2800, 5600])
            .all(|(wait, rfcs)| (wait - rfcs).abs() < 20),
        "{searches:?}"
    );
}

#[test]
fn a_break_further_on_comes_back_to_the_source_as_an_error_in_aodv_and_dsr_and_never_in_beeadhoc() {
    for (protocol, tellers) in [
        (Name::Aodv, vec![2, 1]),
        (Name::Dsr, vec![2, 1]),
        (Name::Beeadhoc, vec![]),
    ] {
        let mut air = network(&line(4), protocol, |_, _| ());
        air.run_to(20 * SECOND);
        air.links.pop();
        air.run_to(22 * SECOND);
        let errors = sent(&air, 0, |kind| kind == Kind::Error);
        assert_eq!(
            errors.iter().map(|(sender, _)| *sender).collect::<Vec<_>>(),
            tellers,
            "{protocol:?}"
        );
    }
}

#[test]
fn swarms_bring_foragers_home_only_where_traffic_is_one_way() {
    let counts = |asks: bool, forager| {
        let mut air = network(&line(4), Name::Beeadhoc, |_, settings| {
            settings.forager = forager;
            settings
                .flows
                .iter_mut()
                .for_each(|flow| (flow.asks, flow.every_ms) = (asks, 500));
        });
        air.run_to(70 * SECOND);
        assert!(delivery(&air, 10, 65) > 0.97, "{forager:?}");
        [Kind::Swarm, Kind::Search].map(|kind| sent(&air, 20, |it| it == kind).len())
    };
    let ([swarms, scouts], both_ways) = (
        counts(false, Forager::Lifetime),
        counts(true, Forager::Lifetime),
    );
    // A hundred packets make a swarm for each eight, which takes three hops.
    assert!(
        (36..=39).contains(&swarms) && scouts == 0 && both_ways == [0, 0],
        "{swarms} {scouts} {both_ways:?}"
    );
    for forager in [
        Forager::Basic,
        Forager::Delay,
        Forager::Throughput,
        Forager::Energy,
    ] {
        assert!(
            counts(true, forager) == [0, 0] && counts(false, forager)[0] > 0,
            "{forager:?}"
        );
    }
}

#[test]
fn the_protocols_that_mind_energy_spare_a_weak_relay_and_hop_count_does_not() {
    for (protocol, relay) in [
        (Name::MultiCriteria, 2),
        (Name::MaxMinEnergy, 2),
        (Name::HopCount, 1),
    ] {
        let mut air = network(&DIAMOND, protocol, |_, _| ());
        air.stations[1].node.handle_battery(
            NodeTime(0),
            Battery {
                charge: Some(0.2),
                spent_j: None,
            },
        );
        air.run_to(60 * SECOND);
        assert_eq!(relays(&air, 25), [relay].into(), "{protocol:?}");
    }
}

#[test]
fn leach_c_goes_by_way_of_the_most_central_node_with_enough_energy() {
    // 2 is the way from 0 to 3, and the others are beside it.
    let (links, places) = (
        [[0, 2], [2, 3], [2, 1]],
        [(0.0, 0.0), (100.0, 20.0), (100.0, 0.0), (200.0, 0.0)],
    );
    let place = |(east, north): (f64, f64)| {
        Place::new(north / 111_195.0, (1000.0 + east) / 111_195.0, 1.0).0
    };
    for (charge, route) in [(1.0, &[0, 2, 3][..]), (0.5, &[0, 2, 1, 2, 3])] {
        let mut air = network(&links, Name::LeachC, |node, settings| {
            settings.place = Some(place(places[node as usize]))
        });
        air.stations[2].node.handle_battery(
            NodeTime(0),
            Battery {
                charge: Some(charge),
                spent_j: None,
            },
        );
        air.run_to(60 * SECOND);
        assert!(
            sent(&air, 45, Kind::is_data)
                .iter()
                .all(|(_, packet)| packet.route == route)
                && delivery(&air, 45, 59) == 1.0
        );
    }
}

#[test]
fn a_forecast_moves_the_route_off_a_link_that_is_about_to_fade() {
    let mut air = network(&DIAMOND, Name::MultiCriteria, |_, settings| {
        settings.weights[5] = 0.3
    });
    for (version, (weak, relay)) in (1..).zip([(1, 2), (2, 1)]) {
        let (load, now) = (
            Load {
                version,
                length: 3,
                index: 0,
                chunk: [weak, 3, 2].into(),
            },
            air.now,
        );
        assert!(air.stations[0].node.handle_load(NodeTime(now), &load));
        air.run_to(now + 40 * SECOND);
        assert_eq!(relays(&air, now / SECOND + 25), [relay].into());
    }
}

fn restart(air: &mut Air, node: usize) {
    let config = Config {
        elapsed_us: air.now,
        rejoin: true,
        ..air.stations[node].node.config().unwrap().clone()
    };
    air.stations[node].node = Node::default();
    // It forgets what it has received, so a second copy that is on its way just then does come
    // twice.
    air.events
        .retain(|(_, own, what)| *own != node || !matches!(what, What::Receipt(_)));
    air.stations[node]
        .node
        .configure(NodeTime(air.now), config)
        .unwrap();
}

/// A tree, so that it is connected, and some more links.
fn graph(nodes: usize) -> impl Strategy<Value = Vec<[usize; 2]>> {
    (
        vec(0..1000usize, nodes),
        vec([0..nodes, 0..nodes], 0..nodes),
    )
        .prop_map(move |(parents, more)| {
            let links = (1..nodes)
                .map(|node| [parents[node] % node, node])
                .chain(more.into_iter().filter(|[one, other]| one < other));
            links
                .collect::<std::collections::BTreeSet<_>>()
                .into_iter()
                .collect()
        })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 160, ..ProptestConfig::default() })]

    #[test]
    fn on_changing_graphs_no_loop_lasts_and_nothing_arrives_twice(
        protocol in 0..8usize, asks: bool, changes in vec((graph(9), 0..6 * SECOND, 0..20usize), 1..10),
    ) {
        let own = |address| config(address, 9, ALL[protocol], |it| it.flows.extend((address % 2 == 0).then_some(flow(None, 1100, asks))));
        let mut air = Air::new(&[], (0..9).map(own));
        air.loses = Some(|flight| flight.start < 60 * SECOND && flight.start % 7 == 0);
        for (links, pause, restarted) in changes {
            air.links = links;
            (restarted < 9).then(|| restart(&mut air, restarted));
            air.run_to(air.now + pause);
        }
        air.run_to(185 * SECOND);
        // A source that misses its acknowledgements sends a second copy, perhaps by another way.
        let (mut copies, mut passes) = (HashMap::new(), HashMap::new());
        for (sender, packet) in sent(&air, 110, Kind::is_data) {
            *copies.entry((packet.source, packet.number)).or_insert(0) += usize::from(sender == usize::from(packet.source) && packet.at == 0);
        }
        for (sender, packet) in sent(&air, 120, Kind::is_data) {
            passes.entry((sender, packet.source, packet.number)).or_insert_with(HashSet::new).insert(packet.hops);
        }
        // The way to a cluster's head and back may pass a node twice.
        let most = if ALL[protocol] == Name::LeachC { 2 } else { 1 };
        for ((relay, source, number), hops) in passes {
            let copies = copies[&(source, number)];
            prop_assert!(hops.len() <= most * copies.min(2 * most), "{relay} passed on {number} of {source} after {hops:?} hops");
        }
        prop_assert!(delivery(&air, 120, 180) > 0.8, "{}", delivery(&air, 120, 180));
        let mut numbers = HashSet::new();
        prop_assert!(air.flights.iter().all(|flight| numbers.insert((flight.sender, flight.bytes[7..11].to_vec()))));
        prop_assert!(air.stations.iter().all(|station| station.node.status(NodeTime(0)).dropped_events == 0));
    }
}

#[test]
fn far_more_traffic_than_fits_is_dropped_and_counted_and_the_network_goes_on() {
    for protocol in ALL {
        let mut air = network(&line(4), protocol, |node, settings| {
            settings.to_ms = 20_000;
            settings.flows = (0..8)
                .map(|other| flow(Some((node + 1 + other % 3) % 4), 20, true))
                .collect();
        });
        air.run_to(40 * SECOND);
        let (mut offered, mut arrived, mut dropped) = (0, 0, [0; 4]);
        for (_, node, what) in &air.events {
            match what {
                What::Offer(_) => offered += 1,
                What::Receipt(_) => arrived += 1,
                What::Vitals(vitals) => dropped[*node] = vitals.dropped,
                _ => {}
            }
        }
        // One whose acknowledgements were all lost is dropped and arrives too.
        let dropped: u32 = dropped.iter().sum();
        assert!(
            arrived > 100 && (offered..offered + 200).contains(&(arrived + dropped)),
            "{protocol:?}: {offered} {arrived} {dropped}"
        );
        assert!(delivery(&air, 0, 40) < 0.5);
    }
}
