//! Keeps one device at its assignment: it probes, configures, checks the read-back and polls, and
//! starts again whenever the device fails. Free of I/O and clock.

use std::mem::take;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_node::settings;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Dispatch, Identity, Mark, PortOptions};
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::to_host;

use crate::drivers::read_back::mismatch;
use crate::drivers::{Driver, Kind, Output, Report};
use crate::executor::{Assignment, pieces};
use crate::noise::NoiseFloor;
use crate::speed::motion;
use crate::stall::Stall;

const PROBE_EVERY: Duration = Duration::from_millis(500);
/// An ESP32 reboots when its port is opened, and takes some seconds over it.
const PROBE_PATIENCE: Duration = Duration::from_secs(6);
const CONFIGURE_AGAIN: Duration = Duration::from_millis(1500);
const POLL_EVERY: Duration = Duration::from_secs(1);
/// A modem answers nothing while it transmits, so the longest frame's airtime is added.
const SILENCE: Duration = Duration::from_secs(4);
/// How long a sketch may take to print a line.
const PRINTING: Duration = Duration::from_millis(200);
/// The least change in a battery that is recorded, in millivolts. It is well above a reading's
/// noise.
const BATTERY_STEP: u32 = 50;

/// A record that has no number yet.
#[derive(Debug, Clone, PartialEq)]
pub struct Observation {
    pub at: AgentTime,
    pub uncertainty: Duration,
    pub body: Body,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    pub identity: Option<Identity>,
    /// The settings that the radio listens with.
    pub listening: Option<Radio>,
    /// The device holds its assignment.
    pub settled: bool,
    pub fault: Option<String>,
    pub last_heard: Option<AgentTime>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Closed,
    Probing { since: AgentTime },
    Configuring,
    Running,
}

pub struct Supervisor {
    kind: &'static Kind,
    driver: Box<dyn Driver>,
    options: PortOptions,
    assignment: Assignment,
    /// For TSCH and routing. The node gets them again after each config.
    schedules: Vec<Dispatch>,
    state: State,
    /// When to probe, configure or poll again.
    next: AgentTime,
    /// The only device that is accepted, where devices have serial numbers.
    serial: Option<String>,
    /// When the device last said why it had started.
    told_of_boot: Option<AgentTime>,
    /// As last recorded.
    battery: Option<u32>,
    noise: NoiseFloor,
    stall: Option<Stall>,
    /// The device has been away, so a spare that looks the same may have taken its place.
    may_be_a_spare: bool,
    condition: Condition,
    out: Output,
    observations: Vec<Observation>,
}

impl Supervisor {
    pub fn new(kind: &'static Kind, assignment: Assignment) -> Self {
        Self {
            kind,
            driver: (kind.new)(),
            options: PortOptions::default(),
            assignment,
            schedules: Vec::new(),
            state: State::Closed,
            next: AgentTime::default(),
            serial: None,
            told_of_boot: None,
            battery: None,
            noise: NoiseFloor::default(),
            stall: None,
            may_be_a_spare: false,
            condition: Condition::default(),
            out: Output::default(),
            observations: Vec::new(),
        }
    }

    /// They hold from the next opening of the port.
    pub fn take_options(&mut self, options: PortOptions) {
        self.options = options;
    }

    /// Refuses any device but this one from now on.
    pub fn insist_on(&mut self, serial: &str) {
        self.serial = (!serial.is_empty()).then(|| serial.into());
    }

    pub fn condition(&self) -> &Condition {
        &self.condition
    }

    pub fn opened(&mut self, now: AgentTime) {
        self.driver = (self.kind.new)();
        self.driver.take_options(&self.options);
        self.out = Output::default();
        self.probe(now);
        self.digest(now);
    }

    pub fn closed(&mut self, now: AgentTime, reason: String) {
        self.state = State::Closed;
        self.fail(now, reason);
    }

    pub fn assign(&mut self, now: AgentTime, assignment: Assignment) {
        self.check_silence(now);
        self.assignment = assignment;
        self.condition.settled = false;
        if matches!(self.state, State::Configuring | State::Running) {
            self.configure(now);
        }
        self.digest(now);
    }

    pub fn receive(&mut self, now: AgentTime, bytes: &[u8]) {
        self.check_silence(now);
        self.digest(now);
        let known = self.observations.len();
        self.driver.receive(now, bytes, &mut self.out);
        self.digest(now);
        if let Some(stall) = self.stall.filter(|_| !self.driver.has_own_clock()) {
            let is_heard = |observation: &&mut Observation| matches!(&observation.body, Body::Event(event) if !matches!(event.what, Some(What::Sent(_))));
            self.observations[known..]
                .iter_mut()
                .filter(is_heard)
                .for_each(|heard| stall.allow_for(heard));
        }
    }

