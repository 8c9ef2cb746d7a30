//! Paths over ground that the tide floods, against plane geometry.

use tidelab_models::propagation::intertidal::{Profile, Reflection};
use tidelab_models::propagation::{Channel, Material, Polarization, Surface};
use tidelab_models::scene::{Mount, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Hertz, Metres};

const HOUR: i64 = 3_600_000_000;

fn profile(ground: &[(f64, f64)]) -> Profile {
    let soil = Material::Custom {
        permittivity: 4.0,
        conductivity: 0.0,
    };
    Profile {
        ends: (0, 1),
        ground: ground.into(),
        levels: Vec::new(),
        soil,
        transition: Metres(0.1),
    }
}

/// Over 1 km, from an antenna at 5 m.
fn reflect(profile: &Profile, far: Mount, water: Water) -> Option<Reflection> {
    let material = Material::Custom {
        permittivity: 81.0,
        conductivity: 0.0,
    };
    let surface = Surface {
        material,
        wave_height: Metres(0.0),
    };
    let channel = Channel {
        frequency: Hertz(868e6),
        polarization: Polarization::Vertical,
        surface,
    };
    profile.reflection(
        [Mount::Fixed(Metres(5.0)), far],
        Metres(1000.0),
        water,
        channel,
    )
}

fn at(level: f64) -> Water {
    Water {
        level: Metres(level),
        time: None,
    }
}

/// Its distance, both heights, and the permittivity.
#[track_caller]
fn assert_is(found: Option<Reflection>, expected: [f64; 4]) {
    let Reflection {
        distance,
        path,
        channel,
        ..
    } = found.unwrap();
    let permittivity = channel.surface.material.permittivity(channel.frequency).re;
    let ours = [distance.0, path.tx_height.0, path.rx_height.0, permittivity];
    assert!(
        ours.iter()
            .zip(expected)
            .all(|(ours, expected)| (ours - expected).abs() < 0.01),
        "{ours:?}"
    );
}

#[test]
fn a_platform_floats_and_then_sits_on_a_flat() {
    let flat = profile(&[(0.0, -1.0), (1.0, -1.0)]);
    let platform = Mount::Grounding {
        height: Metres(2.0),
        floats_at: Metres(-0.8),
    };
    assert_is(
        reflect(&flat, platform, at(1.0)),
        [1000.0 * 4.0 / 6.0, 4.0, 2.0, 81.0],
    );
    // Aground in 5 cm of water, which is half way from soil to water on a scale of ratios.
    assert_is(
        reflect(&flat, platform, at(-0.95)),
        [1000.0 * 5.95 / 8.1, 5.95, 2.15, 18.0],
    );
    for level in [-1.0, -3.0] {
        assert_is(
            reflect(&flat, platform, at(level)),
            [1000.0 * 6.0 / 8.2, 6.0, 2.2, 4.0],
        );
    }
}

/// With the ground at 2s - 2 and antennas at 5 and 1 m, equal angles need s (3 - 2s) = (1 - s)(7 -
/// 2s).
#[test]
fn on_a_slope_the_point_and_the_heights_are_solved_together() {
    let (slope, share) = (
        profile(&[(0.0, -2.0), (1.0, 0.0)]),
        (3.0 - 2f64.sqrt()) / 2.0,
    );
    let expected = [1000.0 * share, 7.0 - 2.0 * share, 3.0 - 2.0 * share, 4.0];
    assert_is(
        reflect(&slope, Mount::Fixed(Metres(1.0)), at(-1.5)),
        expected,
    );
}

#[test]
fn a_bank_in_the_line_of_sight_leaves_no_path() {
    let bank = |height| {
        profile(&[
            (0.0, -1.0),
            (0.45, -1.0),
            (0.5, height),
            (0.55, -1.0),
            (1.0, -1.0),
        ])
    };
    let path = |height| reflect(&bank(height), Mount::Floating(Metres(1.0)), at(0.0));
    assert!(path(2.9).is_some() && path(3.1).is_none());
}

#[test]
fn a_models_levels_are_interpolated_but_never_extrapolated() {
    let levels = vec![
        (UtcTime(0), vec![-1.0, -1.0]),
        (UtcTime(HOUR), vec![1.0, 1.0]),
    ];
    let flat = Profile {
        levels,
        ..profile(&[(0.0, -1.0), (1.0, -1.0)])
    };
    let when = |time| {
        reflect(
            &flat,
            Mount::Fixed(Metres(3.0)),
            Water {
                level: Metres(9.0),
                time: Some(UtcTime(time)),
            },
        )
    };
    assert_is(when(0), [600.0, 6.0, 4.0, 4.0]);
    assert_is(when(HOUR / 2), [625.0, 5.0, 3.0, 81.0]);
    assert!(when(-1).is_none() && when(HOUR + 1).is_none());
}
