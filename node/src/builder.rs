//! Setting up a participant.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use uuid::Uuid;
use waystation_protocol::{Config, GatewayConfig, Interest};
use waystation_schema::{Limits, ParticipantKey, Timestamp, TopicName};
use waystation_store::{
    Directory, MAX_SAMPLE_BYTES, MIN_DISK_BYTES, NodeRetention, Options, Start, Store, Verification,
};

use crate::backbone::{self, Hub};
use crate::cluster::Cluster;
use crate::durable::Durable;
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, stored};
use crate::shared::{Shared, wall_clock};
use crate::tls::Tls;
use crate::{Gateway, Participant, Ports, discovery, gateway, housekeeping, link};

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub directory: Option<PathBuf>,
    pub name: Option<String>,
    pub domain: u32,
    /// `None` for the default, which depends on the directory.
    pub topics: Option<Vec<String>>,
    pub insecure: bool,
    /// The TLS directory.
    pub tls: Option<PathBuf>,
    pub discover: bool,
    pub link_timeout: Duration,
    pub link_bandwidth: Option<u64>,
    pub max_links: usize,
    pub max_sample_bytes: usize,
    pub max_topic_name_bytes: usize,
    pub record_limits: Limits,
    pub store: Options,
    pub backbone: Option<Arc<dyn Cluster>>,
}

impl Settings {
    /// Whether opening a reader makes the participant fetch the topic.
    pub fn follows_readers(&self) -> bool {
        self.topics.is_none()
    }

    pub fn check(&self, bandwidths: impl Iterator<Item = u64>) -> Result<(), Error> {
        let within = |name: &str, value: usize, most: usize| {
            let refusal = || format!("{name} must be from 1 to {most}, not {value}");
            (1..=most).contains(&value).then_some(()).ok_or_else(refusal)
        };
        let patterns = self.topics.as_deref().unwrap_or_default();
        let checks = [
            within("max_sample_bytes", self.max_sample_bytes, MAX_SAMPLE_BYTES),
            within("max_topic_name_bytes", self.max_topic_name_bytes, TopicName::MAX_BYTES),
            within("max_links", self.max_links, 1 << 20),
            within("max_schema_versions", self.store.max_schema_versions, u32::MAX as usize),
            within("the number of topic patterns", patterns.len().max(1), 1024),
            within("the patterns' total length", patterns.concat().len().max(1), 128 << 10),
            within("the name's length", self.name.as_ref().map_or(1, String::len), 256),
            within("the link time-out in seconds", self.link_timeout.as_secs() as usize, 86_400),
        ];
        let lengths = patterns
            .iter()
            .map(|p| within("a topic pattern's length", p.len(), TopicName::MAX_BYTES));
        let (store, rate) = (&self.store, bandwidths.chain(self.link_bandwidth).min());
        let least = [
            ("max_disk", store.max_disk_bytes, MIN_DISK_BYTES),
            ("a bandwidth cap", rate, link::MIN_BYTES_PER_SECOND),
            ("keep_last", store.retention.keep_last.map(u64::from), 1),
            ("keep_samples", store.retention.keep_samples, 1),
            ("keep_for, in seconds,", store.retention.keep_for.map(|age| age.as_secs()), 1),
        ];
        let least = least.map(|(name, value, least)| match value.filter(|&value| value < least) {
            Some(value) => Err(format!("{name} must be at least {least}, not {value}")),
            None => Ok(()),
        });
        let has_disk = self.directory.is_some() || store.max_disk_bytes.is_none();
        let has_disk =
            has_disk.then_some(()).ok_or_else(|| "max_disk needs a directory".to_owned());
        let verdict: Result<(), String> =
            checks.into_iter().chain(lengths).chain(least).chain([has_disk]).collect();
        verdict.map_err(|message| Error::new(ErrorKind::InvalidSetting, message))
    }
}

/// The settings of a [`Participant`]. With none, it keeps everything in memory and has no links.
#[derive(Debug, Clone)]
#[must_use]
pub struct ParticipantBuilder {
    settings: Settings,
    listen: Option<String>,
    /// Each with its own bandwidth cap.
    peers: Vec<(String, Option<u64>)>,
    gateways: Vec<Gateway>,
    gateway_priority: Option<u32>,
    ports: Option<Ports>,
}

/// What comes of checking the settings.
struct Checked {
    crossing: GatewayConfig,
    /// Where to listen.
    addresses: Vec<SocketAddr>,
    tls: Option<Arc<Tls>>,
}

impl Default for ParticipantBuilder {
    fn default() -> Self {
        let settings = Settings {
            directory: None,
            name: None,
            domain: 0,
            topics: None,
            insecure: false,
            tls: None,
            discover: false,
            link_timeout: Duration::from_secs(15),
            link_bandwidth: None,
            max_links: 4096,
            max_sample_bytes: 16 << 20,
            max_topic_name_bytes: 256,
            record_limits: Limits::default(),
            store: Options::default(),
            backbone: None,
        };
        Self {
            settings,
            listen: None,
            peers: Vec::new(),
            gateways: Vec::new(),
            gateway_priority: None,
            ports: None,
        }
    }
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

    /// Refuses whatever [`start`](Self::start) would, short of opening the directory and binding
    /// the port. It reads the TLS files, and writes nothing.
    pub async fn check(&self) -> Result<(), Error> {
        self.checked().await.map(drop)
    }

