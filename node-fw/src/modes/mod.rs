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
