//! From the settings to a running participant, and the checks that stop short of that.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use uuid::Uuid;
use waystation_protocol::{Config, GatewayConfig, Interest};
use waystation_schema::{ParticipantKey, Timestamp};
use waystation_store::{Directory, Start, Store, Verification};

use super::{ParticipantBuilder, Settings};
use crate::backbone::{self, Hub};
use crate::durable::Durable;
use crate::engine::Engine;
use crate::error::{Error, ErrorKind, stored};
use crate::shared::{Shared, wall_clock};
use crate::tls::Tls;
use crate::{Participant, discovery, gateway, housekeeping, link};

/// What comes of checking the settings.
struct Checked {
    crossing: GatewayConfig,
    /// Where to listen.
    addresses: Vec<SocketAddr>,
    tls: Option<Arc<Tls>>,
}

impl ParticipantBuilder {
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
