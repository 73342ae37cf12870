//! Removing what the topic's limits, or time, no longer allow.

use waystation_schema::model::{GapReason, SeqRange, WhenFull};

use super::{History, Placed};
use crate::log::Files;
use crate::options::{VOLATILE_BYTES, VOLATILE_LINGER, later};
use crate::{Kind, StoreError};

impl History {
    /// Evicts down to `max_instances` and `max_samples`, where the topic says so.
    pub(super) fn enforce_limits(&mut self, files: &Files) -> Result<(), StoreError> {
        if self.is_volatile() {
            // The newest block stays whatever its size, or a large sample would never arrive.
            self.drop_front(GapReason::Evicted, |history, first| {
                history.table.bytes > VOLATILE_BYTES && first.last_position() < history.ledger.end
            });
        }
        if self.is_uncounted() {
            return Ok(());
        }
        let max_instances = self.evicting(self.ledger.qos.durability_service.max_instances);
        let (max_samples, excess) =
            (self.max_samples(), self.repository.populated.saturating_sub(max_instances));
        if excess == 0 && self.repository.samples <= max_samples {
            return Ok(());
        }
        self.ledger.has_overflowed = true;
        let stalest: Vec<_> = self.repository.stalest().take(excess as usize).collect();
        self.empty_instances(&stalest, Some(GapReason::Evicted), files)?;
        while self.repository.samples > max_samples {
            self.table.skip_leading_markers();
            let Some(placed) = self.next_to_evict().filter(|it| !it.is_shed()).cloned() else {
                break;
            };
            self.evict_rows(&placed, (self.repository.samples - max_samples) as usize, files)?;
        }
        Ok(())
    }

    /// Whether it has reached a limit on the whole topic that evicts.
    pub fn is_full(&self) -> bool {
        let max_instances = self.evicting(self.ledger.qos.durability_service.max_instances);
        self.repository.samples >= self.max_samples() || self.repository.populated >= max_instances
    }

    /// A limit of the topic, if it is one that evicts.
    pub(super) fn evicting(&self, limit: Option<u64>) -> u64 {
        let evicts = self.ledger.qos.durability_service.when_full == WhenFull::EvictOldest;
        limit.filter(|_| evicts).unwrap_or(u64::MAX)
    }

    pub(super) fn max_samples(&self) -> u64 {
        let own = self.ledger.keep_samples.unwrap_or(u64::MAX);
        self.evicting(self.ledger.qos.durability_service.max_samples).min(own)
    }

    /// The block that arrived first, unless its writer has older samples that came as backfill.
    pub(super) fn next_to_evict(&self) -> Option<&Placed> {
        let first = self.table.first_sample_block()?;
        if self.table.backfill_to < first.position {
            return Some(first);
        }
        let epochs = self.streams.range(self.stream_of(first).id.of_writer());
        let mut blocks =
            epochs.flat_map(|(_, &index)| self.table.of_stream(index, SeqRange::new(0, u64::MAX)));
        blocks.find(|placed| placed.kind == Kind::Sample)
    }

    pub(super) fn evict(&mut self, blocks: &[u64], files: &Files) -> Result<(), StoreError> {
        for &start in blocks {
            if let Some(placed) = self.table.at(start).cloned() {
                self.evict_rows(&placed, usize::MAX, files)?;
            }
        }
        if self.logged {
            self.doubt_removals();
        }
        Ok(())
    }

    /// Evicts up to `most` of a block's samples, from its first.
    fn evict_rows(
        &mut self,
        placed: &Placed,
        most: usize,
        files: &Files,
    ) -> Result<(), StoreError> {
        let block = files.block(&placed.location)?;
        let stream = &mut self.ledger.streams[placed.stream as usize];
        let rows = block.rows_from(stream.held_within(placed.seqs).next().unwrap_or(0));
        let is_whole = placed.live == placed.rows;
        let rows: Vec<_> =
            rows.filter(|row| is_whole || stream.held.contains(row.seq)).take(most).collect();
        for run in rows.chunk_by(|a, b| a.seq + 1 == b.seq) {
            let run = SeqRange::new(run[0].seq, run[run.len() - 1].seq);
            stream.held.remove_range(run.first..=run.last);
            stream.lose(run, GapReason::Evicted, false, placed.place());
        }
        let writer = stream.id.origin.participant;
        if !self.is_volatile() {
            self.departures.removed.add(GapReason::Evicted, rows.len() as u64);
        }
        for row in &rows {
            self.forget(self.repository.slot_of(row.instance), writer, placed.position_of(row.seq));
        }
        match self
            .table
            .at_mut(placed.position)
            .filter(|rest| rest.live as usize > rows.len() && !rows.is_empty())
        {
            Some(rest) => rest.live -= rows.len() as u32,
            None => _ = self.table.remove(placed.position),
        }
        Ok(())
    }

