//! Making up for damage to the log from what else this node knows.

use bytes::Bytes;
use waystation_schema::TopicName;
use waystation_schema::model::{Change, GapReason, Lane, Numbers, Piece, SeqRange, StreamId};

use crate::{Block, Store};

impl Store {
    /// Puts back lost schemas and definitions from their spare copies. One lost schema would
    /// otherwise cost every sample that was written with it.
    pub(crate) fn mend_catalog(&mut self, spares: Vec<(StreamId, u64, Bytes)>, now: i64) {
        let parse = |(stream, first, bytes)| Some((stream, first, Block::parse(bytes).ok()?));
        let mut spares: Vec<(StreamId, _, _)> = spares.into_iter().filter_map(parse).collect();
        spares.sort_by_key(|(stream, _, block)| (stream.clone(), block.range().first));
        for (stream, first, block) in spares {
            self.mend(
                &stream,
                first,
                &Piece::Block { range: block.range(), depth: None, block },
                now,
            );
        }
    }

    /// Where the log ends before numbers that the index had seen, the rest becomes a hole.
    /// Readers are then told, even if no peer has the samples.
    pub(crate) fn mend_numbers(&mut self, indexed: Vec<(StreamId, Numbers)>, now: i64) {
        for (stream, Numbers { first, last }) in indexed {
            let from = self.numbers(&stream).map_or(first, |numbers| numbers.last + 1);
            if from <= last && self.home(&stream).is_none_or(|history| history.logged) {
                let range = SeqRange::new(from, last);
                self.mend(&stream, first, &Piece::Gap { range, reason: GapReason::Corrupt }, now);
            }
        }
    }

    /// A new schema may be one that was lost, so peers are to ask for its samples again.
    pub(crate) fn offer_orphans(&mut self, topic: &TopicName) {
        let streams = StreamId::of_topic(topic, Lane::Data..=Lane::Data);
        for stream in self.orphans.get_mut().extract_if(streams, |_| true).collect::<Vec<_>>() {
            self.offer_again(stream);
        }
    }

    /// Has peers ask again for the samples of a stream that they were told could not be had.
    pub fn offer_again(&mut self, stream: StreamId) {
        let before = self.numbers(&stream);
        let change = before.map(|before| Change { stream, before, refilled: true, lost: false });
        self.changes.streams.extend(change);
    }

    fn mend(&mut self, stream: &StreamId, first: u64, piece: &Piece<Block>, now: i64) {
        if let Err(error) = self.receive(stream, first, piece, now) {
            tracing::warn!(%error, topic = ?stream.topic, "cannot mend the log");
        }
    }
}
