//! A path over ground that the tide floods and lays bare, after chapter 5 of M. Gutiérrez Gaitán,
//! *Real-Time Overwater Wireless Network Design*.
//!
//! The ray is reflected from a level plane at the height of the ground or the water. Where it meets
//! that plane depends on the antennas' heights above it, and those depend on where, so the two are
//! solved together.

use super::{Channel, Material, Path, Surface};
use crate::mount::{Mount, Water};
use crate::time::UtcTime;
use crate::units::Metres;

/// The ground and the water along a path. All heights are above mean sea level.
#[derive(Debug, Clone)]
pub struct Profile {
    /// The indices of the antennas at the profile's start and at its end.
    pub ends: (usize, usize),
    /// The points of the profile. Each has its share of the way, rising from 0 to 1, and the
    /// ground's height there in metres.
    pub ground: Vec<(f64, f64)>,
    /// A hydrodynamic model's level at each point, at rising times. At a dry point it is the
    /// ground's. Empty where one level holds all along.
    pub levels: Vec<(UtcTime, Vec<f64>)>,
    /// What the ground is made of where it lies dry.
    pub soil: Material,
    /// The depth from which water reflects as water alone. Up to there, the permittivity rises
    /// exponentially from the soil's.
    pub transition: Metres,
}

/// Where on a profile the ray is reflected, and what reflects it there.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reflection {
    /// The distance of the reflection point from the profile's start.
    pub distance: Metres,
    /// The depth of the water at that point. It is 0 on dry ground.
    pub depth: Metres,
    /// The channel, with the surface at that point.
    pub channel: Channel,
    /// The path from the profile's start to its end, with the heights above that point.
    pub path: Path,
}

/// A model's levels are interpolated over this long at most, in microseconds.
const LONGEST_STEP: i64 = 7_200_000_000;

impl Profile {
    /// Finds the reflection point. Returns `None` if the ground or the water cuts the line of
    /// sight, or if the water's state is unknown.
    pub fn reflection(
        &self,
        mounts: [Mount; 2],
        distance: Metres,
        water: Water,
        channel: Channel,
    ) -> Option<Reflection> {
        let levels = self.levels(water)?;
        let elevation =
            |mount: Mount, level: f64| level + mount.height_above_water(Metres(level)).0;
        let first = elevation(mounts[0], *levels.first()?);
        let last = elevation(mounts[1], *levels.last()?);
        let points = self.with_shorelines(&levels);
        if points
            .iter()
            .any(|[share, ground, water]| first + share * (last - first) <= ground.max(*water))
        {
            return None;
        }
        // The angles of incidence and reflection are equal where this is 0. It is negative at the
        // start of the path, and positive at its end.
        let imbalance = |[share, ground, water]: [f64; 3]| {
            share * (last - ground.max(water)) - (1.0 - share) * (first - ground.max(water))
        };
        let roots = points
            .windows(2)
            .filter(|pair| imbalance(pair[0]) * imbalance(pair[1]) <= 0.0)
            .map(|pair| bisect(pair[0], pair[1], imbalance));
        // If there are several points, the one with the least detour is taken, since it lies
        // deepest in the first Fresnel zone.
        let product = |[_, ground, water]: &[f64; 3]| {
            (first - ground.max(*water)) * (last - ground.max(*water))
        };
        let [share, ground, water] =
            roots.min_by(|one, other| product(one).total_cmp(&product(other)))?;
        let surface = ground.max(water);
        let depth = Metres((water - ground).max(0.0));
        Some(Reflection {
            distance: Metres(share * distance.0),
            depth,
            channel: Channel {
                surface: self.surface(&channel, depth),
                ..channel
            },
            path: Path {
                distance,
                tx_height: Metres(first - surface),
                rx_height: Metres(last - surface),
            },
        })
    }

    /// Whether the state of the water is known at this time.
    pub fn covers(&self, time: UtcTime) -> bool {
        self.levels.is_empty()
            || self
                .levels(Water {
                    level: Metres(0.0),
                    time: Some(time),
                })
                .is_some()
    }

    fn levels(&self, water: Water) -> Option<Vec<f64>> {
        if self.levels.is_empty() {
            return Some(vec![water.level.0; self.ground.len()]);
        }
        let time = water.time?;
        let place = self
            .levels
            .partition_point(|(known, _)| *known <= time)
            .checked_sub(1)?;
        let (start, before) = &self.levels[place];
        if *start == time {
            return Some(before.clone());
        }
        let (end, after) = self
            .levels
            .get(place + 1)
            .filter(|(end, _)| end.micros_since(*start) <= LONGEST_STEP)?;
        let share = time.micros_since(*start) as f64 / end.micros_since(*start) as f64;
        Some(
            before
                .iter()
                .zip(after)
                .map(|(before, after)| before + share * (after - before))
                .collect(),
        )
    }

    /// Returns the share of the way, the ground's height and the water's at each point. A point is
    /// added at each shoreline, so that the surface is straight between any two.
    fn with_shorelines(&self, levels: &[f64]) -> Vec<[f64; 3]> {
        let mut points: Vec<[f64; 3]> = Vec::with_capacity(levels.len() + 8);
        let is_wet = |place: usize| {
            levels
                .get(place)
                .filter(|level| **level > self.ground[place].1)
                .copied()
        };
        for (place, &(share, ground)) in self.ground.iter().enumerate() {
            // Water lies level up to its shore. It does not slope up to a dry point's ground.
            let arriving = is_wet(place)
                .or(is_wet(place.wrapping_sub(1)))
                .unwrap_or(ground);
            if let Some(&[from, bed, _]) = points.last() {
                let start = [
                    from,
                    bed,
                    is_wet(place - 1).or(is_wet(place)).unwrap_or(bed),
                ];
                let before = start[2] - bed;
                let after = arriving - ground;
                let is_pool =
                    is_wet(place - 1).is_some() != is_wet(place).is_some() && before * after < 0.0;
                points.extend(
                    is_pool
                        .then(|| mix(start, [share, ground, arriving], before / (before - after))),
                );
            }
            points.push([share, ground, is_wet(place).unwrap_or(ground)]);
        }
        points
    }

    fn surface(&self, channel: &Channel, depth: Metres) -> Surface {
        let wetness = if depth >= self.transition {
            f64::from(depth.0 > 0.0)
        } else {
            depth.0 / self.transition.0
        };
        let soil = self.soil.permittivity(channel.frequency);
        let water = channel.surface.material.permittivity(channel.frequency);
        let mixed = soil * (water / soil).powf(wetness);
        let conductivity = -mixed.im / (60.0 * channel.frequency.wavelength().0);
        let wave_height = Metres(wetness * channel.surface.wave_height.0);
        Surface {
            material: Material::Custom {
                permittivity: mixed.re,
                conductivity,
            },
            wave_height,
        }
    }
}

/// Finds the point between two at which `function` changes its sign.
fn bisect(start: [f64; 3], end: [f64; 3], function: impl Fn([f64; 3]) -> f64) -> [f64; 3] {
    let mut near = start;
    let mut far = end;
    for _ in 0..24 {
        let middle = mix(near, far, 0.5);
        if function(middle) * function(start) > 0.0 {
            near = middle;
        } else {
            far = middle;
        }
    }
    near
}

fn mix(one: [f64; 3], other: [f64; 3], share: f64) -> [f64; 3] {
    [0, 1, 2].map(|place| one[place] + share * (other[place] - one[place]))
}
