//! Seeded trials of the calibration's intervals, on readings that tidelab's own models did not
//! make.
//!
//! The sea here is flat, and reflects a constant share of the field. The plan has none of what
//! spoils it.

use std::f64::consts::TAU;

use fastrand::Rng;
use tidelab_models::calibration::{
    Calibration, Finding, LinkData, Mast, NoiseBounds, Observation, Sample, Site, Unknown,
    calibrate,
};
use tidelab_models::propagation::{Channel, Material, Polarization, Surface};
use tidelab_models::scene::{Antenna, Mount, Scene};
use tidelab_models::tide::{Levels, Tide};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Hertz, Metres};

const TRIALS: u64 = 100;
const DISTANCE: f64 = 150.0;
const PIER: f64 = 8.0;
const BUOY: f64 = 3.0;
const BUDGET: f64 = -20.0;
const MINUTES_APART: f64 = 1.5;
const PACKETS: usize = 520;

/// What sets a trial's world apart from the plan's.
#[derive(Debug, Clone, Copy)]
struct World {
    /// At 868 MHz a tide crosses a third of the pattern of fades, and at 2400 MHz most of it.
    megahertz: f64,
    reflection: f64,
    /// The deviation of fading that lasts half an hour, in decibels.
    slow_fading: f64,
    /// The deviation of a surge that lasts a day, in metres.
    surge: f64,
    floor: Option<f64>,
    /// The share of readings that are up to 25 dB off.
    outliers: f64,
}

const CALM: World = World {
    megahertz: 868.0,
    reflection: 0.9,
    slow_fading: 0.0,
    surge: 0.0,
    floor: None,
    outliers: 0.0,
};

struct Truth {
    height_error: f64,
    lag: f64,
    offset: f64,
}

fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos()
}

/// A value of deviation 1 for each packet, which forgets its past over so many minutes.
fn wander(random: &mut Rng, minutes: f64) -> Vec<f64> {
    let kept = (-MINUTES_APART / minutes).exp();
    let mut value = normal(random);
    let next = |_| {
        value = kept * value + (1.0 - kept * kept).sqrt() * normal(random);
        value
    };
    (0..PACKETS).map(next).collect()
}

fn level(minutes: f64) -> f64 {
    1.3 * (TAU * minutes / 745.0).sin()
}

fn time(minutes: f64) -> UtcTime {
    UtcTime(1_700_000_000_000_000 + (minutes * 6e7) as i64)
}

fn flat_sea_gain(
    pier: f64,
    World {
        megahertz,
        reflection,
        ..
    }: World,
) -> f64 {
    let wavelength = 299.792_458 / megahertz;
    let direct = DISTANCE.hypot(pier - BUOY);
    let phase = TAU * (DISTANCE.hypot(pier + BUOY) - direct) / wavelength;
    let interference = 1.0 + reflection * reflection - 2.0 * reflection * phase.cos();
    10.0 * interference.log10() - 20.0 * (2.0 * TAU * direct / wavelength).log10()
}

fn readings(world: World, truth: &Truth, random: &mut Rng) -> Vec<f64> {
    let fading = wander(random, 30.0);
    let surge = wander(random, 24.0 * 60.0);
    let reading = |packet: usize| {
        let water = level(packet as f64 * MINUTES_APART - truth.lag) + world.surge * surge[packet];
        let gain = flat_sea_gain(PIER + truth.height_error - water, world);
        let signal = BUDGET
            + truth.offset
            + gain
            + world.slow_fading * fading[packet]
            + 1.5 * normal(random);
        let noise = world.floor.map_or(0.0, |floor| 10f64.powf(floor / 10.0));
        let wild = if random.f64() < world.outliers {
            50.0 * random.f64() - 25.0
        } else {
            0.0
        };
        (10.0 * (10f64.powf(signal / 10.0) + noise).log10() + wild).round()
    };
    (0..PACKETS).map(reading).collect()
}

