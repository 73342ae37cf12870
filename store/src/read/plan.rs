//! Choosing what a reader gets next.

use std::collections::VecDeque;

use waystation_schema::model::SeqRange;

use super::shed::check_settled;
use super::{Cursor, PlannedBlock, PlannedGap, Reading, Selection};
use crate::history::{History, Instance, Place, Placed, one_go};
use crate::{Kind, Store, StoreError, Ticket};

/// The blocks in one plan, unless the whole history must be pinned.
const PLAN_BLOCKS: usize = 64;
/// How often the end of a reading that does not follow is moved on to take in backfill.
const EXTENSIONS: u8 = 8;
/// The blocks looked at for one plan, when most are of other times.
const PLAN_VISITS: usize = 16_384;

impl Store {
    /// Picks the reader's next blocks and gaps, once it has loaded the last ones. They may be
    /// loaded when the log is synced up to the ticket. `None` means that there is nothing yet.
    /// After [`StoreError::Unsettled`], recall those blocks and try again.
    pub fn plan(&mut self, reading: &mut Reading, now: i64) -> Result<Option<Ticket>, StoreError> {
        self.lapse_if_due(&reading.topic, now);
        let Some(history) = self.histories.get(&reading.topic) else { return Ok(None) };
        let (end, ticket) = self.readable(history, reading.position)?;
        // A hole that is filled before the reader gets to it is no gap, so the reader must go on
        // to where its samples now are.
        let Selection { follow, latest, before, .. } = reading.selection;
        if !follow
            && !latest
            && before.is_none()
            && reading.position >= reading.history_end
            && reading.extensions < EXTENSIONS
        {
            reading.history_end = reading.history_end.max(history.table.backfill_to);
            reading.extensions += 1;
        }
        let in_history = reading.position < reading.history_end;
        let end = if in_history || reading.selection.follow { end } else { reading.position };
        if end <= reading.position {
            return Ok(None);
        }
        // Under KEEP_LAST a slow reader's samples are replaced by ones past its end, so the
        // history is picked in one go, as it is now.
        let is_snapshot = in_history && (reading.selection.latest || history.is_tracked());
        let end = if in_history && (!is_snapshot || before.is_some()) {
            end.min(reading.history_end)
        } else {
            end
        };
        let (blocks, end) = match self.known_positions(history, reading).filter(|_| is_snapshot) {
            Some(positions) => (self.plan_positions(history, reading, positions, end)?, end),
            None => self.plan_span(history, reading, end, is_snapshot)?,
        };
        if self.options.has_backbone {
            check_settled(history, reading, &blocks, now)?;
        }
        if !(is_snapshot && reading.selection.latest) {
            reading.gaps = plan_gaps(history, reading, end);
        }
        (reading.blocks, reading.position) = (blocks, end);
        reading.has_markers = history.repository.markers > 0;
        Ok(Some(ticket))
    }

    /// How far a reader at `position` may go. After a failed sync that is up to the first commit
    /// which may not be on disk.
    fn readable(&self, history: &History, position: u64) -> Result<(u64, Ticket), StoreError> {
        let failed = self.syncer().filter(|syncer| syncer.synced() < history.ticket());
        let Some((synced, Err(error))) = failed.map(|syncer| (syncer.synced(), syncer.check()))
        else {
            return Ok((history.ledger.end, history.ticket()));
        };
        let unsynced = history.unsynced.iter().find(|(ticket, _)| *ticket > synced);
        match unsynced.map_or(history.ledger.end, |&(_, end)| end) {
            end if end <= position && end < history.ledger.end => Err(error),
            // The reader would pass a filled hole without a gap, and the hole may open again.
            end if end < history.table.backfill_to => Err(error),
            end => Ok((end, synced)),
        }
    }

