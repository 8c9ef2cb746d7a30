//! Physical quantities as types, with only the arithmetic that makes sense between them.

use core::ops::{Add, Sub};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
        pub struct $name(
            /// The value, in the unit that the type is named after.
            pub f64,
        );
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
    /// A ratio of powers in decibels: a gain, a loss or a margin.
    Db
);
quantity!(
    /// An absolute power, in decibels above one milliwatt.
    Dbm
);
quantity!(
    /// A distance, a height or a water level, in metres.
    Metres
);
quantity!(
    /// A frequency or a bandwidth, in hertz.
    Hertz
);

operator!(Add::add(Db, Db) -> Db);
operator!(Sub::sub(Db, Db) -> Db);
operator!(Add::add(Dbm, Db) -> Dbm);
operator!(Sub::sub(Dbm, Db) -> Dbm);
operator!(Sub::sub(Dbm, Dbm) -> Db);
operator!(Add::add(Metres, Metres) -> Metres);
operator!(Sub::sub(Metres, Metres) -> Metres);

/// The length of the international foot, in metres.
pub const METRES_PER_FOOT: f64 = 0.3048;

/// The speed of light in a vacuum, in metres a second.
const SPEED_OF_LIGHT: f64 = 299_792_458.0;

impl Hertz {
    /// Returns the wavelength of this frequency in a vacuum.
    pub fn wavelength(self) -> Metres {
        Metres(SPEED_OF_LIGHT / self.0)
    }

    /// Returns the frequency in megahertz.
    pub fn megahertz(self) -> f64 {
        self.0 / 1e6
    }
}

impl Dbm {
    /// Converts a power in milliwatts to dBm. Zero gives negative infinity.
    pub fn from_milliwatts(milliwatts: f64) -> Self {
        Self(10.0 * libm::log10(milliwatts))
    }

    /// Returns the power in milliwatts. Powers can be added only in this form.
    pub fn milliwatts(self) -> f64 {
        libm::pow(10.0, self.0 / 10.0)
    }
}
