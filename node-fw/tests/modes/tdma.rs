//! `tdma`, against the thesis's account of RA-TDMA.

use tidelab_proto::link::{Config, Mode, Modulation, Radio, Tdma, Turn, What, Wifi};

use crate::SECOND;
use crate::air::Air;

const ROUND: i64 = 120_000;

pub fn config(address: u32, tag: u32) -> Config {
    let tdma = Tdma {
        round_us: ROUND,
        bound: 0.25,
        forget: 5,
        nodes: 8,
        first_seq: 0,
        rounds: 1_000_000,
        size: 100,
    };
    let radio = Radio {
        frequency_hz: 2_412_000_000,
        power_dbm: 0.0,
        modulation: Some(Modulation::Wifi(Wifi {})),
    };
    Config {
        tag,
        address,
        radio: Some(radio),
        mode: Some(Mode::Tdma(tdma)),
        ..Config::default()
    }
}

fn team(links: &[[usize; 2]], tag: u32) -> Air {
    let mut air = Air::new(
        links,
        (0..=*links.as_flattened().iter().max().unwrap() as u32)
            .map(|address| config(address, tag)),
    );
    air.run_to(20 * SECOND);
    air
}

fn turn(air: &Air, node: usize) -> Turn {
    air.events
        .iter()
        .rev()
        .filter(|it| it.1 == node)
        .find_map(|it| {
            if let What::Turn(it) = it.2 {
                Some(it)
            } else {
                None
            }
        })
        .unwrap()
}

/// When the rounds of these nodes began, by their last frames, from the first one's.
fn phases(air: &Air, members: &[usize]) -> Vec<i64> {
    let start = |(node, slot): (&usize, i64)| {
        air.flights
            .iter()
            .rfind(|it| it.sender == *node)
            .unwrap()
            .start
            - slot * ROUND / members.len() as i64
    };
    members
        .iter()
        .zip(0..)
        .map(start)
        .map(|start| start.rem_euclid(ROUND))
        .collect()
}

#[track_caller]
fn assert_in_step(air: &Air, members: &[usize], within: i64) {
    let phases = phases(air, members);
    let apart = |phase: &i64| ((phase - phases[0] + ROUND / 2).rem_euclid(ROUND) - ROUND / 2).abs();
    assert!(
        phases.iter().all(|phase| apart(phase) <= within),
        "{phases:?}"
    );
    let all: u32 = members.iter().map(|node| 1 << node).sum();
    assert!(
        members
            .iter()
            .zip(0..)
            .all(|(node, slot)| (turn(air, *node).team, turn(air, *node).slot) == (all, slot))
    );
}

#[test]
fn lines_and_rings_fall_into_step_from_any_start_and_stay_so_against_drift() {
    let ring = [[0, 3], [3, 1], [1, 5], [5, 2], [2, 4], [4, 0]];
    for tag in 0..40 {
        let air = team(&ring[..5 + tag as usize % 2], tag);
        assert_in_step(&air, &[0, 1, 2, 3, 4, 5], 2);
        assert_eq!(turn(&air, 1).heard, 1 << 3 | 1 << 5);
    }
    let mut air = Air::new(&ring, (0..6).map(|address| config(address, 1)));
    air.stations
        .iter_mut()
        .zip([40, -40, 40, -40, 40, 0])
        .for_each(|(station, ppm)| station.ppm = ppm);
    air.run_to(600 * SECOND);
    assert_in_step(&air, &[0, 1, 2, 3, 4, 5], 100);
}

#[test]
fn a_delay_puts_the_round_off_by_itself_or_by_the_bound_and_costs_no_frame() {
    // The bound is a quarter of a slot of 30 ms. The last case is that of the thesis's figure 2.2.
    for (delays, shift) in [
        ([0, 3000, 0, 0], 3000),
        ([0, 12_000, 0, 0], 7500),
        ([0, 0, 20_000, 0], 7500),
        ([0, 2000, 0, 5000], 5000),
    ] {
        let mut air = team(&[[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]], 7);
        let before = phases(&air, &[0, 1, 2, 3])[0];
        let first = air.flights.iter().rfind(|it| it.sender == 0).unwrap().start;
        air.run_to(first + ROUND + 10_000);
        air.stations
            .iter_mut()
            .zip(delays)
            .for_each(|(station, delay)| station.delay = delay);
        air.events.clear();
        air.run_to(22 * SECOND);
        assert_in_step(&air, &[0, 1, 2, 3], 0);
        assert_eq!(
            (phases(&air, &[0, 1, 2, 3])[0] - before).rem_euclid(ROUND),
            shift
        );
        let count =
            |pick: fn(&What) -> bool| air.events.iter().filter(|event| pick(&event.2)).count();
        assert!(
            count(|it| matches!(it, What::Received(_)))
                .abs_diff(3 * count(|it| matches!(it, What::Sent(_))))
                <= 3
        );
    }
}

#[test]
fn the_round_is_shared_anew_as_nodes_leave_and_join() {
    for tag in 0..20 {
        let mut air = team(&[[0, 1], [1, 2], [2, 3], [0, 2]], tag);
        air.links = vec![[1, 2], [2, 3]];
        air.run_to(25 * SECOND);
        assert_in_step(&air, &[1, 2, 3], 2);
        assert_in_step(&air, &[0], 0);
        air.links.push([0, 3]);
        air.run_to(35 * SECOND);
        assert_in_step(&air, &[0, 1, 2, 3], 2);
    }
}