    /// The positions that the reader wants, where the repository has them without a scan.
    fn known_positions(&self, history: &History, reading: &Reading) -> Option<Vec<u64>> {
        let repository = &history.repository;
        let latest = |instance: &Instance| instance.latest().map(|row| row.position);
        Some(match (&reading.selection.instance, reading.selection.latest) {
            (None, false) => return None,
            (None, true) => {
                repository.iter(0).filter_map(|(_, instance)| latest(instance)).collect()
            }
            (Some(key), true) => repository.get(key).and_then(latest).into_iter().collect(),
            (Some(key), false) => repository.get(key).map_or_else(Vec::new, |instance| {
                let samples =
                    instance.entries.iter().flat_map(|entry| entry.tracked.iter().copied());
                samples.chain(instance.markers.iter().map(|marker| marker.row.position)).collect()
            }),
        })
    }

    fn plan_positions(
        &self,
        history: &History,
        reading: &Reading,
        mut positions: Vec<u64>,
        end: u64,
    ) -> Result<VecDeque<PlannedBlock>, StoreError> {
        positions.retain(|&position| reading.position < position && position <= end);
        positions.sort_unstable();
        let (mut blocks, mut rest) = (VecDeque::new(), &positions[..]);
        while let Some(&first) = rest.first() {
            let Some(placed) = history.table.at(first) else {
                rest = &rest[1..];
                continue;
            };
            let (inside, after) =
                rest.split_at(rest.partition_point(|&p| p <= placed.last_position()));
            let seq = placed.seq_at(first);
            let mut block = self.planned(history, reading, placed, SeqRange::new(seq, seq))?;
            block.parcel.keep =
                Some(inside.iter().map(|&position| placed.seq_at(position)).collect());
            blocks.push_back(block);
            rest = after;
        }
        Ok(blocks)
    }

    /// The blocks up to `end`, or the first few and where they end.
    fn plan_span(
        &self,
        history: &History,
        reading: &Reading,
        end: u64,
        whole: bool,
    ) -> Result<(VecDeque<PlannedBlock>, u64), StoreError> {
        let mut blocks = VecDeque::new();
        let window = SeqRange::new(reading.position + 1, end);
        let (spans, mut done) =
            (spans_of(history, reading.selection.instance.as_deref(), window), 0);
        let spanned = spans.iter().flat_map(|span| history.table.spanning(span.first..=span.last));
        for (visited, placed) in spanned.enumerate() {
            if placed.position <= std::mem::replace(&mut done, placed.position) {
                continue;
            } else if (blocks.len() == PLAN_BLOCKS || visited >= PLAN_VISITS) && !whole {
                return Ok((blocks, placed.position - 1));
            } else if reading.selection.wants_times(placed.oldest, placed.newest) {
                let seqs = SeqRange::new(
                    placed.seq_at(window.first.max(placed.position)),
                    placed.seq_at(end),
                );
                blocks.push_back(self.planned(history, reading, placed, seqs)?);
            }
        }
        Ok((blocks, end))
    }

    /// The position just before the last `count` samples up to `end`.
    pub(super) fn before_last(
        &self,
        history: &History,
        end: u64,
        mut count: u64,
        selection: &Selection,
    ) -> Result<u64, StoreError> {
        let key = selection.instance.as_deref();
        if history.is_uncounted() && key.is_some() {
            return Err(StoreError::Unsettled(history.remotes(one_go(history.table.owing()))));
        }
        let (spans, mut done) = (spans_of(history, key, SeqRange::new(1, end)), u64::MAX);
        let mut spanned = spans
            .iter()
            .rev()
            .flat_map(|span| history.table.spanning(span.first..=span.last).rev())
            .filter(|placed| placed.kind == Kind::Sample);
        let mut before = end;
        while let Some(placed) = spanned.next() {
            if count == 0 {
                return Ok(before);
            } else if placed.position >= std::mem::replace(&mut done, placed.position) {
                continue;
            }
            if placed.is_unswept {
                return Err(StoreError::Unsettled(history.remotes([placed])));
            }
            let stream = history.stream_of(placed);
            let mut seqs: Vec<_> = match key.map(|key| (key, self.files.block(&placed.location))) {
                Some((key, Ok(block))) => {
                    let rows = block
                        .rows()
                        .filter(|row| row.instance == key && stream.held.contains(row.seq));
                    rows.map(|row| row.seq).collect()
                }
                Some((_, Err(StoreError::Damaged(_)))) => Vec::new(),
                Some((_, Err(StoreError::Shed(_)))) => {
                    let Some(seqs) = selection.searched.get(&placed.position) else {
                        let shed = [placed].into_iter().chain(spanned).filter(|it| it.is_shed());
                        return Err(StoreError::Shed(history.remotes(one_go(shed))));
                    };
                    seqs.iter().copied().filter(|&seq| stream.held.contains(seq)).collect()
                }
                Some((_, Err(error))) => return Err(error),
                None => stream.held_within(placed.seqs).collect(),
            };
            seqs.retain(|&seq| placed.position_of(seq) <= end);
            let taken = &seqs[seqs.len().saturating_sub(count.try_into().unwrap_or(usize::MAX))..];
            before = taken.first().map_or(before, |&seq| placed.position_of(seq) - 1);
            count -= taken.len() as u64;
        }
        Ok(if count == 0 { before } else { 0 })
    }

