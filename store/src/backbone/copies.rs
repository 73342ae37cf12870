//! Keeping track of what the cluster has.

use std::collections::BTreeSet;

use bytes::Bytes;
use waystation_schema::TopicName;
use waystation_schema::model::{GapReason, Lane, Piece, SeqRange, SeqSet, StreamId};

use crate::history::{History, Placed, Stream};
use crate::log::Record;
use crate::{Block, Store, builtin};

impl Store {
    /// The numbers of a stream on disk that the cluster has yet to be given, or told the fate of.
    pub fn uncopied(&self, id: &StreamId) -> SeqSet {
        self.stream(id).filter(|_| self.is_on_disk(id)).map(Stream::uncopied).unwrap_or_default()
    }

    /// Whether the cluster needs nothing more of a stream up to the number `last`.
    pub fn is_copied_to(&self, id: &StreamId, last: u64) -> bool {
        self.uncopied(id).hull().is_none_or(|uncopied| uncopied.first > last)
    }

    /// The runs of a stream that the cluster has, or that were superseded.
    pub fn copied(&self, id: &StreamId) -> Vec<SeqRange> {
        let Some(stream) = self.stream(id).filter(|it| it.told > 0) else { return Vec::new() };
        self.kept(id).into_iter().flat_map(|run| stream.copied.within(run)).collect()
    }

    /// Whether the cluster has what must come before this stream: its topic's definitions, and
    /// its writer's schemas and earlier epochs.
    pub fn may_copy(&self, id: &StreamId) -> bool {
        let is_told = |history: &History, index: u32| {
            let stream = &history.ledger.streams[index as usize];
            stream.told >= stream.numbers.last
        };
        let Some(history) = self.home(id) else { return false };
        let earlier = id.of_writer().start().clone()..id.clone();
        let has_catalog = |lane: Lane, streams| {
            self.histories.get(builtin::home(&id.topic, lane)).is_none_or(|history| {
                history
                    .streams
                    .range(streams)
                    .all(|(_, &index)| history.ledger.streams[index as usize].uncopied().is_empty())
            })
        };
        let definitions = StreamId::of_topic(&id.topic, Lane::Definition..=Lane::Definition);
        let schemas = StreamId { lane: Lane::Schema, ..id.clone() }.of_writer();
        history.streams.range(earlier).all(|(_, &index)| is_told(history, index))
            && (id.lane != Lane::Data
                || (has_catalog(Lane::Definition, definitions)
                    && has_catalog(Lane::Schema, schemas)))
    }

    /// Notes that the cluster's `message` holds these pieces, and says whether that is news. It
    /// counts only for numbers that this store has accounted for, and for a row that is held here
    /// only if the row itself is in a piece.
    pub fn note_copy(&mut self, id: &StreamId, message: u64, pieces: &[Piece<Block>]) -> bool {
        let Some(stream) = self.stream(id).filter(|_| self.is_on_disk(id)) else { return false };
        let (mut seqs, mut told) = (SeqSet::default(), stream.told);
        for piece in pieces {
            let SeqRange { first, last } = piece.range();
            let range =
                SeqRange::new(first.max(stream.numbers.first), last.min(stream.numbers.last));
            if range.first > range.last {
                continue;
            }
            told = told.max(range.last);
            let mut new: SeqSet = stream.copied.missing(range).into();
            let rows = if let Piece::Block { block, .. } = piece {
                block.seqs()
            } else {
                SeqSet::default()
            };
            let absent = new.runs().flat_map(|run| rows.missing(run));
            let held: Vec<_> = absent.flat_map(|run| stream.held_runs(run)).collect();
            held.into_iter()
                .chain(stream.holes_within(range).runs())
                .for_each(|run| new.remove(run));
            seqs.extend(new.runs());
        }
        let is_news = !seqs.is_empty() || told > stream.told;
        if is_news {
            self.commit_anyway(Record::Copied { stream: id.clone(), message, told, seqs });
        }
        is_news
    }

