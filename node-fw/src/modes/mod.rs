//! The node's modes, one file each. `listen` needs none: the node reports what it hears in all.

mod ping;

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Signal};

use crate::ConfigError;
use crate::frame::Frame;
use crate::outbox::Outbox;

#[derive(Debug, Default)]
#[allow(clippy::large_enum_variant, reason = "a node has no heap, and only one mode")]
pub enum Mode {
    #[default]
    Idle,
    Listen,
    Ping(ping::Ping),
}

/// What is left of a config after a reset, when the node no longer knows the time.
pub fn timeless(config: &Config) -> Config {
    let mode = config.mode.as_ref().map(|mode| match mode {
        link::Mode::Listen(_) => mode.clone(),
        // A request's number follows from the time, and one used twice would be a wrong record.
        link::Mode::Ping(ping) => {
            link::Mode::Ping(link::Ping { reply_delay_us: ping.reply_delay_us, ..Default::default() })
        }
    });
    Config { mode, elapsed_us: 0, rejoin: true, order: None, ..config.clone() }
}

impl Mode {
    pub fn start(now: NodeTime, config: &Config) -> Result<Self, ConfigError> {
        Ok(match &config.mode {
            None => Self::Idle,
            Some(link::Mode::Listen(_)) => Self::Listen,
            Some(link::Mode::Ping(settings)) => Self::Ping(ping::Ping::start(now, config, settings)?),
        })
    }

    pub fn transmits(&self) -> bool {
        matches!(self, Self::Ping(_))
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        match self {
            Self::Idle | Self::Listen => None,
            Self::Ping(ping) => ping.deadline(),
        }
    }

    pub fn handle_timeout(&mut self, now: NodeTime, outbox: &mut Outbox) {
        if let Self::Ping(ping) = self {
            ping.handle_timeout(now, outbox);
        }
    }

    pub fn handle_frame(&mut self, now: NodeTime, frame: &Frame, signal: &Signal, outbox: &mut Outbox) {
        if let Self::Ping(ping) = self {
            ping.handle_frame(now, frame, signal, outbox);
        }
    }
}