    /// The agent did not run from `since` until `now`. Call it before passing on the bytes that
    /// waited.
    pub fn stalled(&mut self, since: AgentTime, now: AgentTime) {
        self.stall = Some(Stall { since, until: now }.after(self.stall));
    }

    /// The node's latest fix, with its speed in metres a second once that is known.
    pub fn take_fix(&mut self, now: AgentTime, here: Position, speed: Option<f32>) {
        if let Some(motion) =
            motion(&self.assignment.config, here, speed).filter(|_| self.state == State::Running)
        {
            self.driver.take_motion(now, motion, &mut self.out);
        }
    }

    /// Those that the nodes should hold now.
    pub fn take_schedules(&mut self, now: AgentTime, schedules: Vec<Dispatch>) {
        self.schedules = schedules;
        self.load(now);
    }

    fn load(&mut self, now: AgentTime) {
        if self.state == State::Running {
            self.driver.load(
                now,
                &pieces(&self.schedules, &self.assignment.config),
                &mut self.out,
            );
        }
    }

    pub fn deadline(&self) -> Option<AgentTime> {
        (self.state != State::Closed).then(|| {
            self.driver
                .deadline()
                .map_or(self.next, |own| own.min(self.next))
        })
    }

    pub fn tick(&mut self, now: AgentTime) {
        if self.state == State::Closed {
            return;
        }
        self.check_silence(now);
        self.driver.tick(now, &mut self.out);
        match self.state {
            _ if now < self.next => {}
            State::Probing { since } => {
                if now.since(since) >= PROBE_PATIENCE {
                    let device = self.kind.device;
                    self.fail(
                        now,
                        format!(
                            "no {device} answers; check the cable, the port and the node's driver"
                        ),
                    );
                }
                self.driver.probe(now, &mut self.out);
                self.next = now + PROBE_EVERY;
            }
            State::Configuring => self.configure(now),
            State::Running | State::Closed => {
                self.driver.poll(now, &mut self.out);
                self.next = now + POLL_EVERY;
            }
        }
        self.digest(now);
    }

    /// A new rate for the serial line, from before the bytes that wait.
    pub fn take_baud(&mut self) -> Option<u32> {
        self.out.baud.take()
    }

    /// For the device.
    pub fn take_bytes(&mut self) -> Vec<u8> {
        take(&mut self.out.bytes)
    }

    pub fn take_observations(&mut self) -> Vec<Observation> {
        take(&mut self.observations)
    }

    fn probe(&mut self, now: AgentTime) {
        (self.state, self.next) = (State::Probing { since: now }, now + PROBE_EVERY);
        self.driver.probe(now, &mut self.out);
    }

    fn configure(&mut self, now: AgentTime) {
        (self.state, self.next) = (State::Configuring, now + CONFIGURE_AGAIN);
        self.driver
            .configure(now, &self.assignment.config_at(now), &mut self.out);
        self.assignment.config.rejoin = true;
    }

    /// Comes before anything else, so that bytes which waited out a sleep do not hide it.
    fn check_silence(&mut self, now: AgentTime) {
        let sending =
            |radio: Radio| (self.kind.flight)(&radio, radio.modulation.max_payload()).airtime;
        let limit = SILENCE + self.condition.listening.map_or(Duration::ZERO, sending);
        let silent = self
            .condition
            .last_heard
            .is_some_and(|heard| now.since(heard) > limit);
        if silent && matches!(self.state, State::Configuring | State::Running) {
            self.fail(
                now,
                "the device stopped answering; check its cable and power".into(),
            );
            self.probe(now);
        }
    }

    fn digest(&mut self, now: AgentTime) {
        while !self.out.reports.is_empty() {
            for report in take(&mut self.out.reports) {
                self.handle(now, report);
            }
        }
        let level = self
            .driver
            .take_channel_level()
            .filter(|_| self.condition.listening.is_some());
        if let Some(floor) = level.and_then(|level| self.noise.add(level)) {
            self.note(now, Body::NoiseFloorDbm(floor));
        }
    }

