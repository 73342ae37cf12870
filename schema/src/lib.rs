//! What Waystation's other crates agree on. Nothing here does I/O.
//!
//! - Identity: [`ParticipantKey`], [`Epoch`], [`TopicName`].
//! - Time: [`Timestamp`].

mod ids;
mod timestamp;

pub use ids::{Epoch, InvalidTopicName, ParticipantKey, TopicName};
pub use timestamp::Timestamp;