    fn drop_front(&mut self, reason: GapReason, is_due: impl Fn(&Self, &Placed) -> bool) {
        loop {
            let first = self.table.first().filter(|first| is_due(self, first));
            let Some(start) = first.map(|first| first.position) else { return };
            self.release_block(start, reason, false);
        }
    }

    fn empty_instances(
        &mut self,
        slots: &[usize],
        lost: Option<GapReason>,
        files: &Files,
    ) -> Result<(), StoreError> {
        if slots.is_empty() {
            return Ok(());
        }
        if !self.is_tracked() {
            let has_shed = self.sweep(slots, files, |history, slot, row| {
                history.remove(Some(slot), row.position, lost);
            })?;
            // The rows in shed blocks are uncounted now, and released when those are recalled.
            for &slot in slots.iter().filter(|_| has_shed) {
                let rest = self.repository.edit(slot, |instance| {
                    (instance.entries, instance.samples) = Default::default();
                    let last = instance.spans.ranges().last().map_or(0, |span| span.last);
                    (instance.key.clone(), (last, lost))
                });
                self.ledger.sweeps.removals.extend(rest);
            }
            return Ok(());
        }
        for &slot in slots {
            let entries = self.repository.at(slot).into_iter().flat_map(|i| &i.entries);
            for position in entries.flat_map(|entry| entry.tracked.clone()).collect::<Vec<_>>() {
                self.remove(Some(slot), position, lost);
            }
        }
        Ok(())
    }

    /// The next time at which [`Self::lapse`] has something to do.
    pub fn next_due(&self) -> Option<i64> {
        let expiry = self.ledger.qos.lifespan.and_then(|span| Some((self.next_to_expire()?, span)));
        let lingering = self.is_volatile().then(|| self.table.first()).flatten();
        let times = [
            expiry.map(|(placed, lifespan)| later(placed.oldest, lifespan)),
            lingering.map(|placed| later(placed.stored_at, VOLATILE_LINGER)),
            self.repository.due().next().filter(|_| !self.is_incomplete()).map(|(time, _)| time),
        ];
        times.into_iter().flatten().min()
    }

    /// The block with the earliest source time, unless it must first be recalled.
    fn next_to_expire(&self) -> Option<&Placed> {
        self.table.oldest().filter(|placed| !placed.is_shed() && !self.is_uncounted())
    }

    pub(super) fn lapse(&mut self, now: i64, files: &Files) -> Result<(), StoreError> {
        if self.is_volatile() {
            self.drop_front(GapReason::Expired, |_, first| {
                later(first.stored_at, VOLATILE_LINGER) <= now
            });
        }
        self.expire(now, files)?;
        self.find_newest(files)?;
        self.clean_up(now, files)
    }

    fn expire(&mut self, now: i64, files: &Files) -> Result<(), StoreError> {
        let Some(lifespan) = self.ledger.qos.lifespan else { return Ok(()) };
        let is_over = |time: i64| later(time, lifespan) <= now;
        while let Some(placed) = self.next_to_expire().filter(|p| is_over(p.oldest)).cloned() {
            let mut oldest = i64::MAX;
            for row in files.block(&placed.location)?.rows() {
                if is_over(row.time) {
                    let slot = self.repository.slot_of(row.instance);
                    self.remove(slot, placed.position_of(row.seq), Some(GapReason::Expired));
                } else {
                    oldest = oldest.min(row.time);
                }
            }
            if let Some(rest) = self.table.remove(placed.position) {
                self.table.insert(Placed { oldest, ..rest });
            }
        }
        Ok(())
    }

    /// Empties the instances that have been disposed long enough, and drops old markers.
    pub(super) fn clean_up(&mut self, now: i64, files: &Files) -> Result<(), StoreError> {
        if self.repository.markers == 0 || self.is_incomplete() {
            return Ok(());
        }
        let delay = self.ledger.qos.durability_service.service_cleanup_delay;
        let is_over = |time: Option<i64>| time.is_some_and(|time| time <= now);
        let due = self.repository.due().take_while(|&(time, _)| time <= now);
        let due: Vec<_> = due.map(|(_, slot)| slot).collect();
        let mut disposed = due.clone();
        disposed.retain(|&s| is_over(self.repository.at(s).and_then(|i| i.cleanup_time(delay))));
        self.empty_instances(&disposed, None, files)?;
        for slot in due {
            let ended = self.repository.edit(slot, |instance| {
                let markers = std::mem::take(&mut instance.markers).into_iter();
                let (ended, kept): (Vec<_>, _) =
                    markers.partition(|marker| is_over(instance.marker_end(marker, delay)));
                instance.markers = kept;
                ended
            });
            for marker in ended.into_iter().flatten() {
                self.release(marker.row.position, None);
            }
        }
        Ok(())
    }
}
