//! What participants tell each other of themselves, their data writers and their data readers.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::TopicName;
use waystation_schema::model::Origin;

/// The longest description of an entity.
pub const MAX_DESCRIPTION_BYTES: usize = 64 << 10;
/// The most writers that one pulse acknowledges.
pub const MAX_ACKS: usize = 1024;

/// The sorts of entity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EntityKind {
    /// A participant.
    Participant,
    /// A data writer.
    Publication,
    /// A data reader.
    Subscription,
    /// One of a newer release, which is passed over.
    #[serde(other)]
    Unknown,
}

/// Names an entity. Those of one topic and kind sort together.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EntityId {
    /// `None` for a participant.
    pub topic: Option<TopicName>,
    /// What it is.
    pub kind: EntityKind,
    /// The run of the participant that it belongs to.
    pub origin: Origin,
    /// Its number in that run.
    pub number: u32,
}

/// What an entity says of itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entity {
    /// Rises with each change.
    pub version: u64,
    /// A writer's TRANSPORT_PRIORITY.
    pub priority: i32,
    /// Whether it has a deadline or a lease, so that links must not keep it waiting.
    pub is_timed: bool,
    /// Its QoS, which this crate never looks into.
    pub description: Bytes,
}

/// An entity's latest sign of life.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Pulse {
    /// Rises with each.
    pub count: u64,
    /// Whether a writer has let its lease run out.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_lapsed: bool,
    /// How far a reader has got in each of these participants' streams.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub acks: Vec<(Origin, u64)>,
}

/// An entity that the sender can reach.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// Which.
    pub id: EntityId,
    /// What it says of itself.
    pub entity: Entity,
    /// Its latest sign of life.
    pub pulse: Pulse,
    /// A hash for each node that this has passed, so that it goes round no cycle.
    pub path: Vec<u64>,
}

/// News of entities.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum EntityMessage {
    /// These are new, have changed, or are reached another way.
    Listed(Vec<Listing>),
    /// The sender no longer reaches these.
    Unlisted(Vec<EntityId>),
    /// Signs of life.
    Pulses(Vec<(EntityId, Pulse)>),
}
