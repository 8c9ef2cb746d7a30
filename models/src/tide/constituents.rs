//! NOAA's 37 constituents and their nodal corrections. Numbers in brackets are Schureman's
//! formulas.

use std::f64::consts::FRAC_PI_2;

use self::Nodal::{J1, K1, K2, L2, M1, M2, M3, Mf, Mm, O1, Oo1};
use super::astronomy::{Longitudes, Orbit, SPEEDS};

#[derive(Debug, PartialEq)]
pub struct Constituent {
    pub name: &'static str,
    /// Multiples of T, s, h, p and p₁.
    multiples: [i8; 5],
    quarter_turns: i8,
    /// The corrections that apply, each so many times: a compound tide takes its parents'.
    nodal: &'static [(Nodal, i8)],
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Nodal {
    Mm,
    Mf,
    O1,
    J1,
    Oo1,
    M1,
    K1,
    M2,
    L2,
    K2,
    M3,
}

const fn of(name: &'static str, multiples: [i8; 5], quarter_turns: i8, nodal: &'static [(Nodal, i8)]) -> Constituent {
    Constituent { name, multiples, quarter_turns, nodal }
}

/// In order of speed.
static ALL: [Constituent; 37] = [
    of("SA", [0, 0, 1, 0, 0], 0, &[]),
    of("SSA", [0, 0, 2, 0, 0], 0, &[]),
    of("MM", [0, 1, 0, -1, 0], 0, &[(Mm, 1)]),
    of("MSF", [0, 2, -2, 0, 0], 0, &[(M2, -1)]),
    of("MF", [0, 2, 0, 0, 0], 0, &[(Mf, 1)]),
    of("2Q1", [1, -4, 1, 2, 0], 1, &[(O1, 1)]),
    of("Q1", [1, -3, 1, 1, 0], 1, &[(O1, 1)]),
    of("RHO", [1, -3, 3, -1, 0], 1, &[(O1, 1)]),
    of("O1", [1, -2, 1, 0, 0], 1, &[(O1, 1)]),
    of("M1", [1, -1, 1, 1, 0], -1, &[(M1, 1)]),
    of("P1", [1, 0, -1, 0, 0], 1, &[]),
    of("S1", [1, 0, 0, 0, 0], 0, &[]),
    of("K1", [1, 0, 1, 0, 0], -1, &[(K1, 1)]),
    of("J1", [1, 1, 1, -1, 0], -1, &[(J1, 1)]),
    of("OO1", [1, 2, 1, 0, 0], -1, &[(Oo1, 1)]),
    of("2N2", [2, -4, 2, 2, 0], 0, &[(M2, 1)]),
    of("MU2", [2, -4, 4, 0, 0], 0, &[(M2, 1)]),
    of("N2", [2, -3, 2, 1, 0], 0, &[(M2, 1)]),
    of("NU2", [2, -3, 4, -1, 0], 0, &[(M2, 1)]),
    of("M2", [2, -2, 2, 0, 0], 0, &[(M2, 1)]),
    of("LAM2", [2, -1, 0, 1, 0], 2, &[(M2, 1)]),
    of("L2", [2, -1, 2, -1, 0], 2, &[(L2, 1)]),
    of("T2", [2, 0, -1, 0, 1], 0, &[]),
    of("S2", [2, 0, 0, 0, 0], 0, &[]),
    of("R2", [2, 0, 1, 0, -1], 2, &[]),
    of("K2", [2, 0, 2, 0, 0], 0, &[(K2, 1)]),
    of("2SM2", [2, 2, -2, 0, 0], 0, &[(M2, -1)]),
    of("2MK3", [3, -4, 3, 0, 0], 1, &[(M2, 2), (K1, -1)]),
    of("M3", [3, -3, 3, 0, 0], 0, &[(M3, 1)]),
    of("MK3", [3, -2, 3, 0, 0], -1, &[(M2, 1), (K1, 1)]),
    of("MN4", [4, -5, 4, 1, 0], 0, &[(M2, 2)]),
    of("M4", [4, -4, 4, 0, 0], 0, &[(M2, 2)]),
    of("MS4", [4, -2, 2, 0, 0], 0, &[(M2, 1)]),
    of("S4", [4, 0, 0, 0, 0], 0, &[]),
    of("M6", [6, -6, 6, 0, 0], 0, &[(M2, 3)]),
    of("S6", [6, 0, 0, 0, 0], 0, &[]),
    of("M8", [8, -8, 8, 0, 0], 0, &[(M2, 4)]),
];

impl Constituent {
    /// By NOAA's name or a common other spelling, in any case.
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.trim().to_ascii_uppercase();
        let name = match name.as_str() {
            "RHO1" => "RHO",
            "LAMBDA2" | "LDA2" => "LAM2",
            other => other,
        };
        ALL.iter().find(|constituent| constituent.name == name)
    }

