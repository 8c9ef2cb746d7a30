//! How the turning of the moon's orbit changes a constituent. Numbers in brackets are Schureman's
//! formulas.

use self::Nodal::{Eta2, J1, K1, K2, L2, M1, M2, M3, Mf, Mm, No1, O1, Oo1};
use super::astronomy::{Longitudes, Orbit};

/// A formula for the nodal correction, named after the main constituent that uses it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Nodal {
    Mm,
    Mf,
    O1,
    J1,
    Oo1,
    M1,
    No1,
    K1,
    M2,
    L2,
    K2,
    Eta2,
    M3,
}

impl Nodal {
    /// Returns the node factor f, and the phase correction u in radians.
    pub fn correction(self, start: &Longitudes, orbit: &Orbit) -> (f64, f64) {
        let &Orbit {
            inclination,
            nu,
            xi,
            perigee,
        } = orbit;
        let sin = inclination.sin();
        let sin_double = (2.0 * inclination).sin();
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
                let f =
                    O1.correction(start, orbit).0 * (2.310 + 1.435 * (2.0 * perigee).cos()).sqrt();
                (f, xi - nu + q - start.lunar_perigee())
            }
            // M1 as Foreman has it, whose f is about 1 and not 1.435.
            No1 => {
                let (f, u) = M1.correction(start, orbit);
                (f / 1.435, u)
            }
            // (79)
            Eta2 => (sin * sin / 0.1565, -2.0 * nu),
            // (224), (227)
            K1 => {
                let f = 0.8965 * sin_double.powi(2) + 0.6001 * sin_double * nu.cos() + 0.1006;
                (
                    f.sqrt(),
                    -(sin_double * nu.sin()).atan2(sin_double * nu.cos() + 0.3347),
                )
            }
            // (213) to (215)
            L2 => {
                let (f, u) = M2.correction(start, orbit);
                let size = 6.0 * (sin_half / cos_half).powi(2);
                let y = size * (2.0 * perigee).sin();
                let x = 1.0 - size * (2.0 * perigee).cos();
                (f * x.hypot(y), u - y.atan2(x))
            }
            // (232), (235)
            K2 => {
                let y = sin * sin * (2.0 * nu).sin();
                let x = sin * sin * (2.0 * nu).cos();
                (
                    (19.0444 * sin.powi(4) + 2.7702 * x + 0.0981).sqrt(),
                    -y.atan2(x + 0.0727),
                )
            }
        }
    }
}
