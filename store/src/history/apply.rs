//! Applying a record to its history.

use waystation_schema::Epoch;
use waystation_schema::model::{Change, GapReason, SeqRange};

use super::{History, Place, Placed, Stream, earliest};
use crate::StoreError;
use crate::block::{Block, Kind};
use crate::log::{Arrival, Files, Location, Record};
use crate::options::Retention;

/// A record's block, and where its bytes lie.
pub(crate) type Attached<'a> = Option<(&'a Block, Location)>;

impl History {
    /// Applies a record that is already committed, so this cannot refuse. It says how the
    /// record's stream moved.
    pub fn apply(&mut self, record: &Record, attached: Attached, files: &Files) -> Option<Change> {
        self.version += 1;
        let mut change = None;
        let outcome = match (record, attached) {
            (Record::Block { arrival, run, range, depth }, Some((block, location))) => {
                self.begin_run(*run);
                change = Some(self.advance(arrival, *range));
                self.add_block(arrival, *range, *depth, block, location, files)
            }
            (Record::Block { arrival, run, range, .. }, None) => {
                self.begin_run(*run);
                change = Some(self.advance(arrival, *range));
                self.add_gap(arrival, *range, GapReason::Corrupt);
                Ok(())
            }
            (Record::Gap { arrival, run, range, reason }, _) => {
                self.begin_run(*run);
                change = Some(self.advance(arrival, *range));
                self.add_gap(arrival, *range, *reason);
                Ok(())
            }
            (Record::Moved { arrival }, Some((block, location))) => {
                self.move_block(arrival, block, location, files)
            }
            (Record::Receipt { receipt, keep, .. }, _) => {
                self.ledger.receipts.insert(*receipt, *keep as usize);
                Ok(())
            }
            (Record::Bookmark { name, position, .. }, _) => {
                match position {
                    Some(position) => self.ledger.bookmarks.insert(name.clone(), *position),
                    None => self.ledger.bookmarks.remove(name),
                };
                Ok(())
            }
            (Record::Retention { qos, keep_samples, .. }, _) => {
                self.doubt_removals();
                self.ledger.keep_samples = *keep_samples;
                self.set_qos(qos, files)
            }
            (Record::Evict { blocks, .. }, _) => self.evict(blocks, files),
            (Record::Lapse { now, .. }, _) => self.lapse(*now, files),
            (Record::Purge { .. }, _) => {
                self.purge();
                Ok(())
            }
            (Record::Damaged { position, .. }, _) if self.shed_in_place(*position) => Ok(()),
            (Record::Damaged { position, .. }, _) => {
                self.release_block(*position, GapReason::Corrupt, true);
                self.recount(files)
            }
            (Record::WriterLeft { origin, .. }, _) => {
                let theirs = self.table.iter().filter(|p| self.stream_of(p).id.origin == *origin);
                for start in theirs.map(|placed| placed.position).collect::<Vec<_>>() {
                    self.release_block(start, GapReason::Unavailable, true);
                }
                self.recount(files)
            }
            (Record::Copied { stream, message, told, seqs }, _) => {
                self.note_copy(stream, *message, *told, seqs);
                Ok(())
            }
            (Record::Uncopied { topic, .. }, _) => {
                self.forget_copies(topic);
                Ok(())
            }
            (Record::Reread { .. }, _) => self.drop_uncopied(files),
            (Record::Recalled { arrival, lost }, with) => self.recall(arrival, lost, with, files),
            (Record::Note { shard, note }, _) => {
                match note {
                    Some(note) => self.ledger.notes.insert(*shard, note.clone()),
                    None => self.ledger.notes.remove(shard),
                };
                Ok(())
            }
            _ => Ok(()),
        };
        if outcome.and_then(|()| self.find_newest(files)).is_err() {
            self.settle(files);
        }
        change
    }

    /// Makes the repository right again and enforces the limits. Damaged blocks become holes;
    /// after any other failure the history stays unsettled, to be tried again.
    pub fn settle(&mut self, files: &Files) {
        self.version += 1;
        let outcome = self.recount(files).and_then(|()| self.enforce_limits(files));
        self.unsettled = outcome
            .and_then(|()| self.find_newest(files))
            .inspect_err(|error| tracing::warn!(%error, "retention is delayed"))
            .is_err();
    }

    fn begin_run(&mut self, run: Epoch) {
        if self.ledger.runs.last().is_none_or(|&(last, _)| last != run) {
            self.ledger.runs.push((run, self.ledger.end));
        }
    }

    fn stream_for(&mut self, arrival: &Arrival) -> (u32, &mut Stream) {
        let streams = &mut self.ledger.streams;
        let index = self.streams.get(&arrival.stream).copied().unwrap_or_else(|| {
            self.streams.insert(arrival.stream.clone(), streams.len() as u32);
            streams.push(Stream::new(arrival.stream.clone(), arrival.stream_first));
            streams.len() as u32 - 1
        });
        (index, &mut streams[index as usize])
    }