fn trial(world: World, seed: u64) -> (Truth, Calibration) {
    let mut random = Rng::with_seed(seed);
    let mut within = |reach: f64| reach * (2.0 * random.f64() - 1.0);
    let truth = Truth {
        height_error: within(0.8),
        lag: within(60.0),
        offset: within(4.0),
    };
    let table = (-60..220)
        .map(|step| f64::from(step) * 5.0)
        .map(|minutes| (time(minutes), Metres(level(minutes))));
    let tide = Tide::from_levels(Levels::new(table).unwrap(), Metres(0.0));
    let antenna = |mount| Antenna {
        position: None,
        mount: Some(mount),
        gain: Db(0.0),
    };
    let scene = Scene {
        channel: Channel {
            frequency: Hertz(world.megahertz * 1e6),
            polarization: Polarization::Horizontal,
            // The plan's sea is a perfect mirror, so its share of the reflection is the world's
            // own.
            surface: Surface {
                material: Material::Custom {
                    permittivity: 1.0,
                    conductivity: 1e9,
                },
                ..Surface::default()
            },
        },
        tide: None,
        antennas: vec![
            antenna(Mount::Fixed(Metres(PIER))),
            antenna(Mount::Floating(Metres(BUOY))),
        ],
    };
    let sample = |(packet, reading): (usize, f64)| Sample {
        hop: scene.hop((0, 1), Metres(DISTANCE)).unwrap(),
        budget: Dbm(BUDGET),
        time: Some(time(packet as f64 * MINUTES_APART)),
        observation: Observation::Reading(Dbm(reading)),
    };
    let link = LinkData {
        ends: [0, 1],
        samples: readings(world, &truth, &mut random)
            .into_iter()
            .enumerate()
            .map(sample)
            .collect(),
        gain_is_known: false,
        noise: Some(NoiseBounds {
            lowest: None,
            highest: Dbm(-87.0),
        }),
    };
    let site = Site {
        tide: Some(&tide),
        tide_is_known: false,
        surge: Metres(world.surge),
        reflection: 1.0,
        reflection_is_known: false,
        masts: vec![Mast::default(); 2],
    };
    let calibration = calibrate(&site, &[link]).unwrap();
    (truth, calibration)
}

/// Each interval holds the truth nine times in ten. An interval that is always wide would too, so
/// the height and the lag must also be found in the share `found` of the trials.
fn assert_honest(world: World, found: f64) {
    let mut misses = [0; 5];
    let mut finds = [0; 5];
    let mut widths = [0.0; 5];
    for seed in 0..TRIALS {
        let (truth, calibration) = trial(world, seed);
        let shared = |wanted| {
            calibration
                .shared
                .iter()
                .find(|(unknown, _)| *unknown == wanted)
                .map(|(_, it)| *it)
        };
        let figures: [(Option<Finding>, f64); 5] = [
            (shared(Unknown::Height(0)), truth.height_error),
            (shared(Unknown::Lag), truth.lag),
            (shared(Unknown::Reflection), world.reflection),
            (Some(calibration.links[0].offset), truth.offset),
            (
                calibration.links[0].noise_floor,
                world.floor.unwrap_or(f64::NEG_INFINITY),
            ),
        ];
        for (figure, (finding, truth)) in figures.into_iter().enumerate() {
            let Some(Finding {
                interval: [low, high],
                is_found,
                ..
            }) = finding
            else {
                continue;
            };
            misses[figure] += u64::from(!(low..=high).contains(&truth));
            finds[figure] += u64::from(is_found);
            widths[figure] += (high - low) / TRIALS as f64;
        }
    }
    println!(
        "height, lag, reflection, offset, floor: missed {misses:?}, found {finds:?}, mean width {widths:.2?}"
    );
    assert!(
        misses.iter().all(|misses| 10 * misses <= TRIALS),
        "missed {misses:?} of {TRIALS}"
    );
    assert!(
        finds[..2]
            .iter()
            .all(|finds| *finds as f64 >= found * TRIALS as f64),
        "found {finds:?} of {TRIALS}"
    );
}

#[test]
fn intervals_hold_with_a_weak_reflection() {
    assert_honest(
        World {
            reflection: 0.3,
            megahertz: 2400.0,
            ..CALM
        },
        0.75,
    );
}

/// The signal changes by only 3 dB here, so it may find nothing.
#[test]
fn intervals_hold_with_a_weak_reflection_and_part_of_one_fade() {
    assert_honest(
        World {
            reflection: 0.3,
            ..CALM
        },
        0.0,
    );
}

#[test]
fn intervals_hold_with_slow_fading() {
    assert_honest(
        World {
            slow_fading: 2.0,
            ..CALM
        },
        0.75,
    );
}

#[test]
fn intervals_hold_with_a_surge() {
    assert_honest(
        World {
            surge: 0.15,
            ..CALM
        },
        0.75,
    );
}

#[test]
fn intervals_hold_with_a_noise_floor() {
    assert_honest(
        World {
            floor: Some(-101.0),
            ..CALM
        },
        0.75,
    );
}

#[test]
fn intervals_hold_with_outliers() {
    assert_honest(
        World {
            outliers: 0.05,
            ..CALM
        },
        0.75,
    );
}

#[test]
fn intervals_hold_with_all_of_them_at_once() {
    assert_honest(
        World {
            reflection: 0.5,
            slow_fading: 1.5,
            surge: 0.15,
            floor: Some(-101.0),
            outliers: 0.05,
            ..CALM
        },
        0.0,
    );
}

#[test]
fn nothing_is_found_where_nothing_is_reflected() {
    for seed in 0..TRIALS {
        let (_, calibration) = trial(
            World {
                reflection: 0.0,
                slow_fading: 2.0,
                ..CALM
            },
            seed,
        );
        assert!(
            calibration
                .shared
                .iter()
                .all(|(_, finding)| !finding.is_found),
            "seed {seed}: {calibration:?}"
        );
    }
}
