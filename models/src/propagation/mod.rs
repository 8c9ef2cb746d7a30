//! Path loss between two antennas over water or ground.

mod earth;
pub mod intertidal;
mod surface;

use std::f64::consts::PI;

use num_complex::Complex64;

pub use earth::{Bounce, horizon};
pub use surface::{Material, Polarization, Surface};

use crate::units::{Db, Hertz, Metres};

/// A null is cut off this far below free space, in power, so that the loss stays finite.
const DEEPEST_NULL: f64 = 1e-10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Model {
    FreeSpace,
    /// Perfect reflection and small angles: free space times 4 sin²(2π h₁ h₂ / λ d).
    TwoRaySimple,
    /// Fresnel reflection from a rough, lossy, curved surface, and diffraction towards the horizon.
    TwoRay,
    /// The same, from the point of a terrain profile at which the ray is reflected. With no profile
    /// it is `TwoRay`.
    Intertidal,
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
    /// Those that need no terrain.
    pub const ALL: [Self; 3] = [Self::FreeSpace, Self::TwoRaySimple, Self::TwoRay];

    pub fn name(self) -> &'static str {
        match self {
            Self::FreeSpace => "free-space",
            Self::TwoRaySimple => "two-ray-simple",
            Self::TwoRay => "two-ray",
            Self::Intertidal => "intertidal",
        }
    }

    /// The loss between isotropic antennas. `None` where the model has no answer: the antennas
    /// are within a wavelength of each other, or a two-ray model has one under the surface.
    pub fn path_loss(self, channel: &Channel, path: &Path) -> Option<Db> {
        self.path_loss_with_reflection(channel, path, 1.0)
    }

    /// The same, where only a share of the reflected ray's field is seen, from 0 to 1. Real
    /// antennas and seas weaken it. `TwoRaySimple` is a perfect mirror by definition, and ignores
    /// the share.
    pub fn path_loss_with_reflection(
        self,
        channel: &Channel,
        path: &Path,
        share: f64,
    ) -> Option<Db> {
        let wavelength = channel.frequency.wavelength().0;
        let distance = path.distance.0;
        let tx = path.tx_height.0;
        let rx = path.rx_height.0;
        let direct = distance.hypot(tx - rx);
        let (length, gain_over_free_space) = match self {
            Self::FreeSpace => (direct, 1.0),
            _ if tx <= 0.0 || rx <= 0.0 => return None,
            Self::TwoRaySimple => {
                let half_phase = 2.0 * PI * tx * rx / (wavelength * distance);
                (distance, (2.0 * half_phase.sin()).powi(2).max(DEEPEST_NULL))
            }
            Self::TwoRay | Self::Intertidal => (direct, over_the_earth(channel, path, share)),
        };
        let spreading = 20.0 * (4.0 * PI * length / wavelength).log10();
        let loss = spreading - 10.0 * gain_over_free_space.max(f64::MIN_POSITIVE).log10();
        (length >= wavelength && loss.is_finite()).then_some(Db(loss))
    }
}

/// Free space over the first metre, and `exponent` times 10 dB for each tenfold distance after it.
pub fn log_distance(frequency: Hertz, distance: Metres, exponent: f64) -> Db {
    Db(20.0 * (4.0 * PI / frequency.wavelength().0).log10() + 10.0 * exponent * distance.0.log10())
}

/// The gain over free space, in power, of the direct ray and the reflected one.
fn two_rays(channel: &Channel, path: &Path, share: f64) -> f64 {
    let distance = path.distance.0;
    let bounce = Bounce::of(path);
    let tx = bounce.tx_height.0;
    let rx = bounce.rx_height.0;
    let direct = distance.hypot(tx - rx);
    let reflected = distance.hypot(tx + rx);
    let reflection = channel.surface.reflection(
        channel.frequency,
        channel.polarization,
        bounce.grazing_angle,
    );
    let phase = -2.0 * PI * bounce.detour.0 / channel.frequency.wavelength().0;
    let ray = Complex64::from_polar(share * bounce.divergence * direct / reflected, phase);
    (1.0 + reflection * ray).norm_sqr().max(DEEPEST_NULL)
}

/// Rays fail at low angles: divergence would take the reflection away, and give free space at the
/// horizon. So from the limiting angle on, the loss follows the diffraction's. What the two differ
/// by at that angle is carried along, and has faded by the horizon.
fn over_the_earth(channel: &Channel, path: &Path, share: f64) -> f64 {
    let limit = earth::distance_at(earth::limiting_angle(channel.frequency), path);
    if path.distance <= limit {
        return two_rays(channel, path, share);
    }
    let at_limit = Path {
        distance: limit,
        ..*path
    };
    let horizon = horizon(path.tx_height, path.rx_height);
    let difference = 10.0 * two_rays(channel, &at_limit, share).log10()
        - earth::diffraction(channel, &at_limit).0;
    let way = ((path.distance.0 / limit.0).ln() / (horizon.0 / limit.0).ln()).min(1.0);
    let left = 1.0 - way * way * (3.0 - 2.0 * way);
    10f64.powf((earth::diffraction(channel, path).0 + left * difference) / 10.0)
}
