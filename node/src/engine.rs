//! The store and the protocol joined together. It has no I/O of its own and no clock.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use waystation_protocol::{
    Budget, Config, Delivery, LinkError, LinkId, Message, Refusal, Replicator, Repository, Scope,
    Stored,
};
use waystation_schema::TopicName;
use waystation_schema::model::{
    Change, Durability, GapReason, Lane, Numbers, Origin, Piece, Reliability, SeqRange, SeqSet,
    StreamId,
};
use waystation_store::{Block, Damage, Parcel, Store, StoreError, Ticket};

use crate::backbone::Desk;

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
    /// `None` without a backbone.
    pub desk: Option<Desk>,
    wall: i64,
    started_at: i64,
    /// Whether another run of this participant has written since this one started.
    pub has_twin: bool,
    /// What must be on disk before the pieces last served may be sent.
    must_sync: Cell<Ticket>,
}

pub(crate) struct Engine {
    pub holdings: Holdings,
    pub replicator: Replicator,
    /// What this node can tell watchers once the log is synced up to each ticket.
    claims: VecDeque<(Ticket, Vec<Stored>)>,
}

impl Engine {
    pub fn new(store: Store, config: Config, wall: i64) -> Self {
        let holdings = Holdings {
            store,
            wall,
            started_at: wall,
            has_twin: false,
            desk: None,
            must_sync: Cell::default(),
        };
        Self { replicator: Replicator::new(config, &holdings), holdings, claims: VecDeque::new() }
    }

    /// Does some work, and then lets the protocol act on whatever that changed.
    pub fn step<R>(&mut self, now: Now, work: impl FnOnce(&mut Self) -> R) -> R {
        self.holdings.wall = now.wall;
        let result = work(self);
        self.replicator.handle_changes(&mut self.holdings, now.steady);
        self.confirm_claims();
        result
    }

    /// What to send on a link, once the log is synced up to the ticket.
    ///
    /// Samples need no sync before they are sent. Word that a sample was superseded does: if the
    /// newer one were lost in a power cut, the peer would never ask for the older one again.
    pub fn poll_transmit(
        &mut self,
        link: LinkId,
        budget: Budget,
        now: Now,
    ) -> (Vec<Message<Parcel>>, Ticket) {
        let messages = self.replicator.poll_transmit(link, budget, &self.holdings, now.steady);
        (messages, self.holdings.must_sync.take())
    }

    /// Whether a step is due after the next sync.
    pub fn awaits_sync(&self) -> bool {
        !self.claims.is_empty()
    }

    fn confirm_claims(&mut self) {
        if self.replicator.has_claims() {
            self.claims.push_back((
                self.holdings.store.end(),
                self.replicator.take_claims(&self.holdings),
            ));
        }
        if !self.awaits_sync() {
            return;
        }
        let Some(syncer) = self.holdings.store.syncer().filter(|syncer| syncer.check().is_ok())
        else {
            return self.claims.clear();
        };
        let synced = syncer.synced();
        while let Some((_, claims)) = self.claims.pop_front_if(|(ticket, _)| *ticket <= synced) {
            self.replicator.confirm(claims);
        }
    }

    /// Runs the protocol's timers, and gives the links to end.
    pub fn tick(&mut self, now: Now) -> Vec<(LinkId, LinkError)> {
        if self.holdings.store.is_short_of_memory() {
            self.release_copied();
        }
        self.replicator.handle_tick(&mut self.holdings, now.steady)
    }

    /// A publisher in memory lets go of its own samples that another node has on disk, in topics
    /// that it does not read. Otherwise it could write only until its memory was full.
    fn release_copied(&mut self) {
        for (stream, _) in self.replicator.written(&self.holdings) {
            let is_read =
                self.replicator.config().interest.scope(&stream.topic) == Some(Scope::All);
            let store = &mut self.holdings.store;
            if stream.lane == Lane::Data && !is_read && !store.is_on_disk(&stream) {
                self.replicator.watch(&stream);
                self.replicator
                    .holders(&stream)
                    .flat_map(SeqSet::runs)
                    .for_each(|run| store.release(&stream, run));
            }
        }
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

    fn kept(&self, stream: &StreamId) -> Vec<SeqRange> {
        self.store.kept(stream)
    }

    fn kept_elsewhere(&self, stream: &StreamId) -> Option<Stored> {
        self.cluster_claim(stream)
    }

    fn durability(&self, topic: &TopicName) -> Durability {
        self.store.durability(topic)
    }

    fn delivery(&self, topic: &TopicName) -> Delivery {
        self.store.qos(topic).map_or_else(Delivery::default, |qos| Delivery {
            priority: qos.transport_priority,
            drops_backlog: (qos.reliability, self.durability(topic))
                == (Reliability::BestEffort, Durability::Volatile),
        })
    }

    fn serve(&self, stream: &StreamId, wanted: SeqRange) -> Option<(Piece<Parcel>, u64)> {
        let served = self.store.serve_merged(stream, wanted);
        let piece =
            served.inspect_err(|error| tracing::warn!(%error, "cannot serve a peer")).ok()??;
        let piece = match &self.desk {
            Some(desk) => desk.complete(piece, wanted)?,
            None => piece,
        };
        let (bytes, has_superseded) = weigh(&piece);
        if has_superseded {
            self.must_sync.update(|ticket| ticket.max(self.store.ticket(stream)));
        }
        Some((piece, bytes))
    }

    fn receive(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
    ) -> Result<(), Refusal> {
        let own = self.store.origin();
        if let Piece::Block { block, .. } = piece
            && stream.origin.participant == own.participant
            && stream.origin != own
        {
            self.has_twin |= block.rows().any(|row| row.time > self.started_at);
        }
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
        let changes = self.store.take_changes();
        if let Some(desk) = &mut self.desk {
            let on_disk = changes.iter().filter(|change| self.store.is_on_disk(&change.stream));
            desk.moved.extend(on_disk.map(|change| change.stream.clone()));
        }
        changes
    }
}

/// About a piece's size, and whether it calls any sample superseded.
pub(crate) fn weigh(piece: &Piece<Parcel>) -> (u64, bool) {
    match piece {
        Piece::Block { block, range, .. } => {
            (block.estimated_bytes(), block.rows() <= range.last - range.first)
        }
        Piece::Gap { reason, .. } => (0, matches!(reason, GapReason::Superseded { .. })),
    }
}

/// Reads a piece's block from the store's files. A damaged one goes as a gap, and is added to
/// `damage` for the store to drop.
pub(crate) fn load(
    piece: Piece<Parcel>,
    damage: &mut Vec<Damage>,
) -> Result<Piece<Bytes>, StoreError> {
    match piece {
        Piece::Gap { range, reason } => Ok(Piece::Gap { range, reason }),
        Piece::Block { range, depth, block: parcel } => match parcel.load(damage) {
            Ok(block) => Ok(Piece::Block { range, depth, block }),
            Err(StoreError::Damaged(_)) => Ok(Piece::Gap { range, reason: GapReason::Corrupt }),
            Err(error) => Err(error),
        },
    }
}

/// Checks a piece's block.
pub(crate) fn check(piece: Piece<Bytes>) -> Result<Piece<Block>, StoreError> {
    Ok(match piece {
        Piece::Gap { range, reason } => Piece::Gap { range, reason },
        Piece::Block { range, depth, block } => {
            Piece::Block { range, depth, block: Block::parse(block)? }
        }
    })
}
