//! Announcing this node by multicast DNS, and hearing of others.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mdns_sd::{IfKind, Receiver, ResolvedService, ServiceDaemon, ServiceEvent, ServiceInfo};
use waystation_schema::ParticipantKey;

const SERVICE: &str = "_waystation._tcp.local.";
const TTL_SECONDS: u32 = 20;
/// The addresses of one peer that are tried.
const MAX_ADDRESSES: usize = 8;
/// The crate's cache has no limit of its own, and anyone on the LAN can add to it.
const MAX_CACHED_RECORDS: i64 = 16_384;
const GOODBYE: Duration = Duration::from_secs(1);

/// A node of this domain, by its own word.
pub(super) struct Seen {
    /// Its name in mDNS.
    pub name: String,
    /// Its participant key, as text.
    pub key: String,
    /// At least one.
    pub addresses: Vec<SocketAddr>,
}

pub(super) enum News {
    Seen(Seen),
    /// With its name in mDNS.
    Left(String),
}

pub(super) struct Mdns {
    daemon: Daemon,
    events: Receiver<ServiceEvent>,
    domain: String,
}

/// The crate's thread runs until it is told to stop.
struct Daemon(ServiceDaemon);

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.shutdown();
    }
}

impl Mdns {
    /// Uses only the interfaces on which `listener` accepts links.
    pub fn open(key: ParticipantKey, domain: u32, listener: SocketAddr) -> mdns_sd::Result<Self> {
        let (key, domain, ip) = (key.to_string(), domain.to_string(), listener.ip().to_canonical());
        let daemon = Daemon(ServiceDaemon::new()?);
        daemon.0.disable_interface(IfKind::All)?;
        daemon.0.enable_interface(match ip {
            _ if !ip.is_unspecified() => IfKind::Addr(ip),
            IpAddr::V4(_) => IfKind::IPv4,
            IpAddr::V6(_) => IfKind::All,
        })?;
        daemon.0.disable_interface(vec![IfKind::LoopbackV4, IfKind::LoopbackV6])?;
        let (host, text) = (format!("{key}.local."), [("participant", &key), ("domain", &domain)]);
        let port = listener.port();
        let mut service = match ip.is_unspecified() {
            true => ServiceInfo::new(SERVICE, &key, &host, (), port, &text[..])?.enable_addr_auto(),
            false => ServiceInfo::new(SERVICE, &key, &host, ip, port, &text[..])?,
        };
        // The name is a UUID, so there is no conflict to probe for.
        service.set_requires_probe(false);
        service.set_host_ttl(TTL_SECONDS)?;
        service.set_other_ttl(TTL_SECONDS)?;
        daemon.0.register(service)?;
        Ok(Self { events: daemon.0.browse(SERVICE)?, daemon, domain })
    }

    pub async fn next(&self) -> Result<News, String> {
        loop {
            let event = self.events.recv_async().await;
            match event.map_err(|_| "the search ended, as it does when announcements flood in")? {
                ServiceEvent::ServiceResolved(service) => {
                    if let Some(seen) = self.read(&service) {
                        return Ok(News::Seen(seen));
                    }
                }
                ServiceEvent::ServiceRemoved(_, name) => return Ok(News::Left(name)),
                _ => {}
            }
        }
    }

    fn read(&self, service: &ResolvedService) -> Option<Seen> {
        service.get_property_val_str("domain").filter(|&domain| domain == self.domain)?;
        let key = service.get_property_val_str("participant")?.parse::<uuid::Uuid>().ok()?;
        let ips = service.addresses.iter().map(|ip| ip.to_ip_addr().to_canonical());
        let mut addresses: Vec<_> =
            ips.filter(is_neighbour).map(|ip| SocketAddr::new(ip, service.port)).collect();
        addresses.sort_unstable();
        addresses.dedup();
        addresses.truncate(MAX_ADDRESSES);
        let seen = Seen { name: service.fullname.clone(), key: key.to_string(), addresses };
        (service.port > 0 && !seen.addresses.is_empty()).then_some(seen)
    }

    /// Forgets what has been heard, and asks again.
    pub fn search_again(&mut self) -> Result<(), String> {
        let events =
            self.daemon.0.stop_browse(SERVICE).and_then(|()| self.daemon.0.browse(SERVICE));
        self.events = events.map_err(|error| error.to_string())?;
        Ok(())
    }

    pub async fn check_size(&self) -> Result<(), String> {
        let answer = self.daemon.0.get_metrics().map_err(|error| error.to_string())?;
        let metrics = answer.recv_async().await.map_err(|error| error.to_string())?;
        let cached = metrics.iter().filter(|(name, _)| name.starts_with("cached-"));
        match cached.map(|(_, count)| count).sum() {
            ..=MAX_CACHED_RECORDS => Ok(()),
            count => Err(format!("the LAN has announced {count} records, which is too many")),
        }
    }

    /// Tells the others that this node is leaving.
    pub async fn close(&self) {
        if let Ok(done) = self.daemon.0.shutdown() {
            _ = tokio::time::timeout(GOODBYE, done.recv_async()).await;
        }
    }
}

/// An announcement must not make this node dial its own host. A link-local IPv6 address means
/// nothing without its interface.
fn is_neighbour(ip: &IpAddr) -> bool {
    let is_scoped = matches!(ip, IpAddr::V6(v6) if v6.is_unicast_link_local());
    !(ip.is_loopback() || ip.is_unspecified() || ip.is_multicast() || is_scoped)
}
