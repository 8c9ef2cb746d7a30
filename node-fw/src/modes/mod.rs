//! The node's modes, one file each. `listen` needs none: the node reports what it hears in all.
//! `routing` is large enough to be [beside them](crate::routing).

pub mod beacon;
mod ping;
pub mod superframe;
pub mod tdma;
mod tsch;

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Signal};

use crate::frame::Frame;
use crate::memory::Memory;
use crate::outbox::Outbox;
use crate::{ConfigError, routing};

/// The state of the mode that is running.
#[derive(Debug, Default)]
#[allow(
    clippy::large_enum_variant,
    reason = "a node has no heap, and only one mode"
)]
pub enum Mode {
    #[default]
    Idle,
    Listen,
    Ping(ping::Ping),
    Beacon(beacon::Beacon),
    Superframe(superframe::Superframe),
    Tsch(tsch::Tsch),
    Tdma(tdma::Tdma),
    /// Its state is in the node's [`Memory`].
    Routing,
}

/// What is left of a config after a reset, when the node no longer knows the time.
pub fn timeless(config: &Config) -> Config {
    let mode = config.mode.as_ref().map(|mode| match mode {
        link::Mode::Listen(_) => mode.clone(),
        // A request's number follows from the time, and one used twice would be a wrong record.
        link::Mode::Ping(ping) => link::Mode::Ping(link::Ping {
            reply_delay_us: ping.reply_delay_us,
            ..Default::default()
        }),
        _ => link::Mode::Listen(link::Listen::default()),
    });
    Config {
        mode,
        elapsed_us: 0,
        rejoin: true,
        order: None,
        ..config.clone()
    }
}

impl Mode {
    /// Starts the mode that a config asks for, or refuses its settings.
    pub fn start(now: NodeTime, config: &Config) -> Result<Self, ConfigError> {
        Ok(match &config.mode {
            None => Self::Idle,
            Some(link::Mode::Listen(_)) => Self::Listen,
            Some(link::Mode::Ping(settings)) => {
                Self::Ping(ping::Ping::start(now, config, settings)?)
            }
            Some(link::Mode::Beacon(settings)) => {
                Self::Beacon(beacon::Beacon::start(now, config, settings)?)
            }
            Some(link::Mode::Superframe(settings)) => {
                Self::Superframe(superframe::Superframe::start(now, config, settings)?)
            }
            Some(link::Mode::Tsch(settings)) => {
                Self::Tsch(tsch::Tsch::start(now, config, settings)?)
            }
            Some(link::Mode::Tdma(settings)) => {
                Self::Tdma(tdma::Tdma::start(now, config, settings)?)
            }
            Some(link::Mode::Routing(settings)) => {
                routing::settings_error(config, settings).map_or(Ok(Self::Routing), Err)?
            }
        })
    }

    pub fn transmits(&self) -> bool {
        matches!(self, Self::Ping(_))
    }

    pub fn is_asleep(&self) -> bool {
        match self {
            Self::Superframe(superframe) => superframe.is_asleep(),
            Self::Tsch(tsch) => tsch.is_asleep(),
            _ => false,
        }
    }

    /// Returns the time at which [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn deadline(&self) -> Option<NodeTime> {
        match self {
            Self::Idle | Self::Listen | Self::Routing => None,
            Self::Ping(ping) => ping.deadline(),
            Self::Beacon(beacon) => beacon.deadline(),
            Self::Superframe(superframe) => superframe.deadline(),
            Self::Tsch(tsch) => tsch.deadline(),
            Self::Tdma(tdma) => tdma.deadline(),
        }
    }

    pub fn handle_timeout(
        &mut self,
        now: NodeTime,
        is_busy: &mut dyn FnMut() -> bool,
        memory: &mut Memory,
        outbox: &mut Outbox,
    ) {
        match self {
            Self::Idle | Self::Listen | Self::Routing => {}
            Self::Ping(ping) => ping.handle_timeout(now, outbox),
            Self::Beacon(beacon) => beacon.handle_timeout(now, outbox),
            Self::Superframe(superframe) => superframe.handle_timeout(now, is_busy, outbox),
            Self::Tsch(tsch) => tsch.handle_timeout(now, memory.store(), outbox),
            Self::Tdma(tdma) => tdma.handle_timeout(now, outbox),
        }
    }

    pub fn handle_frame(
        &mut self,
        now: NodeTime,
        frame: &Frame,
        body: &[u8],
        signal: &Signal,
        outbox: &mut Outbox,
    ) {
        match self {
            // TSCH has frames of its own.
            Self::Idle | Self::Listen | Self::Tsch(_) | Self::Routing => {}
            Self::Tdma(tdma) => tdma.handle_frame(now, &frame.packet, body),
            Self::Ping(ping) => ping.handle_frame(now, frame, signal, outbox),
            Self::Beacon(beacon) => beacon.handle_frame(now, &frame.packet),
            Self::Superframe(superframe) => {
                superframe.handle_frame(now, &frame.packet, body, signal, outbox)
            }
        }
    }
}
