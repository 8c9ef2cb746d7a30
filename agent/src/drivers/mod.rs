//! One driver for each kind of device. A driver turns bytes into reports and configs into bytes.

mod at;
mod auto;
mod hosted;
mod limits;
pub mod lines;
mod meshtastic;
pub(crate) mod read_back;
mod rnode;
mod tidelab;

use std::time::Duration;

use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::{Boot, Identity, PortOptions, Reading};
use tidelab_proto::link::{Config, Event, Load, Motion};

pub use self::rnode::with_preamble as with_rnode_preamble;

/// All drivers. `auto` comes first.
pub static KINDS: [&Kind; 10] = [
    &auto::KIND,
    &tidelab::KIND,
    &rnode::KIND,
    &meshtastic::KIND,
    &at::rak3172::KIND,
    &at::rylr::KIND,
    &at::rn2483::KIND,
    &at::wio_e5::KIND,
    &lines::KIND,
    &at::wifi::KIND,
];

/// Opens a harmless command on an RNode, which takes all that follows, up to a `C0`, as its body.
const RNODE_GUARD: [u8; 2] = [0xC0, 0x08];

/// What a make puts on air around a frame, which decides who can hear it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// The device adds nothing, and uses the private sync word.
    Plain,
    /// The device adds one header byte, which plain radios can add and take off.
    Rnode,
    Rylr,
    Meshtastic,
    Wifi,
    /// The device runs a user's sketch, and hears whatever that hears.
    Lines,
    Unknown,
}

/// A driver, and what is known of its devices without asking one.
#[derive(Debug)]
pub struct Kind {
    pub name: &'static str,
    /// What its device is called in a sentence.
    pub device: &'static str,
    pub baud: u32,
    /// Models that differ in what they can do, by the name that their handshake gives.
    pub models: &'static [&'static str],
    pub family: Family,
    pub new: fn() -> Box<dyn Driver>,
    /// Why its devices cannot use these settings for frames of this size. Without a model, it
    /// speaks for the likeliest.
    pub objection: fn(&Radio, usize, Option<&str>) -> Option<String>,
    pub flight: fn(&Radio, usize) -> Flight,
}

/// What it takes a device to send one frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flight {
    /// With whatever the device adds to the frame.
    pub airtime: Duration,
    /// The longest wait before it goes on air, on a free channel.
    pub delay: Duration,
    /// From the end of a frame that it receives until that is reported, and it listens again.
    pub report: Duration,
    /// From the end of a frame that it sends until it listens again.
    pub deaf: Duration,
}

impl Flight {
    const fn at_once(airtime: Duration) -> Self {
        Self {
            airtime,
            delay: Duration::from_millis(2),
            report: Duration::ZERO,
            deaf: Duration::ZERO,
        }
    }
}

impl Kind {
    /// Finds a driver by the name that plans use.
    pub fn named(name: &str) -> Option<&'static Self> {
        KINDS.into_iter().find(|kind| kind.name == name)
    }

    /// Why none of its models can use these settings.
    pub fn objection_of_all(&self, radio: &Radio, size: usize) -> Option<String> {
        let one_can = self
            .models
            .iter()
            .any(|model| (self.objection)(radio, size, Some(model)).is_none());
        (self.objection)(radio, size, None).filter(|_| !one_can)
    }

    /// Why its devices and the other's cannot hear each other with these settings.
    pub fn mismatch(&self, other: &Self, radio: &Radio) -> Option<&'static str> {
        use Family::{Lines, Meshtastic, Plain, Rnode, Rylr, Unknown, Wifi};

        let either = |family| self.family == family || other.family == family;
        match radio.modulation {
            _ if self.family == other.family || either(Unknown) || either(Lines) => None,
            _ if either(Rylr) => {
                Some("an RYLR adds a header of its own, and talks only to other RYLRs")
            }
            _ if either(Meshtastic) => Some("Meshtastic has its own sync word and header"),
            _ if either(Wifi) => {
                Some("a WiFi interface sends UDP, which only another interface receives")
            }
            Modulation::Lora(lora)
                if either(Rnode) && either(Plain) && rnode::lacks_low_data_rate(&lora) =>
            {
                Some(
                    "at SF11 and 125 kHz, or SF12 and 250 kHz, \
                     an RNode leaves low data rate optimisation off",
                )
            }
            _ => None,
        }
    }
}

/// Speaks one device's protocol. It does no I/O: bytes and reports go to an [`Output`].
pub trait Driver: Send {
    /// Sets the port's options. It is called before any other method.
    fn take_options(&mut self, _options: &PortOptions) {}

    /// Asks who is there, without transmitting or changing anything. Leads to `Identified`.
    fn probe(&mut self, now: AgentTime, out: &mut Output);

    /// Gives the device a config. Leads to `Configured` or `Refused`.
    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output);

    /// Asks for a sign of life. Leads to `Healthy` if the device still holds its config.
    fn poll(&mut self, now: AgentTime, out: &mut Output);

    /// Takes bytes from the device.
    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output);

    /// Passes on the node's speed and position.
    fn take_motion(&mut self, _now: AgentTime, _motion: Motion, _out: &mut Output) {}

    /// The pieces of TSCH schedules, for the config that the node holds. They replace any that
    /// still wait.
    fn load(&mut self, _now: AgentTime, _pieces: &[Load], _out: &mut Output) {}

    /// The device's latest reading of the power on its channel, in dBm. Each reading is given once.
    fn take_channel_level(&mut self) -> Option<f32> {
        None
    }

    /// Whether the device times its events itself. If not, they are timed by the arrival of their
    /// bytes.
    fn has_own_clock(&self) -> bool {
        false
    }

    /// When to call [`tick`](Self::tick).
    fn deadline(&self) -> Option<AgentTime> {
        None
    }

    /// Does what is due.
    fn tick(&mut self, _now: AgentTime, _out: &mut Output) {}
}

/// What a driver has produced, for its host to take.
#[derive(Debug, Default)]
pub struct Output {
    /// A new rate for the serial line.
    pub baud: Option<u32>,
    /// The bytes to write to the device.
    pub bytes: Vec<u8>,
    pub reports: Vec<Report>,
}

/// What a driver has learnt from its device.
#[derive(Debug, Clone, PartialEq)]
pub enum Report {
    Identified(Identity),
    /// The device holds its config. The radio's settings are as read back, or `None` if it is off.
    Configured(Option<Radio>),
    Refused(String),
    /// The device answers, and every event so far has been reported, or reported lost.
    Healthy,
    Event {
        event: Event,
        at: AgentTime,
        uncertainty: Duration,
    },
    Reading {
        reading: Reading,
        at: AgentTime,
    },
    EventsLost(u32),
    /// So many events found no room on the node.
    EventsDropped(u32),
    /// The battery's voltage, in millivolts.
    Battery(u32),
    /// The device has said why it started. In the answer to a probe, this comes before
    /// `Identified`.
    Booted(Boot),
    /// The device no longer holds its config, for this reason.
    Reset(String),
}

/// How long `bytes` take on a serial line, with a USB bridge's 16 ms of buffering.
fn serial_delay(bytes: usize, baud: u32) -> Duration {
    Duration::from_millis(16) + Duration::from_secs(10 * bytes as u64) / baud
}
