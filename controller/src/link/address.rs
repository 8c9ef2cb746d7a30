//! An agent's address, as it is written and as it is looked up.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use tidelab_agent::discovery::{self, Sighting};
use tidelab_agent::server::DEFAULT_PORT;

const MDNS_PATIENCE: Duration = Duration::from_secs(2);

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
        if let Some(ip) = ip.or(text.parse::<IpAddr>().ok().map(|ip| (ip, DEFAULT_PORT).into())) {
            return Ok(Self { host: ip.ip().to_string(), port: ip.port() });
        }
        let (host, port) =
            text.split_once(':').map_or((text, Some(DEFAULT_PORT)), |(host, port)| (host, port.parse().ok()));
        let is_name = (1..200).contains(&host.len())
            && host.chars().all(|one| one.is_ascii_alphanumeric() || "-._".contains(one));
        let address =
            port.filter(|_| is_name).map(|port| Self { host: host.trim_end_matches('.').to_lowercase(), port });
        address.ok_or_else(|| format!("{text:?} is no address; write HOST:PORT, as in pier-pi.local:{DEFAULT_PORT}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(formatter, "[{host}]:{port}") } else { write!(formatter, "{host}:{port}") }
    }
}

impl Address {
    /// Empty if the name is not found.
    pub(super) async fn resolve(&self) -> Vec<SocketAddr> {
        let by_system = async { Some(tokio::net::lookup_host((&self.host[..], self.port)).await.ok()?.collect()) };
        // Many systems do not look up .local names, or wait long for a DNS server that is not there.
        let by_mdns = async {
            let host = Some(self.host.clone()).filter(|host| host.ends_with(".local"))?;
            let browse = move || {
                let ours = |agent: &Sighting| agent.host == host && agent.addresses.iter().any(IpAddr::is_ipv4);
                discovery::browse(MDNS_PATIENCE, ours).ok()?.into_iter().find(ours)
            };
            let agent = tokio::task::spawn_blocking(browse).await.ok()??;
            Some(agent.addresses.into_iter().map(|ip| (ip, self.port).into()).collect())
        };
        tokio::select! {
            Some(found) = by_system => found,
            Some(found) = by_mdns => found,
            else => Vec::new(),
        }
    }
}
