//! The network planner, against a checker that knows only the rules, and against the thesis's
//! set-up.

use std::collections::{HashMap, HashSet};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use tidelab_models::net::edf::{Bottleneck, Cell, Table};
use tidelab_models::net::epochs::Forecast;
use tidelab_models::net::trial::Trial;
use tidelab_models::net::{
    Designation, Flow, Gateways, Graph, Planner, Room, Routing, clusters, demand, routes,
};
use tidelab_models::tsch::{Control, Hopping};

/// Walks each packet through the cells, without a look at the routes.
fn check(
    links: &[(usize, usize)],
    flows: &[Flow],
    gateways: &[usize],
    table: &Table,
    room: &Room,
) -> Result<(), String> {
    let (mut taken, mut packets) = (HashSet::new(), HashMap::new());
    for cell @ &Cell {
        slot,
        channel_offset,
        tx,
        rx,
        flow,
        ..
    } in &table.cells
    {
        let claims = [
            ("channel", channel_offset as usize),
            ("node", tx),
            ("node", rx),
        ];
        let is_free = claims.into_iter().all(|claim| taken.insert((slot, claim)));
        let is_there = slot < table.slotframe
            && channel_offset < room.channels
            && room.reserved.is_none_or(|it| !slot.is_multiple_of(it));
        if !(is_free && is_there && (links.contains(&(tx, rx)) || links.contains(&(rx, tx)))) {
            return Err(format!("{cell:?} cannot be used"));
        }
        packets
            .entry((flow, slot / flows[flow].period))
            .or_insert(Vec::new())
            .push((slot, tx, rx));
    }
    for (place, flow) in flows.iter().enumerate() {
        for release in 0..table.slotframe.div_ceil(flow.period) {
            let (mut cells, mut here) = (
                packets.remove(&(place, release)).unwrap_or_default(),
                flow.source,
            );
            cells.sort();
            for tries in cells.chunks(1 + room.retries as usize) {
                let goes_on = tries.len() > room.retries as usize
                    && tries.iter().all(|it| (it.1, it.2) == (here, tries[0].2));
                here = goes_on
                    .then_some(tries[0].2)
                    .ok_or(format!("{flow:?} is not at {tries:?}"))?;
            }
            if !gateways.contains(&here)
                || gateways.contains(&flow.source)
                || !table.slotframe.is_multiple_of(flow.period)
            {
                return Err(format!("release {release} of {flow:?} ends at {here}"));
            }
        }
    }
    Ok(())
}

fn planner(gateways: &[usize], room: Room) -> Planner {
    Planner {
        gateways: Gateways::Named(gateways.into()),
        room,
        ..Planner::new(&Graph::default(), 0)
    }
}

fn flows(flows: &[(usize, u32)]) -> Vec<Flow> {
    flows
        .iter()
        .map(|&(source, period)| Flow { source, period })
        .collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]
    #[test]
    fn no_schedule_has_a_conflict_or_misses_a_deadline(
        links in vec((0..12usize, 0..12usize), 5..45),
        sources in vec((0..9usize, select(&[3, 4, 6, 8, 12, 16, 32, 64][..])), 0..9),
        (designation, routing) in (select(&Designation::NAMES[..]), select(&Routing::NAMES[..])),
        (count, channels, retries, reserved) in (1..4usize, 1..5u32, 0..2u32, select(&[None, Some(4), Some(16)][..])),
    ) {
        let (graph, flows) = (Graph::new(12, links.clone()), flows(&sources));
        let reserved = reserved.filter(|_| flows.iter().all(|flow| flow.period.is_power_of_two()));
        let room = Room { channels, retries, reserved };
        let planner = Planner { designation: designation.1, routing: routing.1, room, ..Planner::new(&graph, count) };
        let design = planner.design(&graph, &flows);
        prop_assert_eq!(HashSet::<_>::from_iter(design.gateways.clone()).len(), count);
        if let Ok(table) = &design.outcome {
            prop_assert_eq!(check(&links, &flows, &design.gateways, table, &room), Ok(()));
        }
        let mut service = planner.serve(&graph, &flows);
        let kept = Vec::from_iter((0..flows.len()).filter(|flow| service.dropped.iter().all(|it| it.flow != *flow)));
        service.table.cells.iter_mut().for_each(|cell| cell.flow = kept.binary_search(&cell.flow).unwrap());
        let kept = Vec::from_iter(kept.into_iter().map(|flow| flows[flow]));
        prop_assert_eq!(check(&links, &kept, &service.gateways, &service.table, &room), Ok(()));
    }
}