    /// Accounts for `range`. Numbers that it skips were in records that the log has lost.
    fn advance(&mut self, arrival: &Arrival, range: SeqRange) -> Change {
        let (_, stream) = self.stream_for(arrival);
        let before = stream.numbers;
        if range.first > before.last + 1 {
            let skipped = SeqRange::new(before.last + 1, range.first - 1);
            stream.lose(skipped, GapReason::Corrupt, true, Place::At(arrival.position));
        }
        stream.numbers.last = before.last.max(range.last);
        let refilled = range.first <= before.last && stream.fill(range);
        self.departures.gaps.add(GapReason::Corrupt, range.first.saturating_sub(before.last + 1));
        Change { stream: arrival.stream.clone(), before, refilled, lost: false }
    }

    fn add_gap(&mut self, arrival: &Arrival, range: SeqRange, reason: GapReason) {
        self.ledger.end = self.ledger.end.max(arrival.position);
        let (is_loss, hole) = (self.is_loss(reason), !self.is_volatile());
        if is_loss {
            self.departures.gaps.add(reason, range.last + 1 - range.first);
        }
        let (_, stream) = self.stream_for(arrival);
        match reason {
            GapReason::Superseded { depth, .. } if !is_loss => stream.superseded_at(depth),
            _ => stream.lose(range, reason, hole, Place::At(arrival.position)),
        }
    }

    fn add_block(
        &mut self,
        arrival: &Arrival,
        range: SeqRange,
        depth: Option<u32>,
        block: &Block,
        location: Location,
        files: &Files,
    ) -> Result<(), StoreError> {
        let (index, stream) = self.stream_for(arrival);
        let placed = Placed::new(index, arrival, block, location);
        if u64::from(placed.rows) <= range.last - range.first {
            stream.superseded_at(depth);
        }
        if placed.rows > 1 && u64::from(placed.rows) > placed.seqs.last - placed.seqs.first {
            stream.held.insert_range(placed.seqs.first..=placed.seqs.last);
        } else {
            block.rows().for_each(|row| _ = stream.held.insert(row.seq));
        }
        if placed.kind == Kind::Sample && range.last == stream.numbers.last {
            stream.schema = placed.schema;
        }
        self.ledger.end = self.ledger.end.max(placed.last_position());
        self.table.insert(placed.clone());
        self.count(&placed, block);
        self.clean_up(arrival.stored_at, files)?;
        self.enforce_limits(files)
    }

    /// Why a compacted block lacks the numbers between its rows was in the records that are lost.
    /// They cannot be holes, since the block spans them, but readers must hear of them.
    fn lose_absent_rows(&mut self, arrival: &Arrival, block: &Block) {
        let (range, (_, stream)) = (block.range(), self.stream_for(arrival));
        let mut absent = stream.holes_within(range);
        absent.insert(SeqRange::new(range.first.max(stream.numbers.last + 1), range.last));
        block.rows().for_each(|row| absent.remove(SeqRange::new(row.seq, row.seq)));
        let place = Place::Along(arrival.position.wrapping_sub(range.first));
        absent.runs().for_each(|run| stream.lose(run, GapReason::Corrupt, false, place));
    }

    fn move_block(
        &mut self,
        arrival: &Arrival,
        block: &Block,
        location: Location,
        files: &Files,
    ) -> Result<(), StoreError> {
        let range = block.range();
        let (index, stream) = self.stream_for(arrival);
        let is_unknown = range.last > stream.numbers.last || !stream.holes_within(range).is_empty();
        let kept = block.rows().filter(|row| stream.held.contains(row.seq)).count() as u64;
        let old: Vec<_> = self.table.of_stream(index, range).cloned().collect();
        if is_unknown || old.iter().map(|placed| u64::from(placed.live)).sum::<u64>() != kept {
            // The records that led here are lost, so what the block holds is taken as it is.
            old.iter().for_each(|p| self.release_block(p.position, GapReason::Corrupt, true));
            self.lose_absent_rows(arrival, block);
            self.advance(arrival, range);
            self.add_block(arrival, range, None, block, location, files)?;
            return if old.is_empty() { Ok(()) } else { self.recount(files) };
        }
        old.iter().for_each(|placed| drop(self.table.remove(placed.position)));
        let placed = Placed::new(index, arrival, block, location);
        let message = earliest(old.iter().map(|placed| placed.message));
        let is_copied = message > 0 && self.stream_of(&placed).is_copied(range);
        self.place(Placed { packed: true, message, is_copied, ..placed });
        Ok(())
    }

    fn set_qos(&mut self, qos: &Retention, files: &Files) -> Result<(), StoreError> {
        let before = (self.cap(), self.is_volatile());
        (self.ledger.qos, self.ledger.has_overflowed) = (qos.clone(), false);
        self.table.forget_ages();
        if before == (self.cap(), self.is_volatile()) {
            self.repository.renew(qos, true);
        } else {
            self.recount(files)?;
        }
        self.enforce_limits(files)
    }

    /// Numbers stay, so that no peer sends the samples again.
    fn purge(&mut self) {
        for start in self.table.iter().map(|placed| placed.position).collect::<Vec<_>>() {
            self.release_block(start, GapReason::Evicted, false);
        }
        for stream in &mut self.ledger.streams {
            stream.losses.iter_mut().for_each(|loss| loss.hole = false);
        }
        self.repository.renew(&self.ledger.qos, false);
        self.doubt_removals();
        (self.ledger.receipts, self.ledger.sweeps) = Default::default();
        self.ledger.floor = self.ledger.end;
    }
}
