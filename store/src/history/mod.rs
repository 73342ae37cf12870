//! One topic's history. It changes only by applying records, and looks at no other topic, so
//! replaying its records gives the same history again.
//!
//! The ledger says which numbers are held, the table where their blocks lie, and the repository
//! whose they are.

mod admission;
mod apply;
mod arrears;
mod copies;
mod count;
mod instance;
mod placed;
mod receipts;
mod repository;
mod retention;
mod spans;
mod stream;
mod table;

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::Epoch;
use waystation_schema::model::{Durability, GapReason, SeqRange, StreamId};

use crate::counters::SUPERSEDED;
use crate::options::Retention;
use crate::{Departures, Kind, Ticket};
pub(crate) use apply::Attached;
use arrears::Sweeps;
pub(crate) use arrears::one_go;
pub(crate) use copies::{earliest, stubs};
pub(crate) use instance::{Held, Instance, Stamp};
pub(crate) use placed::{OVERHEAD_BYTES, Placed};
pub use receipts::Idempotency;
pub(crate) use receipts::Receipt;
use receipts::Receipts;
pub(crate) use repository::Repository;
pub(crate) use stream::{Place, Stream};
pub(crate) use table::{PAGE_BLOCKS, PageRow, Table};

/// All of a history that its blocks do not say.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub qos: Retention,
    /// This node's own limit on the samples, which evicts whatever `when_full` says.
    pub keep_samples: Option<u64>,
    /// The last position given out. The first is 1.
    pub end: u64,
    /// The end at the last purge. A new reader starts after it.
    pub floor: u64,
    /// Each run of this node that gave out positions, with the end before it did.
    pub runs: Vec<(Epoch, u64)>,
    pub streams: Vec<Stream>,
    pub receipts: Receipts,
    /// The positions that durable subscribers have acknowledged.
    pub bookmarks: BTreeMap<String, u64>,
    pub sweeps: Sweeps,
    /// A hub's notes on its cluster, by shard. Only one history has any.
    pub notes: BTreeMap<u32, Bytes>,
    /// Whether the present limits on the whole topic have evicted anything.
    #[serde(default)]
    pub has_overflowed: bool,
}

/// Where a history's newest ledger lies in the log.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LedgerAt {
    pub segment: u64,
    pub bytes: u32,
    pub version: u64,
}

#[derive(Default)]
pub(crate) struct History {
    pub ledger: Ledger,
    pub table: Table,
    pub repository: Repository,
    /// Each stream's place in the ledger.
    pub streams: BTreeMap<StreamId, u32>,
    /// Whether its records go to the log.
    pub logged: bool,
    /// Whether its definition says otherwise, and it has not been able to move yet.
    pub is_misplaced: bool,
    /// The commits that may not be synced yet, each with the end of the history before it. The
    /// last commit always stays.
    pub unsynced: VecDeque<(Ticket, u64)>,
    /// Counts every change.
    pub version: u64,
    /// Counts the changes that made holes of held samples.
    pub generation: u64,
    pub checkpointed_version: Option<u64>,
    pub ledger_at: Option<LedgerAt>,
    /// Set while the repository may be wrong because a block could not be read.
    pub unsettled: bool,
    /// What it has let go of since the store last took note.
    pub departures: Departures,
    /// Instances with an entry whose newest sample has gone before older ones.
    headless: Vec<usize>,
}

impl History {
    pub fn new(ledger: Ledger, logged: bool) -> Self {
        let streams = (0..).zip(&ledger.streams).map(|(index, s)| (s.id.clone(), index)).collect();
        let repository = Repository::new(&ledger.qos, Vec::new());
        Self { ledger, repository, streams, logged, ..Self::default() }
    }

    /// Once the log is synced this far, readers may see all of the history.
    pub fn ticket(&self) -> Ticket {
        self.unsynced.back().map(|&(ticket, _)| ticket).unwrap_or_default()
    }

    pub fn is_volatile(&self) -> bool {
        self.ledger.qos.durability == Durability::Volatile
    }

    pub fn stream(&self, id: &StreamId) -> Option<&Stream> {
        self.ledger.streams.get(*self.streams.get(id)? as usize)
    }

    pub fn stream_of(&self, placed: &Placed) -> &Stream {
        &self.ledger.streams[placed.stream as usize]
    }

    pub fn shed_rows(&self) -> u64 {
        self.table.usage().map(|usage| usage.shed_rows).sum()
    }

    /// Whether numbers missing for this reason are a loss here.
    pub fn is_loss(&self, reason: GapReason) -> bool {
        match (reason, self.ledger.qos.durability_service.depth()) {
            (GapReason::Superseded { depth: None, .. }, _) => false,
            (GapReason::Superseded { depth: Some(theirs), .. }, Some(ours)) => theirs < ours,
            _ => true,
        }
    }

    /// The last known sample of each writer, up to a few hundred, of whose samples some are lost
    /// or uncounted here. Those may be of any instance.
    pub fn lossy_writers(&self) -> instance::Covers {
        let mut writers = BTreeMap::new();
        let is_lossy = |stream: &&Stream| !stream.losses.is_empty() || self.is_incomplete();
        for stream in self.ledger.streams.iter().filter(is_lossy) {
            let stamp = Stamp { epoch: stream.id.origin.epoch, seq: stream.numbers.last };
            writers
                .entry(stream.id.origin.participant)
                .and_modify(|last| *last = stamp.max(*last))
                .or_insert(stamp);
        }
        writers.into_iter().take(256).collect()
    }

    /// Puts a block in the table if the ledger holds any of it.
    pub fn place(&mut self, mut placed: Placed) {
        let Some(stream) = self.ledger.streams.get(placed.stream as usize) else { return };
        placed.live = stream.held_count(placed.seqs) as u32;
        if placed.live > 0 {
            self.table.insert(placed);
        }
    }

    /// Lets go of the row at `position`: as lost for a reason, or else as superseded.
    fn release(&mut self, position: u64, lost: Option<GapReason>) -> Option<&mut Stream> {
        let placed = self.table.at_mut(position)?;
        let stream = &mut self.ledger.streams[placed.stream as usize];
        let seq = placed.seq_at(position);
        if !stream.held.remove(seq) {
            return None;
        }
        if let Some(reason) = lost {
            stream.lose(SeqRange::new(seq, seq), reason, false, placed.place());
        }
        if placed.kind == Kind::Sample {
            self.departures.removed.add(lost.unwrap_or(SUPERSEDED), 1);
        }
        placed.live -= 1;
        if placed.live == 0 {
            let start = placed.position;
            self.table.remove(start);
        }
        Some(stream)
    }

    /// Lets go of a whole block, leaving the repository to the caller.
    fn release_block(&mut self, start: u64, reason: GapReason, hole: bool) {
        let Some(placed) = self.table.remove(start) else { return };
        if hole {
            self.departures.gaps.add(reason, placed.live.into());
        } else if placed.kind == Kind::Sample && !self.is_volatile() {
            self.departures.removed.add(reason, placed.live.into());
        }
        let stream = &mut self.ledger.streams[placed.stream as usize];
        let lost = if hole { stream.held_runs(placed.seqs) } else { vec![placed.seqs] };
        lost.into_iter().for_each(|run| stream.lose(run, reason, hole, placed.place()));
        stream.held.remove_range(placed.seqs.first..=placed.seqs.last);
        self.generation += u64::from(hole);
    }
}
