//! The library's one error type.

use std::fmt;

use waystation_schema::{InvalidTopicName, SchemaError, ValueError};
use waystation_store::StoreError;

use crate::Written;

/// Why a call failed. Its text says what, where, and how to mend it.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    written: Option<Box<Written>>,
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.message) == (other.kind, &other.message)
    }
}

impl Eq for Error {}

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $code:literal,)*) => {
        /// The sorts of [`Error`].
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$doc])* $kind,)*
        }

        impl ErrorKind {
            /// The stable name that the HTTP API gives it.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$kind => $code,)*
                }
            }
        }
    };
}

kinds! {
    /// A setting or an argument cannot be used.
    InvalidSetting = "invalid_setting",
    /// The text cannot name a topic.
    InvalidTopicName = "invalid_topic_name",
    /// A topic's settings contradict each other.
    InvalidDefinition = "invalid_definition",
    /// A writer's, reader's, publisher's or subscriber's policies contradict each other, or the topic's.
    InconsistentPolicy = "inconsistent_policy",
    /// A policy cannot change once its writer, reader, publisher or subscriber exists.
    ImmutablePolicy = "immutable_policy",
    /// A data writer is at one of its RESOURCE_LIMITS, and nothing was written.
    OutOfResources = "out_of_resources",
    /// A schema cannot be built.
    InvalidSchema = "invalid_schema",
    /// A sample does not fit its schema, or the shape that it is read in.
    InvalidSample = "invalid_sample",
    /// A sample or its key is past a size limit.
    SampleTooLarge = "sample_too_large",
    /// The topic's compatibility rule forbids the schema.
    IncompatibleSchema = "incompatible_schema",
    /// The topic has as many schema versions or durable subscribers as it may.
    LimitReached = "limit_reached",
    /// The built-in topics can only be read.
    BuiltInTopic = "built_in_topic",
    /// The node does not know the topic.
    UnknownTopic = "unknown_topic",
    /// The topic has no such instance.
    UnknownInstance = "unknown_instance",
    /// The cursor is from another node, another topic, or a history that is gone.
    StaleCursor = "stale_cursor",
    /// The idempotency key was used for a different write.
    IdempotencyKeyReused = "idempotency_key_reused",
    /// A topic's durability cannot change while it holds samples.
    DurabilityInUse = "durability_in_use",
    /// The topic is at a DURABILITY_SERVICE limit and rejects more.
    TopicFull = "topic_full",
    /// The node's memory or disk has no room.
    StorageFull = "storage_full",
    /// The disk failed.
    StorageFailed = "storage_failed",
    /// Another process has the data directory.
    DirectoryInUse = "directory_in_use",
    /// The data directory is not usable.
    BadDirectory = "bad_directory",
    /// A newer release wrote the data.
    NewerFormat = "newer_format",
    /// The address cannot be listened on.
    CannotListen = "cannot_listen",
    /// Another process, writer or reader has the port.
    PortInUse = "port_in_use",
    /// A port cannot be created, or no longer works.
    PortFailed = "port_failed",
    /// The write is stored here, but too few other nodes confirmed it in time.
    NotReplicated = "not_replicated",
    /// Samples are needed that only the backbone's cluster has, and it cannot be reached.
    BackboneUnavailable = "backbone_unavailable",
    /// A bundle or a have-file cannot be used at all.
    InvalidBundle = "invalid_bundle",
    /// The caller's own reader or writer failed.
    Io = "io",
    /// The participant has been closed.
    Closed = "closed",
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string(), written: None }
    }

    pub(crate) fn with_written(self, written: Written) -> Self {
        Self { written: Some(Box::new(written)), ..self }
    }

    /// For [`ErrorKind::NotReplicated`], the write that is stored here, with the copies that it had.
    pub fn written(&self) -> Option<&Written> {
        self.written.as_deref()
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the participant is closed")
    }

    /// The sort of error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Not a `From`, which would make the store's types a part of this crate's interface.
pub(crate) fn stored(error: StoreError) -> Error {
    let kind = match &error {
        StoreError::Locked(_) => ErrorKind::DirectoryInUse,
        StoreError::NewerFormat { .. } => ErrorKind::NewerFormat,
        StoreError::BadDirectory(_) => ErrorKind::BadDirectory,
        _ if error.is_out_of_space() => {
            return Error::new(
                ErrorKind::StorageFull,
                format!("{error}; free some space or purge a topic"),
            );
        }
        StoreError::MemoryFull(..) | StoreError::DiskFull(..) | StoreError::NotOnDisk(_) => {
            ErrorKind::StorageFull
        }
        StoreError::Shed(_) | StoreError::Unsettled(_) => ErrorKind::BackboneUnavailable,
        StoreError::Full { .. } => ErrorKind::TopicFull,
        StoreError::TooManySchemas { .. } | StoreError::TooManyBookmarks(_) => {
            ErrorKind::LimitReached
        }
        StoreError::Incompatible { .. } => ErrorKind::IncompatibleSchema,
        StoreError::BuiltIn(_) => ErrorKind::BuiltInTopic,
        StoreError::Qos(_) => ErrorKind::InvalidDefinition,
        StoreError::DurabilityInUse(_) => ErrorKind::DurabilityInUse,
        StoreError::UnknownTopic(_) => ErrorKind::UnknownTopic,
        StoreError::UnknownInstance { .. } => ErrorKind::UnknownInstance,
        StoreError::KeyReused(_) => ErrorKind::IdempotencyKeyReused,
        StoreError::StaleCursor(_) => ErrorKind::StaleCursor,
        _ => ErrorKind::StorageFailed,
    };
    Error::new(kind, error)
}

impl From<InvalidTopicName> for Error {
    fn from(error: InvalidTopicName) -> Self {
        Self::new(ErrorKind::InvalidTopicName, error)
    }
}

pub(crate) fn inconsistent(error: impl fmt::Display) -> Error {
    Error::new(ErrorKind::InconsistentPolicy, error)
}

impl From<SchemaError> for Error {
    fn from(error: SchemaError) -> Self {
        Self::new(ErrorKind::InvalidSchema, error)
    }
}

impl From<ValueError> for Error {
    fn from(error: ValueError) -> Self {
        Self::new(ErrorKind::InvalidSample, error)
    }
}
