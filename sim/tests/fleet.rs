//! Generated fleets.

use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_sim::fleet::{Fleet, Movement};

const CENTRE: Position = Position {
    latitude: 60.0,
    longitude: 179.999,
};

/// East and north of the centre, each second for an hour.
fn track(movement: Movement, seed: u64, member: u64) -> Vec<(f64, f64)> {
    let fleet = Fleet {
        centre: CENTRE,
        area: [400.0, 100.0],
        movement,
        speeds: [1.0, 2.0],
    };
    let course = fleet.course(seed, member, UtcTime(0)..UtcTime(3_600_000_000));
    (0..3600)
        .map(|second| {
            course
                .at(UtcTime(second * 1_000_000))
                .unwrap()
                .offset_from(CENTRE)
        })
        .collect()
}

fn speeds(track: &[(f64, f64)]) -> Vec<f64> {
    track
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).hypot(pair[1].1 - pair[0].1))
        .collect()
}

/// Each quarter of the width should have 100 of the 400, with a standard deviation of 8.7.
#[test]
fn a_fleet_is_spread_evenly_and_drift_keeps_it_so() {
    for movement in [Movement::Still, Movement::Drift(Some(90.0))] {
        let mut quarters = [0; 4];
        (0..400).for_each(|member| {
            quarters[((track(movement, 1, member)[3599].0 + 200.0) / 100.0) as usize] += 1
        });
        assert!(
            quarters.iter().all(|count| (74..=126).contains(count)),
            "{quarters:?}"
        );
    }
    assert_eq!(track(Movement::Still, 1, 5), track(Movement::Still, 1, 5));
    assert_ne!(track(Movement::Still, 1, 5), track(Movement::Still, 2, 5));
}

#[test]
fn members_keep_to_their_area_speeds_heading_and_pauses() {
    for member in 0..20 {
        let [drift, eastward, waypoints] = [
            Movement::Drift(None),
            Movement::Drift(Some(90.0)),
            Movement::RandomWaypoint(Duration::from_secs(30)),
        ]
        .map(|movement| track(movement, 1, member));
        for track in [&drift, &eastward, &waypoints] {
            assert!(
                track
                    .iter()
                    .all(|(east, north)| east.abs() < 200.1 && north.abs() < 50.1)
            );
            assert!((0.99..2.01).contains(&speeds(track).into_iter().fold(0.0, f64::max)));
        }
        assert!(
            eastward
                .iter()
                .all(|(_, north)| (north - eastward[0].1).abs() < 0.01)
        );
        let speeds = speeds(&waypoints);
        let rests: Vec<usize> = speeds
            .split(|speed| *speed > 1e-6)
            .map(<[_]>::len)
            .filter(|rest| *rest > 0)
            .collect();
        assert!(
            rests.len() > 10 && rests[..10].iter().all(|rest| *rest == 29),
            "{rests:?}"
        );
    }
}
