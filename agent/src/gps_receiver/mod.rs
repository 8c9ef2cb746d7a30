//! Reads GPS receivers, for the positions of nodes and for the time.

mod feed;
pub mod nmea;
mod tracker;

use std::str::FromStr;

use tidelab_models::time::{AgentTime, UtcTime};

pub(crate) use self::feed::{Feed, FeedEvent};
pub(crate) use self::tracker::Trackers;

const GPSD_PORT: u16 = 2947;

/// A moment on the agent's clock and on the receiver's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fix {
    /// When the sentence arrived, which is up to a second after its time.
    pub arrived: AgentTime,
    pub time: UtcTime,
}

/// Where a receiver's NMEA sentences come from.
#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    Serial(String),
    Tcp(String),
    Gpsd(String),
    /// The address to listen on.
    Udp(String),
}

impl FromStr for Source {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let has_port = |address: &str| {
            address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        let with_host = |address: &str, host| {
            format!(
                "{}{address}",
                if address.starts_with(':') { host } else { "" }
            )
        };
        match text
            .split_once("://")
            .map(|(scheme, address)| (scheme, address.trim_end_matches('/')))
        {
            None => Ok(Self::Serial(text.into())),
            Some(("tcp", address)) if has_port(address) => {
                Ok(Self::Tcp(with_host(address, "localhost")))
            }
            Some(("udp", address)) if has_port(address) => {
                Ok(Self::Udp(with_host(address, "0.0.0.0")))
            }
            Some(("gpsd", address)) if has_port(address) => {
                Ok(Self::Gpsd(with_host(address, "localhost")))
            }
            Some(("gpsd", host)) => Ok(Self::Gpsd(with_host(
                &format!("{host}:{GPSD_PORT}"),
                "localhost",
            ))),
            Some(_) => Err("give a serial port, gpsd://HOST, tcp://HOST:PORT or udp://:PORT"),
        }
    }
}
