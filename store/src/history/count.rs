//! Keeping the repository in step with the rows that are held.

use std::collections::HashSet;

use waystation_schema::ParticipantKey;
use waystation_schema::model::{GapReason, SeqSet, WhenFull};

use super::instance::{Held, Marker, Stamp};
use super::{History, Placed};
use crate::StoreError;
use crate::block::{Block, Kind, Row};
use crate::log::Files;

/// Under KEEP_ALL, the markers of one kind that one participant keeps on one instance.
const MARKERS: usize = 16;

/// The most samples that one (participant, instance) keeps, and what becomes of its oldest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cap {
    Supersede(u32),
    Evict(u64),
}

impl History {
    pub(super) fn cap(&self) -> Option<Cap> {
        let service = &self.ledger.qos.durability_service;
        let evicts = service.when_full == WhenFull::EvictOldest;
        let per_instance = service.max_samples_per_instance.filter(|_| evicts);
        service.depth().map(Cap::Supersede).or(per_instance.map(Cap::Evict))
    }

    /// Whether the repository knows the position of every sample.
    pub fn is_tracked(&self) -> bool {
        self.cap().is_some()
    }

    pub(super) fn held(&self, placed: &Placed, row: &Row) -> Held {
        let origin = self.stream_of(placed).id.origin;
        let stamp = Stamp { epoch: origin.epoch, seq: row.seq };
        let position = placed.position_of(row.seq);
        Held { participant: origin.participant, stamp, position, time: row.time }
    }

    /// Counts the held rows of a block that is in the table.
    pub(super) fn count(&mut self, placed: &Placed, block: &Block) {
        if self.is_volatile() {
            return;
        }
        let payloads = (placed.kind == Kind::Dispose).then(|| block.payloads().ok()).flatten();
        let (mut slots, cap) = (vec![None; block.instance_count()], self.cap());
        for row in block.rows() {
            if placed.live < placed.rows && !self.stream_of(placed).held.contains(row.seq) {
                continue;
            }
            let slot = *slots[row.instance_index]
                .get_or_insert_with(|| self.repository.slot_for(row.instance));
            let held = self.held(placed, &row);
            if placed.kind == Kind::Sample {
                self.count_sample(slot, held, placed.backfill, cap);
            } else {
                let covers =
                    payloads.as_ref().and_then(|p| rmp_serde::from_slice(&p.of(&row)).ok());
                let (kind, covers) = (placed.kind, covers.unwrap_or_default());
                self.count_marker(
                    slot,
                    Marker { kind, row: held, stored_at: placed.stored_at, covers },
                );
            }
        }
    }

    fn count_sample(&mut self, slot: usize, row: Held, backfill: bool, cap: Option<Cap>) {
        let (table, streams) = (&self.table, &self.ledger.streams);
        let stamp_at = |position: u64| {
            let placed = table.at(position)?;
            let epoch = streams[placed.stream as usize].id.origin.epoch;
            Some(Stamp { epoch, seq: placed.seq_at(position) })
        };
        let excess = self.repository.edit(slot, |instance| {
            let floor = if instance.markers.is_empty() { table.samples_from } else { 0 };
            instance.spans.reach(row.position, cap.is_none(), floor);
            instance.touched = instance.touched.max(if backfill { 0 } else { row.position });
            let entry = instance.add(row);
            let most = match cap? {
                Cap::Supersede(depth) => depth.into(),
                Cap::Evict(most) => most,
            };
            if entry.newest.position == row.position {
                entry.tracked.push_back(row.position);
            } else {
                let at = entry.tracked.partition_point(|&other| stamp_at(other) < Some(row.stamp));
                entry.tracked.insert(at, row.position);
            }
            let oldest = *entry.tracked.front().filter(|_| entry.count > most)?;
            instance.forget(row.participant, oldest);
            Some(oldest)
        });
        match (excess.flatten(), cap) {
            (Some(oldest), Some(Cap::Supersede(depth))) => {
                if let Some(stream) = self.release(oldest, None) {
                    stream.superseded_at(Some(depth));
                }
            }
            (Some(oldest), _) => drop(self.release(oldest, Some(GapReason::Evicted))),
            (None, _) => {}
        }
    }

    fn count_marker(&mut self, slot: usize, marker: Marker) {
        let most = if matches!(self.cap(), Some(Cap::Supersede(_))) { 1 } else { MARKERS };
        let is_exact = !self.is_tracked();
        let class = (marker.kind, marker.row.participant);
        let excess = self.repository.edit(slot, |instance| {
            instance.spans.reach(marker.row.position, is_exact, 0);
            instance.touched = marker.row.position;
            instance.markers.reserve_exact(1);
            instance.markers.push(marker);
            let markers = instance.markers.iter().enumerate();
            let alike = markers.filter(|(_, m)| (m.kind, m.row.participant) == class);
            let is_over = alike.clone().count() > most;
            let (oldest, _) = alike.min_by_key(|(_, m)| m.row.stamp).filter(|_| is_over)?;
            Some(instance.markers.remove(oldest).row.position)
        });
        if let Some(position) = excess.flatten() {
            self.release(position, None);
        }
    }

