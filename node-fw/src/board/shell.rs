//! A board's main loop. The radio comes first, then the host's requests, then the log, then flash.

use core::ops::Range;
use core::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_proto::framing::Deframer;
use tidelab_proto::link::{
    Config, Configured, Hello, HostBody, HostMessage, NodeBody, NodeMessage,
};

use super::host_line::HostLine;
use super::{Hardware, Journal, RadioEvent, battery};
use crate::routing::Battery;
use crate::serial::{self, Board};
use crate::{Node, modes, settings};

const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// A frame counts as unsent if the radio has not finished it this long after its airtime.
const SENDING_PATIENCE: Duration = Duration::from_secs(1);
/// Flash is written only with the next deadline this far off.
const WRITING: Duration = Duration::from_millis(5);
/// The most bytes that are read from the host before the radio is served again.
const BYTES_AT_ONCE: usize = 64;

/// The radio has stopped listening. The board must restart, so that the time counts as a gap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RadioFailed;

/// Runs a [`Node`] on a board: it connects the radio, the host's line and the flash.
pub struct Shell<H: Hardware> {
    node: Node,
    tuner: Tuner<H>,
    deframer: Deframer,
    line: HostLine,
    /// `None` if the flash does not work.
    journal: Option<Journal<H::Flash>>,
    saved: Config,
    /// The node has a config that `saved` may lack.
    unsaved: bool,
    resumed: bool,
    /// The host has configured the node since boot.
    is_configured_by_host: bool,
    /// When to give up on the frame that is being sent.
    sending_until: Option<NodeTime>,
    next_check: NodeTime,
}

/// Leaves the radio alone when its settings stay the same, since tuning loses the frame on air.
struct Tuner<H> {
    hardware: H,
    held: Option<Radio>,
    interrupted: bool,
    /// The radio is off while the node sleeps, and `held` is what it wakes with.
    asleep: bool,
}

impl<H: Hardware> Board for Tuner<H> {
    fn hello(&self) -> Hello {
        Hello {
            time_us: self.hardware.now().0,
            ..self.hardware.hello()
        }
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        if radio != self.held {
            self.held = self.hardware.tune(radio)?;
            self.interrupted = true;
            self.asleep = false;
        }
        Ok(self.held)
    }
}

impl<H: Hardware> Tuner<H> {
    /// Switches the radio off or on. If it fails to wake, the next check finds that it does not
    /// listen.
    fn sleep(&mut self, asleep: bool) {
        if core::mem::replace(&mut self.asleep, asleep) != asleep {
            let _ = self.hardware.tune(self.held.filter(|_| !asleep));
        }
    }
}

impl<H: Hardware> Shell<H> {
    /// Makes the main loop. The radio must be off, and [`start`](Self::start) must be called next.
    pub fn new(hardware: H) -> Self {
        Self {
            node: Node::default(),
            tuner: Tuner {
                hardware,
                held: None,
                interrupted: false,
                asleep: false,
            },
            deframer: Deframer::default(),
            line: HostLine::default(),
            journal: None,
            saved: Config::default(),
            unsaved: false,
            resumed: false,
            is_configured_by_host: false,
            sending_until: None,
            next_check: NodeTime(0),
        }
    }

    /// Takes up the config kept in `area` of the flash, which may be empty, and greets the host.
    pub fn start(&mut self, flash: H::Flash, area: Range<u32>) {
        if !area.is_empty()
            && let Ok((mut journal, saved)) = Journal::open(flash, area)
        {
            self.journal = journal.tidy().is_ok().then_some(journal);
            self.saved = saved.unwrap_or_default();
        }
        if self.saved.radio.is_some() {
            let now = self.now();
            let config = self.saved.clone();
            self.resumed = serial::configure(&mut self.node, &mut self.tuner, now, config).is_ok();
        }
        self.send_to_host(serial::greeting(&self.tuner));
    }

    /// Gives access to the board.
    pub fn hardware(&mut self) -> &mut H {
        &mut self.tuner.hardware
    }

    /// Does all that is due, and returns until when the board may sleep if no interrupt comes.
    pub fn work(&mut self) -> Result<NodeTime, RadioFailed> {
        loop {
            self.serve_radio();
            if self.now() >= self.next_check {
                self.check_radio()?;
                self.hardware().feed_watchdog();
                self.next_check = self.now() + LONGEST_SLEEP;
            }
            // Reading and writing take turns, so that a host which never stops asking still gets
            // its answers.
            let asked = self.read_host()?;
            self.serve_radio();
            let did_work =
                self.line.write(&mut self.node, &mut self.tuner.hardware) || asked || self.save();
            if !did_work {
                let deadlines = self
                    .node
                    .poll_timeout()
                    .into_iter()
                    .chain(self.sending_until);
                return Ok(deadlines.fold(self.next_check, NodeTime::min));
            }
        }
    }

