//! The participant's handle. Its methods on topics are in `topics`, and on links in `peers`.

mod peers;
mod topics;

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use waystation_protocol::Scope;
use waystation_schema::{Epoch, Limits, ParticipantKey};
use waystation_store::{Store, is_built_in};

use crate::error::stored;
use crate::housekeeping::run_chore;
use crate::shared::Shared;
use crate::{Error, NodeInfo, ParticipantBuilder, ReaderBuilder, StorageInfo, Writer};
pub use topics::Instances;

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
        self.0.engine.lock().take();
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
        if status.damaged_at_start > 0 {
            let places = status.damaged_at_start;
            warnings.push(format!(
                "the log was damaged in {places} places at start-up; peers refill what they hold"
            ));
        }
        for topic in &topics {
            let name = &topic.name;
            warnings.extend(
                topic.paused.iter().map(|cause| format!("topic {name:?} is paused: {cause}")),
            );
            warnings.extend(topic.conflicts.iter().map(|rival| {
                format!("topic {name:?} was also defined, differently, by {rival}; define it again to settle that")
            }));
        }
        let twins =
            self.peers()?.into_iter().filter(|peer| peer.participant == Some(origin.participant));
        warnings.extend(twins.map(|twin| {
            format!("the peer at {} runs on a copy of this node's directory; both histories are kept, but give one a new directory", twin.address)
        }));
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
                disk_bytes: status.log_bytes,
                memory_bytes: status.memory_bytes,
            },
            warnings,
        })
    }

    /// Stops cleanly: linked peers get two seconds to take the last writes, the index is brought
    /// up to date, and the directory is released. Every handle then fails as closed.
    pub async fn close(&self) -> Result<(), Error> {
        let shared = self.shared();
        _ = tokio::time::timeout(LINGER, self.handed_over(|_, waiting| waiting == 0)).await;
        shared.stop.cancel();
        shared.tasks.close();
        shared.tasks.wait().await;
        let checkpointed = run_chore(shared, Store::checkpoint).await;
        let Some(engine) = shared.engine.lock().take() else { return Ok(()) };
        // Without the index the next start is only slower.
        _ = checkpointed.inspect_err(|error| tracing::warn!(%error, "the index is behind"));
        let release =
            move || engine.holdings.store.syncer().map_or(Ok(()), |syncer| syncer.sync().map(drop));
        tokio::task::spawn_blocking(release).await.map_err(|_| Error::closed())?.map_err(stored)
    }
}

impl fmt::Debug for Participant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Participant").field(&self.key()).finish()
    }
}
