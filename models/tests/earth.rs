//! The two-ray model over a curved, rough sea.

use std::f64::consts::PI;

use tidelab_models::propagation::{
    Bounce, Channel, Material, Model, Path, Polarization, Surface, horizon,
};
use tidelab_models::units::{Hertz, Metres};

fn channel(megahertz: f64, polarization: Polarization) -> Channel {
    let material = Material::Custom {
        permittivity: 80.0,
        conductivity: 5.0,
    };
    Channel {
        frequency: Hertz(megahertz * 1e6),
        polarization,
        surface: Surface {
            material,
            wave_height: Metres(0.0),
        },
    }
}

fn path(distance: f64, tx: f64, rx: f64) -> Path {
    Path {
        distance: Metres(distance),
        tx_height: Metres(tx),
        rx_height: Metres(rx),
    }
}

/// In dB.
fn over_free_space(channel: &Channel, path: &Path) -> f64 {
    (Model::TwoRay.path_loss(channel, path).unwrap()
        - Model::FreeSpace.path_loss(channel, path).unwrap())
    .0
}

/// The figures follow from the formulas of ITU-R P.452 and P.528.
#[test]
fn the_reflection_on_a_sphere() {
    let bounce = Bounce::of(&path(5000.0, 10.0, 3.0));
    for (ours, expected, tolerance) in [
        (bounce.distance.0, 3792.6, 0.05),
        (bounce.tx_height.0, 9.153, 5e-4),
        (bounce.rx_height.0, 2.914, 5e-4),
        (bounce.grazing_angle, 2.4135e-3, 5e-8),
        (bounce.divergence, 0.9581, 5e-5),
        (bounce.detour.0, 10.67e-3, 5e-6),
        (horizon(Metres(10.0), Metres(3.0)).0, 20_170.0, 5.0),
    ] {
        assert!(
            (ours - expected).abs() < tolerance,
            "{ours} is not {expected}"
        );
    }
    // Its 2.4 mrad are over the limiting angle, so those figures alone give the field. Γ is all but
    // -1.
    let (wavelength, channel) = (
        299.792_458 / 868.0,
        channel(868.0, Polarization::Horizontal),
    );
    let field: f64 =
        1.0 + 0.9581 * 0.9581 - 2.0 * 0.9581 * (2.0 * PI * 10.67e-3 / wavelength).cos();
    assert!(
        (over_free_space(&channel, &path(5000.0, 10.0, 3.0)) + 10.0 * field.log10()).abs() < 0.02
    );
}

/// Miller and Brown's e⁻ˣ I₀(x), with x = (4π s sin ψ / λ)² / 2 and s a quarter of the wave height.
#[test]
fn waves_weaken_the_reflection() {
    let (calm, angle) = (channel(2400.0, Polarization::Vertical), 0.03f64);
    for (x, factor) in [(0.5f64, 0.6450), (2.0, 0.3085), (8.0, 0.1434)] {
        let deviation = (2.0 * x).sqrt() * calm.frequency.wavelength().0 / (4.0 * PI * angle.sin());
        let [rough, calm] = [
            Surface {
                wave_height: Metres(4.0 * deviation),
                ..calm.surface
            },
            calm.surface,
        ]
        .map(|surface| {
            surface
                .reflection(calm.frequency, calm.polarization, angle)
                .norm()
        });
        assert!((rough / calm - factor).abs() < 1e-4);
    }
}

/// The losses are from `dl_se_ft_inner` of Py452, the ITU's reference code: horizontal, then
/// vertical. It rounds the admittance's 0.0363 to 0.036, which is 0.065 dB for each antenna that is
/// very low.
#[test]
fn beyond_the_horizon_it_is_diffraction() {
    for (megahertz, kilometres, tx, rx, expected) in [
        (868.0, 25.0, 10.0, 3.0, [34.823, 34.843]),
        (868.0, 40.0, 10.0, 3.0, [46.341, 46.347]),
        (2400.0, 12.0, 2.0, 1.0, [39.922, 39.931]),
        (2400.0, 60.0, 50.0, 20.0, [29.810, 29.806]),
        (433.0, 30.0, 4.0, 0.5, [65.599, 55.315]),
        (169.0, 30.0, 2.0, 2.0, [65.142, 44.429]),
    ] {
        for (polarization, expected) in [Polarization::Horizontal, Polarization::Vertical]
            .into_iter()
            .zip(expected)
        {
            let ours = over_free_space(
                &channel(megahertz, polarization),
                &path(1e3 * kilometres, tx, rx),
            );
            println!(
                "{megahertz} MHz, {kilometres} km: {:+.3} dB",
                ours - expected
            );
            assert!((ours - expected).abs() < 0.14, "{ours} is not {expected}");
        }
    }
}

#[test]
fn past_the_last_peak_the_signal_only_falls_and_never_jumps() {
    for (megahertz, tx, rx) in [
        (868.0, 10.0, 3.0),
        (868.0, 3.0, 1.0),
        (2400.0, 4.4, 0.17),
        (2400.0, 30.0, 10.0),
    ] {
        for (_, polarization) in Polarization::NAMED {
            let channel = channel(megahertz, polarization);
            let (start, end) = (
                4.2 * tx * rx / channel.frequency.wavelength().0,
                horizon(Metres(tx), Metres(rx)).0,
            );
            let distances =
                std::iter::successors(Some(start.max(200.0)), |distance| Some(distance * 1.001));
            let losses: Vec<f64> = distances
                .take_while(|distance| *distance < 1.5 * end)
                .map(|distance| {
                    Model::TwoRay
                        .path_loss(&channel, &path(distance, tx, rx))
                        .unwrap()
                        .0
                })
                .collect();
            let steps = losses.windows(2).map(|pair| pair[1] - pair[0]);
            let (least, most) = steps.fold((f64::MAX, f64::MIN), |(low, high), step| {
                (low.min(step), high.max(step))
            });
            assert!(
                least > 0.0 && most < 0.1,
                "{megahertz} MHz, {tx} m, {rx} m: steps of {least} to {most} dB"
            );
        }
    }
}