    fn planned(
        &self,
        history: &History,
        reading: &Reading,
        placed: &Placed,
        seqs: SeqRange,
    ) -> Result<PlannedBlock, StoreError> {
        let id = &history.stream_of(placed).id;
        let schema = self.schema_of(id, placed).map(|schema| schema.cloned());
        Ok(PlannedBlock {
            parcel: self.parcel(history, placed, seqs)?,
            end: Cursor::at(&reading.topic, &history.ledger, placed.last_position()),
            place: placed.place(),
            seqs: placed.seqs,
            stream: placed.stream,
            origin: id.origin,
            schema,
            backfill: placed.backfill,
        })
    }
}

/// The parts of `window` in which the instance, or with `None` anything, may have rows.
fn spans_of(history: &History, key: Option<&str>, window: SeqRange) -> Vec<SeqRange> {
    let Some(key) = key.filter(|_| !history.is_volatile()) else { return vec![window] };
    let mut spans =
        history.repository.get(key).map(|instance| instance.spans.ranges()).unwrap_or_default();
    spans.retain_mut(|span| {
        *span = SeqRange::new(span.first.max(window.first), span.last.min(window.last));
        span.first <= span.last
    });
    spans
}

/// The losses between the reader and `end`, in order.
fn plan_gaps(history: &History, reading: &Reading, end: u64) -> VecDeque<PlannedGap> {
    let after = reading.position.max(reading.gaps_after);
    let mut gaps = Vec::new();
    for (index, stream) in (0..).zip(&history.ledger.streams) {
        for loss in &stream.losses {
            let Some(hull) = loss.seqs.hull() else { continue };
            let (first, last) = (loss.place.of(hull.first), loss.place.of(hull.last));
            if last <= after || first > end {
                continue;
            }
            let window = match loss.place {
                Place::At(_) => hull,
                Place::Along(_) => SeqRange::new(
                    hull.first + (after + 1).saturating_sub(first),
                    hull.last - last.saturating_sub(end),
                ),
            };
            let runs = loss.seqs.within(window).flat_map(|run| stream.not_held(run));
            gaps.extend(runs.map(|range| PlannedGap {
                cursor: Cursor::at(&reading.topic, &history.ledger, loss.place.of(range.last)),
                stream: index,
                origin: stream.id.origin,
                range,
                reason: loss.reason,
            }));
        }
    }
    gaps.sort_by_key(|gap| (gap.cursor.position, gap.range.first));
    // Losses of one stream under several writers' turns lie apart here but are one gap.
    gaps.dedup_by(|next, gap| {
        let joins = (gap.stream, gap.reason, gap.range.last + 1)
            == (next.stream, next.reason, next.range.first)
            && history.table.spanning(gap.cursor.position..=next.cursor.position).next().is_none();
        if joins {
            (gap.range.last, gap.cursor) = (next.range.last, next.cursor);
        }
        joins
    });
    gaps.into()
}
