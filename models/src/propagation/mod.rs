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

/// A way to predict the loss between two antennas.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Model {
    /// Only the direct ray counts, so the surface and the tide have no effect.
    FreeSpace,
    /// The surface is a flat, perfect mirror and the angles are small. The power is that of free
    /// space times 4 sin²(2π h₁ h₂ / λ d).
    TwoRaySimple,
    /// The surface is rough, lossy and curved, and reflects by Fresnel's equations. Towards the
    /// horizon, diffraction takes over.
    TwoRay,
    /// This is `TwoRay`, with the reflection taken at the right point of a terrain profile. Without
    /// a profile the two are the same.
    Intertidal,
}

/// The geometry of a link: the distance, and both antennas' heights above the reflecting surface.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Path {
    /// The distance between the antennas, measured along the surface.
    pub distance: Metres,
    /// The height of the transmitting antenna above the surface.
    pub tx_height: Metres,
    /// The height of the receiving antenna above the surface.
    pub rx_height: Metres,
}

/// What decides a path's loss apart from its geometry: the wave, and the surface that reflects it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Channel {
    /// The carrier frequency.
    pub frequency: Hertz,
    /// The polarization of both antennas.
    pub polarization: Polarization,
    /// The water or the ground between the antennas.
    pub surface: Surface,
}

impl Model {
    /// The models that need no terrain, which are all but [`Intertidal`](Self::Intertidal).
    pub const ALL: [Self; 3] = [Self::FreeSpace, Self::TwoRaySimple, Self::TwoRay];

    /// Returns the model's name on the command line and in output, such as `two-ray`.
    pub fn name(self) -> &'static str {
        match self {
            Self::FreeSpace => "free-space",
            Self::TwoRaySimple => "two-ray-simple",
            Self::TwoRay => "two-ray",
            Self::Intertidal => "intertidal",
        }
    }

    /// Returns the loss between isotropic antennas.
    ///
    /// Returns `None` where the model has no answer: the antennas are within a wavelength of each
    /// other, or a two-ray model has one of them at or under the surface.
    pub fn path_loss(self, channel: &Channel, path: &Path) -> Option<Db> {
        self.path_loss_with_reflection(channel, path, 1.0)
    }

    /// Returns the loss as [`path_loss`](Self::path_loss) does, but with the reflected field
    /// multiplied by `share`, from 0 to 1.
    ///
    /// Real antennas and seas weaken the reflection. `TwoRaySimple` is a perfect mirror by
    /// definition, and ignores the share.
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

/// Returns the loss by the log-distance model: that of free space over the first metre, and
/// `exponent` times 10 dB for each tenfold distance after it.
pub fn log_distance(frequency: Hertz, distance: Metres, exponent: f64) -> Db {
    Db(20.0 * (4.0 * PI / frequency.wavelength().0).log10() + 10.0 * exponent * distance.0.log10())
}

/// Returns the power of the direct and the reflected ray together, relative to free space.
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

/// Returns the power over a curved earth, relative to free space.
///
/// Rays fail at low angles: divergence would take the reflection away, and give free space at the
/// horizon. So beyond the limiting angle the loss is that of diffraction. The difference between
/// the two at that angle is added, and fades to nothing by the horizon.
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