    fn handle(&mut self, now: AgentTime, report: Report) {
        self.condition.last_heard = match report {
            // A hosted node makes events with no help from the modem.
            Report::Event { .. } => self.condition.last_heard,
            // So it does a config that needs no tuning.
            Report::Configured(held) if held == self.condition.listening => {
                self.condition.last_heard
            }
            _ => Some(now),
        };
        match report {
            Report::Identified(identity) if matches!(self.state, State::Probing { .. }) => {
                self.identified(now, identity)
            }
            // A sketch shows only in passing that it is emulated.
            Report::Identified(identity) => self.note_identity(now, identity),
            Report::Reading { reading, at } => {
                let mut observation = Observation {
                    at,
                    uncertainty: PRINTING,
                    body: Body::Reading(reading),
                };
                self.stall
                    .into_iter()
                    .for_each(|stall| stall.allow_for(&mut observation));
                self.observations.push(observation);
            }
            Report::Configured(held) if self.state == State::Configuring => {
                self.configured(now, held)
            }
            Report::Refused(reason) => {
                self.fail(now, reason);
                (self.state, self.next) = (State::Probing { since: now }, now + CONFIGURE_AGAIN);
            }
            Report::Healthy if self.condition.listening.is_some() => {
                self.note(now, Body::Alive(Mark {}))
            }
            Report::Event {
                event,
                at,
                uncertainty,
            } => {
                self.observations.push(Observation {
                    at,
                    uncertainty,
                    body: Body::Event(to_host(&event)),
                });
            }
            Report::EventsLost(count) if self.condition.listening.is_some() => {
                self.note(now, Body::EventsLost(count))
            }
            Report::EventsDropped(count) => self.note(now, Body::EventsDropped(count)),
            Report::Battery(millivolts) => {
                if self
                    .battery
                    .is_none_or(|known| known.abs_diff(millivolts) >= BATTERY_STEP)
                {
                    self.battery = Some(millivolts);
                    self.note(now, Body::BatteryMv(millivolts));
                }
            }
            Report::Booted(boot) => {
                let booted = now.offset(boot.age_us.saturating_neg());
                if self
                    .told_of_boot
                    .replace(now)
                    .is_none_or(|told| booted > told)
                {
                    self.note(now, Body::Boot(boot));
                }
            }
            Report::Reset(reason) => {
                // Many boards reboot when the port is opened. That is no fault.
                if self.condition.listening.is_some() {
                    self.fail(now, reason);
                }
                self.probe(now);
            }
            Report::Configured(_) | Report::Healthy | Report::EventsLost(_) => {}
        }
    }

    fn identified(&mut self, now: AgentTime, identity: Identity) {
        if let Some(ours) = self
            .serial
            .as_ref()
            .filter(|&ours| *ours != identity.serial)
        {
            let reason = format!(
                "another device is on this port now; plug in the one with serial number {ours}"
            );
            self.state = State::Probing { since: now };
            self.note_identity(now, identity);
            return self.fail(now, reason);
        }
        self.insist_on(&identity.serial);
        self.note_identity(now, identity);
        self.configure(now);
    }

    fn note_identity(&mut self, now: AgentTime, identity: Identity) {
        if take(&mut self.may_be_a_spare) || self.condition.identity.as_ref() != Some(&identity) {
            self.note(now, Body::Identity(identity.clone()));
            self.condition.identity = Some(identity);
        }
    }

    fn configured(&mut self, now: AgentTime, held: Option<Radio>) {
        let wanted = self
            .assignment
            .config
            .radio
            .as_ref()
            .and_then(settings::from_link);
        if let Some(reason) = mismatch(wanted.as_ref(), held.as_ref()) {
            // The node may be sending with them, so it is switched off until the next try.
            self.driver
                .configure(now, &Default::default(), &mut self.out);
            (self.state, self.next) = (State::Probing { since: now }, now + PROBE_PATIENCE / 2);
            return self.fail(now, reason);
        }
        if let Some(radio) = held.filter(|_| held != self.condition.listening) {
            self.note(now, Body::Listening(to_host(&settings::to_link(&radio))));
            let channel = |radio: Radio| (radio.frequency, radio.modulation.bandwidth());
            if self.condition.listening.map(channel) != Some(channel(radio)) {
                self.noise = NoiseFloor::default();
            }
        }
        // A step that changes nothing in the radio must not put off the next poll for ever.
        let last_heard = self.condition.last_heard.unwrap_or(now);
        (self.state, self.next) = (State::Running, last_heard + POLL_EVERY);
        self.condition = Condition {
            listening: held,
            settled: true,
            fault: None,
            ..take(&mut self.condition)
        };
        self.load(now);
    }

    fn fail(&mut self, now: AgentTime, reason: String) {
        self.may_be_a_spare |= self.condition.listening.is_some() || self.state == State::Closed;
        if self.condition.fault.as_ref() != Some(&reason) {
            self.note(now, Body::Down(reason.clone()));
        }
        self.condition = Condition {
            listening: None,
            settled: false,
            fault: Some(reason),
            ..take(&mut self.condition)
        };
    }

    fn note(&mut self, at: AgentTime, body: Body) {
        self.observations.push(Observation {
            at,
            uncertainty: Duration::ZERO,
            body,
        });
    }
}
