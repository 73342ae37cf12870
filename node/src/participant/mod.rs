//! The participant's handle. Its methods on topics are in `topics`, on links in `peers`, and on
//! other domains in `gateways`.

mod gateways;
mod peers;
mod topics;

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use waystation_protocol::Scope;
use waystation_schema::model::Durability;
use waystation_schema::{Epoch, Limits, ParticipantKey};
use waystation_store::{Store, is_built_in};

use crate::error::stored;
use crate::housekeeping::run_chore;
use crate::info::Counters;
use crate::shared::Shared;
use crate::{
    BackboneInfo, Error, NodeInfo, ParticipantBuilder, PeerInfo, ReaderBuilder, StorageInfo,
    TopicInfo, Writer,
};
pub(crate) use gateways::Demand;
pub use gateways::{EndpointInfo, EndpointState, GatewayInfo, RouteInfo};
pub use topics::{Forecast, Instances};

/// How long closing waits for linked peers to take the last writes.
const LINGER: Duration = Duration::from_secs(2);

/// A node: it holds topics, and keeps them in step with its peers.
///
/// Clones are handles to the same node. It stops at [`close`](Self::close), or abruptly once the
/// last handle, writer and reader are dropped; either way, nothing acknowledged is lost.
#[derive(Clone)]
pub struct Participant(Arc<Owner>);

/// The tasks share the state too, so something else has to notice that the users have gone.
struct Owner(Arc<Shared>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.stop.cancel();
        self.0.ports.iter().for_each(|open| open.port.close());
        self.0.engine.lock().take();
        if let Some(runtime) = self.0.own_runtime.lock().take() {
            runtime.shutdown_background();
        }
    }
}

