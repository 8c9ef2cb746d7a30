//! Where the sun and the moon are, as far as the tide cares. Numbers in brackets are Schureman's
//! formulas.

use super::MICROS_PER_HOUR;
use crate::time::UtcTime;

const HOURS_PER_CENTURY: f64 = 36_525.0 * 24.0;
/// From Schureman's epoch, noon on 1899-12-31, to 1970-01-01.
const EPOCH_HOURS: f64 = 25_567.5 * 24.0;

/// Degrees at the epoch, a Julian century and a century squared (Schureman's table 1).
type Polynomial = [f64; 3];
const MOON: Polynomial = [270.437_422, 481_267.892, 0.002_525];
const SUN: Polynomial = [279.696_678, 36_000.768_925, 0.000_303];
const LUNAR_PERIGEE: Polynomial = [334.328_019, 4_069.032_206, -0.010_344];
const SOLAR_PERIGEE: Polynomial = [281.220_833, 1.719_175, 0.000_453];
const LUNAR_NODE: Polynomial = [259.182_533, -1_934.142_397, 0.002_106];

const OBLIQUITY: f64 = 23.452_294;
const LUNAR_INCLINATION: f64 = 5.145_376;

/// The speeds of the [`Longitudes`], in degrees an hour.
pub const SPEEDS: [f64; 5] = [
    15.0,
    MOON[1] / HOURS_PER_CENTURY,
    SUN[1] / HOURS_PER_CENTURY,
    LUNAR_PERIGEE[1] / HOURS_PER_CENTURY,
    SOLAR_PERIGEE[1] / HOURS_PER_CENTURY,
];

fn hours(time: UtcTime) -> f64 {
    time.0 as f64 / MICROS_PER_HOUR + EPOCH_HOURS
}

fn radians([constant, linear, square]: Polynomial, time: UtcTime) -> f64 {
    let centuries = hours(time) / HOURS_PER_CENTURY;
    ((constant + centuries * (linear + centuries * square)) % 360.0).to_radians()
}

/// T, s, h, p and p₁ in radians: the mean sun's hour angle at Greenwich, and the mean longitudes
/// of the moon, the sun and their perigees.
pub struct Longitudes(pub [f64; 5]);

impl Longitudes {
    pub fn at(time: UtcTime) -> Self {
        let hour_angle = (15.0 * (hours(time) % 24.0)).to_radians();
        let [s, h, p, p1] =
            [MOON, SUN, LUNAR_PERIGEE, SOLAR_PERIGEE].map(|body| radians(body, time));
        Self([hour_angle, s, h, p, p1])
    }

    pub fn lunar_perigee(&self) -> f64 {
        self.0[3]
    }
}

/// The moon's orbit against the equator, which turns once in 18.6 years. In radians.
pub struct Orbit {
    /// I, the angle between the orbit and the equator.
    pub inclination: f64,
    /// ν, the right ascension of the point where the orbit crosses the equator.
    pub nu: f64,
    /// ξ, the longitude of that point in the orbit.
    pub xi: f64,
    /// P, the longitude of the perigee from that point (191).
    pub perigee: f64,
}

impl Orbit {
    pub fn at(time: UtcTime) -> Self {
        let node = radians(LUNAR_NODE, time);
        let ecliptic = OBLIQUITY.to_radians();
        let lunar = LUNAR_INCLINATION.to_radians();
        let inclination =
            (lunar.cos() * ecliptic.cos() - lunar.sin() * ecliptic.sin() * node.cos()).acos();
        // The spherical triangle of equator, ecliptic and orbit.
        let nu = (lunar.sin() * node.sin() / inclination.sin()).asin();
        let sin_side = ecliptic.sin() * node.sin() / inclination.sin();
        let cos_side = node.cos() * nu.cos() + node.sin() * nu.sin() * ecliptic.cos();
        let xi = node - sin_side.atan2(cos_side);
        Self {
            inclination,
            nu,
            xi,
            perigee: radians(LUNAR_PERIGEE, time) - xi,
        }
    }
}