    /// Removes one sample of the instance in `slot`.
    pub(super) fn remove(&mut self, slot: Option<usize>, position: u64, lost: Option<GapReason>) {
        if let Some(writer) =
            self.release(position, lost).map(|stream| stream.id.origin.participant)
        {
            self.forget(slot, writer, position);
        }
    }

    /// Uncounts a sample that has been let go of.
    pub(super) fn forget(&mut self, slot: Option<usize>, writer: ParticipantKey, position: u64) {
        let lost_newest = |&slot: &usize| {
            self.repository.edit(slot, |i| i.forget(writer, position)) == Some(true)
        };
        let headless = slot.filter(lost_newest);
        self.headless.extend(headless);
    }

    /// Builds the repository anew from the blocks.
    pub(super) fn recount(&mut self, files: &Files) -> Result<(), StoreError> {
        self.repository.renew(&self.ledger.qos, false);
        self.headless.clear();
        self.ledger.sweeps.headless.clear();
        for start in self.table.iter().map(|placed| placed.position).collect::<Vec<_>>() {
            let Some(placed) = self.table.at(start).cloned() else { continue };
            match files.block(&placed.location) {
                Ok(block) => self.count(&placed, &block),
                Err(StoreError::Shed(_)) => self.table.edit(start, |it| it.is_uncounted = true),
                Err(StoreError::Damaged(_)) if self.shed_in_place(start) => {
                    self.table.edit(start, |it| it.is_uncounted = true);
                }
                Err(StoreError::Damaged(error)) => {
                    tracing::error!(%error, topic = ?self.stream_of(&placed).id.topic, "dropped a block");
                    self.release_block(start, GapReason::Corrupt, true);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Visits every held sample of the instances in `slots`, by reading the blocks they span.
    /// Shed ones are marked instead, and this says whether there were any.
    pub(super) fn sweep(
        &mut self,
        slots: &[usize],
        files: &Files,
        mut visit: impl FnMut(&mut Self, usize, Held),
    ) -> Result<bool, StoreError> {
        let instances = slots.iter().filter_map(|&slot| self.repository.at(slot));
        let spans: SeqSet = instances.flat_map(|instance| instance.spans.ranges()).collect();
        let blocks = spans.runs().flat_map(|span| self.table.spanning(span.first..=span.last));
        let mut blocks: Vec<_> = blocks.filter(|p| p.kind == Kind::Sample).cloned().collect();
        blocks.dedup_by_key(|placed| placed.position);
        let slots: HashSet<_> = slots.iter().collect();
        let (shed, blocks): (Vec<_>, Vec<_>) = blocks.into_iter().partition(Placed::is_shed);
        shed.iter().for_each(|stub| self.table.edit(stub.position, |it| it.is_unswept = true));
        for placed in blocks {
            let block = files.block(&placed.location)?;
            let mut found = vec![None; block.instance_count()];
            for row in block.rows() {
                let slot = *found[row.instance_index].get_or_insert_with(|| {
                    self.repository.slot_of(row.instance).filter(|slot| slots.contains(slot))
                });
                if let Some(slot) = slot.filter(|_| self.stream_of(&placed).held.contains(row.seq))
                {
                    let held = self.held(&placed, &row);
                    visit(self, slot, held);
                }
            }
        }
        Ok(!shed.is_empty())
    }

    /// Finds the newest sample again for each entry that lost its own.
    pub(super) fn find_newest(&mut self, files: &Files) -> Result<(), StoreError> {
        if self.headless.is_empty() {
            return Ok(());
        }
        let slots = std::mem::take(&mut self.headless);
        for &slot in &slots {
            self.repository.edit(slot, |instance| {
                instance.entries.iter_mut().for_each(|entry| entry.newest.stamp = Stamp::default());
            });
        }
        if self.sweep(&slots, files, Self::offer_newest)? {
            let instances = slots.iter().filter_map(|&slot| self.repository.at(slot));
            self.ledger.sweeps.headless.extend(instances.map(|instance| instance.key.clone()));
        }
        Ok(())
    }

    pub(super) fn offer_newest(&mut self, slot: usize, row: Held) {
        self.repository.edit(slot, |instance| {
            let entry = instance.entry_mut(row.participant);
            if let Some(entry) = entry.filter(|entry| row.stamp > entry.newest.stamp) {
                entry.newest = row;
            }
        });
    }
}
