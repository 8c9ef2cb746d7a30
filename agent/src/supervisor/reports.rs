//! How the supervisor acts on what its driver reports.

use std::mem::take;
use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_node::settings;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Boot, Identity, Mark};
use tidelab_proto::host::to_host;

use super::{CONFIGURE_AGAIN, Condition, POLL_EVERY, PROBE_TIMEOUT, State, Supervisor};
use crate::drivers::Report;
use crate::drivers::read_back::mismatch;
use crate::noise::NoiseFloor;
use crate::observation::Observation;

/// How long a sketch may take to print a line.
const PRINT_TIME: Duration = Duration::from_millis(200);
/// The least change in a battery that is recorded, in millivolts. It is well above a reading's
/// noise.
const BATTERY_STEP: u32 = 50;

impl Supervisor {
    /// Acts on all reports that wait, and on those that come of them.
    pub(super) fn handle_reports(&mut self, now: AgentTime) {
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
        if self.is_sign_of_life(&report) {
            self.condition.last_heard = Some(now);
        }
        match report {
            Report::Identified(identity) if matches!(self.state, State::Probing { .. }) => {
                self.identified(now, identity)
            }
            // A sketch shows only in passing that it is emulated.
            Report::Identified(identity) => self.note_identity(now, identity),
            Report::Reading { reading, at } => {
                let mut observation = Observation {
                    at,
                    uncertainty: PRINT_TIME,
                    body: Body::Reading(reading),
                };
                if let Some(stall) = self.stall {
                    stall.allow_for(&mut observation);
                }
                self.observations.push(observation);
            }
            Report::Configured(held) if self.state == State::Configuring => {
                self.configured(now, held)
            }
            Report::Refused(reason) => {
                self.fail(now, reason);
                self.state = State::Probing { since: now };
                self.next = now + CONFIGURE_AGAIN;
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
            Report::Battery(millivolts) => self.note_battery(now, millivolts),
            Report::Booted(boot) => self.note_boot(now, boot),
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

    /// Whether a report shows that the device itself has answered.
    fn is_sign_of_life(&self, report: &Report) -> bool {
        match report {
            // A hosted node makes events with no help from the modem.
            Report::Event { .. } => false,
            // It also takes a config without the modem, if the radio's settings stay the same.
            Report::Configured(held) => *held != self.condition.listening,
            _ => true,
        }
    }

    fn note_battery(&mut self, now: AgentTime, millivolts: u32) {
        if self
            .battery
            .is_none_or(|known| known.abs_diff(millivolts) >= BATTERY_STEP)
        {
            self.battery = Some(millivolts);
            self.note(now, Body::BatteryMv(millivolts));
        }
    }

    /// Records a boot only once, although the device tells of it in each answer to a probe.
    fn note_boot(&mut self, now: AgentTime, boot: Boot) {
        let booted = now.offset(boot.age_us.saturating_neg());
        if self
            .told_of_boot
            .replace(now)
            .is_none_or(|told| booted > told)
        {
            self.note(now, Body::Boot(boot));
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
            self.state = State::Probing { since: now };
            self.next = now + PROBE_TIMEOUT / 2;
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
        self.state = State::Running;
        self.next = last_heard + POLL_EVERY;
        self.condition = Condition {
            listening: held,
            settled: true,
            fault: None,
            ..take(&mut self.condition)
        };
        self.load(now);
    }
}
