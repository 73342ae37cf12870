//! The store and the protocol joined together. It has no I/O of its own and no clock.

use std::time::Duration;

use bytes::Bytes;
use waystation_protocol::{Config, Message, Refusal, Replicator, Repository};
use waystation_schema::TopicName;
use waystation_schema::model::{
    Change, Durability, GapReason, Numbers, Origin, Piece, SeqRange, SeqSet, StreamId,
};
use waystation_store::{Block, Damage, Parcel, Store, StoreError};

/// One moment, by both clocks.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Now {
    /// Unix nanoseconds. It may jump either way.
    pub wall: i64,
    /// The time since the participant started.
    pub steady: Duration,
}

/// The store, as the protocol sees it.
pub(crate) struct Holdings {
    pub store: Store,
    wall: i64,
}

pub(crate) struct Engine {
    pub holdings: Holdings,
    pub replicator: Replicator,
}

impl Engine {
    pub fn new(store: Store, config: Config) -> Self {
        let holdings = Holdings { store, wall: 0 };
        Self { replicator: Replicator::new(config, &holdings), holdings }
    }

    /// Does some work, and then lets the protocol act on whatever that changed.
    pub fn step<R>(&mut self, now: Now, work: impl FnOnce(&mut Self) -> R) -> R {
        self.holdings.wall = now.wall;
        let result = work(self);
        self.replicator.handle_changes(&mut self.holdings, now.steady);
        result
    }
}

impl Repository for Holdings {
    type Outgoing = Parcel;
    type Incoming = Block;

    fn topics(&self) -> Vec<TopicName> {
        self.store.topics().cloned().collect()
    }

    fn streams(&self, topic: &TopicName) -> Vec<(StreamId, Numbers)> {
        self.store.streams(topic)
    }

    fn numbers(&self, stream: &StreamId) -> Option<Numbers> {
        self.store.numbers(stream)
    }

    fn holes(&self, stream: &StreamId) -> SeqSet {
        self.store.holes(stream)
    }

    fn durability(&self, topic: &TopicName) -> Durability {
        self.store.durability(topic)
    }

    fn serve(&self, stream: &StreamId, wanted: SeqRange) -> Option<(Piece<Parcel>, u64)> {
        let served = self.store.serve(stream, wanted);
        let piece =
            served.inspect_err(|error| tracing::warn!(%error, "cannot serve a peer")).ok()??;
        let bytes = match &piece {
            Piece::Block { block, .. } => block.estimated_bytes(),
            Piece::Gap { .. } => 0,
        };
        Some((piece, bytes))
    }

    fn receive(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
    ) -> Result<(), Refusal> {
        self.store.receive(stream, first, piece, self.wall).map_err(|error| match error {
            StoreError::SchemaMissing(_) => Refusal::NeedsSchema,
            StoreError::BadPiece(_) | StoreError::Damaged(_) => Refusal::Invalid(error.to_string()),
            _ => Refusal::NotNow(error.to_string()),
        })
    }

    fn writer_left(&mut self, topic: &TopicName, origin: Origin) {
        self.store.writer_left(topic, origin);
    }

    fn take_changes(&mut self) -> Vec<Change> {
        self.store.take_changes()
    }
}

/// Reads a message's block from the store's files. A damaged one goes as a gap, and is added to
/// `damage` for the store to drop.
pub(crate) fn load(
    message: Message<Parcel>,
    damage: &mut Vec<Damage>,
) -> Result<Message<Bytes>, StoreError> {
    message.map_transfer(|piece| match piece {
        Piece::Gap { range, reason } => Ok(Piece::Gap { range, reason }),
        Piece::Block { range, depth, block: parcel } => match parcel.load() {
            Ok(block) => Ok(Piece::Block { range, depth, block }),
            Err(StoreError::Damaged(_)) => {
                damage.push(parcel.damage().clone());
                Ok(Piece::Gap { range, reason: GapReason::Corrupt })
            }
            Err(error) => Err(error),
        },
    })
}

/// Checks a message's block.
pub(crate) fn check(message: Message<Bytes>) -> Result<Message<Block>, StoreError> {
    message.map_transfer(|piece| {
        Ok(match piece {
            Piece::Gap { range, reason } => Piece::Gap { range, reason },
            Piece::Block { range, depth, block } => {
                Piece::Block { range, depth, block: Block::parse(block)? }
            }
        })
    })
}
