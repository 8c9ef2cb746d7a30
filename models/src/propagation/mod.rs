//! Path loss between two antennas over a flat surface.

mod surface;

use std::f64::consts::PI;

use num_complex::Complex64;

pub use surface::{Material, Polarization, Surface};

use crate::units::{Db, Hertz, Metres};

/// A null is cut off this far below free space, in power, so that the loss stays finite.
const DEEPEST_NULL: f64 = 1e-10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Model {
    FreeSpace,
    /// Perfect reflection and small angles: free space times 4 sin²(2π h₁ h₂ / λ d).
    TwoRaySimple,
    /// Exact ray lengths and Fresnel reflection from a rough, lossy surface.
    TwoRay,
}

/// Two antennas, with their heights above the reflecting surface.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Path {
    /// Along the surface.
    pub distance: Metres,
    pub tx_height: Metres,
    pub rx_height: Metres,
}

/// Everything but the geometry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Channel {
    pub frequency: Hertz,
    pub polarization: Polarization,
    pub surface: Surface,
}

impl Model {
    pub const ALL: [Self; 3] = [Self::FreeSpace, Self::TwoRaySimple, Self::TwoRay];

    pub fn name(self) -> &'static str {
        match self {
            Self::FreeSpace => "free-space",
            Self::TwoRaySimple => "two-ray-simple",
            Self::TwoRay => "two-ray",
        }
    }

    /// The loss between isotropic antennas. `None` where the model has no answer: the antennas
    /// are within a wavelength of each other, or a two-ray model has one under the surface.
    pub fn path_loss(self, channel: &Channel, path: &Path) -> Option<Db> {
        let wavelength = channel.frequency.wavelength().0;
        let (distance, tx, rx) = (path.distance.0, path.tx_height.0, path.rx_height.0);
        let direct = distance.hypot(tx - rx);
        let (length, gain_over_free_space) = match self {
            Self::FreeSpace => (direct, 1.0),
            _ if tx <= 0.0 || rx <= 0.0 => return None,
            Self::TwoRaySimple => {
                let half_phase = 2.0 * PI * tx * rx / (wavelength * distance);
                (distance, (2.0 * half_phase.sin()).powi(2))
            }
            Self::TwoRay => {
                let reflected = distance.hypot(tx + rx);
                // The same as `reflected - direct`, without subtracting near-equal lengths.
                let detour = 4.0 * tx * rx / (reflected + direct);
                let grazing_angle = (tx + rx).atan2(distance);
                let reflection = channel.surface.reflection(channel.frequency, channel.polarization, grazing_angle);
                let ray = Complex64::from_polar(direct / reflected, -2.0 * PI * detour / wavelength);
                (direct, (1.0 + reflection * ray).norm_sqr())
            }
        };
        let spreading = 20.0 * (4.0 * PI * length / wavelength).log10();
        let loss = spreading - 10.0 * gain_over_free_space.max(DEEPEST_NULL).log10();
        (length >= wavelength && loss.is_finite()).then_some(Db(loss))
    }
}
