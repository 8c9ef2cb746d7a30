//! Antennas on their mounts over a moving water level: from a place and a time to received power.

use crate::geodesy::Position;
use crate::propagation::{Channel, Model, Path};
use crate::tide::Tide;
use crate::time::UtcTime;
use crate::units::{Db, Dbm, Metres};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mount {
    /// On land or a pier, this far above mean sea level.
    Fixed(Metres),
    /// On a buoy or a boat, this far above the water.
    Floating(Metres),
}

impl Mount {
    pub fn height_above_water(self, level: Metres) -> Metres {
        match self {
            Self::Fixed(height) => height - level,
            Self::Floating(height) => height,
        }
    }
}

/// One node's antenna. What is not known is `None`, and so is whatever depends on it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Antenna {
    pub position: Option<Position>,
    pub mount: Option<Mount>,
    /// Over isotropic, less any cable loss.
    pub gain: Db,
}

#[derive(Debug, Clone)]
pub struct Scene {
    pub channel: Channel,
    /// `None` where the water does not move.
    pub tide: Option<Tide>,
    pub antennas: Vec<Antenna>,
}

impl Scene {
    /// Above mean sea level.
    pub fn water_level(&self, time: UtcTime) -> Metres {
        self.tide.as_ref().map_or(Metres(0.0), |tide| tide.level(time))
    }

    pub fn distance(&self, tx: usize, rx: usize) -> Option<Metres> {
        let position = |index: usize| self.antennas.get(index)?.position;
        Some(position(tx)?.distance(position(rx)?))
    }

    /// The power at `rx`'s connector when `tx` sends `power`, `distance` apart at a water `level`.
    pub fn received_power(
        &self,
        model: Model,
        (tx, rx): (usize, usize),
        power: Dbm,
        distance: Metres,
        level: Metres,
    ) -> Option<Dbm> {
        let (tx, rx) = (self.antennas.get(tx)?, self.antennas.get(rx)?);
        let (tx_height, rx_height) = match (tx.mount, rx.mount) {
            (Some(tx), Some(rx)) => (tx.height_above_water(level), rx.height_above_water(level)),
            _ if model == Model::FreeSpace => Default::default(),
            _ => return None,
        };
        let loss = model.path_loss(&self.channel, &Path { distance, tx_height, rx_height })?;
        Some(power + tx.gain + rx.gain - loss)
    }
}
