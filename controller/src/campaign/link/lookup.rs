//! Looks an agent's name up, by the system and by mDNS.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tidelab_agent::discovery::{self, Sighting};

use crate::support::address::Address;

const MDNS_PATIENCE: Duration = Duration::from_secs(2);

impl Address {
    /// Empty if the name is not found.
    pub(super) async fn resolve(&self) -> Vec<SocketAddr> {
        let by_system = async {
            Some(
                tokio::net::lookup_host((&self.host[..], self.port))
                    .await
                    .ok()?
                    .collect(),
            )
        };
        // Many systems do not look up .local names, or wait long for a DNS server that is not
        // there.
        let by_mdns = async {
            let host = Some(self.host.clone()).filter(|host| host.ends_with(".local"))?;
            let browse = move || {
                let ours = |agent: &Sighting| {
                    agent.host == host && agent.addresses.iter().any(IpAddr::is_ipv4)
                };
                discovery::browse(MDNS_PATIENCE, ours)
                    .ok()?
                    .into_iter()
                    .find(ours)
            };
            let agent = tokio::task::spawn_blocking(browse).await.ok()??;
            Some(
                agent
                    .addresses
                    .into_iter()
                    .map(|ip| (ip, self.port).into())
                    .collect(),
            )
        };
        tokio::select! {
            Some(found) = by_system => found,
            Some(found) = by_mdns => found,
            else => Vec::new(),
        }
    }
}
