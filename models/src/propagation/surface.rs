//! How water and ground reflect a radio wave.

use std::f64::consts::PI;

use num_complex::Complex64;

use crate::units::{Hertz, Metres};

/// The direction of a wave's electric field.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Polarization {
    /// The field is vertical, as from an upright whip antenna.
    #[default]
    Vertical,
    /// The field is parallel to the surface.
    Horizontal,
}

/// What a reflecting surface is made of.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Material {
    /// Sea water with a salinity of 35 g/kg, at 20 °C.
    #[default]
    Sea,
    /// Pure water at 20 °C.
    Fresh,
    /// Moist loam.
    Ground,
    /// A material with the same electrical properties at all frequencies.
    Custom {
        /// The real part of the relative permittivity.
        permittivity: f64,
        /// The conductivity, in siemens per metre.
        conductivity: f64,
    },
}

/// The water or ground that reflects a wave. The default is a calm sea.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Surface {
    /// What the surface is made of.
    pub material: Material,
    /// The significant wave height: four times the RMS height of the surface.
    pub wave_height: Metres,
}

/// The frequencies at which the materials are tabulated, from the equations of ITU-R P.527.
const GIGAHERTZ: [f64; 4] = [0.4, 0.9, 2.4, 5.0];

impl Polarization {
    /// Each polarization, with its name in a plan.
    pub const NAMED: [(&str, Self); 2] = [
        ("vertical", Self::Vertical),
        ("horizontal", Self::Horizontal),
    ];
}

impl Material {
    /// Each built-in material, with its name in a plan.
    pub const NAMED: [(&str, Self); 3] = [
        ("sea", Self::Sea),
        ("fresh", Self::Fresh),
        ("ground", Self::Ground),
    ];

    /// Returns the complex relative permittivity at this frequency, ε′ − j 60 λ σ.
    pub fn permittivity(self, frequency: Hertz) -> Complex64 {
        let at = |values| interpolate(frequency.0 / 1e9, values);
        let (real, conductivity) = match self {
            Self::Sea => (at([71.6, 71.5, 70.5, 66.9]), at([4.82, 4.96, 5.95, 9.56])),
            Self::Fresh => (at([80.0, 79.9, 78.6, 74.1]), at([0.039, 0.198, 1.38, 5.63])),
            Self::Ground => (
                at([16.5, 17.0, 17.8, 17.5]),
                at([0.036, 0.090, 0.320, 0.937]),
            ),
            Self::Custom {
                permittivity,
                conductivity,
            } => (permittivity, conductivity),
        };
        Complex64::new(real, -60.0 * frequency.wavelength().0 * conductivity)
    }
}

/// Interpolates linearly between the tabulated frequencies, and holds the end values beyond them.
fn interpolate(gigahertz: f64, values: [f64; 4]) -> f64 {
    let upper = GIGAHERTZ
        .partition_point(|&known| known < gigahertz)
        .clamp(1, 3);
    let share = (gigahertz - GIGAHERTZ[upper - 1]) / (GIGAHERTZ[upper] - GIGAHERTZ[upper - 1]);
    values[upper - 1] + share.clamp(0.0, 1.0) * (values[upper] - values[upper - 1])
}

impl Surface {
    /// Returns the complex reflection coefficient: Fresnel's, reduced for the surface's roughness.
    /// `grazing_angle` is in radians above the surface.
    pub fn reflection(
        &self,
        frequency: Hertz,
        polarization: Polarization,
        grazing_angle: f64,
    ) -> Complex64 {
        let permittivity = self.material.permittivity(frequency);
        let (sin, cos) = grazing_angle.sin_cos();
        let root = (permittivity - cos * cos).sqrt();
        let incident = match polarization {
            Polarization::Vertical => permittivity * sin,
            Polarization::Horizontal => sin.into(),
        };
        let phase_spread = PI * self.wave_height.0 * sin / frequency.wavelength().0;
        (incident - root) / (incident + root) * miller_brown(0.5 * phase_spread * phase_spread)
    }
}

/// The roughness factor of Miller and Brown, e⁻ˣ I₀(x).
fn miller_brown(x: f64) -> f64 {
    if x > 30.0 {
        return (1.0 + 1.0 / (8.0 * x) + 9.0 / (128.0 * x * x)) / (2.0 * PI * x).sqrt();
    }
    let mut sum = 1.0;
    let mut term = 1.0;
    let mut order = 0.0;
    while term > sum * 1e-12 {
        order += 1.0;
        term *= (x / (2.0 * order)).powi(2);
        sum += term;
    }
    sum * (-x).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roughness_matches_tabulated_bessel_values() {
        for (x, expected) in [
            (0.0, 1.0),
            (0.5, 0.6450),
            (2.0, 0.3085),
            (8.0, 0.1434),
            (50.0, 0.0566),
        ] {
            assert!((miller_brown(x) - expected).abs() < 1e-4, "{x}");
        }
    }

    /// With ε = 81 the refractive index is 9: |Γ| is 0.8 from above, and tan ψ = 1/9 is Brewster's.
    #[test]
    fn only_vertical_polarization_has_a_brewster_angle() {
        let water = Surface {
            material: Material::Custom {
                permittivity: 81.0,
                conductivity: 0.0,
            },
            wave_height: Metres(0.0),
        };
        let magnitude =
            |polarization, angle| water.reflection(Hertz(2.4e9), polarization, angle).norm();
        let brewster = (1.0f64 / 9.0).atan();
        assert!(magnitude(Polarization::Vertical, brewster) < 1e-9);
        assert!(magnitude(Polarization::Horizontal, brewster) > 0.97);
        for (_, polarization) in Polarization::NAMED {
            assert!((magnitude(polarization, PI / 2.0) - 0.8).abs() < 1e-9);
        }
    }

    /// 18 σ / f in GHz, with the 4.96 S/m of sea water at 0.9 GHz.
    #[test]
    fn conductivity_is_the_negative_imaginary_part() {
        let permittivity = Material::Sea.permittivity(Hertz(0.9e9));
        assert!((permittivity - Complex64::new(71.5, -99.2)).norm() < 0.1);
    }
}
