//! One station: its node, and what a host would do between that and the radio.

use std::time::Duration;

use rand::RngExt;
use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::Assignment;
use tidelab_agent::speed::{Speedometer, motion};
use tidelab_models::geodesy::Position;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::{AgentTime, NodeTime, UtcTime};
use tidelab_node::frame::BROADCAST;
use tidelab_node::routing::Atlas;
use tidelab_node::tsch::frame::Frame as TschFrame;
use tidelab_node::{Node, settings};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Mark, Reach};
use tidelab_proto::host::to_host;
use tidelab_proto::link::{Config, Mode, Packet, What};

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
    /// Whether the station has an agent. Without one, nothing that it sees is recorded.
    pub has_agent: bool,
    pub speedometer: Speedometer,
    /// The last packet that the node handed to its radio.
    pub packet: Packet,
    pub battery: Battery,
    /// What it takes up again after a recovery.
    pub assignment: Option<Assignment>,
    /// While its node [is quiet](Node::quiet_until), its timeouts are skipped and its radio's
    /// settings are stale.
    pub quiet_until: Option<NodeTime>,
}

impl Station {
    pub fn new(kind: &'static Kind, standby: &Config, crystal: Crystal) -> Self {
        Self {
            address: standby.address,
            // An unknown device is taken to be our own.
            kind: Kind::named("tidelab")
                .filter(|_| kind.name == "auto")
                .unwrap_or(kind),
            node: Node::default(),
            crystal,
            radio: None,
            held: None,
            has_agent: !standby.follows,
            speedometer: Speedometer::default(),
            packet: Packet::default(),
            battery: Battery::default(),
            assignment: None,
            quiet_until: None,
        }
    }

    /// Tells the node of its speed and position, if its mode uses them.
    pub fn take_fix(&mut self, now: UtcTime, here: Position) {
        let speed = self.speedometer.add(now.0, here);
        if let Some(motion) = self
            .node
            .config()
            .and_then(|config| motion(config, here, speed))
        {
            self.node
                .handle_speed(self.crystal.read(now), motion.speed_m_s);
            if let Some(position) = motion.place {
                self.node.handle_place(position);
            }
        }
    }

    /// Whether a frame goes on air at the exact symbol, as in a superframe or in TSCH on 802.15.4.
    fn is_slotted(&self, radio: &Radio, frame: &[u8]) -> bool {
        let mode = self.node.config().and_then(|config| config.mode.as_ref());
        matches!(mode, Some(Mode::Superframe(_)))
            || (radio.modulation == Modulation::Ieee802154 && TschFrame::parse(frame).is_some())
    }
}

impl Simulation {
    /// Does all that is due at one station, and sets its timer again.
    pub(super) fn serve(&mut self, index: usize) {
        if self.stations[index].battery.is_dead {
            return self.timers.set(index, None);
        }
        self.catch_up(index);
        let station = &mut self.stations[index];
        let reading = station.crystal.read(self.now);
        let is_board = station.kind.name == "tidelab";
        let atlas = self
            .knowledge
            .as_ref()
            .map(|knowledge| knowledge as &dyn Atlas);
        station.node.handle_timeout_knowing(
            reading,
            &mut || is_board && self.air.is_busy(index),
            atlas,
        );
        self.tune(index);
        let sent = self.send_due_frame(index, reading, is_board);
        let is_empty = self.drain(index);
        while let Some(event) = self.stations[index].node.poll_event() {
            if let Some(What::Sent(packet)) = event.what {
                self.stations[index].packet = packet;
            }
            self.record(Some(index), Body::Event(to_host(&event)));
        }
        if let Some((size, airtime)) = sent {
            self.spend_on_sending(index, size, airtime.as_secs_f64());
            self.record_reach(index);
        }
        if is_empty {
            self.die(index);
        }
        self.set_timer(index);
    }

