//! Retention that waits for shed blocks. It needs their rows, and cannot ask the cluster while the
//! store is locked. So it stops, the store's owner recalls the blocks into the log, and it goes on.
//! Replay thus needs no cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, SeqRange, SeqSet};

use super::{Attached, History, Placed};
use crate::log::{Arrival, Files};
use crate::options::later;
use crate::{Block, Kind, StoreError};

/// What is recalled in one go. It reaches past what is due, so that each new sample of a full
/// topic does not cost a round trip.
const RECALL_BLOCKS: usize = 256;
const RECALL_BYTES: u64 = 1 << 20;

/// What is still to be done to the rows of unswept blocks, by instance.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sweeps {
    /// Rows up to a position that the repository has already let go of, and whether as a loss.
    pub removals: BTreeMap<Arc<str>, (u64, Option<GapReason>)>,
    /// Instances whose newest sample may be among them.
    pub headless: BTreeSet<Arc<str>>,
}

/// Takes blocks until one go is full.
pub(crate) fn one_go<'a>(blocks: impl Iterator<Item = &'a Placed>) -> Vec<&'a Placed> {
    let mut bytes = 0;
    let fits = |placed: &&Placed| {
        let fits = bytes < RECALL_BYTES;
        bytes += u64::from(placed.location.len());
        fits
    };
    blocks.take(RECALL_BLOCKS).take_while(fits).collect()
}

impl History {
    /// Whether the repository lacks the rows of some blocks. No limit is applied meanwhile.
    pub fn is_uncounted(&self) -> bool {
        self.table.uncounted_blocks > 0
    }

    /// Whether the repository may be wrong about some instance's newest sample.
    pub fn is_incomplete(&self) -> bool {
        let is_headless = !self.ledger.sweeps.headless.is_empty();
        self.is_uncounted() || (is_headless && self.table.owing().next().is_some())
    }

    /// Whether it keeps every sample, and so a reader of all of them needs no repository.
    pub fn keeps_all(&self) -> bool {
        let qos = &self.ledger.qos;
        let limit = self.evicting(qos.durability_service.max_instances).min(self.max_samples());
        (qos.lifespan, self.cap(), limit, self.repository.markers) == (None, None, u64::MAX, 0)
            && self.ledger.sweeps.removals.is_empty()
    }

    pub fn has_expired(&self, placed: &Placed, now: i64) -> bool {
        let is_over = |lifespan| later(placed.oldest, lifespan) <= now;
        placed.kind == Kind::Sample && self.ledger.qos.lifespan.is_some_and(is_over)
    }

    /// The position up to which `max_samples` has yet to evict.
    pub fn doomed_to(&self) -> u64 {
        let mut excess = self.repository.samples.saturating_sub(self.max_samples());
        if excess == 0 {
            return 0;
        }
        let mut samples = self.sample_blocks();
        let last = samples.find(|placed| {
            excess = excess.saturating_sub(placed.live.into());
            excess == 0
        });
        last.map_or(u64::MAX, |placed| placed.position)
    }

    fn sample_blocks(&self) -> impl Iterator<Item = &Placed> {
        let blocks = self.table.spanning(self.table.samples_from..=u64::MAX);
        blocks.filter(|placed| placed.kind == Kind::Sample)
    }

    /// The shed blocks that retention needs next.
    pub fn arrears(&self, now: i64) -> Vec<&Placed> {
        let mut blocks = one_go(self.table.owing());
        if !self.is_uncounted() {
            let oldest = self.ledger.qos.lifespan.and_then(|_| self.table.oldest());
            if oldest.is_some_and(|placed| placed.is_shed() && self.has_expired(placed, now)) {
                blocks.extend(one_go(self.table.by_age()));
            }
            if self.repository.samples > self.max_samples() {
                blocks.extend(one_go(self.next_to_evict().into_iter().chain(self.sample_blocks())));
            }
        }
        blocks.retain(|placed| placed.is_shed());
        blocks.sort_by_key(|placed| placed.position);
        blocks.dedup_by_key(|placed| placed.position);
        blocks
    }