    /// In degrees an hour.
    pub fn speed(&self) -> f64 {
        self.combine(&SPEEDS)
    }

    /// The node factor f, and the argument V₀ + u in radians.
    pub(super) fn equilibrium(&self, start: &Longitudes, orbit: &Orbit) -> (f64, f64) {
        let mut factor = 1.0;
        let mut argument = self.combine(&start.0) + f64::from(self.quarter_turns) * FRAC_PI_2;
        for &(nodal, times) in self.nodal {
            let (f, u) = nodal.correction(start, orbit);
            factor *= f.powi(times.abs().into());
            argument += u * f64::from(times);
        }
        (factor, argument)
    }

    fn combine(&self, angles: &[f64; 5]) -> f64 {
        self.multiples.iter().zip(angles).map(|(&multiple, angle)| f64::from(multiple) * angle).sum()
    }
}

impl Nodal {
    /// f and u.
    fn correction(self, start: &Longitudes, orbit: &Orbit) -> (f64, f64) {
        let &Orbit { inclination, nu, xi, perigee } = orbit;
        let (sin, sin_double) = (inclination.sin(), (2.0 * inclination).sin());
        let (sin_half, cos_half) = (inclination / 2.0).sin_cos();
        match self {
            // (73) to (78)
            Mm => ((2.0 / 3.0 - sin * sin) / 0.5021, 0.0),
            Mf => (sin * sin / 0.1578, -2.0 * xi),
            O1 => (sin * cos_half.powi(2) / 0.3800, 2.0 * xi - nu),
            J1 => (sin_double / 0.7214, -nu),
            Oo1 => (sin * sin_half.powi(2) / 0.0164, -2.0 * xi - nu),
            M2 => (cos_half.powi(4) / 0.9154, 2.0 * (xi - nu)),
            // (149)
            M3 => (cos_half.powi(6) / 0.8758, 3.0 * (xi - nu)),
            // (197), (203), (207). NOAA leaves p out of V₀ but keeps it in the speed, and its
            // published phases assume that.
            M1 => {
                let q = (0.483 * perigee.sin()).atan2(perigee.cos());
                let f = O1.correction(start, orbit).0 * (2.310 + 1.435 * (2.0 * perigee).cos()).sqrt();
                (f, xi - nu + q - start.lunar_perigee())
            }
            // (224), (227)
            K1 => {
                let f = 0.8965 * sin_double.powi(2) + 0.6001 * sin_double * nu.cos() + 0.1006;
                (f.sqrt(), -(sin_double * nu.sin()).atan2(sin_double * nu.cos() + 0.3347))
            }
            // (213) to (215)
            L2 => {
                let (f, u) = M2.correction(start, orbit);
                let size = 6.0 * (sin_half / cos_half).powi(2);
                let (y, x) = (size * (2.0 * perigee).sin(), 1.0 - size * (2.0 * perigee).cos());
                (f * x.hypot(y), u - y.atan2(x))
            }
            // (232), (235)
            K2 => {
                let (y, x) = (sin * sin * (2.0 * nu).sin(), sin * sin * (2.0 * nu).cos());
                ((19.0444 * sin.powi(4) + 2.7702 * x + 0.0981).sqrt(), -y.atan2(x + 0.0727))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speeds_are_those_that_noaa_publishes() {
        for (name, published) in [
            ("M2", 28.984_104),
            ("k1", 15.041_069),
            ("M1", 14.496_694),
            ("Rho1", 13.471_515),
            ("2MK3", 42.927_14),
            ("T2", 29.958_933),
            ("SA", 0.041_068_6),
        ] {
            let speed = Constituent::named(name).unwrap().speed();
            assert!((speed - published).abs() < 2e-6, "{name}: {speed}");
        }
        assert!(ALL.is_sorted_by(|slower, faster| slower.speed() < faster.speed()));
    }
}
