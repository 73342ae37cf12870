//! Streams, their numbers, and the pieces in which they travel.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::{Epoch, ParticipantKey, TopicName};

/// The highest sample number. It leaves room to add to any number without overflow.
pub const MAX_SEQ: u64 = 1 << 62;

/// Which of a topic's three kinds of stream this is. Each topic has its own streams in the
/// built-in topics, so a node takes the schemas of just the topics that it wants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lane {
    /// The topic's records in DCPSTopic.
    Definition,
    /// The topic's records in DCPSSchema.
    Schema,
    /// The topic's own samples.
    Data,
}

/// One run of one participant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Origin {
    /// Who writes.
    pub participant: ParticipantKey,
    /// In which run.
    pub epoch: Epoch,
}

/// What one run of one participant wrote to one topic. Ids sort in the order that a node
/// needs them: a topic's definitions, its schemas, then each writer's epochs from the oldest.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StreamId {
    /// The topic that the stream belongs to.
    pub topic: TopicName,
    /// What the stream carries.
    pub lane: Lane,
    /// The stream's one writer.
    pub origin: Origin,
}

impl StreamId {
    /// Bounds on the streams of `topic` in `lanes`.
    pub fn of_topic(topic: &TopicName, lanes: RangeInclusive<Lane>) -> RangeInclusive<Self> {
        let bound = |lane: Lane, fill: u8| {
            let participant = ParticipantKey::from_bytes([fill; 16]);
            let origin = Origin { participant, epoch: Epoch::from_bytes([fill; 16]) };
            Self { topic: topic.clone(), lane, origin }
        };
        bound(*lanes.start(), 0)..=bound(*lanes.end(), u8::MAX)
    }

    /// Bounds on this stream and the same writer's other epochs.
    pub fn of_writer(&self) -> RangeInclusive<Self> {
        let bound = |fill: u8| {
            let origin = Origin { epoch: Epoch::from_bytes([fill; 16]), ..self.origin };
            Self { origin, ..self.clone() }
        };
        bound(0)..=bound(u8::MAX)
    }
}

/// How far a node has followed a stream. It has accounted for every number up to `last`: as
/// held, as dropped, or as a hole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Numbers {
    /// The stream's first number.
    pub first: u64,
    /// The last number known; `first - 1` if none is.
    pub last: u64,
}

impl Numbers {
    /// Whether a real stream could have these numbers.
    pub fn is_valid(self) -> bool {
        self.first >= 1 && self.first - 1 <= self.last && self.last <= MAX_SEQ
    }
}

/// Sample numbers from `first` to `last`, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct SeqRange {
    /// The lowest.
    pub first: u64,
    /// The highest.
    pub last: u64,
}

impl SeqRange {
    /// The numbers from `first` to `last`.
    pub fn new(first: u64, last: u64) -> Self {
        Self { first, last }
    }

    /// Whether this holds at least one number, and only possible ones.
    pub fn is_valid(self) -> bool {
        1 <= self.first && self.first <= self.last && self.last <= MAX_SEQ
    }

    /// Whether `seq` is one of these.
    pub fn contains(self, seq: u64) -> bool {
        (self.first..=self.last).contains(&seq)
    }
}

/// Why samples cannot be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GapReason {
    /// Newer samples of their instances, or disposes, replaced them. That is a loss only to a
    /// node that keeps more than `depth`.
    #[non_exhaustive]
    Superseded {
        /// The KEEP_LAST depth that was applied; `None` if only disposes replaced them.
        depth: Option<u32>,
    },
    /// A limit or a purge removed them.
    Evicted,
    /// They outlived the topic's lifespan.
    Expired,
    /// They were damaged.
    Corrupt,
    /// The node asked never had them, or their TRANSIENT_LOCAL writer has left.
    Unavailable,
}

/// Makes a [`GapReason::Superseded`].
pub const fn superseded(depth: Option<u32>) -> GapReason {
    GapReason::Superseded { depth }
}

impl fmt::Display for GapReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Superseded { .. } => "superseded",
            Self::Evicted => "evicted",
            Self::Expired => "expired",
            Self::Corrupt => "corrupt",
            Self::Unavailable => "unavailable",
        })
    }
}

/// One step of a transfer. It accounts for every number in its range.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Piece<B> {
    /// Samples. Numbers in `range` that the block lacks were superseded.
    Block {
        /// The numbers accounted for.
        range: SeqRange,
        /// The depth at which they were superseded, as in [`GapReason::Superseded`].
        depth: Option<u32>,
        /// The samples.
        block: B,
    },
    /// Numbers that the sender cannot supply.
    Gap {
        /// The numbers accounted for.
        range: SeqRange,
        /// Why.
        reason: GapReason,
    },
}

impl<B> Piece<B> {
    /// The numbers accounted for.
    pub fn range(&self) -> SeqRange {
        match self {
            Self::Block { range, .. } | Self::Gap { range, .. } => *range,
        }
    }
}

/// A store's word that one of its streams has moved.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    /// The stream.
    pub stream: StreamId,
    /// Its numbers before.
    pub before: Numbers,
    /// Whether a hole was filled, so that peers with the same hole may ask again.
    pub refilled: bool,
    /// Whether samples that were held have become holes, so that every peer is worth asking.
    pub lost: bool,
}
