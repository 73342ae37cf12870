//! What the log says. Applying its records in order gives the store's state.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, Lane, Origin, SeqRange, SeqSet, StreamId};
use waystation_schema::{Epoch, TopicName};

use crate::builtin;
use crate::history::Receipt;
use crate::options::Retention;

/// Where and when something of a stream came into its history.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub stream: StreamId,
    pub stream_first: u64,
    /// The place in this node's order of arrival: of the block's first sample, or of the gap.
    pub position: u64,
    pub stored_at: i64,
    pub backfill: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Record {
    /// New samples, attached as a block. `run` is this node's epoch.
    Block {
        arrival: Arrival,
        run: Epoch,
        range: SeqRange,
        depth: Option<u32>,
    },
    /// Numbers that a peer could not supply.
    Gap {
        arrival: Arrival,
        run: Epoch,
        range: SeqRange,
        reason: GapReason,
    },
    /// Samples already stored, attached as a block that replaces their old ones.
    Moved {
        arrival: Arrival,
    },
    /// An idempotency key, in the commit of the write that it guards, and how many to keep.
    Receipt {
        topic: TopicName,
        receipt: Receipt,
        keep: u32,
    },
    /// How far a durable subscriber has read; `None` forgets it.
    Bookmark {
        topic: TopicName,
        name: String,
        position: Option<u64>,
    },
    /// The limits from here on. With this a history replays without looking at any other.
    Retention {
        topic: TopicName,
        qos: Retention,
        keep_samples: Option<u64>,
    },
    /// The blocks that start at these positions were evicted to make room.
    Evict {
        topic: TopicName,
        blocks: Vec<u64>,
    },
    /// Whatever was due by `now` was removed.
    Lapse {
        topic: TopicName,
        now: i64,
    },
    Purge {
        topic: TopicName,
    },
    /// The block at this position failed its checksum.
    Damaged {
        topic: TopicName,
        position: u64,
    },
    /// A TRANSIENT_LOCAL writer can no longer be reached.
    WriterLeft {
        topic: TopicName,
        origin: Origin,
    },
    /// The history's ledger, attached. It stands for all earlier records of the topic.
    Ledger {
        topic: TopicName,
    },
    /// The history is kept in memory from here on; its earlier records are void.
    Unlogged {
        topic: TopicName,
    },
    /// The cluster's `message` settles `seqs`, and the cluster accounts for all numbers to `told`.
    Copied {
        stream: StreamId,
        message: u64,
        told: u64,
        seqs: SeqSet,
    },
    /// The cluster is no longer known to have anything of the topic's streams in this lane.
    Uncopied {
        topic: TopicName,
        lane: Lane,
    },
    /// The cluster has been read again since then.
    Reread {
        topic: TopicName,
    },
    /// Table entries, attached, that stand for blocks which are left to the cluster.
    Shed {
        topic: TopicName,
    },
    /// A shed block is attached again, but for the rows that the cluster has lost.
    Recalled {
        arrival: Arrival,
        lost: Vec<(SeqRange, GapReason)>,
    },
    /// How far a shard of the cluster has been read, in the hub's own encoding.
    Note {
        shard: u32,
        note: Option<Bytes>,
    },
}

impl Record {
    /// The topic whose history this record changes.
    pub fn home(&self) -> &TopicName {
        match self {
            Self::Block { arrival, .. }
            | Self::Gap { arrival, .. }
            | Self::Moved { arrival }
            | Self::Recalled { arrival, .. } => {
                builtin::home(&arrival.stream.topic, arrival.stream.lane)
            }
            Self::Copied { stream, .. } => builtin::home(&stream.topic, stream.lane),
            Self::Uncopied { topic, lane } => builtin::home(topic, *lane),
            Self::Note { .. } => builtin::backbone(),
            Self::Receipt { topic, .. }
            | Self::Bookmark { topic, .. }
            | Self::Evict { topic, .. }
            | Self::Retention { topic, .. }
            | Self::Lapse { topic, .. }
            | Self::Purge { topic }
            | Self::Damaged { topic, .. }
            | Self::WriterLeft { topic, .. }
            | Self::Ledger { topic }
            | Self::Reread { topic }
            | Self::Shed { topic }
            | Self::Unlogged { topic } => topic,
        }
    }
}
