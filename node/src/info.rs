//! What a participant says about itself. As JSON, these are the HTTP API's answers.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Serialize, Serializer};
use waystation_schema::model::Qos;
use waystation_schema::{Compatibility, Epoch, InstanceKey, ParticipantKey, Timestamp, TopicName};
use waystation_store::{ByReason, Departures};

use crate::{Cursor, InstanceState, NodeRetention};

fn as_text<S: Serializer>(value: &impl Display, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(value)
}

fn as_parts<S: Serializer>(key: &InstanceKey, to: S) -> Result<S::Ok, S::Error> {
    key.parts().serialize(to)
}

/// A node's identity and storage.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its key.
    pub participant: ParticipantKey,
    /// Its present run.
    #[serde(serialize_with = "as_text")]
    pub epoch: Epoch,
    /// Its name, for people.
    pub name: String,
    /// Its release.
    pub version: &'static str,
    /// Its domain.
    pub domain: u32,
    /// When this run began.
    pub started_at: Timestamp,
    /// Where it accepts links.
    pub link_address: Option<SocketAddr>,
    /// The patterns of the topics that it fetches.
    pub topics: Vec<String>,
    /// The topics that it knows.
    pub topic_count: usize,
    /// Its storage.
    pub storage: StorageInfo,
    /// Its cluster, if it is a hub on one.
    pub backbone: Option<crate::BackboneInfo>,
    /// What it has done since it started.
    pub counters: Counters,
    /// Whatever an operator should look into.
    pub warnings: Vec<String>,
}

/// A node's totals since it started, over all topics but the built-in ones. They never fall.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// The samples that it wrote itself. A repeated write adds none.
    pub samples_written: u64,
    /// The samples that it stored from peers and bundles.
    pub samples_received: u64,
    /// The samples that a limit or a purge removed.
    pub samples_evicted: u64,
    /// The samples that outlived their lifespan here.
    pub samples_expired: u64,
    /// The samples that newer ones replaced, or that the cleanup after a dispose removed.
    pub samples_superseded: u64,
    /// The numbers that it recorded as lost: they never came, were damaged here, or went with
    /// their TRANSIENT_LOCAL writer. One that a peer supplies later stays counted.
    pub gap_samples: GapCounts,
    /// The writes, disposes and unregisters that the store refused.
    pub writes_refused: u64,
    /// How long the syncs took that writers and readers wait for.
    pub syncs: SyncTimes,
}

/// Lost numbers, by the gap's reason.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct GapCounts {
    /// A peer with a smaller depth had replaced them.
    pub superseded: u64,
    /// A peer had evicted them.
    pub evicted: u64,
    /// They had expired on a peer.
    pub expired: u64,
    /// They were damaged, here or on a peer.
    pub corrupt: u64,
    /// The peer never had them, or their writer left.
    pub unavailable: u64,
}

/// A histogram of the durations of syncs.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SyncTimes {
    /// How many there were.
    pub count: u64,
    /// Their total duration.
    pub seconds: f64,
    /// Rising bounds in seconds, each with the number of syncs that took at most that long.
    pub buckets: Vec<(f64, u64)>,
}

impl Counters {
    pub(crate) fn new(store: waystation_store::Counters, syncs: SyncTimes) -> Self {
        let Departures { removed, gaps } = store.departures;
        let ByReason { superseded, evicted, expired, corrupt, unavailable } = gaps;
        Self {
            samples_written: store.written,
            samples_received: store.received,
            samples_evicted: removed.evicted,
            samples_expired: removed.expired,
            samples_superseded: removed.superseded,
            gap_samples: GapCounts { superseded, evicted, expired, corrupt, unavailable },
            writes_refused: store.writes_refused,
            syncs,
        }
    }
}

impl Default for SyncTimes {
    fn default() -> Self {
        let bounds = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1., 5.];
        Self { count: 0, seconds: 0., buckets: bounds.map(|bound| (bound, 0)).into() }
    }
}

impl SyncTimes {
    pub(crate) fn record(&mut self, took: Duration) {
        let seconds = took.as_secs_f64();
        (self.count, self.seconds) = (self.count + 1, self.seconds + seconds);
        self.buckets.iter_mut().for_each(|(bound, count)| *count += u64::from(seconds <= *bound));
    }
}

/// Where a node keeps its samples.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct StorageInfo {
    /// Its data directory; `None` in memory.
    #[serde(serialize_with = "lossy_path")]
    pub directory: Option<PathBuf>,
    /// The size of its log and index.
    pub disk_bytes: u64,
    /// The cap on that.
    pub max_disk_bytes: Option<u64>,
    /// Its own limits on each topic.
    pub retention: NodeRetention,
    /// The size of the samples that it keeps in memory.
    pub memory_bytes: u64,
}

fn lossy_path<S: Serializer>(path: &Option<PathBuf>, to: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| path.to_string_lossy()).serialize(to)
}

/// A topic's settings, and what this node holds of it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TopicInfo {
    /// Its name.
    pub name: TopicName,
    /// The key fields for a write that names none: a declared schema's, the definition's, or
    /// else the current schema's.
    pub key: Vec<String>,
    /// What a new schema version must keep to.
    pub compatibility: Compatibility,
    /// The QoS in force.
    pub qos: Qos,
    /// The version of its definition; 0 if it was made by its first write, or by a block's INIT.
    pub definition_version: u64,
    /// Whether this node keeps it on disk.
    pub on_disk: bool,
    /// The samples held.
    pub sample_count: u64,
    /// The instances that have samples.
    pub instance_count: u64,
    /// Its schema versions, of all participants.
    pub schema_count: usize,
    /// The samples that never came, and that peers are still asked for.
    pub missing_count: u64,
    /// Those of them that were lost to damage, here or on another node.
    pub damaged_count: u64,
    /// The size of its samples as stored.
    pub stored_bytes: u64,
    /// Why it is not being taken from peers, if it is not.
    pub paused: Option<String>,
    /// Participants that defined it differently at the same time, and lost.
    pub conflicts: Vec<ParticipantKey>,
}

/// One (participant, instance) of a topic's repository.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct InstanceInfo {
    /// The writer; for a disposed instance whose samples have gone, who disposed it.
    pub participant_key: ParticipantKey,
    /// The instance.
    #[serde(serialize_with = "as_parts")]
    pub instance_key: InstanceKey,
    /// The samples held.
    pub sample_count: u64,
    /// Its state.
    pub state: InstanceState,
    /// The number of its newest sample, or of the dispose if it has none.
    pub last_seq: u64,
    /// The source time of that.
    pub last_source_time: Timestamp,
}

/// A durable subscriber.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SubscriberInfo {
    /// Its name.
    pub name: String,
    /// What it last acknowledged.
    #[serde(serialize_with = "as_text")]
    pub cursor: Cursor,
}

/// How far a wait for a topic's history got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CatchUp {
    /// This node has what its peers had when the wait began.
    Complete,
    /// It has what the linked peers had, but a peer that it dials cannot be reached.
    PeerDown,
    /// A peer has more: the topic is paused, the link ended, or the time ran out.
    Behind,
}