    /// Takes the node's next frame, holds it for the device's delay, and sends it once that has
    /// passed. Returns the size and airtime of a frame that went on air.
    fn send_due_frame(
        &mut self,
        index: usize,
        reading: NodeTime,
        is_board: bool,
    ) -> Option<(usize, Duration)> {
        let now = self.now;
        let station = &mut self.stations[index];
        let radio = station.radio?;
        let flight = |size| (station.kind.flight)(&radio, size);
        if let Some(frame) = station
            .node
            .poll_transmit_through(reading, |size| flight(size).airtime)
        {
            let is_slotted = station.is_slotted(&radio, &frame);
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
        let (_, frame) = station.held.take_if(|(until, _)| *until <= now)?;
        let size = frame.len();
        let airtime = flight(size).airtime;
        self.transmit(index, frame, airtime)
            .then_some((size, airtime))
    }

    /// If the station's last packet was a broadcast, records who listened within its range.
    fn record_reach(&mut self, index: usize) {
        let packet = self.stations[index].packet;
        if packet.destination != BROADCAST {
            return;
        }
        let in_range = self
            .air
            .reach(index)
            .iter()
            .map(|&other| &self.stations[other]);
        let listeners = in_range
            .filter(|other| other.has_agent)
            .map(|other| other.address)
            .collect();
        let reach = Reach {
            packet: Some(to_host(&packet)),
            listeners,
        };
        self.record(Some(index), Body::Reach(reach));
    }

    /// Sets when the station is next served. A quiet node's own timeouts are skipped.
    fn set_timer(&mut self, index: usize) {
        let Station {
            node,
            crystal,
            held,
            quiet_until,
            ..
        } = &mut self.stations[index];
        let timeout = node.poll_timeout();
        // A battery drains by the time that the radio is on.
        let may_skip = held.is_none() && self.energy.is_none() && !self.air.is_receiving(index);
        *quiet_until = may_skip
            .then(|| node.quiet_until())
            .flatten()
            .filter(|end| timeout.is_some_and(|due| due < *end));
        let timeout = quiet_until.or(timeout).map(|reading| crystal.when(reading));
        self.timers.set(
            index,
            timeout
                .into_iter()
                .chain(held.as_ref().map(|(until, _)| *until))
                .min(),
        );
    }

    pub(super) fn assign(&mut self, assignment: &Assignment) {
        let Some(index) = self
            .stations
            .iter()
            .position(|station| station.address == assignment.config.address)
        else {
            return;
        };
        self.stations[index].assignment = Some(assignment.clone());
        if self.stations[index].battery.is_dead {
            return;
        }
        self.wake(index);
        self.drain(index);
        let mut config = assignment.config_at(AgentTime(self.now.0));
        let station = &mut self.stations[index];
        if let Some(Mode::Routing(routing)) = &mut config.mode {
            routing.knows_all = self.knowledge.is_some();
        }
        let settings = config.radio;
        let radio = config.radio.as_ref().and_then(settings::from_link);
        let before = station
            .node
            .config()
            .and_then(|config| settings::from_link(config.radio.as_ref()?));
        if let Err(error) = station
            .node
            .configure(station.crystal.read(self.now), config)
        {
            return self.record(Some(index), Body::Down(error.reason().into()));
        }
        station.radio = radio;
        self.air.tune(index, radio);
        if let Some(settings) = settings.filter(|_| before != radio) {
            if before.is_some() {
                self.record(Some(index), Body::Alive(Mark {}));
            }
            self.record(Some(index), Body::Listening(to_host(&settings)));
        }
        self.serve(index);
    }

    /// Advances a quiet node to the present, and stops skipping its timeouts.
    pub(super) fn wake(&mut self, index: usize) {
        if self.catch_up(index) {
            self.tune(index);
            let Station { node, crystal, .. } = &self.stations[index];
            self.timers.set(
                index,
                node.poll_timeout().map(|reading| crystal.when(reading)),
            );
        }
    }

    /// Advances a quiet node to the present. Returns whether its timeouts were being skipped.
    fn catch_up(&mut self, index: usize) -> bool {
        let Station {
            node,
            crystal,
            quiet_until,
            ..
        } = &mut self.stations[index];
        quiet_until
            .take()
            .map(|end| node.pass_quiet_time(crystal.read(self.now).min(end)))
            .is_some()
    }

    fn tune(&mut self, index: usize) {
        let station = &mut self.stations[index];
        if let Some(radio) = station.node.poll_tune(station.crystal.read(self.now)) {
            station.radio = settings::from_link(&radio);
        }
        self.air
            .tune(index, station.radio.filter(|_| !station.node.is_asleep()));
    }

    /// Puts a frame on air. Returns whether the radio was on.
    fn transmit(&mut self, index: usize, frame: Vec<u8>, airtime: Duration) -> bool {
        self.crew.steer(self.now, &mut self.air);
        let Some(launch) = self.air.prepare(self.now, index) else {
            return false;
        };
        for other in self.air.stations_in_range(&launch) {
            self.wake(other);
        }
        self.air.launch(self.now, launch, frame, airtime);
        true
    }
}
