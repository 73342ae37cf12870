//! What a participant says about itself. As JSON, these are the HTTP API's answers.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Serialize, Serializer};
use waystation_schema::model::Qos;
use waystation_schema::{Compatibility, Epoch, InstanceKey, ParticipantKey, Timestamp, TopicName};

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
    /// Whatever an operator should look into.
    pub warnings: Vec<String>,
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
    /// How often it has synced its log since it started. Writers that wait together share one.
    pub sync_count: u64,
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
    /// The version of its definition; 0 if it was made by its first write.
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
