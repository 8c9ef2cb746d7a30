//! How an antenna is mounted, and the water that its height is measured from.

use crate::time::UtcTime;
use crate::units::Metres;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mount {
    /// On land or a pier, this far above mean sea level.
    Fixed(Metres),
    /// On a buoy or a boat, this far above the water.
    Floating(Metres),
    /// `height` above the water while it floats. Under the level `floats_at` it sits on the bed.
    Grounding { height: Metres, floats_at: Metres },
}

impl Mount {
    /// As it is given: above mean sea level if it is fixed, or else above the water.
    pub fn height(self) -> Metres {
        let (Self::Fixed(height) | Self::Floating(height) | Self::Grounding { height, .. }) = self;
        height
    }

    pub fn with_height(self, height: Metres) -> Self {
        match self {
            Self::Fixed(_) => Self::Fixed(height),
            Self::Floating(_) => Self::Floating(height),
            Self::Grounding { floats_at, .. } => Self::Grounding { height, floats_at },
        }
    }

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
    pub level: Metres,
    pub time: Option<UtcTime>,
}
