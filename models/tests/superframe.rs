//! The analytic model of 802.15.4, against cases that can be worked by hand.

use tidelab_models::radio::Modulation;
use tidelab_models::superframe::{Timing, Tree, contention};

fn timing(superframe_order: u32) -> Timing {
    Timing::new(Modulation::Ieee802154, 6, superframe_order)
}

/// The beacon takes 3 periods of 320 µs, the backoff 3.5 in the mean and the assessments 2. The
/// frame takes 896 µs.
#[test]
fn one_node_always_gets_through_and_two_collide_when_they_draw_alike() {
    let alone = contention(&timing(3), 1, 20, 16);
    assert!(
        (alone.success - 1.0).abs() < 1e-9 && (alone.delay.unwrap() - 0.003616).abs() < 1e-9,
        "{alone:?}"
    );
    assert!((contention(&timing(3), 2, 20, 16).success - 7.0 / 8.0).abs() < 1e-3);
}

/// After the beacon, 15.36 ms hold three frames of 4 ms at the most.
#[test]
fn no_more_arrive_than_the_active_part_holds() {
    let arrivals = |order| 10.0 * contention(&timing(order), 10, 117, 16).success;
    assert!(
        arrivals(0) < 3.0 && arrivals(3) > 3.0,
        "{} and {}",
        arrivals(0),
        arrivals(3)
    );
}

/// Two routers with a child each, and a part for only one. Three of the four readings take the
/// routers' 7 in 8.
#[test]
fn a_router_with_no_active_part_loses_its_children() {
    let tree = Tree {
        timing: timing(5),
        levels: [2, 2],
        routers: 2,
        bytes: 20,
        beacon_bytes: 16,
        aggregates: true,
    };
    let (expected, star) = (
        tree.expectation(),
        contention(&timing(5), 2, 20, 16).delay.unwrap(),
    );
    assert!(
        expected.active_part == 0.5 && (expected.success - 0.75 * 0.875).abs() < 1e-3,
        "{expected:?}"
    );
    assert!(
        (expected.bits_per_second - 3.0 * 0.875 * 160.0 / 0.98304).abs() < 0.5,
        "{expected:?}"
    );
    assert!(
        (expected.delay.unwrap() - star - 0.98304 / 3.0).abs() < 1e-6,
        "{expected:?}"
    );
}
