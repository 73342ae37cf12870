//! What Waystation's other crates agree on. Nothing here does I/O.
//!
//! - Identity: [`ParticipantKey`], [`Epoch`], [`TopicName`].
//! - Data: a [`Record`] of [`Value`]s, with [`Decimal`] and [`Timestamp`]; [`JsonParser`] reads them.

mod evolution;
mod ids;
mod json;
mod limits;
mod timestamp;
mod value;

pub use evolution::Compatibility;
pub use ids::{Epoch, InvalidTopicName, ParticipantKey, TopicName};
pub use json::{JsonError, JsonErrorKind, JsonParser};
pub use limits::Limits;
pub use timestamp::{InvalidTimestamp, Timestamp};
pub use value::{Decimal, InvalidNumber, Record, Value};
