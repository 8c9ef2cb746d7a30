//! Runs the node inside the agent, with an off-the-shelf modem as its radio.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::{AgentTime, NodeTime};
use tidelab_node::{Node, settings};
use tidelab_proto::host::agent::Identity;
use tidelab_proto::link::{Config, Load, Mode, Motion, Signal, What};

use super::{Driver, Kind, Output, Report};

/// The time, the bytes for the device, and what has been heard from it.
pub struct Wire<'a> {
    pub now: AgentTime,
    pub bytes: &'a mut Vec<u8>,
    pub heard: Vec<ModemEvent>,
}

/// The part of a driver that knows one make of modem.
pub trait Modem: Send {
    /// Each frame leads to `Sent` or `TransmitFailed`. Otherwise it has gone after its airtime.
    const CONFIRMS: bool = false;

    fn kind(&self) -> &'static Kind;

    /// Asks which modem is there. Leads to `Identity`.
    fn probe(&mut self, wire: &mut Wire);

    /// Sets the radio listening, or off. Leads to `Tuned` or `Refused`.
    fn tune(&mut self, radio: Option<&Radio>, wire: &mut Wire);

    /// Whether the modem is still at work on the last `tune`. It will say if that fails.
    fn is_tuning(&self) -> bool {
        false
    }

    /// Asks for a sign of life. Leads to `Healthy` or `Reset`.
    fn poll(&mut self, wire: &mut Wire);

    fn transmit(&mut self, frame: &[u8], wire: &mut Wire);

    fn receive(&mut self, byte: u8, wire: &mut Wire);

    /// As [`Driver::take_channel_level`].
    fn take_channel_level(&mut self) -> Option<f32> {
        None
    }

    /// When to call [`tick`](Self::tick).
    fn deadline(&self) -> Option<AgentTime> {
        None
    }

    fn tick(&mut self, _wire: &mut Wire) {}
}

/// What a modem has reported.
pub enum ModemEvent {
    Identity(Identity),
    Tuned(Option<Radio>),
    Refused(String),
    Healthy,
    Frame(Vec<u8>, Signal),
    /// A frame that failed the radio's own check.
    Damaged,
    Sent,
    TransmitFailed,
    /// Serial noise destroyed what may have been a frame.
    Garbled,
    Reset(String),
}

/// A driver made of a node and a modem.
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
        Box::new(Self {
            modem,
            node: Node::default(),
            tuned: None,
            waiting: None,
            busy_until: None,
        })
    }

    fn start(&mut self, now: AgentTime, config: Config, held: Option<Radio>, out: &mut Output) {
        // A node must not send with settings that the plan does not name.
        let config = match super::read_back::mismatch(radio_of(&config).as_ref(), held.as_ref()) {
            Some(_) => Config::default(),
            None => config,
        };
        out.reports
            .push(match self.node.configure(node_time(now), config) {
                Ok(()) => Report::Configured(held),
                Err(error) => Report::Refused(error.reason().into()),
            });
    }

    fn halt(&mut self, now: AgentTime) {
        self.tuned = None;
        self.waiting = None;
        self.busy_until = None;
        self.node.handle_transmit_done(node_time(now), false);
        // The empty config is always taken.
        let _ = self.node.configure(node_time(now), Config::default());
    }

    /// Lets the modem do something, and acts on all that comes of it.
    fn with_modem(
        &mut self,
        now: AgentTime,
        out: &mut Output,
        action: impl FnOnce(&mut M, &mut Wire),
    ) {
        let mut wire = Wire {
            now,
            bytes: &mut out.bytes,
            heard: Vec::new(),
        };
        action(&mut self.modem, &mut wire);
        for heard in wire.heard {
            self.hear(now, heard, out);
            self.flush(now, out);
        }
    }

    fn hear(&mut self, now: AgentTime, heard: ModemEvent, out: &mut Output) {
        match heard {
            ModemEvent::Identity(identity) => out.reports.push(Report::Identified(identity)),
            ModemEvent::Tuned(held) => {
                if let Some((mut config, since)) = self.waiting.take() {
                    config.elapsed_us = config.elapsed_us.saturating_add(now.micros_since(since));
                    self.tuned = Some((radio_of(&config), held));
                    self.start(now, config, held, out);
                }
            }
            ModemEvent::Refused(reason) => {
                self.halt(now);
                out.reports.push(Report::Refused(reason));
            }
            ModemEvent::Healthy => out.reports.push(Report::Healthy),
            ModemEvent::Frame(frame, signal) => {
                self.node.handle_frame(node_time(now), &frame, signal)
            }
            ModemEvent::Damaged => self.node.handle_damaged(node_time(now)),
            ModemEvent::Sent | ModemEvent::TransmitFailed => {
                self.busy_until = None;
                self.node
                    .handle_transmit_done(node_time(now), matches!(heard, ModemEvent::Sent));
            }
            ModemEvent::Garbled => out.reports.push(Report::EventsLost(1)),
            ModemEvent::Reset(reason) => {
                self.halt(now);
                out.reports.push(Report::Reset(reason));
            }
        }
    }

    fn flush(&mut self, now: AgentTime, out: &mut Output) {
        let kind = self.modem.kind();
        let radio = self.tuned.and_then(|(_, held)| held);
        let flight = |size: usize| radio.map(|radio| (kind.flight)(&radio, size));
        let airtime = |size| flight(size).map_or(Duration::ZERO, |flight| flight.airtime);
        if radio.is_some()
            && let Some(frame) = self.node.poll_transmit_through(node_time(now), airtime)
        {
            self.busy_until = (!M::CONFIRMS).then(|| now + airtime(frame.len()));
            self.with_modem(now, out, |modem, wire| modem.transmit(&frame, wire));
        }
        while let Some(event) = self.node.poll_event() {
            let uncertainty = match &event.what {
                Some(What::Sent(packet)) => flight(packet.size as usize).map(|flight| flight.delay),
                Some(What::Received(heard)) => heard
                    .packet
                    .and_then(|packet| Some(flight(packet.size as usize)?.report)),
                _ => None,
            };
            let at = AgentTime(event.time_us);
            let uncertainty = uncertainty.unwrap_or(Duration::from_millis(50));
            out.reports.push(Report::Event {
                event,
                at,
                uncertainty,
            });
        }
    }
}