#[test]
fn the_checker_finds_each_kind_of_fault() {
    let (links, flows, room) = (
        [(0, 1), (1, 2), (2, 3)],
        flows(&[(0, 4), (3, 8)]),
        Room::default(),
    );
    let table = planner(&[2], room)
        .design(&Graph::new(4, links), &flows)
        .outcome
        .unwrap();
    let faults: [fn(&mut Vec<Cell>); 5] = [
        |cells| cells[1].channel_offset = 0,
        |cells| cells[1].slot = 1,
        |cells| cells[0].rx = 2,
        |cells| cells[2].slot = 7,
        |cells| cells.truncate(4),
    ];
    assert_eq!(check(&links, &flows, &[2], &table, &room), Ok(()));
    for fault in faults {
        let mut table = table.clone();
        fault(&mut table.cells);
        assert!(
            check(&links, &flows, &[2], &table, &room).is_err(),
            "{table:?}"
        );
    }
}

#[test]
fn the_joint_search_reaches_its_targets_in_99_percent_of_1000_topologies() {
    let trials: Vec<Trial> = (0..1000)
        .map(|seed| Trial::new(75, 0.1, seed).unwrap())
        .collect();
    for (gateways, count) in [(1, 24), (2, 52), (3, 70), (5, 70)] {
        let passes = |trial: &&Trial| {
            let (flows, links) = (trial.flows(count, &[]), Vec::from_iter(trial.graph.links()));
            let design = Planner::new(&trial.graph, gateways).design(&trial.graph, &flows);
            design
                .outcome
                .map(|table| {
                    check(&links, &flows, &design.gateways, &table, &Room::default()).unwrap()
                })
                .is_ok()
        };
        let passed = trials.iter().filter(passes).count();
        assert!(
            passed >= 990,
            "{count} flows to {gateways} gateways: {passed}"
        );
    }
}

#[test]
fn a_failure_names_the_flow_and_what_is_in_its_way() {
    let fail = |links: &[(usize, usize)], gateways: &[usize], own: &[(usize, u32)], channels| {
        let room = Room {
            channels,
            ..Room::default()
        };
        let failure = planner(gateways, room)
            .design(&Graph::new(5, links.iter().copied()), &flows(own))
            .outcome
            .unwrap_err();
        (failure.flow, failure.bottleneck)
    };
    let fork = [(0, 2), (1, 2), (2, 3)];
    // The relay needs two slots for each packet: 2/4 + 2/2.
    assert_eq!(
        fail(&fork, &[3], &[(0, 4), (1, 2)], 16).1,
        Bottleneck::Node(2, 1.5)
    );
    assert_eq!(
        fail(&fork, &[3], &[(0, 8), (4, 8)], 16),
        (1, Bottleneck::NoRoute)
    );
    assert_eq!(
        fail(&fork, &[3], &[(0, 8), (1, 1)], 16),
        (1, Bottleneck::Length(2))
    );
    assert_eq!(
        fail(&[(0, 1), (2, 3)], &[1, 3], &[(0, 1), (2, 4)], 1).1,
        Bottleneck::Channels
    );
}

/// Equations 2.10 and 2.11, by hand.
#[test]
fn the_demand_counts_three_nodes_of_a_stretch_and_not_the_gateway() {
    let routes = [vec![0, 1, 2, 3, 4, 5, 9], vec![6, 1, 2, 3, 4, 7, 5, 9]];
    assert_eq!(demand::overlap(&routes[0], &routes[1]), 3 + 1);
    // In 64 slots: (2 × 6 + 1 × 7) / 16 for the channels, and twice 4 × 2 for conflicts.
    assert_eq!(
        demand::ratio(&flows(&[(0, 32), (6, 64)]), &routes, 16),
        (19.0 / 16.0 + 16.0) / 64.0
    );
}

