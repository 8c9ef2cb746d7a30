//! One station: its node, and what a host would do between that and the radio.

use std::time::Duration;

use rand::RngExt;
use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::Assignment;
use tidelab_agent::speed::Speedometer;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::{AgentTime, NodeTime, UtcTime};
use tidelab_node::frame::BROADCAST;
use tidelab_node::routing::Atlas;
use tidelab_node::tsch::frame::Frame as TschFrame;
use tidelab_node::{Node, settings};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Mark, Reach};
use tidelab_proto::host::to_host;
use tidelab_proto::link::{Mode, Packet, What};

use super::Simulation;
use super::batteries::Battery;
use crate::crystal::Crystal;

/// From sensing a free channel to sending on it.
const TURNAROUND: Duration = Duration::from_micros(100);

pub(super) struct Station {
    pub address: u32,
    pub kind: &'static Kind,
    pub node: Node,
    pub crystal: Crystal,
    pub radio: Option<Radio>,
    /// A frame that the device holds back, and until when.
    pub held: Option<(UtcTime, Vec<u8>)>,
    /// Without one, nothing that it sees is recorded.
    pub has_agent: bool,
    pub speedometer: Speedometer,
    /// The last that it handed to its radio.
    pub packet: Packet,
    pub battery: Battery,
    /// What it takes up again after a recovery.
    pub assignment: Option<Assignment>,
    /// While its node [is quiet](Node::quiet_until), the timers are left, and its radio's settings
    /// are stale.
    pub dozes_until: Option<NodeTime>,
}

impl Simulation {
    pub(super) fn serve(&mut self, place: usize) {
        if self.stations[place].battery.is_dead {
            return self.timers.set(place, None);
        }
        self.catch_up(place);
        let (now, station) = (self.now, &mut self.stations[place]);
        let (reading, is_board, mut sent) = (
            station.crystal.read(now),
            station.kind.name == "tidelab",
            None,
        );
        let atlas = self
            .knowledge
            .as_ref()
            .map(|knowledge| knowledge as &dyn Atlas);
        station.node.handle_timeout_knowing(
            reading,
            &mut || is_board && self.air.is_busy(place),
            atlas,
        );
        self.tune(place);
        let station = &mut self.stations[place];
        if let Some(radio) = station.radio {
            let flight = |size| (station.kind.flight)(&radio, size);
            if let Some(frame) = station
                .node
                .poll_transmit_through(reading, |size| flight(size).airtime)
            {
                // A board that runs a superframe, or TSCH on 802.15.4, sends on the symbol.
                let is_slotted = match station
                    .node
                    .config()
                    .and_then(|config| config.mode.as_ref())
                {
                    Some(Mode::Superframe(_)) => true,
                    _ => {
                        radio.modulation == Modulation::Ieee802154
                            && TschFrame::parse(&frame).is_some()
                    }
                };
                let has_sensed = is_board && station.node.routing().is_some();
                let share = if is_slotted || has_sensed {
                    0.0
                } else {
                    self.air.random().random_range(0.1..0.9)
                };
                let injected = if self.delay.is_zero() {
                    0.0
                } else {
                    self.air.random().random()
                };
                let delay = flight(frame.len()).delay.mul_f64(share) + self.delay.mul_f64(injected);
                station.held = Some((now + delay + TURNAROUND * has_sensed.into(), frame.to_vec()));
            }
            if let Some((_, frame)) = station.held.take_if(|(until, _)| *until <= now) {
                let (size, airtime) = (frame.len(), flight(frame.len()).airtime);
                sent = self
                    .transmit(place, frame, airtime)
                    .then_some((size, airtime));
            }
        }
        let is_empty = self.drain(place);
        while let Some(event) = self.stations[place].node.poll_event() {
            if let Some(What::Sent(packet)) = event.what {
                self.stations[place].packet = packet;
            }
            self.record(Some(place), Body::Event(to_host(&event)));
        }
        let packet = self.stations[place].packet;
        sent.into_iter()
            .for_each(|(size, airtime)| self.pay_sending(place, size, airtime.as_secs_f64()));
        if sent.is_some() && packet.destination == BROADCAST {
            let stations = self
                .air
                .reach(place)
                .iter()
                .map(|&other| &self.stations[other]);
            let listeners = stations
                .filter(|other| other.has_agent)
                .map(|other| other.address)
                .collect();
            self.record(
                Some(place),
                Body::Reach(Reach {
                    packet: Some(to_host(&packet)),
                    listeners,
                }),
            );
        }
        if is_empty {
            self.die(place);
        }
        let Station {
            node,
            crystal,
            held,
            dozes_until,
            ..
        } = &mut self.stations[place];
        let timeout = node.poll_timeout();
        // A battery drains by the time that the radio is on.
        let may_doze = held.is_none() && self.energy.is_none() && !self.air.is_receiving(place);
        *dozes_until = may_doze
            .then(|| node.quiet_until())
            .flatten()
            .filter(|end| timeout.is_some_and(|due| due < *end));
        let timeout = dozes_until.or(timeout).map(|reading| crystal.when(reading));
        self.timers.set(
            place,
            timeout
                .into_iter()
                .chain(held.as_ref().map(|(until, _)| *until))
                .min(),
        );
    }

