//! Antennas on their mounts over a moving water level: from a place and a time to received power.

use crate::geodesy::Position;
pub use crate::mount::{Mount, Water};
use crate::propagation::intertidal::{Profile, Reflection};
use crate::propagation::{Channel, Model, Path};
use crate::tide::Tide;
use crate::time::UtcTime;
use crate::units::{Db, Dbm, Metres};

/// One node's antenna. What is not known is `None`, and so is whatever depends on it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Antenna {
    pub position: Option<Position>,
    pub mount: Option<Mount>,
    /// The gain over an isotropic antenna, less any cable loss.
    pub gain: Db,
}

/// The antennas of one site, with its radio channel and its tide.
#[derive(Debug, Clone)]
pub struct Scene {
    pub channel: Channel,
    /// `None` where the water does not move.
    pub tide: Option<Tide>,
    pub antennas: Vec<Antenna>,
}

impl Scene {
    /// Returns the water level above mean sea level.
    pub fn water_level(&self, time: UtcTime) -> Metres {
        self.tide
            .as_ref()
            .map_or(Metres(0.0), |tide| tide.level(time))
    }

    /// Returns the state of the water, or `None` at a time that the tide's table or a hydrodynamic
    /// model does not cover.
    pub fn water(&self, time: UtcTime) -> Option<Water> {
        let Some(tide) = &self.tide else {
            return Some(Water::default());
        };
        let level = tide
            .known_level(time)
            .filter(|_| tide.profiles().iter().all(|profile| profile.covers(time)))?;
        Some(Water {
            level,
            time: Some(time),
        })
    }

    /// Returns the most detailed model that the scene has the inputs for.
    pub fn model(&self) -> Model {
        if self
            .tide
            .as_ref()
            .is_some_and(|tide| !tide.profiles().is_empty())
        {
            Model::Intertidal
        } else {
            Model::TwoRay
        }
    }

    /// The terrain between two antennas, whichever end it starts at.
    pub fn profile(&self, (tx, rx): (usize, usize)) -> Option<&Profile> {
        self.tide
            .as_ref()?
            .profiles()
            .iter()
            .find(|profile| [(tx, rx), (rx, tx)].contains(&profile.ends))
    }

    /// Returns the distance between two antennas, if both have a position.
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
        self.power_over(
            model,
            (tx, rx),
            power,
            distance,
            Water { level, time: None },
        )
    }

    /// Returns the power as [`received_power`](Self::received_power) does, over water whose time
    /// may be known too.
    pub fn power_over(
        &self,
        model: Model,
        link: (usize, usize),
        power: Dbm,
        distance: Metres,
        water: Water,
    ) -> Option<Dbm> {
        let tx = self.antennas.get(link.0)?;
        let rx = self.antennas.get(link.1)?;
        Some(power + tx.gain + rx.gain - self.hop(link, distance)?.loss(model, water)?)
    }

    /// Returns the path between two antennas, or `None` if the scene lacks either.
    pub fn hop(&self, link: (usize, usize), distance: Metres) -> Option<Hop<'_>> {
        let mounts = [
            self.antennas.get(link.0)?.mount,
            self.antennas.get(link.1)?.mount,
        ];
        let profile = self.profile(link);
        Some(Hop {
            channel: self.channel,
            distance,
            mounts,
            reflection_share: 1.0,
            profile: profile.map(|profile| (profile, profile.ends != link)),
        })
    }
}

/// The path between two of a scene's antennas. A design or a fit changes it, and leaves the scene
/// alone.
#[derive(Debug, Clone, Copy)]
pub struct Hop<'a> {
    pub channel: Channel,
    pub distance: Metres,
    pub mounts: [Option<Mount>; 2],
    /// The share of the model's reflected field that is seen, from 0 to 1.
    pub reflection_share: f64,
    /// The terrain, and whether its profile starts at the second antenna.
    profile: Option<(&'a Profile, bool)>,
}

impl Hop<'_> {
    /// Returns the same hop with another share of the reflected field.
    pub fn with_reflection_share(self, reflection_share: f64) -> Self {
        Self {
            reflection_share,
            ..self
        }
    }

    /// Returns whether a terrain profile lies between the antennas.
    pub fn has_terrain(&self) -> bool {
        self.profile.is_some()
    }

    /// Whether the state of the water changes the loss.
    pub fn is_tidal(&self) -> bool {
        self.has_terrain()
            || self
                .mounts
                .iter()
                .any(|mount| !matches!(mount, Some(Mount::Floating(_))))
    }

    /// Where the ray meets the terrain or the water over it, counted from the first antenna. `None`
    /// if there is no terrain, or it is in the way.
    pub fn reflection(&self, water: Water) -> Option<Reflection> {
        let (profile, reversed) = self.profile?;
        let [first, second] = [self.mounts[0]?, self.mounts[1]?];
        if !reversed {
            return profile.reflection([first, second], self.distance, water, self.channel);
        }
        let found = profile.reflection([second, first], self.distance, water, self.channel)?;
        let path = Path {
            tx_height: found.path.rx_height,
            rx_height: found.path.tx_height,
            ..found.path
        };
        Some(Reflection {
            distance: self.distance - found.distance,
            path,
            ..found
        })
    }

    /// Returns the geometry over open water at this level, if both mounts are known.
    pub fn path(&self, level: Metres) -> Option<Path> {
        let [tx_height, rx_height] =
            [self.mounts[0]?, self.mounts[1]?].map(|mount| mount.height_above_water(level));
        Some(Path {
            distance: self.distance,
            tx_height,
            rx_height,
        })
    }

    /// Returns the path loss, or `None` if there is no path or the model lacks an input.
    pub fn loss(&self, model: Model, water: Water) -> Option<Db> {
        let loss =
            |channel, path| model.path_loss_with_reflection(&channel, &path, self.reflection_share);
        if model == Model::Intertidal && self.has_terrain() {
            return self
                .reflection(water)
                .and_then(|found| loss(found.channel, found.path));
        }
        // Free space needs no heights, so it has an answer even where a mount is unknown.
        let flat = Path {
            distance: self.distance,
            tx_height: Metres(0.0),
            rx_height: Metres(0.0),
        };
        let fallback = (model == Model::FreeSpace).then_some(flat);
        loss(self.channel, self.path(water.level).or(fallback)?)
    }
}