    fn now(&self) -> NodeTime {
        self.tuner.hardware.now()
    }

    fn serve_radio(&mut self) {
        while let Some(event) = self.hardware().poll_radio() {
            match event {
                RadioEvent::Received(at, bytes, signal) => {
                    self.node.handle_frame(at, &bytes, signal)
                }
                RadioEvent::Damaged(at) => self.node.handle_damaged(at),
                RadioEvent::Sent(at, went_on_air) => self.sent(at, went_on_air),
                RadioEvent::Overrun => self.node.handle_overrun(),
            }
        }
        let now = self.now();
        let Tuner {
            hardware, asleep, ..
        } = &mut self.tuner;
        self.node
            .handle_timeout_sensing(now, || !*asleep && hardware.is_channel_busy());
        if let Some(radio) = self.node.poll_tune(now) {
            // Settings that the radio lacks leave it as it was.
            let _ = self.tuner.tune(settings::from_link(&radio));
        }
        if core::mem::take(&mut self.tuner.interrupted)
            || self.sending_until.is_some_and(|limit| now >= limit)
        {
            self.sent(now, false);
        }
        self.tuner.sleep(self.node.is_asleep());
        while let Some(frame) = self.node.poll_transmit(now) {
            let airtime = self.tuner.held.map_or(Duration::ZERO, |radio| {
                radio.modulation.airtime(frame.len())
            });
            self.sending_until = Some(now + airtime + SENDING_PATIENCE);
            if !self.hardware().transmit(&frame) {
                self.sent(now, false);
            }
        }
    }

    fn sent(&mut self, at: NodeTime, went_on_air: bool) {
        self.sending_until = None;
        self.node.handle_transmit_done(at, went_on_air);
    }

    fn should_listen(&self) -> bool {
        self.tuner.held.is_some() && !self.tuner.asleep && self.sending_until.is_none()
    }

    fn check_radio(&mut self) -> Result<(), RadioFailed> {
        if self.should_listen() && !self.hardware().radio_listens() {
            Err(RadioFailed)
        } else {
            Ok(())
        }
    }

    /// Reads and answers at most one request. Returns whether the host had sent anything.
    fn read_host(&mut self) -> Result<bool, RadioFailed> {
        for count in 0..BYTES_AT_ONCE {
            let Some(byte) = self.hardware().read() else {
                return Ok(count > 0);
            };
            if let Some(Ok(request)) = self.deframer.push::<HostMessage>(byte) {
                // The host takes a status to mean that the radio has been listening.
                self.check_radio()?;
                let now = self.now();
                let configures = matches!(request.body, Some(HostBody::Configure(_)));
                let answer = serial::answer(&mut self.node, &mut self.tuner, now, request);
                let is_accepted = match &answer.body {
                    Some(NodeBody::Configured(done)) => done.error.is_empty(),
                    _ => false,
                };
                if configures && is_accepted {
                    self.is_configured_by_host = true;
                    self.unsaved = true;
                }
                self.tuner.sleep(self.node.is_asleep());
                self.send_to_host(answer);
                break;
            }
        }
        Ok(true)
    }

    /// Queues a message, after adding what only the board knows.
    fn send_to_host(&mut self, mut message: NodeMessage) {
        match &mut message.body {
            Some(NodeBody::Hello(hello)) => hello.resumed = self.resumed,
            Some(
                NodeBody::Status(status)
                | NodeBody::Configured(Configured {
                    status: Some(status),
                    ..
                }),
            ) => {
                status.configured = self.is_configured_by_host;
                status.battery_mv = self.tuner.hardware.battery_millivolts();
                if self.should_listen() {
                    let level = self.tuner.hardware.channel_level();
                    status.channel_dbm = level.map(|level| level as i32);
                }
                let battery = Battery {
                    charge: status.battery_mv.map(battery::charge),
                    spent_j: None,
                };
                self.node.handle_battery(NodeTime(status.time_us), battery);
            }
            _ => {}
        }
        self.line
            .queue(message, self.node.status(self.now()).next_event);
    }

    /// Writes a new config to flash if nothing is due soon. Returns whether that took any time.
    fn save(&mut self) -> bool {
        let soon = self.now() + WRITING;
        if !self.unsaved
            || self.sending_until.is_some()
            || self.node.poll_timeout().is_some_and(|due| due < soon)
        {
            return false;
        }
        self.unsaved = false;
        let config = self
            .node
            .config()
            .map(modes::timeless)
            .filter(|config| *config != self.saved);
        let Some((journal, config)) = self.journal.as_mut().zip(config) else {
            return false;
        };
        // A failed write leaves the entry before it, and the next config tries again.
        if let Ok(erased) = journal.save(&config) {
            self.saved = config;
            if erased && self.tuner.held.is_some() {
                self.node.handle_overrun();
            }
        }
        if self.tuner.held.is_none() {
            let _ = journal.tidy();
        }
        true
    }
}