    async fn checked(&self) -> Result<Checked, Error> {
        let Self { settings, listen, peers, gateways, gateway_priority, ports } = self;
        let caps = peers.iter().map(|(_, cap)| *cap).chain(gateways.iter().map(|g| g.bandwidth));
        settings.check(caps.flatten())?;
        ports.iter().try_for_each(|ports| ports.check(settings))?;
        backbone::check(settings)
            .map_err(|message| Error::new(ErrorKind::InvalidSetting, message))?;
        let dialled = peers.iter().map(|(address, _)| address.as_str());
        let mut crossing =
            gateway::configure(gateways, dialled, settings.domain, listen.is_some())?;
        crossing.priority = *gateway_priority;
        crossing.name_topics(settings.topics.clone().unwrap_or_default());
        peers.iter().try_for_each(|(peer, _)| link::check_address(peer))?;
        let addresses = match listen {
            Some(address) => link::link_addresses(address, settings).await?,
            None => Vec::new(),
        };
        if settings.discover && link::is_loopback(&addresses) {
            let message = "discovery needs an address that other hosts can reach; listen on one \
                           such as 0.0.0.0:8471 (--listen), with --link-tls or --insecure";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        let tls = match settings.tls.clone() {
            Some(directory) => Some(Tls::load(directory, settings.directory.clone()).await?),
            None => None,
        };
        Ok(Checked { crossing, addresses, tls })
    }

    /// Opens the directory, recovers, and starts the links. It needs a tokio runtime.
    pub async fn start(self) -> Result<Participant, Error> {
        let Checked { crossing, addresses, tls } = self.checked().await?;
        let Self { mut settings, listen, peers, gateways, ports, .. } = self;
        if settings.directory.is_some() {
            settings.topics.get_or_insert_with(|| vec!["*".to_owned()]);
        }
        let store = open_store(&settings).await?;
        let ports = ports.map_or(Ok(Vec::new()), |ports| ports.open())?;
        let listener = match listen {
            Some(address) => Some(link::bind_to(&address, &addresses).await?),
            None => None,
        };
        let origin = store.origin();
        let short_key = || origin.participant.to_string()[..8].to_owned();
        let mut config =
            Config::new(origin, Interest::matching(settings.topics.clone().unwrap_or_default()));
        config.name = settings.name.get_or_insert_with(short_key).clone();
        (config.domain, config.timeout) = (settings.domain, settings.link_timeout);
        config.gateway = crossing;
        let (hub, desk) = Hub::new(&settings, &store).unzip();
        let durable = Durable::start(store.syncer().cloned())?;
        let mut engine = Engine::new(store, config, wall_clock());
        engine.holdings.desk = desk;
        let shared = Arc::new(Shared {
            room: link::Room::new(settings.max_sample_bytes),
            tls,
            settings,
            origin,
            link_address: listener.as_ref().and_then(|listener| listener.local_addr().ok()),
            started: Instant::now(),
            started_at: Timestamp::from_unix_nanos(wall_clock()),
            durable,
            engine: Some(engine).into(),
            hub,
            links: Default::default(),
            absences: Default::default(),
            dials: Default::default(),
            topics: Default::default(),
            registry: Default::default(),
            ports,
            progress: Default::default(),
            chores: Default::default(),
            stop: Default::default(),
            tasks: Default::default(),
            runtime: tokio::runtime::Handle::current(),
            own_runtime: Default::default(),
        });
        // From here on, leaving early stops whatever has been started.
        let participant = Participant::new(shared.clone());
        if let Some(tls) = &shared.tls {
            tls.follow(&shared).await;
        }
        if let Some(address) = shared.link_address.filter(|_| shared.settings.discover) {
            discovery::start(&shared, address)?;
        }
        housekeeping::start(&shared);
        backbone::start(&shared);
        listener.into_iter().for_each(|listener| link::accept(&shared, listener));
        peers.into_iter().for_each(|(peer, bandwidth)| link::dial(&shared, peer, bandwidth));
        gateways.iter().for_each(|gateway| link::dial_gateway(&shared, gateway));
        Ok(participant)
    }

    /// Like [`start`](Self::start), for a program with no tokio runtime. The participant runs on
    /// two threads of its own, and [`Participant::block_on`] makes its `async` calls.
    pub fn start_blocking(self) -> Result<Participant, Error> {
        if tokio::runtime::Handle::try_current().is_ok() {
            let message = "this thread is in a tokio runtime, so use start().await";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let built = builder.worker_threads(2).thread_name("waystation").enable_all().build();
        let runtime = built.map_err(|e| {
            Error::new(ErrorKind::OutOfResources, format!("cannot start a runtime: {e}"))
        })?;
        let participant = runtime.block_on(self.start())?;
        *participant.shared().own_runtime.lock() = Some(runtime);
        Ok(participant)
    }
}

/// Checks a data directory that no participant is using: every record of its log and every
/// sample. It repairs nothing, and blocks until it has read it all.
pub fn verify(directory: impl AsRef<Path>) -> Result<Verification, Error> {
    let path = directory.as_ref();
    if !path.is_dir() {
        return Err(Error::new(
            ErrorKind::BadDirectory,
            format!("there is no directory {}", path.display()),
        ));
    }
    Directory::open(path).and_then(|disk| waystation_store::verify(Arc::new(disk))).map_err(stored)
}

async fn open_store(settings: &Settings) -> Result<Store, Error> {
    let participant = ParticipantKey::from_bytes(Uuid::new_v4().into_bytes());
    let start = Start { participant, now: wall_clock(), random: [(); 2].map(|()| link::random()) };
    let options = settings.store.clone();
    let Some(path) = settings.directory.clone() else {
        return Ok(Store::in_memory(options, start));
    };
    let open = move || Store::open(Arc::new(Directory::open(&path)?), options, start);
    let opened = tokio::task::spawn_blocking(open).await;
    opened.map_err(|error| Error::new(ErrorKind::StorageFailed, error))?.map_err(stored)
}
