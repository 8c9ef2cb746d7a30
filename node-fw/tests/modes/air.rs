//! Nodes with clocks of their own on several channels. A frame is lost to one that changes channel,
//! sleeps or sends while it is on air, or that hears another there.

use tidelab_models::time::{NodeTime, micros};
use tidelab_node::frame::Bytes;
use tidelab_node::{Node, settings};
use tidelab_proto::link::{Config, Signal, What};

pub struct Station {
    pub node: Node,
    pub ppm: i64,
    /// Added once, to its next frame.
    pub delay: i64,
    held: Option<(i64, Bytes)>,
    channel: Option<u64>,
    due: i64,
}

pub struct Flight {
    pub start: i64,
    pub sender: usize,
    pub frequency_hz: u64,
    pub bytes: Bytes,
    end: i64,
    listeners: Vec<usize>,
}

#[derive(Default)]
pub struct Air {
    pub stations: Vec<Station>,
    pub links: Vec<[usize; 2]>,
    pub now: i64,
    pub flights: Vec<Flight>,
    pub events: Vec<(i64, usize, What)>,
    /// Whether a frame is lost all the same.
    pub loses: Option<fn(&Flight) -> bool>,
    /// It keeps no flights, and no events of single frames.
    pub is_brief: bool,
    on_air: Vec<Flight>,
}

impl Station {
    pub fn clock(&self, now: i64) -> NodeTime {
        NodeTime(now + now * self.ppm / 1_000_000)
    }
}

impl Air {
    pub fn new(links: &[[usize; 2]], configs: impl IntoIterator<Item = Config>) -> Self {
        let station = |config| Station {
            node: crate::node(config),
            ppm: 0,
            delay: 0,
            held: None,
            channel: None,
            due: 0,
        };
        Self {
            stations: configs.into_iter().map(station).collect(),
            links: links.into(),
            ..Self::default()
        }
    }

    pub fn run_to(&mut self, end: i64) {
        self.stations
            .iter_mut()
            .for_each(|station| station.due = self.now);
        loop {
            let dues = self
                .stations
                .iter()
                .map(|station| station.due)
                .chain(self.on_air.iter().map(|flight| flight.end));
            self.now = dues.fold(end, i64::min).max(self.now);
            if self.now >= end {
                return;
            }
            while let Some(place) = self.on_air.iter().position(|flight| flight.end <= self.now) {
                self.land(place);
            }
            for place in 0..self.stations.len() {
                if self.stations[place].due <= self.now {
                    self.serve(place);
                }
            }
        }
    }

    fn land(&mut self, place: usize) {
        let (flight, now) = (self.on_air.remove(place), self.now);
        let listeners = flight
            .listeners
            .iter()
            .filter(|_| !self.loses.is_some_and(|loses| loses(&flight)));
        for &place in listeners.chain([&flight.sender]) {
            let (time, station) = (self.stations[place].clock(now), &mut self.stations[place]);
            match place == flight.sender {
                true => station.node.handle_transmit_done(time, true),
                false => station
                    .node
                    .handle_frame(time, &flight.bytes, Signal::default()),
            }
            station.due = now;
        }
        self.flights.extend((!self.is_brief).then_some(flight));
    }

    fn serve(&mut self, place: usize) {
        let (now, station) = (self.now, &mut self.stations[place]);
        let time = station.clock(now);
        station.node.handle_timeout(time);
        station.node.poll_tune(time);
        let radio = station.node.radio().filter(|_| !station.node.is_asleep());
        let channel = radio.map(|radio| radio.frequency_hz);
        if let Some(bytes) = station.node.poll_transmit(time) {
            station.held = Some((now + std::mem::take(&mut station.delay), bytes));
        }
        let sent = station.held.take_if(|(due, _)| *due <= now);
        if std::mem::replace(&mut station.channel, channel) != channel || sent.is_some() {
            self.on_air
                .iter_mut()
                .for_each(|flight| flight.listeners.retain(|listener| *listener != place));
        }
        while let Some(what) = station.node.poll_event().and_then(|event| event.what) {
            let is_kept = !(self.is_brief && matches!(what, What::Sent(_) | What::Received(_)));
            self.events.extend(is_kept.then_some((now, place, what)));
        }
        let timer = station
            .node
            .poll_timeout()
            .map(|due| due.0 - due.0 * station.ppm / (1_000_000 + station.ppm));
        station.due = timer
            .into_iter()
            .chain(station.held.as_ref().map(|held| held.0))
            .min()
            .map_or(i64::MAX, |due| due.max(now + 1));
        if let Some(((_, bytes), radio)) = sent.zip(radio) {
            let end = now
                + micros(
                    settings::from_link(&radio)
                        .unwrap()
                        .modulation
                        .airtime(bytes.len()),
                );
            let peers = |node: usize| {
                self.links
                    .iter()
                    .filter(move |link| link.contains(&node))
                    .map(move |[one, other]| one + other - node)
            };
            let mut listeners: Vec<usize> = peers(place)
                .filter(|peer| self.stations[*peer].channel == channel)
                .collect();
            for other in self
                .on_air
                .iter_mut()
                .filter(|other| other.frequency_hz == radio.frequency_hz)
            {
                other
                    .listeners
                    .retain(|listener| !peers(place).any(|peer| peer == *listener));
                listeners.retain(|listener| {
                    *listener != other.sender && !peers(other.sender).any(|peer| peer == *listener)
                });
            }
            self.on_air.push(Flight {
                start: now,
                sender: place,
                frequency_hz: radio.frequency_hz,
                bytes,
                end,
                listeners,
            });
        }
    }
}
