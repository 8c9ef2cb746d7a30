//! An agent's address, as it is written.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use tidelab_agent::server::DEFAULT_PORT;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// In lower case.
    pub host: String,
    pub port: u16,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let ip = text.parse::<SocketAddr>().ok();
        if let Some(ip) = ip.or(text
            .parse::<IpAddr>()
            .ok()
            .map(|ip| (ip, DEFAULT_PORT).into()))
        {
            return Ok(Self {
                host: ip.ip().to_string(),
                port: ip.port(),
            });
        }
        let (host, port) = text
            .split_once(':')
            .map_or((text, Some(DEFAULT_PORT)), |(host, port)| {
                (host, port.parse().ok())
            });
        let is_name = (1..200).contains(&host.len())
            && host
                .chars()
                .all(|one| one.is_ascii_alphanumeric() || "-._".contains(one));
        let address = port.filter(|_| is_name).map(|port| Self {
            host: host.trim_end_matches('.').to_lowercase(),
            port,
        });
        address.ok_or_else(|| {
            format!("{text:?} is no address; write HOST:PORT, as in pier-pi.local:{DEFAULT_PORT}")
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') {
            write!(formatter, "[{host}]:{port}")
        } else {
            write!(formatter, "{host}:{port}")
        }
    }
}
