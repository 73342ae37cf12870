//! The words that the store and the protocol share: streams, gaps and topic definitions.

mod definition;
mod duration;
mod newer;
mod policy;
mod seq_set;
mod stream;

pub use definition::{
    Durability, DurabilityService, HistoryKind, InconsistentQos, Qos, Reliability, TopicDefinition,
    WhenFull, check_qos, check_service,
};
pub use duration::{InvalidDuration, format_duration, optional_text, parse_duration, text};
pub use newer::{known_or_default, read_known};
pub use policy::{
    DestinationOrder, History, Liveliness, LivelinessKind, Ownership, ResourceLimits, check_data,
    check_history, check_periods,
};
pub use seq_set::SeqSet;
pub use stream::{
    Change, GapReason, Lane, MAX_SEQ, Numbers, Origin, Piece, SeqRange, StreamId, superseded,
};