    pub(super) fn assign(&mut self, assignment: &Assignment) {
        let Some(place) = self
            .stations
            .iter()
            .position(|station| station.address == assignment.config.address)
        else {
            return;
        };
        self.stations[place].assignment = Some(assignment.clone());
        if self.stations[place].battery.is_dead {
            return;
        }
        self.rouse(place);
        self.drain(place);
        let (mut config, station) = (
            assignment.config_at(AgentTime(self.now.0)),
            &mut self.stations[place],
        );
        if let Some(Mode::Routing(routing)) = &mut config.mode {
            routing.knows_all = self.knowledge.is_some();
        }
        let (settings, radio) = (
            config.radio,
            config.radio.as_ref().and_then(settings::from_link),
        );
        let before = station
            .node
            .config()
            .and_then(|config| settings::from_link(config.radio.as_ref()?));
        if let Err(error) = station
            .node
            .configure(station.crystal.read(self.now), config)
        {
            return self.record(Some(place), Body::Down(error.reason().into()));
        }
        station.radio = radio;
        self.air.tune(place, radio);
        if let Some(settings) = settings.filter(|_| before != radio) {
            if before.is_some() {
                self.record(Some(place), Body::Alive(Mark {}));
            }
            self.record(Some(place), Body::Listening(to_host(&settings)));
        }
        self.serve(place);
    }

    /// Brings a dozing station up to now, and back to its timers.
    pub(super) fn rouse(&mut self, place: usize) {
        if self.catch_up(place) {
            self.tune(place);
            let Station { node, crystal, .. } = &self.stations[place];
            self.timers.set(
                place,
                node.poll_timeout().map(|reading| crystal.when(reading)),
            );
        }
    }

    /// Returns whether it was dozing.
    fn catch_up(&mut self, place: usize) -> bool {
        let Station {
            node,
            crystal,
            dozes_until,
            ..
        } = &mut self.stations[place];
        dozes_until
            .take()
            .map(|end| node.pass_quiet_time(crystal.read(self.now).min(end)))
            .is_some()
    }

    fn tune(&mut self, place: usize) {
        let station = &mut self.stations[place];
        if let Some(radio) = station.node.poll_tune(station.crystal.read(self.now)) {
            station.radio = settings::from_link(&radio);
        }
        self.air
            .tune(place, station.radio.filter(|_| !station.node.is_asleep()));
    }

    /// Returns whether the radio was on.
    fn transmit(&mut self, place: usize, frame: Vec<u8>, airtime: Duration) -> bool {
        self.crew.steer(self.now, &mut self.air);
        let Some(launch) = self.air.prepare(self.now, place) else {
            return false;
        };
        self.air
            .earshot(&launch)
            .into_iter()
            .for_each(|other| self.rouse(other));
        self.air.launch(self.now, launch, frame, airtime);
        true
    }
}
