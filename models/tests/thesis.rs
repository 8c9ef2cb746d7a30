//! Propagation against the cases in M. Gutiérrez Gaitán, *Real-Time Overwater Wireless Network
//! Design*. The expected figures were recomputed from its equations with NumPy.

use tidelab_models::design::{Design, Goal, classical_spacing, last_lobe};
use tidelab_models::propagation::{Channel, Material, Model, Path, Polarization, Surface};
use tidelab_models::units::{Db, Hertz, Metres};

fn channel(megahertz: f64, permittivity: f64) -> Channel {
    Channel {
        frequency: Hertz(megahertz * 1e6),
        polarization: Polarization::Vertical,
        surface: Surface {
            material: Material::Custom {
                permittivity,
                conductivity: 0.0,
            },
            wave_height: Metres(0.0),
        },
    }
}

fn loss(model: Model, megahertz: f64, permittivity: f64, [distance, tx, rx]: [f64; 3]) -> f64 {
    let channel = channel(megahertz, permittivity);
    let path = Path {
        distance: Metres(distance),
        tx_height: Metres(tx),
        rx_height: Metres(rx),
    };
    model.path_loss(&channel, &path).unwrap().0
}

/// The indices of the local maxima.
fn peaks(values: &[f64]) -> Vec<usize> {
    (1..values.len() - 1)
        .filter(|&i| values[i] > values[i - 1] && values[i] > values[i + 1])
        .collect()
}

#[test]
fn dips_per_tide() {
    for (distance, height, dips) in [
        (100.0, 2.0, 2),
        (100.0, 3.0, 4),
        (200.0, 2.0, 0),
        (200.0, 3.0, 2),
    ] {
        let flood: Vec<f64> = (-125..=125)
            .map(|centimetres| height + f64::from(centimetres) / 100.0)
            .map(|height| loss(Model::TwoRay, 2400.0, 81.0, [distance, height, height]))
            .collect();
        // The ebb passes each dip of the flood again.
        assert_eq!(2 * peaks(&flood).len(), dips, "{distance} m, {height} m");
    }
}

#[test]
fn last_null_at_leixoes() {
    for (model, shore, expected, tolerance) in [
        (Model::TwoRaySimple, 4.4, 11.98, 0.02),
        (Model::TwoRaySimple, 4.7, 12.79, 0.02),
        (Model::TwoRay, 4.4, 6.7, 0.1),
    ] {
        let distances: Vec<f64> = (300..3000)
            .map(|centimetres| f64::from(centimetres) / 100.0)
            .collect();
        let losses: Vec<f64> = distances
            .iter()
            .map(|&distance| loss(model, 2400.0, 81.0, [distance, shore, 0.17]))
            .collect();
        let null = distances[*peaks(&losses).last().unwrap()];
        assert!((null - expected).abs() < tolerance, "{model:?}: {null}");
    }
}

/// 32.45 + 20 log₁₀ MHz + 20 log₁₀ km (ITU-R P.525), and 40 log₁₀ d − 20 log₁₀ h₁h₂ far out.
#[test]
fn textbook_limits() {
    assert!((loss(Model::FreeSpace, 1000.0, 81.0, [1000.0, 2.0, 2.0]) - 92.45).abs() < 0.01);
    assert!((loss(Model::TwoRaySimple, 868.0, 81.0, [10_000.0, 5.0, 2.0]) - 140.0).abs() < 0.01);
}

#[test]
fn horizontal_polarization_has_the_deeper_dips() {
    for (polarization, deepest) in [
        (Polarization::Vertical, 84.0),
        (Polarization::Horizontal, 118.0),
    ] {
        let channel = Channel {
            polarization,
            ..channel(2400.0, 81.0)
        };
        let loss = |height| {
            Model::TwoRay.path_loss(
                &channel,
                &Path {
                    distance: Metres(100.0),
                    tx_height: height,
                    rx_height: height,
                },
            )
        };
        let losses = (7500..=32_500).map(|tenths| loss(Metres(f64::from(tenths) / 1e4)).unwrap().0);
        let losses: Vec<f64> = losses.collect();
        let worst = peaks(&losses)
            .into_iter()
            .map(|dip| losses[dip])
            .fold(0.0, f64::max);
        assert!((worst - deepest).abs() < 1.0, "{polarization:?}: {worst}");
    }
}

#[test]
fn the_good_range_at_leixoes() {
    for (shore, null, peak) in [(4.4, 11.98, 18.5), (4.7, 12.79, 19.8)] {
        let lobe = last_lobe(
            Model::TwoRaySimple,
            &channel(2400.0, 81.0),
            Metres(shore),
            Metres(0.17),
        )
        .unwrap();
        assert!(
            (lobe.null.0 - null).abs() < 0.02 && (lobe.peak.0 - peak).abs() < 0.06,
            "{lobe:?}"
        );
    }
}

/// Both shores' antennas are 2 to 4 m above the mean level.
fn shore_to_shore<T>(distance: f64, amplitude: f64, ask: impl Fn(&Design) -> T) -> T {
    let loss = |height: Metres, state: f64| {
        let height = height.0 - amplitude * (2.0 * state - 1.0);
        Some(Db(loss(
            Model::TwoRaySimple,
            2400.0,
            81.0,
            [distance, height, height],
        )))
    };
    ask(&Design {
        loss: &loss,
        heights: Metres(2.0)..=Metres(4.0),
        bearable: None,
        goal: Goal::MeanLoss,
    })
}

#[test]
fn the_best_height_is_far_under_the_tallest_mast() {
    for (distance, mean, gain) in [(100.0, 78.1, 1.7), (200.0, 82.5, 4.7)] {
        shore_to_shore(distance, 1.0, |design| {
            let best = design.choose(&[], 1);
            let [ours, tallest] = [&best[..], &[Metres(4.0)]]
                .map(|heights| design.score(heights).mean_loss.unwrap().0);
            println!(
                "{distance} m: {best:?}, {ours:.2} dB, {:.2} dB better",
                tallest - ours
            );
            assert!(
                (best[0].0 - 2.29).abs() < 0.02
                    && (ours - mean).abs() < 0.06
                    && (tallest - ours - gain).abs() < 0.06
            );
        });
    }
    assert!((shore_to_shore(100.0, 0.5, |design| design.choose(&[], 1))[0].0 - 2.0).abs() < 0.02);
}

#[test]
fn the_partner_of_an_antenna_at_the_top() {
    for (distance, partner) in [(100.0, 3.64), (200.0, 3.21)] {
        shore_to_shore(distance, 1.0, |design| {
            let (top, pair) = (Metres(4.0), design.choose(&[Metres(4.0)], 2));
            println!("{distance} m: {pair:?}");
            assert!((pair[1].0 - partner).abs() < 0.02, "{pair:?}");
            let classical = [
                top,
                top - classical_spacing(Hertz(2.4e9), Metres(distance), top),
            ];
            assert!(
                design.score(&design.choose(&[], 2)).mean_loss < design.score(&classical).mean_loss
            );
        });
    }
}