impl<M: Modem + 'static> Driver for Hosted<M> {
    fn probe(&mut self, now: AgentTime, out: &mut Output) {
        self.halt(now);
        self.flush(now, out);
        self.with_modem(now, out, M::probe);
    }

    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output) {
        let wanted = radio_of(config);
        let kind = self.modem.kind();
        if let Some(objection) = wanted.and_then(|radio| kind.objection_of_all(&radio, 0)) {
            return out.reports.push(Report::Refused(objection));
        }
        if matches!(config.mode, Some(Mode::Superframe(_))) {
            return out.reports.push(Report::Refused(format!(
                "a {} cannot keep a superframe's timing",
                kind.device
            )));
        }
        let waited_for = self.waiting.as_ref().map(|(config, _)| radio_of(config));
        match self.tuned {
            Some((asked, held)) if asked == wanted && waited_for.is_none() => {
                self.start(now, config.clone(), held, out)
            }
            _ if waited_for == Some(wanted) && self.modem.is_tuning() => {
                self.waiting = Some((config.clone(), now))
            }
            tuned => {
                if tuned.is_some() {
                    // Its answer vouches for the time up to the change.
                    self.with_modem(now, out, M::poll);
                }
                // The node must not go on with its last step while the radio cannot send.
                let _ = self.node.configure(node_time(now), Config::default());
                self.tuned = None;
                self.waiting = Some((config.clone(), now));
                self.with_modem(now, out, |modem, wire| modem.tune(wanted.as_ref(), wire));
            }
        }
        self.flush(now, out);
    }

    fn poll(&mut self, now: AgentTime, out: &mut Output) {
        self.with_modem(now, out, M::poll);
    }

    fn load(&mut self, now: AgentTime, pieces: &[Load], _: &mut Output) {
        for piece in pieces {
            self.node.handle_load(node_time(now), piece);
        }
    }

    fn take_motion(&mut self, now: AgentTime, motion: Motion, _: &mut Output) {
        self.node.handle_speed(node_time(now), motion.speed_m_s);
        if let Some(place) = motion.place {
            self.node.handle_place(place);
        }
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        for &byte in bytes {
            self.with_modem(now, out, |modem, wire| modem.receive(byte, wire));
        }
    }

    fn take_channel_level(&mut self) -> Option<f32> {
        self.modem.take_channel_level()
    }

    fn deadline(&self) -> Option<AgentTime> {
        let node = self.node.poll_timeout().map(|time| AgentTime(time.0));
        node.into_iter()
            .chain(self.busy_until)
            .chain(self.modem.deadline())
            .min()
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        if self.busy_until.take_if(|until| *until <= now).is_some() {
            self.node.handle_transmit_done(node_time(now), true);
        }
        self.with_modem(now, out, M::tick);
        self.node.handle_timeout(node_time(now));
        self.flush(now, out);
    }
}
