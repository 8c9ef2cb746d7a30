//! One driver for each kind of device. A driver turns bytes into reports and configs into bytes.

mod auto;
mod hosted;
mod rnode;
mod tidelab;

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::Identity;
use tidelab_proto::link::{Config, Event};

pub static KINDS: [&Kind; 3] = [&auto::KIND, &tidelab::KIND, &rnode::KIND];

/// A driver, and what is known of its devices without asking one.
#[derive(Debug)]
pub struct Kind {
    pub name: &'static str,
    /// What its device is called in a sentence.
    pub device: &'static str,
    pub baud: u32,
    pub new: fn() -> Box<dyn Driver>,
    /// Why its devices cannot use these settings for frames of this size.
    pub objection: fn(&Radio, usize) -> Option<String>,
    pub flight: fn(&Radio, usize) -> Flight,
}

/// What it takes a device to send one frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flight {
    /// With whatever the device adds to the frame.
    pub airtime: Duration,
    /// The longest wait before it goes on air, on a free channel.
    pub delay: Duration,
}

impl Kind {
    pub fn named(name: &str) -> Option<&'static Self> {
        KINDS.into_iter().find(|kind| kind.name == name)
    }
}

pub trait Driver: Send {
    /// Asks who is there, without transmitting or changing anything. Leads to `Identified`.
    fn probe(&mut self, now: AgentTime, out: &mut Output);

    /// Leads to `Configured` or `Refused`.
    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output);

    /// Leads to `Healthy` if the device still holds its config.
    fn poll(&mut self, now: AgentTime, out: &mut Output);

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output);

    /// When to call [`tick`](Self::tick).
    fn deadline(&self) -> Option<AgentTime> {
        None
    }

    fn tick(&mut self, _now: AgentTime, _out: &mut Output) {}
}

#[derive(Debug, Default)]
pub struct Output {
    /// For the device.
    pub bytes: Vec<u8>,
    pub reports: Vec<Report>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Report {
    Identified(Identity),
    /// With the radio's settings as read back; `None` if it is off.
    Configured(Option<Radio>),
    Refused(String),
    /// The device answers, and every event so far has been reported, or reported lost.
    Healthy,
    Event {
        event: Event,
        at: AgentTime,
        uncertainty: Duration,
    },
    EventsLost(u32),
    /// The device no longer holds its config, for this reason.
    Reset(String),
}

/// How long `bytes` take on a serial line, with a USB bridge's 16 ms of buffering.
fn serial_delay(bytes: usize, baud: u32) -> Duration {
    Duration::from_millis(16) + Duration::from_secs(10 * bytes as u64) / baud
}
