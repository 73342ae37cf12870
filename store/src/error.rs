//! What can go wrong in the store.

use std::io;
use std::path::PathBuf;

use waystation_schema::model::InconsistentQos;
use waystation_schema::{Incompatible, TopicName};

use crate::options::MAX_BOOKMARKS;
use crate::{BlockError, Remote};

/// A limit that a topic has reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{name} ({value})")]
pub struct Limit {
    /// The setting's name.
    pub name: &'static str,
    /// Its value.
    pub value: u64,
}

/// Why the store refused or failed. A refused change leaves nothing behind.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields mean")]
pub enum StoreError {
    #[error(
        "{} is in use by another Waystation process; stop that one or choose another directory",
        .0.display()
    )]
    Locked(PathBuf),
    #[error(
        "{what} has format {found} and this release reads up to {known}; use a newer release \
         (nothing was changed)"
    )]
    NewerFormat { what: String, found: u32, known: u32 },
    #[error("cannot use the data directory: {0}")]
    BadDirectory(String),
    #[error("cannot {action}: {source}")]
    Io { action: String, source: io::Error },
    #[error("writes are refused since the disk failed ({0}); mend the disk and restart the node")]
    DiskFailed(String),
    #[error(
        "topic {topic:?} is at its limit {limit}; raise the limit, make room, or set when_full \
         to \"evict_oldest\""
    )]
    Full { topic: TopicName, limit: Limit },
    #[error("topic {topic:?} is at the limit of {limit} schema versions (max_schema_versions)")]
    TooManySchemas { topic: TopicName, limit: usize },
    #[error("{0:?} cannot be changed: names that start with DCPS belong to the built-in topics")]
    BuiltIn(TopicName),
    #[error(transparent)]
    Qos(#[from] InconsistentQos),
    #[error(
        "topic {0:?} holds samples or disposes, so its durability cannot change; purge it first"
    )]
    DurabilityInUse(TopicName),
    #[error("this node has no topic {0:?}")]
    UnknownTopic(TopicName),
    #[error("topic {topic:?} has no instance {instance}")]
    UnknownInstance { topic: TopicName, instance: String },
    #[error("that idempotency key was already used for a different write to topic {0:?}")]
    KeyReused(TopicName),
    #[error(
        "the cursor is not from this node's present history of topic {0:?}: the node was wiped \
         or restored, or the history was in memory; read again without it"
    )]
    StaleCursor(TopicName),
    #[error("topic {0:?} is at the limit of {MAX_BOOKMARKS} durable subscribers; remove one")]
    TooManyBookmarks(TopicName),
    #[error("topic {0:?} does not fit in memory: the node is at its limit {1}")]
    MemoryFull(TopicName, Limit),
    #[error("samples of topic {0:?} are waiting for their schema")]
    SchemaMissing(TopicName),
    #[error("topic {topic:?} refuses this schema, against version {against}: {cause}")]
    Incompatible { topic: TopicName, against: u32, cause: Incompatible },
    #[error("the node is at its limit {0}; {1}")]
    DiskFull(Limit, &'static str),
    #[error(
        "topic {0:?} has become persistent, and there is no room yet to put its samples on disk"
    )]
    NotOnDisk(TopicName),
    #[error("some of the samples are only in the backbone's cluster")]
    Shed(Vec<Remote>),
    #[error("retention waits for samples that are only in the backbone's cluster")]
    Unsettled(Vec<Remote>),
    #[error("a peer sent {0}")]
    BadPiece(&'static str),
    #[error(transparent)]
    Damaged(#[from] BlockError),
}

impl StoreError {
    /// Whether the file system has no room.
    pub fn is_out_of_space(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self, Self::Io { source, .. } if matches!(source.kind(), StorageFull | QuotaExceeded))
    }
}

/// Says what the store was doing when I/O failed.
pub(crate) trait During<T> {
    fn during(self, action: impl ToString) -> Result<T, StoreError>;
}

impl<T> During<T> for io::Result<T> {
    fn during(self, action: impl ToString) -> Result<T, StoreError> {
        self.map_err(|source| StoreError::Io { action: action.to_string(), source })
    }
}
