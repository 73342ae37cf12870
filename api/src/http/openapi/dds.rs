//! The JSON about the DDS bridge, for the description.

#![expect(dead_code, reason = "these types are only described")]

use utoipa::ToSchema;

#[derive(ToSchema)]
pub struct DdsBridge {
    /// The DDS domain; null if the node has no bridge.
    domain: Option<u32>,
    /// The other bridges in that domain.
    other_bridges: u64,
    samples: DdsCounts,
    /// At most 4,096, by name.
    topics: Vec<DdsTopic>,
    /// They are among the node's warnings too.
    warnings: Vec<String>,
}

#[derive(ToSchema)]
pub struct DdsTopic {
    topic: String,
    /// The DDS writers that are there now, other than bridges.
    writers: u64,
    /// Likewise the readers.
    readers: u64,
    samples: DdsCounts,
}

/// Samples since the node started.
#[derive(ToSchema)]
pub struct DdsCounts {
    /// Taken from DDS writers and stored.
    stored: u64,
    /// Offered to DDS readers.
    replayed: u64,
    /// Skipped, as the store had them.
    duplicate: u64,
    /// Skipped, as they were not of their type.
    malformed: u64,
    /// Skipped, as the store would not take them.
    refused: u64,
    /// Not offered, as DDS could not carry them.
    unfit: u64,
}
