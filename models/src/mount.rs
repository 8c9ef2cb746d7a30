//! How an antenna is mounted, and the water that its height is measured from.

use crate::time::UtcTime;
use crate::units::Metres;

/// What carries an antenna. It decides how the tide changes the height above the water.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mount {
    /// The antenna is on land or a pier, this far above mean sea level.
    Fixed(Metres),
    /// The antenna is on a buoy or a boat, this far above the water.
    Floating(Metres),
    /// The antenna is on a buoy or a boat that sits on the bed at low water.
    Grounding {
        /// The antenna's height above the water while it floats.
        height: Metres,
        /// The water level under which it sits on the bed.
        floats_at: Metres,
    },
}

impl Mount {
    /// Returns the height as it was given: above mean sea level if the mount is fixed, and
    /// otherwise above the water.
    pub fn height(self) -> Metres {
        let (Self::Fixed(height) | Self::Floating(height) | Self::Grounding { height, .. }) = self;
        height
    }

    /// Returns the same kind of mount with another [`height`](Self::height).
    pub fn with_height(self, height: Metres) -> Self {
        match self {
            Self::Fixed(_) => Self::Fixed(height),
            Self::Floating(_) => Self::Floating(height),
            Self::Grounding { floats_at, .. } => Self::Grounding { height, floats_at },
        }
    }

    /// Returns the antenna's height above water that stands at `level` above mean sea level.
    pub fn height_above_water(self, level: Metres) -> Metres {
        match self {
            Self::Fixed(height) => height - level,
            Self::Floating(height) => height,
            Self::Grounding { height, floats_at } => {
                height + Metres((floats_at - level).0.max(0.0))
            }
        }
    }
}

/// The state of the water. Only a hydrodynamic model's levels need the time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Water {
    /// The water level above mean sea level.
    pub level: Metres,
    /// The time at which the water has that level, if it is known.
    pub time: Option<UtcTime>,
}
