//! Parses and prints an agent's network address.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use tidelab_agent::server::DEFAULT_PORT;

/// A host and a port, written `HOST:PORT`. The port may be left out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// The host's name or IP address, in lower case.
    pub host: String,
    pub port: u16,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let with_port = text.parse::<SocketAddr>().ok();
        let without_port = text
            .parse::<IpAddr>()
            .ok()
            .map(|ip| SocketAddr::new(ip, DEFAULT_PORT));
        if let Some(socket) = with_port.or(without_port) {
            return Ok(Self {
                host: socket.ip().to_string(),
                port: socket.port(),
            });
        }
        let (host, port) = match text.split_once(':') {
            Some((host, port)) => (host, port.parse().ok()),
            None => (text, Some(DEFAULT_PORT)),
        };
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
