//! Which of a history's rows the cluster has, and dropping the bytes of blocks that it has whole.

use waystation_schema::TopicName;
use waystation_schema::model::{GapReason, Lane, SeqRange, SeqSet, StreamId};

use super::table::PageRow;
use super::{History, OVERHEAD_BYTES, Placed, Stream};
use crate::StoreError;
use crate::log::{Files, Location};

impl Stream {
    /// Whether the cluster has every held row among these numbers. Never in a built-in topic, whose
    /// blocks must stay.
    pub fn is_copied(&self, seqs: SeqRange) -> bool {
        self.id.lane == Lane::Data
            && self.copied.missing(seqs).into_iter().all(|run| self.held_count(run) == 0)
    }

    /// The numbers that the cluster has yet to be given, or told the fate of.
    pub fn uncopied(&self) -> SeqSet {
        let whole = SeqRange::new(self.numbers.first, self.numbers.last);
        let mut uncopied: SeqSet = self.copied.missing(whole).into();
        let told = SeqRange::new(whole.first, self.told);
        self.holes_within(told).runs().for_each(|hole| uncopied.remove(hole));
        uncopied
    }
}

/// The table entries in a `Shed` record, whose attachment lies at `at`.
pub(crate) fn stubs(attachment: &[u8], at: &Location) -> Vec<Placed> {
    let row = rmp_serde::from_slice::<PageRow>(attachment).ok();
    let mut stubs: Vec<_> = row.and_then(|row| row.unpack()).unwrap_or_default().into();
    let bytes = u64::from(at.len()) + 2 * OVERHEAD_BYTES;
    let share = bytes.div_ceil(stubs.len().max(1) as u64) as u32;
    for stub in &mut stubs {
        let (segment, len) = (at.segment().unwrap_or(0), stub.location.len());
        stub.location = Location::Shed { segment, share, len };
    }
    stubs
}

impl History {
    pub(super) fn note_copy(&mut self, id: &StreamId, message: u64, told: u64, seqs: &SeqSet) {
        let Some(&index) = self.streams.get(id) else { return };
        let stream = &mut self.ledger.streams[index as usize];
        if seqs.hull().is_some_and(|seqs| seqs.first <= stream.told) {
            stream.unordered_to = stream.told;
        }
        stream.told = stream.told.max(told);
        stream.copied.extend(seqs.runs());
        let touched = seqs.runs().flat_map(|run| self.table.of_stream(index, run));
        for start in touched.map(|placed| placed.position).collect::<Vec<_>>() {
            let Some(placed) = self.table.at_mut(start) else { continue };
            placed.message = earliest([placed.message, message]);
            placed.is_copied = stream.is_copied(placed.seqs);
        }
    }

    /// An entry from the log may be older than the ledger, whose word on the cluster then holds.
    pub fn with_known_copies(&self, placed: Placed) -> Placed {
        let stream = self.stream_of(&placed);
        let has_any = placed.is_shed() && stream.copied.within(placed.seqs).next().is_some();
        Placed {
            message: if has_any { placed.message.max(1) } else { 0 },
            is_copied: has_any && stream.is_copied(placed.seqs),
            ..placed
        }
    }

    /// The cluster is no longer known to have anything of the topic.
    pub(super) fn forget_copies(&mut self, topic: &TopicName) {
        let streams = self.streams.range(StreamId::of_topic(topic, Lane::Definition..=Lane::Data));
        let mut marked = Vec::new();
        for (_, &index) in streams {
            let stream = &mut self.ledger.streams[index as usize];
            (stream.copied, stream.told, stream.unordered_to) = Default::default();
            let blocks = self.table.of_stream(index, SeqRange::new(0, u64::MAX));
            marked.extend(blocks.filter(|it| it.message > 0).map(|placed| placed.position));
        }
        for start in marked {
            if let Some(placed) = self.table.at_mut(start) {
                (placed.message, placed.is_copied) = (0, false);
            }
        }
        self.generation += 1;
    }

    /// The cluster has been read again. Shed blocks of which it has nothing become holes, and those
    /// of which it has a part must be recalled to see which.
    pub(super) fn drop_uncopied(&mut self, files: &Files) -> Result<(), StoreError> {
        let doubtful = self.table.iter().filter(|placed| placed.is_shed() && !placed.is_copied);
        let doubtful: Vec<_> = doubtful.map(|placed| (placed.position, placed.message)).collect();
        for &(start, message) in &doubtful {
            match message {
                0 => self.release_block(start, GapReason::Unavailable, true),
                _ => self.table.edit(start, |placed| placed.is_unswept = true),
            }
        }
        if doubtful.iter().any(|&(_, message)| message == 0) {
            self.recount(files)?;
        }
        // The limits may have been waiting for the blocks that have gone.
        self.enforce_limits(files)
    }

    /// Puts the entries of a `Shed` record in the place of their blocks.
    pub fn shed(&mut self, attachment: &[u8], at: &Location) {
        self.version += 1;
        for stub in stubs(attachment, at) {
            let old = self.table.of_stream(stub.stream, stub.seqs).map(|placed| placed.position);
            let old: Vec<_> = old.collect();
            old.iter().for_each(|&start| drop(self.table.remove(start)));
            if !old.is_empty() {
                self.place(stub);
            }
        }
    }

    /// Gives up the local bytes of a block, if the cluster can stand in for them.
    pub fn shed_in_place(&mut self, start: u64) -> bool {
        if !self.table.at(start).is_some_and(Placed::is_sheddable) {
            return false;
        }
        self.table.edit(start, |placed| {
            let (segment, len) = (placed.location.segment().unwrap_or(0), placed.location.len());
            placed.location = Location::Shed { segment, share: 0, len };
        });
        self.generation += 1;
        true
    }

    /// What has gone so far may have gone by another rule than the topic's present one, so it is no
    /// reason to remove anything from the cluster.
    pub(super) fn doubt_removals(&mut self) {
        for stream in &mut self.ledger.streams {
            let kept_from = stream.held.min().unwrap_or(stream.numbers.last + 1);
            if stream.held.len() < stream.numbers.last + 1 - stream.numbers.first {
                stream.doubted_below = kept_from;
            }
        }
    }
}

/// The lowest of some messages' numbers, in which 0 is none.
pub(crate) fn earliest(messages: impl IntoIterator<Item = u64>) -> u64 {
    messages.into_iter().filter(|&message| message > 0).min().unwrap_or(0)
}
