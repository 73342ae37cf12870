//! Turning a plan into entries.

use std::sync::Arc;

use waystation_schema::model::{GapReason, SeqRange, SeqSet};

use super::{Content, Cursor, Entry, PlannedBlock, PlannedGap, Reading};
use crate::{BlockError, StoreError};

/// One load stops once it has this many entries, or this many bytes of payloads. Few entries stay
/// in the processor's cache until they are read.
const LOAD_ENTRIES: usize = 200;
const LOAD_BYTES: usize = 1 << 20;
/// The runs of numbers that a reader remembers per stream. The oldest go first.
const REMEMBERED_RUNS: usize = 1024;

fn remember(set: &mut SeqSet, range: SeqRange) {
    set.insert(range);
    if set.run_count() > REMEMBERED_RUNS {
        let oldest = set.runs().next();
        oldest.into_iter().for_each(|run| set.remove(run));
    }
}

impl Reading {
    /// Reads the next part of the plan. That may give no entry, if none is of interest. After
    /// [`StoreError::Shed`], supply what is [wanted](Self::wanted) and try again.
    pub fn load(&mut self) -> Result<Vec<Entry>, StoreError> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while entries.len() < LOAD_ENTRIES && bytes < LOAD_BYTES {
            let Some(mut planned) = self.blocks.pop_front() else {
                self.tell_gaps(u64::MAX, &mut entries);
                break;
            };
            match self.load_block(&planned, &mut entries) {
                Ok(loaded) => bytes += loaded,
                Err(StoreError::Damaged(_)) if planned.schema.is_ok() && planned.parcel.shed() => {
                    self.damage.push(planned.parcel.damage().clone());
                    self.blocks.push_front(planned);
                }
                Err(StoreError::Damaged(_)) => self.tell_damage(&planned, &mut entries),
                Err(error) => {
                    self.blocks.push_front(planned);
                    return if entries.is_empty() { Err(error) } else { Ok(entries) };
                }
            }
        }
        // Of the entries at one position, only the last may say that it has been passed.
        for index in 1..entries.len() {
            if entries[index - 1].cursor.position == entries[index].cursor.position {
                entries[index - 1].cursor.position -= 1;
            }
        }
        Ok(entries)
    }

    fn load_block(
        &mut self,
        planned: &PlannedBlock,
        entries: &mut Vec<Entry>,
    ) -> Result<usize, StoreError> {
        let schema = planned.schema.as_ref().map_err(|()| BlockError("its schema is lost"))?;
        if planned.parcel.keep.as_ref().is_some_and(Vec::is_empty) {
            return Ok(0);
        }
        let block = planned.parcel.source.block()?;
        let only = self.selection.instance.as_deref();
        let delivered = self.seen.get(&planned.stream).map(|seen| &seen.delivered);
        let repeats = delivered.filter(|set| set.within(planned.seqs).next().is_some());
        let wanted = block.rows().filter(|row| {
            planned.parcel.keeps(row.seq)
                && only.is_none_or(|only| only == row.instance)
                && self.selection.wants_times(row.time, row.time)
                && repeats.is_none_or(|set| !set.contains(row.seq))
        });
        let mut rows = Vec::with_capacity(block.rows().len());
        rows.extend(wanted);
        if rows.is_empty() {
            return Ok(1024);
        }
        let payloads = block.payloads()?;
        let mut instances: Vec<Option<Arc<str>>> = vec![None; block.instance_count()];
        for run in rows.chunk_by(|a, b| a.seq + 1 == b.seq) {
            let seen = self.seen.entry(planned.stream).or_default();
            remember(&mut seen.delivered, SeqRange::new(run[0].seq, run[run.len() - 1].seq));
        }
        entries.reserve(rows.len());
        for row in rows {
            let position = planned.place.of(row.seq);
            if !self.gaps.is_empty() {
                self.tell_gaps(position, entries);
            }
            let instance = instances[row.instance_index].get_or_insert_with(|| row.instance.into());
            let content = Content::Row {
                kind: block.kind(),
                seq: row.seq,
                time: row.time,
                instance: instance.clone(),
                schema: schema.clone(),
                payload: payloads.of(&row),
                label: block.label(&row).cloned(),
                backfill: planned.backfill,
                disposed: false,
            };
            entries.push(Entry {
                cursor: Cursor { position, ..planned.end },
                origin: planned.origin,
                content,
            });
        }
        Ok(block.payload_bytes())
    }

    fn tell_damage(&mut self, planned: &PlannedBlock, entries: &mut Vec<Entry>) {
        if planned.schema.is_ok() {
            self.damage.push(planned.parcel.damage().clone());
        }
        let range = match planned.parcel.keep.as_deref() {
            None => planned.seqs,
            Some([]) => return,
            Some(keep) => SeqRange::new(keep[0], keep[keep.len() - 1]),
        };
        let cursor = Cursor { position: planned.place.of(range.last), ..planned.end };
        self.tell_gaps(cursor.position, entries);
        let (stream, origin) = (planned.stream, planned.origin);
        self.tell_gap(
            PlannedGap { cursor, stream, origin, range, reason: GapReason::Corrupt },
            entries,
        );
    }

    /// Tells the planned gaps up to `position`.
    fn tell_gaps(&mut self, position: u64, entries: &mut Vec<Entry>) {
        while let Some(gap) = self.gaps.pop_front_if(|gap| gap.cursor.position <= position) {
            self.tell_gap(gap, entries);
        }
    }

    fn tell_gap(&mut self, gap: PlannedGap, entries: &mut Vec<Entry>) {
        let seen = self.seen.entry(gap.stream).or_default();
        let undelivered = seen.delivered.missing(gap.range);
        let news: Vec<_> =
            undelivered.into_iter().flat_map(|run| seen.reported.missing(run)).collect();
        for range in news {
            remember(&mut seen.reported, range);
            let content = Content::Gap { range, reason: gap.reason };
            entries.push(Entry { cursor: gap.cursor, origin: gap.origin, content });
        }
    }
}
