//! Propagation against the cases in M. Gutiérrez Gaitán, *Real-Time Overwater Wireless Network
//! Design*. The expected figures were recomputed from its equations with NumPy.

use tidelab_models::propagation::{Channel, Material, Model, Path, Polarization, Surface};
use tidelab_models::units::{Hertz, Metres};

fn loss(model: Model, megahertz: f64, permittivity: f64, [distance, tx, rx]: [f64; 3]) -> f64 {
    let channel = Channel {
        frequency: Hertz(megahertz * 1e6),
        polarization: Polarization::Vertical,
        surface: Surface { material: Material::Custom { permittivity, conductivity: 0.0 }, wave_height: Metres(0.0) },
    };
    let path = Path { distance: Metres(distance), tx_height: Metres(tx), rx_height: Metres(rx) };
    model.path_loss(&channel, &path).unwrap().0
}

/// The indices of the local maxima.
fn peaks(values: &[f64]) -> Vec<usize> {
    (1..values.len() - 1).filter(|&i| values[i] > values[i - 1] && values[i] > values[i + 1]).collect()
}

#[test]
fn dips_per_tide() {
    for (distance, height, dips) in [(100.0, 2.0, 2), (100.0, 3.0, 4), (200.0, 2.0, 0), (200.0, 3.0, 2)] {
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
        let distances: Vec<f64> = (300..3000).map(|centimetres| f64::from(centimetres) / 100.0).collect();
        let losses: Vec<f64> =
            distances.iter().map(|&distance| loss(model, 2400.0, 81.0, [distance, shore, 0.17])).collect();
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
