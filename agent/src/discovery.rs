//! Agents announce themselves by mDNS, and controllers look for them. An announcement proves
//! nothing: only pairing does.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mdns_sd::{IfKind, ServiceDaemon, ServiceEvent, ServiceInfo};

const SERVICE: &str = "_tidelab._tcp.local.";

/// Announces an agent until it is dropped.
pub struct Announcement {
    daemon: Daemon,
    name: String,
}

/// An agent that has announced itself.
#[derive(Debug, Clone, PartialEq)]
pub struct Sighting {
    /// The host's name, such as `pier-pi.local`.
    pub host: String,
    pub port: u16,
    /// The host's addresses, with those of IPv4 first.
    pub addresses: Vec<IpAddr>,
}

struct Daemon(ServiceDaemon);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}

/// This machine's name, without any domain.
pub fn host_name() -> String {
    gethostname::gethostname()
        .to_string_lossy()
        .split('.')
        .next()
        .unwrap_or_default()
        .into()
}

/// Announces the agent at `address`, also on networks that come up later. Returns `None` on
/// loopback, where nobody else could connect.
pub fn announce(address: SocketAddr) -> mdns_sd::Result<Option<Announcement>> {
    let ip = address.ip().to_canonical();
    let port = address.port();
    let host = host_name();
    if ip.is_loopback() {
        return Ok(None);
    }
    let instance = format!("{host:.56}-{port}");
    let properties = [("version", env!("CARGO_PKG_VERSION"))];
    let own: &[IpAddr] = if ip.is_unspecified() { &[] } else { &[ip] };
    let service = ServiceInfo::new(
        SERVICE,
        &instance,
        &format!("{host}.local."),
        own,
        port,
        &properties[..],
    )?;
    let service = if ip.is_unspecified() {
        service.enable_addr_auto()
    } else {
        service
    };
    let daemon = Daemon(ServiceDaemon::new()?);
    let name = service.get_fullname().into();
    if ip.is_ipv4() {
        daemon.0.disable_interface(IfKind::IPv6)?;
    }
    daemon.0.register(service)?;
    Ok(Some(Announcement { daemon, name }))
}

impl Drop for Announcement {
    fn drop(&mut self) {
        if let Ok(done) = self.daemon.0.unregister(&self.name) {
            let _ = done.recv_timeout(Duration::from_millis(500));
        }
    }
}

/// Returns the agents that answer within `wait`. It ends early once one is `enough`.
pub fn browse(
    wait: Duration,
    enough: impl Fn(&Sighting) -> bool,
) -> mdns_sd::Result<Vec<Sighting>> {
    let daemon = Daemon(ServiceDaemon::new()?);
    let deadline = Instant::now() + wait;
    let mut found = BTreeMap::new();
    let events = daemon.0.browse(SERVICE)?;
    while !found.values().any(&enough)
        && let Ok(event) = events.recv_deadline(deadline)
    {
        let ServiceEvent::ServiceResolved(service) = event else {
            continue;
        };
        let mut addresses: Vec<IpAddr> = service
            .addresses
            .iter()
            .map(|scoped| scoped.to_ip_addr())
            .collect();
        addresses.sort_by_key(|address| (address.is_loopback(), *address));
        let host = service.host.trim_end_matches('.').to_lowercase();
        found.insert(
            service.fullname.clone(),
            Sighting {
                host,
                port: service.port,
                addresses,
            },
        );
    }
    Ok(found.into_values().collect())
}
