//! Setting up a participant.

mod settings;
mod start;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use waystation_schema::Limits;
use waystation_store::NodeRetention;

use crate::cluster::Cluster;
use crate::{Gateway, Ports};
pub(crate) use settings::Settings;
pub use start::verify;

/// The settings of a [`Participant`](crate::Participant). With none, it keeps everything in memory
/// and has no links.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ParticipantBuilder {
    pub(crate) settings: Settings,
    listen: Option<String>,
    /// Each with its own bandwidth cap.
    peers: Vec<(String, Option<u64>)>,
    gateways: Vec<Gateway>,
    gateway_priority: Option<u32>,
    ports: Option<Ports>,
}

impl ParticipantBuilder {
    /// Keeps its identity and its history in this directory, which is made if need be.
    pub fn directory(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.directory = Some(path.into());
        self
    }

    /// A name for people. The default is the start of its key.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = Some(name.into());
        self
    }

    /// Its domain. Only participants of one domain are peers; a [`Gateway`] joins two. Default: 0.
    pub fn domain(mut self, domain: u32) -> Self {
        self.settings.domain = domain;
        self
    }

    /// Accepts links on this address. Port 0 picks a free port.
    pub fn listen(mut self, address: impl ToString) -> Self {
        self.listen = Some(address.to_string());
        self
    }

    /// Makes every link mutual TLS, with the files that `waystation cert issue` puts in this
    /// directory: `cert.pem`, `key.pem`, `ca.pem` and `crl.pem`. They may change while it runs.
    pub fn link_tls(mut self, directory: impl Into<PathBuf>) -> Self {
        self.settings.tls = Some(directory.into());
        self
    }

    /// Finds the peers of its domain on the LAN by mDNS, and announces itself to them. It must
    /// [`listen`](Self::listen) beyond loopback. Default: off.
    pub fn discover(mut self, discover: bool) -> Self {
        self.settings.discover = discover;
        self
    }

    /// Allows listening beyond loopback without [`link_tls`](Self::link_tls), although links are
    /// then neither authenticated nor encrypted.
    pub fn insecure(mut self, insecure: bool) -> Self {
        self.settings.insecure = insecure;
        self
    }

    /// Dials this `host:port` for as long as it runs. One link syncs both ways.
    pub fn peer(mut self, address: impl ToString) -> Self {
        self.peers.push((address.to_string(), None));
        self
    }

    /// Dials a peer over a link with a cap of its own. See [`link_bandwidth`](Self::link_bandwidth).
    pub fn peer_with_bandwidth(mut self, address: impl ToString, bytes_per_second: u64) -> Self {
        self.peers.push((address.to_string(), Some(bytes_per_second)));
        self
    }

    /// Makes it a gateway to another domain. A topic crosses only while some node on the other side
    /// has a reader of it, or names it in its [`topics`](Self::topics).
    pub fn gateway(mut self, gateway: Gateway) -> Self {
        self.gateways.push(gateway);
        self
    }

    /// Its place in the order in which gateways first announce their topics, lowest first.
    /// Default: its domain.
    pub fn gateway_priority(mut self, priority: u32) -> Self {
        self.gateway_priority = Some(priority);
        self
    }

    /// Makes it one partition of a system. It creates that partition's ports when it starts, and
    /// data writers and data readers then name the ones that they use.
    pub fn ports(mut self, ports: Ports) -> Self {
        self.ports = Some(ports);
        self
    }

    /// Makes it a hub that shares the history of its persistent topics with other hubs, through a
    /// `Backbone` (the feature `backbone`). It needs a [`directory`](Self::directory). Under
    /// [`max_disk_bytes`](Self::max_disk_bytes) it then keeps only recent blocks itself.
    pub fn backbone(mut self, backbone: impl Cluster) -> Self {
        self.settings.backbone = Some(Arc::new(backbone));
        self.settings.store.has_backbone = true;
        self
    }

    /// Caps each link at this many bytes a second, each way. The peer keeps to it too.
    pub fn link_bandwidth(mut self, bytes_per_second: u64) -> Self {
        self.settings.link_bandwidth = Some(bytes_per_second);
        self
    }

    /// Caps the size of its directory; at least 16 MiB. Near the cap, topics that evict when
    /// full lose their oldest samples; at it, other topics are refused and paused.
    pub fn max_disk_bytes(mut self, bytes: u64) -> Self {
        self.settings.store.max_disk_bytes = Some(bytes);
        self
    }

    /// Keeps less of each topic on this node than the topic itself asks for.
    pub fn retention(mut self, retention: NodeRetention) -> Self {
        self.settings.store.retention = retention;
        self
    }

    /// Fetches and relays only the topics that match these patterns, in which `*` is any text and
    /// `?` any one character. By default a participant with a directory takes every topic, and
    /// one in memory those that it opens a reader on. Topics that are named here also come from
    /// other domains, whether or not anyone reads them.
    pub fn topics(mut self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.settings.topics = Some(patterns.into_iter().map(Into::into).collect());
        self
    }

    /// The silence after which a link is given up and dialled again. Default: 15 s.
    pub fn link_timeout(mut self, timeout: Duration) -> Self {
        self.settings.link_timeout = timeout;
        self
    }

    /// The most links that it accepts at once. Default: 4,096.
    pub fn max_links(mut self, links: usize) -> Self {
        self.settings.max_links = links;
        self
    }

    /// The largest encoded sample that it writes. Default: 16 MiB. From peers it takes samples
    /// of this size or of the default, whichever is larger.
    pub fn max_sample_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_sample_bytes = bytes;
        self
    }

    /// The longest name of a topic that it makes. Default: 256 bytes.
    pub fn max_topic_name_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_topic_name_bytes = bytes;
        self
    }

    /// The most schema versions that it registers per topic. Default: 10,000.
    pub fn max_schema_versions(mut self, versions: usize) -> Self {
        self.settings.store.max_schema_versions = versions;
        self
    }

    /// The most memory for samples that are not on disk. Default: 512 MiB.
    pub fn max_memory_bytes(mut self, bytes: u64) -> Self {
        self.settings.store.max_memory_bytes = bytes;
        self
    }

    /// How deep and wide a record may be for its schema to be inferred.
    pub fn record_limits(mut self, limits: Limits) -> Self {
        self.settings.record_limits = limits;
        self
    }
}
