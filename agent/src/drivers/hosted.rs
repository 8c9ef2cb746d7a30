//! Runs the node inside the agent, with an off-the-shelf modem as its radio.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::{AgentTime, NodeTime};
use tidelab_node::{Node, settings};
use tidelab_proto::host::agent::Identity;
use tidelab_proto::link::{Config, Signal, What};

use super::{Driver, Kind, Output, Report, serial_delay};

/// The part of a driver that knows one make of modem. Each call appends bytes for the device.
pub trait Modem: Send {
    fn kind(&self) -> &'static Kind;

    /// Leads to `Identity`.
    fn probe(&mut self, bytes: &mut Vec<u8>);

    /// Sets the radio listening, or off. Leads to `Tuned` or `Refused`.
    fn tune(&mut self, radio: Option<&Radio>, bytes: &mut Vec<u8>);

    /// Leads to `Healthy` or `Reset`.
    fn poll(&mut self, bytes: &mut Vec<u8>);

    fn transmit(&mut self, frame: &[u8], bytes: &mut Vec<u8>);

    fn receive(&mut self, byte: u8) -> Option<Heard>;
}

pub enum Heard {
    Identity(Identity),
    Tuned(Option<Radio>),
    Refused(String),
    Healthy,
    Frame(Vec<u8>, Signal),
    TransmitFailed,
    /// Serial noise destroyed what may have been a frame.
    Garbled,
    Reset(String),
}

pub struct Hosted<M> {
    modem: M,
    node: Node,
    /// What was asked of the radio and what it then held. `None` until the modem is tuned.
    tuned: Option<(Option<Radio>, Option<Radio>)>,
    /// A config that waits for the modem, and since when.
    waiting: Option<(Config, AgentTime)>,
    /// When the frame in the modem has gone. Not all modems say.
    busy_until: Option<AgentTime>,
}

/// A hosted node runs on the agent's clock.
fn node_time(now: AgentTime) -> NodeTime {
    NodeTime(now.0)
}

fn radio_of(config: &Config) -> Option<Radio> {
    settings::from_link(config.radio.as_ref()?)
}

impl<M: Modem + 'static> Hosted<M> {
    pub fn boxed(modem: M) -> Box<dyn Driver> {
        Box::new(Self { modem, node: Node::default(), tuned: None, waiting: None, busy_until: None })
    }

    fn start(&mut self, now: AgentTime, config: Config, held: Option<Radio>, out: &mut Output) {
        // A node must not send with settings that the plan does not name.
        let config = match crate::supervisor::mismatch(radio_of(&config).as_ref(), held.as_ref()) {
            Some(_) => Config::default(),
            None => config,
        };
        out.reports.push(match self.node.configure(node_time(now), config) {
            Ok(()) => Report::Configured(held),
            Err(error) => Report::Refused(error.reason().into()),
        });
    }

    fn halt(&mut self, now: AgentTime) {
        (self.tuned, self.waiting, self.busy_until) = (None, None, None);
        self.node.handle_transmit_done(node_time(now), false);
        // The empty config is always taken.
        let _ = self.node.configure(node_time(now), Config::default());
    }

    fn flush(&mut self, now: AgentTime, out: &mut Output) {
        let (kind, radio) = (self.modem.kind(), self.tuned.and_then(|(_, held)| held));
        let flight = |size: usize| radio.map(|radio| (kind.flight)(&radio, size));
        if radio.is_some()
            && let Some(frame) = self.node.poll_transmit(node_time(now))
        {
            self.modem.transmit(&frame, &mut out.bytes);
            self.busy_until = flight(frame.len()).map(|flight| now + flight.airtime);
        }
        while let Some(event) = self.node.poll_event() {
            let uncertainty = match &event.what {
                Some(What::Sent(packet)) => flight(packet.size as usize).map(|flight| flight.delay),
                Some(What::Received(heard)) => heard.packet.map(|packet| serial_delay(packet.size as usize, kind.baud)),
                _ => None,
            };
            let (at, uncertainty) = (AgentTime(event.time_us), uncertainty.unwrap_or(Duration::from_millis(50)));
            out.reports.push(Report::Event { event, at, uncertainty });
        }
    }
}

impl<M: Modem + 'static> Driver for Hosted<M> {
    fn probe(&mut self, now: AgentTime, out: &mut Output) {
        self.halt(now);
        self.flush(now, out);
        self.modem.probe(&mut out.bytes);
    }

    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output) {
        let wanted = radio_of(config);
        if let Some(objection) = wanted.and_then(|radio| (self.modem.kind().objection)(&radio, 0)) {
            return out.reports.push(Report::Refused(objection));
        }
        match self.tuned {
            Some((asked, held)) if asked == wanted && self.waiting.is_none() => {
                self.start(now, config.clone(), held, out)
            }
            tuned => {
                if tuned.is_some() {
                    // Its answer vouches for the time up to the change.
                    self.modem.poll(&mut out.bytes);
                }
                self.modem.tune(wanted.as_ref(), &mut out.bytes);
                (self.tuned, self.waiting) = (None, Some((config.clone(), now)));
            }
        }
        self.flush(now, out);
    }

    fn poll(&mut self, _now: AgentTime, out: &mut Output) {
        self.modem.poll(&mut out.bytes);
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        for &byte in bytes {
            let Some(heard) = self.modem.receive(byte) else { continue };
            match heard {
                Heard::Identity(identity) => out.reports.push(Report::Identified(identity)),
                Heard::Tuned(held) => {
                    if let Some((mut config, since)) = self.waiting.take() {
                        config.elapsed_us = config.elapsed_us.saturating_add(now.micros_since(since));
                        self.tuned = Some((radio_of(&config), held));
                        self.start(now, config, held, out);
                    }
                }
                Heard::Refused(reason) => {
                    self.halt(now);
                    out.reports.push(Report::Refused(reason));
                }
                Heard::Healthy => out.reports.push(Report::Healthy),
                Heard::Frame(frame, signal) => self.node.handle_frame(node_time(now), &frame, signal),
                Heard::TransmitFailed => {
                    self.busy_until = None;
                    self.node.handle_transmit_done(node_time(now), false);
                }
                Heard::Garbled => out.reports.push(Report::EventsLost(1)),
                Heard::Reset(reason) => {
                    self.halt(now);
                    out.reports.push(Report::Reset(reason));
                }
            }
            self.flush(now, out);
        }
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.node.poll_timeout().map(|time| AgentTime(time.0)).into_iter().chain(self.busy_until).min()
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        if self.busy_until.take_if(|until| *until <= now).is_some() {
            self.node.handle_transmit_done(node_time(now), true);
        }
        self.node.handle_timeout(node_time(now));
        self.flush(now, out);
    }
}
