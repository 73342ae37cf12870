//! How a hub stands with its cluster.

use serde::Serialize;

/// A hub's backbone.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct BackboneInfo {
    /// The cluster's servers, without credentials.
    pub address: String,
    /// The worst state of any shard.
    pub state: BackboneState,
    /// Why a shard is down, if one is.
    pub error: Option<String>,
    /// The JetStream streams that topics are spread over.
    pub shard_count: usize,
    /// Those of them that cannot be reached.
    pub shards_down: usize,
    /// The samples, disposes, schemas and definitions that this hub holds and the cluster does not.
    pub backlog: u64,
    /// About how many of the cluster's messages this hub has yet to read.
    pub unread_messages: u64,
    /// The samples that this hub serves from the cluster, and no longer has on its own disk.
    pub shed_samples: u64,
    /// What it has put into the cluster in this run.
    pub bytes_out: u64,
    /// What it has read from the cluster in this run.
    pub bytes_in: u64,
}

/// How far a hub has got with its cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BackboneState {
    /// It has read all that the cluster had, and follows it.
    Live,
    /// It is reading what the cluster holds.
    CatchingUp,
    /// Its first try has not ended yet.
    Connecting,
    /// The cluster cannot be reached, or refuses this hub.
    Down,
}
