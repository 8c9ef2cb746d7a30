//! Keeps one device at its assignment: it probes, configures, checks the read-back and polls, and
//! starts again whenever the device fails. Free of I/O and clock.

mod reports;

use std::mem::take;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Dispatch, Identity, PortOptions};
use tidelab_proto::host::link::event::What;

use crate::drivers::{Driver, Kind, Output};
use crate::executor::{Assignment, pieces};
use crate::noise::NoiseFloor;
pub use crate::observation::Observation;
use crate::speed::motion;
use crate::stall::Stall;

const PROBE_EVERY: Duration = Duration::from_millis(500);
/// How long a device may take to answer a probe. An ESP32 reboots when its port is opened, which
/// takes some seconds.
const PROBE_TIMEOUT: Duration = Duration::from_secs(6);
const CONFIGURE_AGAIN: Duration = Duration::from_millis(1500);
const POLL_EVERY: Duration = Duration::from_secs(1);
/// A device that is silent for longer has failed. A modem answers nothing while it transmits, so
/// the longest frame's airtime is added.
const SILENCE: Duration = Duration::from_secs(4);

/// What is known of a device at present.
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

/// Drives one device. Its host moves the bytes, and calls [`tick`](Self::tick) at each deadline.
pub struct Supervisor {
    kind: &'static Kind,
    driver: Box<dyn Driver>,
    options: PortOptions,
    assignment: Assignment,
    /// The schedules for TSCH and routing. The node gets them again after each config.
    schedules: Vec<Dispatch>,
    state: State,
    /// When to probe, configure or poll again.
    next: AgentTime,
    /// The only device that is accepted, where devices have serial numbers.
    serial: Option<String>,
    /// When the device last said why it had started.
    told_of_boot: Option<AgentTime>,
    /// The battery's voltage as last recorded, in millivolts.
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
    /// Makes a supervisor for a device whose port is not open yet.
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

    /// Sets the port's options, which hold from its next opening.
    pub fn take_options(&mut self, options: PortOptions) {
        self.options = options;
    }

    /// Refuses any device but this one from now on.
    pub fn insist_on(&mut self, serial: &str) {
        self.serial = (!serial.is_empty()).then(|| serial.into());
    }

    /// What is known of the device at present.
    pub fn condition(&self) -> &Condition {
        &self.condition
    }

    /// Call this when the port has been opened. It begins to probe.
    pub fn opened(&mut self, now: AgentTime) {
        self.driver = (self.kind.new)();
        self.driver.take_options(&self.options);
        self.out = Output::default();
        self.probe(now);
        self.handle_reports(now);
    }

    /// Call this when the port has failed, or does not open.
    pub fn closed(&mut self, now: AgentTime, reason: String) {
        self.state = State::Closed;
        self.fail(now, reason);
    }

    /// Gives the device a new assignment.
    pub fn assign(&mut self, now: AgentTime, assignment: Assignment) {
        self.check_silence(now);
        self.assignment = assignment;
        self.condition.settled = false;
        if matches!(self.state, State::Configuring | State::Running) {
            self.configure(now);
        }
        self.handle_reports(now);
    }

    /// Takes bytes from the device.
    pub fn receive(&mut self, now: AgentTime, bytes: &[u8]) {
        self.check_silence(now);
        self.handle_reports(now);
        let known = self.observations.len();
        self.driver.receive(now, bytes, &mut self.out);
        self.handle_reports(now);
        if let Some(stall) = self.stall.filter(|_| !self.driver.has_own_clock()) {
            for observation in &mut self.observations[known..] {
                if is_timed_by_arrival(&observation.body) {
                    stall.allow_for(observation);
                }
            }
        }
    }

    /// The agent did not run from `since` until `now`. Call it before passing on the bytes that
    /// waited.
    pub fn stalled(&mut self, since: AgentTime, now: AgentTime) {
        self.stall = Some(Stall { since, until: now }.after(self.stall));
    }

    /// Takes the node's latest fix, with its speed in metres a second once that is known.
    pub fn take_fix(&mut self, now: AgentTime, here: Position, speed: Option<f32>) {
        if let Some(motion) =
            motion(&self.assignment.config, here, speed).filter(|_| self.state == State::Running)
        {
            self.driver.take_motion(now, motion, &mut self.out);
        }
    }

    /// Sets the schedules that the nodes should hold now.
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

    /// When to call [`tick`](Self::tick) next. It is `None` while the port is closed.
    pub fn deadline(&self) -> Option<AgentTime> {
        (self.state != State::Closed).then(|| {
            self.driver
                .deadline()
                .map_or(self.next, |own| own.min(self.next))
        })
    }

    /// Probes, configures or polls the device, if that is due.
    pub fn tick(&mut self, now: AgentTime) {
        if self.state == State::Closed {
            return;
        }
        self.check_silence(now);
        self.driver.tick(now, &mut self.out);
        match self.state {
            _ if now < self.next => {}
            State::Probing { since } => {
                if now.since(since) >= PROBE_TIMEOUT {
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
        self.handle_reports(now);
    }

    /// A new rate for the serial line, from before the bytes that wait.
    pub fn take_baud(&mut self) -> Option<u32> {
        self.out.baud.take()
    }

    /// Returns the bytes that wait to be written to the device.
    pub fn take_bytes(&mut self) -> Vec<u8> {
        take(&mut self.out.bytes)
    }

    /// Returns what was observed since the last call.
    pub fn take_observations(&mut self) -> Vec<Observation> {
        take(&mut self.observations)
    }

    fn probe(&mut self, now: AgentTime) {
        self.state = State::Probing { since: now };
        self.next = now + PROBE_EVERY;
        self.driver.probe(now, &mut self.out);
    }

    fn configure(&mut self, now: AgentTime) {
        self.state = State::Configuring;
        self.next = now + CONFIGURE_AGAIN;
        self.driver
            .configure(now, &self.assignment.config_at(now), &mut self.out);
        self.assignment.config.rejoin = true;
    }

    /// Reports a device that has been silent for too long. It runs before new bytes are read, so
    /// that bytes which waited while the machine slept do not hide the silence.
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

/// Whether a hosted node's record gets its time from the arrival of the modem's bytes.
fn is_timed_by_arrival(body: &Body) -> bool {
    matches!(body, Body::Event(event) if !matches!(event.what, Some(What::Sent(_))))
}