#[test]
fn minimal_overlap_takes_the_way_round_and_chooses_the_node_between_the_sources() {
    let (graph, flows) = (
        Graph::new(6, [(0, 2), (1, 2), (2, 5), (1, 3), (3, 4), (4, 5)]),
        flows(&[(0, 16), (1, 16)]),
    );
    assert_eq!(
        routes::by_hops(&graph, &flows, &[5]),
        [vec![0, 2, 5], vec![1, 2, 5]]
    );
    assert_eq!(
        routes::by_overlap(&graph, &flows, &[5]),
        [vec![0, 2, 5], vec![1, 3, 4, 5]]
    );
    let choose = |designation| {
        Planner {
            designation,
            ..Planner::new(&graph, 1)
        }
        .design(&graph, &flows)
        .gateways
    };
    assert_eq!(
        [
            Designation::MinimalOverlap,
            Designation::Best,
            Designation::Worst
        ]
        .map(choose),
        [[2], [2], [3]]
    );
}

#[test]
fn three_cliques_in_a_ring_are_three_clusters() {
    let cliques = (0..15)
        .flat_map(|one| (0..one).map(move |other| (one, other)))
        .filter(|(one, other)| one % 3 == other % 3);
    let graph = Graph::new(15, cliques.chain([(0, 4), (1, 5), (2, 3)]));
    for seed in 0..20 {
        let mut found = clusters(&graph, 3, seed);
        found.sort();
        assert_eq!(
            found,
            [0, 1, 2].map(|first| Vec::from_iter((first..15).step_by(3)))
        );
    }
}

#[test]
fn epochs_leave_a_link_before_it_fades_and_a_single_plan_takes_the_longer_lived() {
    // With two ticks of slack at each end. The way over 1 is down in ticks 10 to 19, and that over
    // 2 in 30 to 34.
    let link = |ends, down: std::ops::Range<i32>| {
        (
            ends,
            Vec::from_iter((-2..42).map(|it| if down.contains(&it) { -5.0 } else { 9.0 })),
        )
    };
    let links = vec![
        link((0, 1), 0..0),
        link((0, 2), 0..0),
        link((1, 3), 10..20),
        link((2, 3), 30..35),
    ];
    let (forecast, flows) = (
        Forecast {
            nodes: 4,
            links,
            ticks: 40,
            slack: 2,
            margin: 3.0,
        },
        flows(&[(0, 16)]),
    );
    let planner = planner(&[3], Room::default());
    let epochs = forecast
        .epochs(&planner, &flows)
        .into_iter()
        .map(|it| (it.start, it.service.routes[0][1], it.is_tight));
    assert_eq!(Vec::from_iter(epochs), [(0, 2, false), (28, 1, false)]);
    assert_eq!(forecast.single(&planner, &flows).routes, [[0, 2, 3]]);
}

#[test]
fn every_cell_visits_every_channel_and_no_two_meet() {
    for mask in [0xFFFF, 0x7FFF, 0b1000_0100_0001_0001, 0b11, 0b1] {
        let hopping = Hopping {
            lowest_khz: 2_405_000,
            spacing_khz: 5000,
            mask,
        };
        let (offsets, all) = (
            0..mask.count_ones() as u8,
            HashSet::<_>::from_iter(hopping.frequencies_hz()),
        );
        for slot in 0..128 {
            assert_eq!(
                HashSet::from_iter(
                    offsets
                        .clone()
                        .map(|offset| hopping.frequency_hz(slot, offset))
                ),
                all
            );
            for (offset, slotframe) in offsets
                .clone()
                .flat_map(|offset| [(offset, 16), (offset, 128)])
            {
                assert_eq!(
                    HashSet::from_iter(
                        (0..17).map(|round| hopping.frequency_hz(slot + round * slotframe, offset))
                    ),
                    all
                );
            }
        }
    }
    let channel = |slot| {
        (Hopping {
            lowest_khz: 2_405_000,
            spacing_khz: 5000,
            mask: 0xFFFF,
        }
        .frequency_hz(slot, 0)
            / 5_000_000)
            - 470
    };
    assert!((0..16).map(channel).eq([
        16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21
    ]));
}

#[test]
fn each_node_has_a_beacon_and_an_update_in_each_cycle() {
    let control = Control {
        nodes: 3,
        spacings: [1, 4],
        formed: 32,
    };
    let slots = std::iter::successors(Some(control.next(24)), |last| {
        Some(control.next(last.slot + 1))
    });
    let beacons = slots
        .take(13)
        .filter(|it| it.is_beacon)
        .map(|it| (it.slot, it.owner));
    assert!(beacons.eq([
        (24, 0),
        (26, 1),
        (28, 2),
        (32, 0),
        (40, 1),
        (48, 2),
        (64, 0)
    ]));
}
