//! The medium. Far from the antennas the loss is the plane-earth law, 40 log d − 20 log h₁h₂.

mod common;

use std::time::Duration;

use common::{lora, world};
use tidelab_models::chip::Chip;
use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Hertz, Metres};
use tidelab_sim::air::{Air, Medium, World};

const AIRTIME: Duration = Duration::from_millis(100);

/// Its receivers report the signal alone.
fn tuned(world: World, radio: Radio) -> Air {
    let stations = world.scene.antennas.len();
    let mut air = Air::new(world);
    for station in 0..stations {
        air.tune(station, Some(radio));
        air.set_chip(station, Chip::Corrected);
    }
    air
}

/// Sends at these milliseconds, and returns whom station 0 heard, and how strongly.
fn heard(air: &mut Air, sends: &[(i64, usize)]) -> Vec<(usize, f32)> {
    for &(millis, sender) in sends {
        air.transmit(UtcTime(millis * 1000), sender, vec![1], AIRTIME);
    }
    let landings = std::iter::from_fn(|| air.land(UtcTime(i64::MAX)));
    let at_zero = |sender, receptions: Vec<(usize, tidelab_proto::link::Signal)>| {
        Some((
            sender,
            receptions
                .iter()
                .find(|(station, _)| *station == 0)?
                .1
                .rssi_dbm?,
        ))
    };
    landings
        .filter_map(|landing| at_zero(landing.sender, landing.receptions))
        .collect()
}

fn senders(air: &mut Air, sends: &[(i64, usize)]) -> Vec<usize> {
    heard(air, sends)
        .into_iter()
        .map(|(sender, _)| sender)
        .collect()
}

#[test]
fn power_follows_the_plane_earth_law_down_to_the_sensitivity() {
    // 14 dBm − 120 + 12 at 1 km. At 8 km that law gives −130 dBm, and the earth's curve takes 2 dB
    // more, as in Py452. That is too weak for SF7, and enough for SF12.
    let places = [0.0, 1000.0, 8000.0];
    assert_eq!(
        heard(&mut tuned(world(&places), lora(7)), &[(0, 1), (200, 2)]),
        [(1, -94.0)]
    );
    assert_eq!(
        heard(&mut tuned(world(&places), lora(12)), &[(0, 1), (200, 2)]),
        [(1, -94.0), (2, -132.0)]
    );
}

#[test]
fn a_collision_spares_only_a_frame_that_is_six_decibels_stronger() {
    // 1.3 times as far is 4.6 dB weaker, and 1.6 times 8.2 dB.
    let mut air = tuned(world(&[0.0, 1000.0, -1300.0, -1600.0]), lora(7));
    assert_eq!(senders(&mut air, &[(0, 1), (99, 2)]), [0; 0]);
    assert_eq!(senders(&mut air, &[(0, 3), (50, 1)]), [1]);
    assert_eq!(senders(&mut air, &[(0, 1), (100, 2)]), [1, 2]);
}

#[test]
fn another_channel_is_neither_heard_nor_in_the_way() {
    let mut air = tuned(world(&[0.0, 1000.0, -100.0]), lora(7));
    air.tune(
        2,
        Some(Radio {
            frequency: Hertz(868.5e6),
            ..lora(7)
        }),
    );
    assert_eq!(senders(&mut air, &[(0, 1), (50, 2)]), [1]);
}

#[test]
fn a_radio_that_sends_does_not_hear() {
    let mut air = tuned(world(&[0.0, 1000.0]), lora(7));
    assert_eq!(senders(&mut air, &[(0, 1), (90, 0)]), [0; 0]);
    assert_eq!(senders(&mut air, &[(0, 0), (90, 1)]), [0; 0]);
    assert_eq!(senders(&mut air, &[(0, 0), (100, 1)]), [1]);
}

#[test]
fn shadowing_and_loss_have_the_sizes_asked_for() {
    let mut air = tuned(
        World {
            shadowing: Db(3.0),
            loss: 0.25,
            ..world(&[0.0, 1000.0])
        },
        lora(7),
    );
    let values: Vec<f32> = (0..4000)
        .flat_map(|_| heard(&mut air, &[(0, 1)]))
        .map(|(_, rssi)| rssi)
        .collect();
    let deviation =
        (values.iter().map(|rssi| (rssi + 94.0).powi(2)).sum::<f32>() / values.len() as f32).sqrt();
    assert!((2900..3100).contains(&values.len()), "{}", values.len());
    assert!((deviation - 3.0).abs() < 0.15, "{deviation}");
}

fn on(medium: Medium, world: World) -> Air {
    let mut air = tuned(world, lora(7));
    air.set_medium(medium);
    air
}

#[test]
fn a_disk_ends_at_its_range_and_has_no_capture() {
    let mut air = on(
        Medium::Disk(Metres(150.0)),
        world(&[0.0, 5.0, -149.0, 151.0]),
    );
    assert_eq!(senders(&mut air, &[(0, 1), (100, 2), (200, 3)]), [1, 2]);
    assert_eq!((air.reach(1), air.reach(2)), (&[0, 3][..], &[0][..]));
    assert_eq!(senders(&mut air, &[(0, 1), (50, 2)]), [0; 0]);
    assert_eq!(senders(&mut air, &[(0, 2), (50, 3)]), [2]);
}

#[test]
fn an_ideal_channel_loses_nothing_in_range() {
    let rough = World {
        shadowing: Db(40.0),
        loss: 1.0,
        ..world(&[0.0, 5.0, -149.0, 151.0])
    };
    assert_eq!(
        senders(
            &mut on(Medium::Ideal(Metres(150.0)), rough),
            &[(0, 0), (1, 1), (2, 2), (3, 3)]
        ),
        [1, 2]
    );
}

/// The first metre takes 31.2 dB at 868 MHz.
#[test]
fn log_distance_loses_its_exponent_in_bels_for_each_decade() {
    let mut air = on(
        Medium::LogDistance(3.5),
        world(&[0.0, 100.0, 1000.0, 2000.0]),
    );
    assert_eq!(
        heard(&mut air, &[(0, 1), (100, 2), (200, 3)]),
        [(1, -87.0), (2, -122.0)]
    );
}
