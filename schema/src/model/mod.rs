//! The words that the store and the protocol share: streams, gaps and topic definitions.

mod definition;
mod duration;
mod seq_set;
mod stream;

pub use definition::{
    Durability, DurabilityService, HistoryKind, InconsistentQos, Qos, Reliability, TopicDefinition,
    WhenFull,
};
pub use duration::{InvalidDuration, format_duration, parse_duration};
pub use seq_set::SeqSet;
pub use stream::{Change, GapReason, Lane, MAX_SEQ, Numbers, Origin, Piece, SeqRange, StreamId};