    /// Notes that a summary has taken the place of rows before `message`. Shed ones that were not
    /// found when the cluster was read again then go for its reasons, and do not become holes.
    pub fn note_trim(&mut self, id: &StreamId, message: u64, gaps: &[(SeqRange, GapReason)]) {
        let Some((history, &index)) = self.home(id).and_then(|it| Some((it, it.streams.get(id)?)))
        else {
            return;
        };
        let (stream, mut seqs) = (&history.ledger.streams[index as usize], SeqSet::default());
        for run in gaps.iter().flat_map(|&(range, _)| stream.copied.missing(range)) {
            let shed = history.table.of_stream(index, run).filter(|placed| placed.is_shed());
            seqs.extend(shed.map(|Placed { seqs, .. }| {
                SeqRange::new(seqs.first.max(run.first), seqs.last.min(run.last))
            }));
        }
        if let Some(told) = seqs.hull().map(|seqs| seqs.last) {
            self.commit_anyway(Record::Copied { stream: id.clone(), message, told, seqs });
        }
    }

    /// Forgets what the cluster has of the topics that `is_meant` picks. Once it has been read
    /// again, call [`Self::drop_uncopied`].
    pub fn forget_copies(&mut self, is_meant: impl Fn(&TopicName) -> bool) {
        let streams = self.histories.values().flat_map(|history| &history.ledger.streams);
        let copied = streams.filter(|stream| stream.told > 0 && is_meant(&stream.id.topic));
        let lanes: BTreeSet<_> = copied.map(|it| (it.id.topic.clone(), it.id.lane)).collect();
        for (topic, lane) in lanes {
            self.commit_anyway(Record::Uncopied { topic, lane });
        }
    }

    /// Gives up the shed samples of these topics that the cluster turned out not to have. They
    /// become holes, which peers may fill.
    pub fn drop_uncopied(&mut self, is_meant: impl Fn(&TopicName) -> bool) {
        let shed =
            self.histories.iter().filter(|(topic, it)| is_meant(topic) && it.shed_rows() > 0);
        for topic in shed.map(|(topic, _)| topic.clone()).collect::<Vec<_>>() {
            self.commit_anyway(Record::Reread { topic });
        }
    }

    /// The rows on disk that the cluster lacks.
    pub fn uncopied_count(&self) -> u64 {
        let logged = self.histories.values().filter(|history| history.logged);
        let lacking = |stream: &Stream| {
            let whole = SeqRange::new(stream.numbers.first, stream.numbers.last);
            stream.copied.missing(whole).into_iter().map(|run| stream.held_count(run)).sum::<u64>()
        };
        logged.flat_map(|history| &history.ledger.streams).map(lacking).sum()
    }

    /// The samples of these topics whose bytes only the cluster has.
    pub fn shed_count(&self, is_meant: impl Fn(&TopicName) -> bool) -> u64 {
        self.histories
            .iter()
            .filter(|(topic, _)| is_meant(topic))
            .map(|(_, it)| it.shed_rows())
            .sum()
    }

    /// What was last noted for a shard. Notes are dropped if the log had to be read without its
    /// index, since the places of the copies are then unknown.
    pub fn shard_note(&self, shard: u32) -> Option<Bytes> {
        self.histories.get(builtin::backbone())?.ledger.notes.get(&shard).cloned()
    }

    /// Logs the owner's note on a shard, in order with all other changes.
    pub fn set_shard_note(&mut self, shard: u32, note: Bytes) {
        self.commit_anyway(Record::Note { shard, note: Some(note) });
    }

    pub(crate) fn forget_cluster(&mut self) {
        let notes = self.histories.get(builtin::backbone()).map(|it| it.ledger.notes.clone());
        for shard in notes.unwrap_or_default().into_keys() {
            self.commit_anyway(Record::Note { shard, note: None });
        }
        self.forget_copies(|_| true);
    }
}