    /// Takes a shed block back, but for the rows that the cluster has `lost`.
    pub(super) fn recall(
        &mut self,
        arrival: &Arrival,
        lost: &[(SeqRange, GapReason)],
        attached: Attached,
        files: &Files,
    ) -> Result<(), StoreError> {
        let start = self.table.at(arrival.position).filter(|it| it.is_shed()).map(|it| it.position);
        let Some(stub) = start.and_then(|start| self.table.remove(start)) else { return Ok(()) };
        let kept = attached.as_ref().map(|(block, _)| block.range());
        let has_lost = self.lose_rows(&stub, lost, kept);
        if let Some((block, location)) = attached {
            let mut placed = Placed::new(stub.stream, arrival, block, location);
            let is_copied = self.stream_of(&stub).is_copied(placed.seqs);
            (placed.packed, placed.message, placed.is_copied) = (true, stub.message, is_copied);
            self.place(placed.clone());
            self.finish_sweeps(&placed, block);
            if let Some(placed) = self.table.at(placed.position).filter(|_| stub.is_uncounted) {
                self.count(&placed.clone(), block);
            }
        }
        let first_owing = self.table.owing().next().map(|placed| placed.position);
        let Sweeps { removals, headless } = &mut self.ledger.sweeps;
        removals.retain(|_, (up_to, _)| first_owing.is_some_and(|first| first <= *up_to));
        headless.retain(|_| first_owing.is_some());
        if has_lost && !stub.is_uncounted {
            self.recount(files)?;
        }
        self.enforce_limits(files)
    }

    /// Lets go of a stub's rows that are `lost` or lie outside the block that is `kept` of it. No
    /// block may span a hole, so only those outside it can be filled again.
    fn lose_rows(
        &mut self,
        stub: &Placed,
        lost: &[(SeqRange, GapReason)],
        kept: Option<SeqRange>,
    ) -> bool {
        let outside = SeqSet::from_iter(kept).missing(stub.seqs);
        let outside = outside.into_iter().map(|run| (run, GapReason::Unavailable));
        let mut has_lost = false;
        for (range, reason) in lost.iter().copied().chain(outside) {
            let is_loss = self.is_loss(reason);
            let stream = &mut self.ledger.streams[stub.stream as usize];
            for run in stream.held_runs(range) {
                let hole = reason == GapReason::Unavailable
                    && !kept.is_some_and(|kept| kept.contains(run.first));
                stream.held.remove_range(run.first..=run.last);
                match reason {
                    GapReason::Superseded { depth, .. } if !is_loss => stream.superseded_at(depth),
                    _ => stream.lose(run, reason, hole, stub.place()),
                }
                let counts = &mut self.departures;
                let counts = match reason {
                    GapReason::Unavailable => &mut counts.gaps,
                    _ => &mut counts.removed,
                };
                counts.add(reason, run.last + 1 - run.first);
                self.generation += u64::from(hole);
                has_lost = true;
            }
        }
        has_lost
    }

    fn finish_sweeps(&mut self, placed: &Placed, block: &Block) {
        let sweeps = std::mem::take(&mut self.ledger.sweeps);
        let has_any = !sweeps.removals.is_empty() || !sweeps.headless.is_empty();
        for row in block.rows().filter(|_| has_any) {
            let held = self.held(placed, &row);
            match sweeps.removals.get(row.instance).filter(|(up_to, _)| held.position <= *up_to) {
                Some(&(_, lost)) => drop(self.release(held.position, lost)),
                None if sweeps.headless.contains(row.instance)
                    && self.stream_of(placed).held.contains(row.seq) =>
                {
                    if let Some(slot) = self.repository.slot_of(row.instance) {
                        self.offer_newest(slot, held);
                    }
                }
                None => {}
            }
        }
        self.ledger.sweeps = sweeps;
    }
}
