//! The JSON about a hub's cluster, for the description.

#![expect(dead_code, reason = "these types are only described")]

use serde::Serialize;
use utoipa::ToSchema;

words! {
    BackboneState { Live, CatchingUp, Connecting, Down }
}

#[derive(ToSchema)]
pub struct Backbone {
    /// The cluster's servers, without credentials.
    address: String,
    /// The worst state of any shard.
    state: BackboneState,
    /// Why a shard is down, if one is.
    error: Option<String>,
    /// The JetStream streams that topics are spread over.
    shard_count: u64,
    /// Those of them that cannot be reached.
    shards_down: u64,
    /// The samples, disposes, schemas and definitions that this hub holds and the cluster does not.
    backlog: u64,
    /// About how many of the cluster's messages this hub has yet to read.
    unread_messages: u64,
    /// The samples that this hub serves from the cluster, and no longer has on its own disk.
    shed_samples: u64,
    /// What it has put into the cluster in this run.
    bytes_out: u64,
    /// What it has read from the cluster in this run.
    bytes_in: u64,
}
