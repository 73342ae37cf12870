//! What the protocol asks of a store.

use waystation_schema::TopicName;
use waystation_schema::model::{
    Change, Durability, Numbers, Origin, Piece, SeqRange, SeqSet, StreamId,
};

use crate::Stored;

/// Why a repository did not take all of a piece.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    /// The samples' schema, or their topic's new definition, has not come yet.
    NeedsSchema,
    /// There is no room, or the disk failed. The text is for the operator.
    NotNow(String),
    /// No honest peer sends this.
    Invalid(String),
}

/// How a topic's samples take their turn on links.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Delivery {
    /// TRANSPORT_PRIORITY.
    pub priority: i32,
    /// Whether samples that a link has kept waiting are dropped.
    pub drops_backlog: bool,
}

/// Where a node's samples are kept.
pub trait Repository {
    /// A block to be sent.
    type Outgoing;
    /// A block that has come.
    type Incoming;

    /// Every topic that has a stream.
    fn topics(&self) -> Vec<TopicName>;
    /// A topic's streams, in the order of their ids.
    fn streams(&self, topic: &TopicName) -> Vec<(StreamId, Numbers)>;
    /// How far a stream has been followed.
    fn numbers(&self, stream: &StreamId) -> Option<Numbers>;
    /// The numbers of a stream that never came and are still wanted.
    fn holes(&self, stream: &StreamId) -> SeqSet;
    /// The runs of a stream that are in the log or were superseded, rising.
    fn kept(&self, stream: &StreamId) -> Vec<SeqRange>;
    /// What a store that is no peer, such as a hub's cluster, has of a stream.
    fn kept_elsewhere(&self, _stream: &StreamId) -> Option<Stored> {
        None
    }
    /// A topic's DURABILITY.
    fn durability(&self, topic: &TopicName) -> Durability;
    /// How a topic's samples take their turn on links.
    fn delivery(&self, _topic: &TopicName) -> Delivery {
        Delivery::default()
    }

    /// The piece that starts at the first of `wanted`, and about its size in bytes. `None` if
    /// it cannot be had just now.
    fn serve(&self, stream: &StreamId, wanted: SeqRange) -> Option<(Piece<Self::Outgoing>, u64)>;
    /// Stores what is new of a piece of the stream that starts at `first`.
    fn receive(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Self::Incoming>,
    ) -> Result<(), Refusal>;
    /// Drops what a TRANSIENT_LOCAL writer wrote.
    fn writer_left(&mut self, topic: &TopicName, origin: Origin);
    /// How streams have moved since the last call, for whatever reason.
    fn take_changes(&mut self) -> Vec<Change>;
}
