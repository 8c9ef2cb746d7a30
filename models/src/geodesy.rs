//! Positions and distances on the WGS 84 ellipsoid.

use libm::{atan, atan2, hypot, sincos, tan};

use crate::units::Metres;

const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const POLAR_RADIUS: f64 = EQUATORIAL_RADIUS * (1.0 - FLATTENING);
const HALF_MERIDIAN: f64 = 20_003_931.459;

/// A place on the earth, in the WGS 84 coordinates that a GPS receiver gives.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Position {
    /// Degrees north of the equator, from -90 to 90.
    pub latitude: f64,
    /// Degrees east of Greenwich, from -180 to 180.
    pub longitude: f64,
}

impl Position {
    /// Makes a position from degrees. Returns `None` if either coordinate is out of range.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self {
            latitude,
            longitude,
        })
    }

    /// Returns the metres east and north of `origin`.
    ///
    /// The earth is taken as a plane, which is accurate over some tens of kilometres.
    pub fn offset_from(self, origin: Self) -> (f64, f64) {
        let (sin, cos) = sincos(self.latitude.midpoint(origin.latitude).to_radians());
        let eccentricity = FLATTENING * (2.0 - FLATTENING);
        let squeeze = 1.0 - eccentricity * sin * sin;
        let normal = EQUATORIAL_RADIUS / libm::sqrt(squeeze);
        let east = wrapped(self.longitude - origin.longitude);
        let north = self.latitude - origin.latitude;
        (
            east.to_radians() * normal * cos,
            north.to_radians() * normal * (1.0 - eccentricity) / squeeze,
        )
    }

    /// Returns the position so many metres east and north of this one. This is the inverse of
    /// [`offset_from`](Self::offset_from).
    pub fn moved(self, east: f64, north: f64) -> Self {
        const STEP: f64 = 1e-3;
        let (_, rise) = Self {
            latitude: self.latitude + STEP,
            ..self
        }
        .offset_from(self);
        let latitude = (self.latitude + STEP * north / rise).clamp(-90.0, 90.0);
        let (run, _) = Self {
            latitude,
            longitude: self.longitude + STEP,
        }
        .offset_from(self);
        Self {
            latitude,
            longitude: wrapped(self.longitude + STEP * east / run),
        }
    }

    /// Returns the direction to a nearby position, in degrees clockwise from true north, from 0 to
    /// 360.
    pub fn bearing(self, to: Self) -> f64 {
        let (east, north) = to.offset_from(self);
        (atan2(east, north).to_degrees() + 360.0) % 360.0
    }

    /// Returns the position at a share of the way to a nearby one: 0 is here, and 1 is `other`.
    pub fn towards(self, other: Self, share: f64) -> Self {
        Self {
            latitude: self.latitude + share * (other.latitude - self.latitude),
            longitude: wrapped(self.longitude + share * wrapped(other.longitude - self.longitude)),
        }
    }

    /// Returns the shortest distance over the ellipsoid, by Vincenty's inverse method (1975).
    ///
    /// The method does not converge for nearly antipodal points; they get half a meridian, which
    /// is within 0.5 %.
    pub fn distance(self, other: Self) -> Metres {
        let reduced = |latitude: f64| sincos(atan((1.0 - FLATTENING) * tan(latitude.to_radians())));
        let (sin_1, cos_1) = reduced(self.latitude);
        let (sin_2, cos_2) = reduced(other.latitude);
        let longitudes = (other.longitude - self.longitude).to_radians();

        let mut lambda = longitudes;
        for _ in 0..200 {
            let (sin_lambda, cos_lambda) = sincos(lambda);
            let sin_arc = hypot(
                cos_2 * sin_lambda,
                cos_1 * sin_2 - sin_1 * cos_2 * cos_lambda,
            );
            let cos_arc = sin_1 * sin_2 + cos_1 * cos_2 * cos_lambda;
            if sin_arc == 0.0 {
                return Metres(if cos_arc > 0.0 { 0.0 } else { HALF_MERIDIAN });
            }
            let arc = atan2(sin_arc, cos_arc);
            let sin_azimuth = cos_1 * cos_2 * sin_lambda / sin_arc;
            let cos2_azimuth = 1.0 - sin_azimuth * sin_azimuth;
            let cos_middle = if cos2_azimuth > 0.0 {
                cos_arc - 2.0 * sin_1 * sin_2 / cos2_azimuth
            } else {
                0.0 // along the equator
            };
            let double = 2.0 * cos_middle * cos_middle - 1.0;

            let c =
                FLATTENING / 16.0 * cos2_azimuth * (4.0 + FLATTENING * (4.0 - 3.0 * cos2_azimuth));
            let series = arc + c * sin_arc * (cos_middle + c * cos_arc * double);
            let next = longitudes + (1.0 - c) * FLATTENING * sin_azimuth * series;
            if (next - lambda).abs() < 1e-12 {
                let axes = EQUATORIAL_RADIUS / POLAR_RADIUS;
                let u2 = cos2_azimuth * (axes * axes - 1.0);
                let a = 1.0 + u2 / 16384.0 * (4096.0 + u2 * (-768.0 + u2 * (320.0 - 175.0 * u2)));
                let b = u2 / 1024.0 * (256.0 + u2 * (-128.0 + u2 * (74.0 - 47.0 * u2)));
                let third =
                    b / 6.0 * cos_middle * (4.0 * sin_arc * sin_arc - 3.0) * (2.0 * double - 1.0);
                let shortening = b * sin_arc * (cos_middle + b / 4.0 * (cos_arc * double - third));
                return Metres(POLAR_RADIUS * a * (arc - shortening));
            }
            lambda = next;
        }
        Metres(HALF_MERIDIAN)
    }
}

/// Brings a longitude that is less than a turn out of range back within ±180 degrees.
fn wrapped(longitude: f64) -> f64 {
    if longitude.abs() > 180.0 {
        longitude - 360f64.copysign(longitude)
    } else {
        longitude
    }
}

#[cfg(test)]
mod tests {
    use geographiclib_rs::{Geodesic, InverseGeodesic};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn distance_is_within_a_millimetre_of_geographiclib(
            latitude in -60.0..60.0f64,
            longitude in -180.0..180.0f64,
            north in -1.0..1.0f64,
            east in -1.0..1.0f64,
            scale in prop::sample::select(vec![0.0, 1e-4, 1e-2, 1.0, 30.0]),
        ) {
            let from = Position { latitude, longitude };
            let to = Position {
                latitude: latitude + north * scale,
                longitude: (longitude + east * scale + 540.0) % 360.0 - 180.0,
            };
            let expected: f64 =
                Geodesic::wgs84().inverse(latitude, longitude, to.latitude, to.longitude);
            prop_assert!((from.distance(to).0 - expected).abs() < 1e-3);
            if expected > 1.0 && scale < 1.0 {
                let (azimuth, _, _): (f64, f64, f64) =
                    Geodesic::wgs84().inverse(latitude, longitude, to.latitude, to.longitude);
                let (east, north) = to.offset_from(from);
                prop_assert!((from.bearing(to) - azimuth).to_radians().cos() > 0.999_999);
                prop_assert!((east.hypot(north) - expected).abs() < 0.01);
                prop_assert!((from.towards(to, 0.5).distance(to).0 - expected / 2.0).abs() < 0.1);
            }
        }
    }
}
