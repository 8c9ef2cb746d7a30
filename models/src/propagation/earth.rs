//! What the earth's curve does to a path: where the ray is reflected, and what passes the horizon.

use std::f64::consts::PI;

use super::{Channel, Path, Polarization};
use crate::units::{Db, Hertz, Metres};

/// The earth's effective radius in metres. It is four thirds of the true one, which allows for the
/// bending of rays in the usual atmosphere.
const RADIUS: f64 = 6_371_000.0 * 4.0 / 3.0;

/// The reflected ray of a path within the horizon.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounce {
    /// The distance of the reflection point from the transmitter.
    pub distance: Metres,
    /// The transmitter's height above the plane that touches the surface at that point.
    pub tx_height: Metres,
    /// The receiver's height above the same plane.
    pub rx_height: Metres,
    /// The angle between the ray and the surface, in radians.
    pub grazing_angle: f64,
    /// How much longer the reflected ray is than the direct one.
    pub detour: Metres,
    /// The share of the field that is left after the convex surface has spread it.
    pub divergence: f64,
}

impl Bounce {
    /// Finds the reflection point, which is the root of a cubic, as in ITU-R P.526.
    pub fn of(path: &Path) -> Self {
        let distance = path.distance.0;
        let tx = path.tx_height.0;
        let rx = path.rx_height.0;
        let c = (tx - rx) / (tx + rx);
        let m = distance * distance / (4.0 * RADIUS * (tx + rx));
        let third = (1.5 * c * (3.0 * m / (m + 1.0).powi(3)).sqrt()).asin() / 3.0;
        let b = if m > 0.0 {
            2.0 * ((m + 1.0) / (3.0 * m)).sqrt() * third.sin()
        } else {
            c
        };
        let near = distance * (1.0 + b) / 2.0;
        let far = distance * (1.0 - b) / 2.0;
        let tx = tx - near * near / (2.0 * RADIUS);
        let rx = rx - far * far / (2.0 * RADIUS);
        Self {
            distance: Metres(near),
            tx_height: Metres(tx),
            rx_height: Metres(rx),
            grazing_angle: (tx + rx).atan2(distance),
            // The difference of the two lengths, without subtracting near-equal numbers.
            detour: Metres(4.0 * tx * rx / (distance.hypot(tx + rx) + distance.hypot(tx - rx))),
            divergence: (1.0 + 2.0 * near * far / (RADIUS * (tx + rx))).powf(-0.5),
        }
    }
}

/// How far apart two antennas can just see each other.
pub fn horizon(tx_height: Metres, rx_height: Metres) -> Metres {
    distance_at(
        0.0,
        &Path {
            distance: Metres(0.0),
            tx_height,
            rx_height,
        },
    )
}

/// The grazing angle under which rays no longer describe the field.
pub fn limiting_angle(frequency: Hertz) -> f64 {
    (frequency.wavelength().0 / (2.0 * PI * RADIUS)).cbrt()
}

/// The distance at which the path's antennas have this grazing angle.
pub fn distance_at(angle: f64, path: &Path) -> Metres {
    let leg = |height: Metres| {
        2.0 * height.0 / ((angle * angle + 2.0 * height.0 / RADIUS).sqrt() + angle)
    };
    Metres(leg(path.tx_height) + leg(path.rx_height))
}

/// The gain over free space on a smooth sphere: the first term of the residue series, by ITU-R
/// P.526.
pub fn diffraction(channel: &Channel, path: &Path) -> Db {
    let wavelength = channel.frequency.wavelength().0;
    let permittivity = channel.surface.material.permittivity(channel.frequency);
    let admittance = limiting_angle(channel.frequency) / (permittivity - 1.0).norm().sqrt();
    let admittance = match channel.polarization {
        Polarization::Horizontal => admittance,
        Polarization::Vertical => admittance * permittivity.norm(),
    };
    // The formulas hold for an admittance of up to 1.
    let k2 = admittance.min(1.0).powi(2);
    let beta = (1.0 + 1.6 * k2 + 0.67 * k2 * k2) / (1.0 + 4.5 * k2 + 1.53 * k2 * k2);
    let normalised_distance = beta * (PI / (wavelength * RADIUS * RADIUS)).cbrt() * path.distance.0;
    let distance_term = match normalised_distance {
        x @ 1.6.. => 11.0 + 10.0 * x.log10() - 17.6 * x,
        x => -20.0 * x.log10() - 5.6488 * x.powf(1.425),
    };
    let height_gain = |height: Metres| {
        let normalised_height =
            2.0 * beta * beta * (PI * PI / (wavelength * wavelength * RADIUS)).cbrt() * height.0;
        let gain = match normalised_height {
            b @ ..=2.0 => 20.0 * (b + 0.1 * b.powi(3)).log10(),
            b => 17.6 * (b - 1.1).sqrt() - 5.0 * (b - 1.1).log10() - 8.0,
        };
        gain.max(2.0 + 10.0 * k2.log10())
    };
    Db(distance_term + height_gain(path.tx_height) + height_gain(path.rx_height))
}
