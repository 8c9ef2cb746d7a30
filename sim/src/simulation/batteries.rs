//! The stations' batteries: what drains them, death, and recovery.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;
use tidelab_node::Node;
use tidelab_node::frame::BROADCAST;
use tidelab_node::routing::{self, EMPTY};
use tidelab_proto::host::agent::Mark;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::link::{Packet, PacketKind};

use super::Simulation;
use crate::air::Landing;
use crate::energy::{Energy, Frame, Purpose};

/// A station's battery. All amounts are in joules.
#[derive(Debug, Default)]
pub(super) struct Battery {
    /// `None` for a station that never runs out.
    capacity: Option<f64>,
    left: f64,
    spent: f64,
    /// What it draws, in watts, and since when.
    idle: (f64, UtcTime),
    pub is_dead: bool,
}

impl Battery {
    pub fn charge(&self) -> Option<f32> {
        self.capacity
            .map(|capacity| (self.left / capacity).max(0.0) as f32)
    }

    fn spend(&mut self, joules: f64) {
        self.left -= joules;
        self.spent += joules;
    }
}

fn frame(packet: &Packet, bytes: usize, seconds: f64) -> Frame {
    let purpose = match packet.kind {
        PacketKind::Data => Purpose::Data,
        PacketKind::Ack => Purpose::Ack,
        _ => Purpose::Other,
    };
    Frame {
        bytes,
        seconds,
        purpose,
        is_broadcast: packet.destination == BROADCAST,
    }
}

impl Simulation {
    /// Each station's battery is drawn from its range of joules, by the seed alone.
    pub fn with_energy(
        mut self,
        energy: Energy,
        batteries: &[Option<[f64; 2]>],
        seed: u64,
    ) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(!seed);
        for (station, range) in self.stations.iter_mut().zip(batteries) {
            let capacity = range.map(|[low, high]| low + (high - low) * random.random::<f64>());
            station.battery = Battery {
                capacity,
                left: capacity.unwrap_or_default(),
                idle: (0.0, self.now),
                ..Battery::default()
            };
        }
        Self {
            energy: Some(energy),
            next_upkeep: Some(self.now),
            ..self
        }
    }

    /// Takes the energy for the frame that this station has just begun to send.
    pub(super) fn spend_on_sending(&mut self, index: usize, bytes: usize, seconds: f64) {
        let (Some(energy), packet) = (self.energy, self.stations[index].packet) else {
            return;
        };
        let addressees = match packet.destination {
            BROADCAST => self.air.reach(index).to_vec(),
            address => Vec::from_iter(
                self.stations
                    .iter()
                    .position(|station| station.address == address),
            ),
        };
        let furthest = addressees
            .iter()
            .filter_map(|other| self.air.distance(index, *other))
            .map(|distance| distance.0);
        // No amplifier does more than it takes to reach the edge of its range.
        let distance = Metres(furthest.fold(0.0, f64::max).min(self.range.0));
        self.stations[index]
            .battery
            .spend(energy.draw.send(frame(&packet, bytes, seconds), distance));
    }

    pub(super) fn spend_on_receiving(&mut self, landing: &Landing) {
        let (Some(energy), packet) = (self.energy, self.stations[landing.sender].packet) else {
            return;
        };
        for (index, _) in &landing.receptions {
            let station = &mut self.stations[*index];
            if [BROADCAST, station.address].contains(&packet.destination) {
                station.battery.spend(energy.draw.receive(frame(
                    &packet,
                    landing.bytes.len(),
                    0.0,
                )));
            }
        }
    }

    /// Takes the energy for the time up to now, and tells the node. Returns whether its battery is
    /// empty.
    pub(super) fn drain(&mut self, index: usize) -> bool {
        let (Some(energy), station) = (self.energy, &mut self.stations[index]) else {
            return false;
        };
        let battery = &mut station.battery;
        let is_asleep = station.radio.is_none() || station.node.is_asleep();
        let (watts, since) =
            std::mem::replace(&mut battery.idle, (energy.draw.idle(is_asleep), self.now));
        battery.spend(watts * self.now.micros_since(since) as f64 / 1e6);
        let charge = battery.charge();
        let spent_j = Some(battery.spent as f32);
        station.node.handle_battery(
            station.crystal.read(self.now),
            routing::Battery { charge, spent_j },
        );
        charge.is_some_and(|charge| charge <= EMPTY)
    }

    pub(super) fn die(&mut self, index: usize) {
        self.record(Some(index), Body::Alive(Mark {}));
        self.record(Some(index), Body::Down("its battery is empty".into()));
        let station = &mut self.stations[index];
        station.node = Node::default();
        station.radio = None;
        station.held = None;
        station.battery.is_dead = true;
        station.battery.idle.0 = 0.0;
        self.air.tune(index, None);
    }

    /// Gives each dead station its chance to come back. It is called once a second.
    pub(super) fn recover(&mut self) {
        let Some(Energy {
            recovery, recharge, ..
        }) = self.energy
        else {
            return;
        };
        for index in 0..self.stations.len() {
            let station = &mut self.stations[index];
            if station.battery.is_dead && self.air.random().random::<f64>() < recovery {
                let left = recharge * station.battery.capacity.unwrap_or_default();
                station.battery.is_dead = false;
                station.battery.left = left;
                if let Some(mut assignment) = station.assignment.take() {
                    assignment.config.rejoin = true;
                    self.assign(&assignment);
                }
                self.next_load = Some(self.now);
            }
        }
    }
}
