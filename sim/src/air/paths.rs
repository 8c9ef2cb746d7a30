//! Where the stations are, and how strongly a frame gets from one to another.

use std::sync::Arc;

use tidelab_models::geodesy::Position;
use tidelab_models::propagation::Model;
use tidelab_models::scene::{Antenna, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Metres};

use super::{Air, Medium};
use crate::trace::{Sample, Trace};

impl Air {
    /// Gives a station the mount of this antenna, and its position if it has one.
    pub fn mount(&mut self, station: usize, antenna: Antenna) {
        self.world.scene.antennas[station].mount = antenna.mount;
        if let Some(position) = antenna.position {
            self.place(station, position);
        }
    }

    /// Moves a station.
    pub fn place(&mut self, station: usize, position: Position) {
        let moved = u64::from(
            self.world.scene.antennas[station]
                .position
                .replace(position)
                != Some(position),
        );
        self.moves[station] += moved;
        self.all_moves += moved;
    }

    /// Sets the model that decides who hears whom.
    pub fn set_medium(&mut self, medium: Medium) {
        self.medium = medium;
    }

    /// The share of the model's reflected field that is seen, from 0 to 1.
    pub fn set_reflection(&mut self, share: f64) {
        self.reflection = share;
    }

    /// Replays measured links in place of the medium, or ends that.
    pub fn set_trace(&mut self, trace: Option<Arc<Trace>>) {
        self.trace = trace;
        self.all_moves += 1;
    }

    /// Sets the distance beyond which no frame reaches, whatever the medium.
    pub fn set_horizon(&mut self, horizon: Metres) {
        self.horizon = horizon;
        self.all_moves += 1;
    }

    /// Where a station is, if it has a position.
    pub fn position(&self, station: usize) -> Option<Position> {
        self.world.scene.antennas[station].position
    }

    /// The distance between two different stations, if both have a position.
    pub fn distance(&mut self, one: usize, other: usize) -> Option<Metres> {
        let low = one.min(other);
        let high = one.max(other);
        let moves = self.moves[one] + self.moves[other];
        let row = &mut self.distances[one];
        row.resize(self.moves.len(), (0, None));
        let known = &mut row[other];
        if known.0 != moves {
            *known = (
                moves,
                self.world.scene.distance(low, high).filter(|_| low != high),
            );
        }
        known.1
    }

    /// The stations in range of this one, each with the share of its frames that would arrive with
    /// no collision.
    pub fn links(&mut self, now: UtcTime, sender: usize) -> Vec<(usize, f64)> {
        let Some(radio) = self.radios[sender] else {
            return Vec::new();
        };
        let water = Water {
            level: self.world.scene.water_level(now),
            time: Some(now),
        };
        self.world.scene.channel.frequency = radio.frequency;
        let stations = self.near(sender);
        let link = |station: usize| {
            let power = self.power(sender, station, radio.power, water);
            let margin = power.filter(|_| self.can_demodulate(station, &radio, power))?
                - radio.modulation.sensitivity();
            // This is the logistic curve that is closest to the normal distribution.
            let unshadowed =
                1.0 / (1.0 + (-1.702 * (margin.0 + 1e-9) / self.world.shadowing.0).exp());
            let heard = if self.medium.range().is_some() {
                1.0
            } else {
                unshadowed
            };
            let heard = self
                .traced(sender, station, now)
                .map_or(heard, |sample| sample.delivery);
            Some((station, heard * (1.0 - self.loss())))
        };
        stations.into_iter().filter_map(link).collect()
    }

    pub(super) fn traced(&self, sender: usize, station: usize, now: UtcTime) -> Option<Sample> {
        let since = now.since(self.first_frame.unwrap_or(now));
        self.trace
            .as_ref()?
            .at((sender, station), self.world.scene.channel.frequency, since)
    }

    /// The stations that may be within the horizon. This rough test saves the costly geodesic for
    /// most stations of a large network.
    pub(super) fn near(&mut self, sender: usize) -> Vec<usize> {
        if self.near[sender].0 != self.all_moves {
            let is_near = |station: &usize| {
                let offset = self
                    .position(*station)
                    .zip(self.position(sender))
                    .map(|(it, own)| it.offset_from(own));
                offset.is_some_and(|(east, north)| {
                    east * east + north * north <= (1.1 * self.horizon.0).powi(2)
                })
            };
            let stations =
                (0..self.radios.len()).filter(|station| self.trace.is_some() || is_near(station));
            self.near[sender] = (self.all_moves, stations.collect());
        }
        self.near[sender].1.clone()
    }

    pub(super) fn power(
        &mut self,
        sender: usize,
        station: usize,
        power: Dbm,
        water: Water,
    ) -> Option<Dbm> {
        if self.trace.is_some() {
            let sample = self
                .traced(sender, station, water.time?)
                .filter(|sample| sample.delivery > 0.0)?;
            return sample
                .power
                .or(self.radios[sender].map(|radio| radio.modulation.sensitivity()));
        }
        let apart = self
            .distance(sender, station)
            .filter(|distance| *distance <= self.horizon)?;
        let scene = &self.world.scene;
        let link = (sender, station);
        // Radios side by side on a desk are outside the model, but they do hear each other.
        let wavelength = scene.channel.frequency.wavelength().0;
        let distance = Metres(apart.0.max(2.0 * wavelength));
        let hop = scene
            .hop(link, distance)?
            .with_reflection_share(self.reflection);
        let budget = power + scene.antennas[sender].gain + scene.antennas[station].gain;
        let over = |model| Some(budget - hop.loss(model, water)?);
        match self.medium {
            Medium::TwoRay => over(Model::Intertidal),
            Medium::LogDistance(exponent) => Some(
                over(Model::FreeSpace)? - Db(10.0 * (exponent - 2.0) * distance.0.max(1.0).log10()),
            ),
            // The power decides nothing here, and is only what the radio reports.
            Medium::Disk(range) | Medium::Ideal(range) if distance <= range => {
                over(Model::Intertidal).or_else(|| over(Model::FreeSpace))
            }
            _ => None,
        }
    }
}
