//! Physical quantities as types, with only the arithmetic that makes sense between them.

use core::ops::{Add, Sub};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
        pub struct $name(pub f64);
    };
}

macro_rules! operator {
    ($trait:ident::$method:ident($left:ident, $right:ident) -> $output:ident) => {
        impl $trait<$right> for $left {
            type Output = $output;
            fn $method(self, other: $right) -> $output {
                $output(self.0.$method(other.0))
            }
        }
    };
}

quantity!(
    /// A ratio of powers: a gain, a loss or a margin.
    Db
);
quantity!(
    /// An absolute power.
    Dbm
);
quantity!(
    /// A distance, a height or a water level.
    Metres
);
quantity!(
    /// A frequency or a bandwidth.
    Hertz
);

operator!(Add::add(Db, Db) -> Db);
operator!(Sub::sub(Db, Db) -> Db);
operator!(Add::add(Dbm, Db) -> Dbm);
operator!(Sub::sub(Dbm, Db) -> Dbm);
operator!(Sub::sub(Dbm, Dbm) -> Db);
operator!(Add::add(Metres, Metres) -> Metres);
operator!(Sub::sub(Metres, Metres) -> Metres);

/// The international foot.
pub const METRES_PER_FOOT: f64 = 0.3048;

const SPEED_OF_LIGHT: f64 = 299_792_458.0;

impl Hertz {
    pub fn wavelength(self) -> Metres {
        Metres(SPEED_OF_LIGHT / self.0)
    }

    pub fn megahertz(self) -> f64 {
        self.0 / 1e6
    }
}

impl Dbm {
    pub fn from_milliwatts(milliwatts: f64) -> Self {
        Self(10.0 * libm::log10(milliwatts))
    }

    pub fn milliwatts(self) -> f64 {
        libm::pow(10.0, self.0 / 10.0)
    }
}