impl Participant {
    /// The default settings.
    pub fn builder() -> ParticipantBuilder {
        ParticipantBuilder::default()
    }

    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self(Arc::new(Owner(shared)))
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.0
    }

    /// Runs one of the library's `async` calls on a thread that is not in a runtime, and blocks
    /// until it is done. See [`ParticipantBuilder::start_blocking`].
    ///
    /// # Panics
    ///
    /// If it is called from a task.
    pub fn block_on<F: IntoFuture>(&self, call: F) -> F::Output {
        self.shared().runtime.block_on(call.into_future())
    }

    /// Its lasting identity.
    pub fn key(&self) -> ParticipantKey {
        self.shared().origin.participant
    }

    /// Its present run.
    pub fn epoch(&self) -> Epoch {
        self.shared().origin.epoch
    }

    /// Where it accepts links, if it does.
    pub fn link_address(&self) -> Option<SocketAddr> {
        self.shared().link_address
    }

    /// How deep and wide a record may be.
    pub fn record_limits(&self) -> Limits {
        self.shared().settings.record_limits
    }

    /// The largest encoded sample that it writes.
    pub fn max_sample_bytes(&self) -> usize {
        self.shared().settings.max_sample_bytes
    }

    /// A writer for a topic, which its first write creates.
    pub fn writer(&self, topic: &str) -> Result<Writer, Error> {
        let topic = self.shared().topic_name(topic)?;
        if is_built_in(&topic) {
            return Err(stored(waystation_store::StoreError::BuiltIn(topic)));
        }
        self.shared()
            .with(|engine, _| engine.replicator.want(&topic, Scope::Catalog, &engine.holdings))?;
        Ok(Writer::new(self.clone(), topic))
    }

    /// Starts to set up a reader for a topic.
    pub fn reader(&self, topic: &str) -> ReaderBuilder {
        ReaderBuilder::new(self.clone(), topic)
    }

    /// Its identity, its storage, and anything that is wrong.
    pub fn info(&self) -> Result<NodeInfo, Error> {
        let Shared { settings, origin, link_address, started_at, .. } = &**self.shared();
        let (status, topics) =
            (self.shared().store(|store, _| Ok(store.storage_status()))?, self.topics()?);
        let mut warnings: Vec<_> = status.failure.into_iter().collect();
        if status.damaged_places > 0 {
            warnings.push(format!(
                "damaged places found in the log since the start: {}; check the disk",
                status.damaged_places
            ));
        }
        if status.is_out_of_space {
            warnings.push(
                "the disk is full, so writes are refused; free some space or purge a topic"
                    .to_owned(),
            );
        }
        if status.is_full {
            warnings
                .push("the disk cap (max_disk) is reached, so new samples are refused".to_owned());
        }
        let hub = self.shared().hub.as_ref();
        let backbone = self.shared().store(|store, _| Ok(hub.map(|hub| hub.info(store))))?;
        if let Some(BackboneInfo { error: Some(cause), backlog, .. }) = &backbone {
            warnings.push(format!("the backbone is down, with a backlog of {backlog}: {cause}"));
        }
        warnings.extend(self.shared().tls.iter().flat_map(|tls| tls.warnings()));
        if self.shared().with(|engine, _| engine.replicator.has_dropped_entities())? {
            warnings.push("the table of other participants' data writers and readers has been full (64 MiB), so some may not be matched".to_owned());
        }
        let faults = self.ports().into_iter().filter_map(|it| Some((it.name, it.error?)));
        warnings.extend(faults.map(|(port, error)| format!("port {port:?}: {error}")));
        warnings.extend(topics.iter().flat_map(topic_warnings));
        let is_linked_to_itself =
            |peer: &PeerInfo| peer.participant == Some(origin.participant) && peer.error.is_none();
        if self.peers()?.iter().any(is_linked_to_itself)
            || self.shared().with(|engine, _| engine.holdings.has_twin)?
        {
            warnings.push("another node is running on a copy of this node's directory; both histories are kept, but restore a bundle into a new directory for one of them".to_owned());
        }
        Ok(NodeInfo {
            participant: origin.participant,
            epoch: origin.epoch,
            name: settings.name.clone().unwrap_or_default(),
            version: env!("CARGO_PKG_VERSION"),
            domain: settings.domain,
            started_at: *started_at,
            link_address: *link_address,
            topics: settings.topics.clone().unwrap_or_default(),
            topic_count: topics.len(),
            storage: StorageInfo {
                directory: settings.directory.clone(),
                disk_bytes: status.disk_bytes,
                max_disk_bytes: settings.store.max_disk_bytes,
                retention: settings.store.retention,
                memory_bytes: status.memory_bytes,
            },
            backbone,
            counters: Counters::new(status.counters, self.shared().durable.sync_times()),
            warnings,
        })
    }

    /// Stops cleanly: linked peers get two seconds to take the last writes, the index is brought
    /// up to date, and the directory is released. Every handle then fails as closed.
    pub async fn close(&self) -> Result<(), Error> {
        let shared = self.shared();
        shared.registry.flush();
        _ = tokio::time::timeout(LINGER, self.handed_over(|_, waiting| waiting == 0)).await;
        shared.stop.cancel();
        // Writers could hold more back until now.
        shared.registry.flush();
        shared.tasks.close();
        shared.tasks.wait().await;
        shared.ports.iter().for_each(|open| open.port.close());
        let checkpointed = run_chore(shared, Store::checkpoint).await;
        let Some(engine) = shared.engine.lock().take() else { return Ok(()) };
        // Without the index the next start is only slower.
        _ = checkpointed.inspect_err(|error| tracing::warn!(%error, "the index is behind"));
        let release =
            move || engine.holdings.store.syncer().map_or(Ok(()), |syncer| syncer.sync().map(drop));
        tokio::task::spawn_blocking(release).await.map_err(|_| Error::closed())?.map_err(stored)
    }
}

fn topic_warnings(topic: &TopicInfo) -> impl Iterator<Item = String> {
    let paused = topic.paused.iter().map(|cause| format!("is paused: {cause}"));
    let conflicts = topic.conflicts.iter().map(|rival| {
        format!("was also defined, differently, by {rival}; define it again to settle that")
    });
    let damaged = (topic.damaged_count > 0).then(|| {
        format!(
            "has lost {} samples to damage, and no peer has supplied them yet",
            topic.damaged_count
        )
    });
    let misplaced = (topic.on_disk && topic.qos.durability != Durability::Persistent).then(|| {
        "is no longer defined as persistent, but stays so on this node until it is purged"
            .to_owned()
    });
    paused
        .chain(conflicts)
        .chain(damaged)
        .chain(misplaced)
        .map(|warning| format!("topic {:?} {warning}", topic.name))
}

impl fmt::Debug for Participant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Participant").field(&self.key()).finish()
    }
}
