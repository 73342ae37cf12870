//! Taking in what a peer sends, each number once.

use waystation_schema::TopicName;
use waystation_schema::model::{
    GapReason, Lane, Origin, Piece, SeqRange, SeqSet, StreamId, superseded,
};

use crate::commit::{Attachment, Commit};
use crate::log::Record;
use crate::{Block, Kind, Store, StoreError, is_built_in};

impl Store {
    /// Stores what it still wants of a piece of the stream whose first number is `first`. If
    /// the topic fills up part-way, the samples that fit are stored and the error says so.
    pub fn receive(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
        now: i64,
    ) -> Result<(), StoreError> {
        let last = self.check_piece(stream, first, piece)?;
        let range = piece.range();
        let mut wanted = self.stream(stream).map(|s| s.holes_within(range)).unwrap_or_default();
        wanted.insert(SeqRange::new(last + 1, range.last));
        if wanted.is_empty() {
            return Ok(());
        }
        self.lapse_if_due(&stream.topic, now);
        let (block, reason) = match piece {
            Piece::Block { block, depth, .. } => (Some(block), superseded(*depth)),
            Piece::Gap { reason, .. } => (None, *reason),
        };
        let refusal = block.and_then(|block| self.trim_to_fit(stream, block, &mut wanted).err());
        let is_loss = match self.home(stream) {
            Some(history) => history.is_loss(reason),
            None => reason != superseded(None),
        };
        let sparse =
            block.filter(|block| is_loss && block.rows().len() as u64 <= range.last - range.first);
        let parts = if sparse.is_none() && range.first > last {
            wanted.into()
        } else {
            split(&wanted, last, sparse)
        };
        let blocks = match block {
            Some(block) => block.select(&parts)?,
            None => vec![None; parts.len()],
        };
        let depth = if let GapReason::Superseded { depth, .. } = reason { depth } else { None };
        let (mut appender, mut commit) = (self.appender(stream, first, now), Commit::new());
        for (part, block) in parts.into_iter().zip(blocks) {
            match block {
                Some(block) => commit.push(appender.block(part, depth, block)),
                None if is_loss && part.last <= last => {}
                None => commit.push(appender.gap(part, reason)),
            }
        }
        let rows = commit
            .iter()
            .map(|(_, with)| if let Attachment::Block(b) = with { b.rows().len() } else { 0 });
        let rows = if stream.lane == Lane::Data { rows.sum::<usize>() as u64 } else { 0 };
        self.commit(commit)?;
        match block.map(Block::kind) {
            Some(Kind::Sample) => self.counters.received += rows,
            _ => self.counters.markers_received += rows,
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Like [`Self::receive`], for a piece that need not follow on, as from a bundle. The numbers
    /// that it skips become a hole.
    pub fn receive_anywhere(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
        now: i64,
    ) -> Result<(), StoreError> {
        let (next, range) =
            (self.numbers(stream).map_or(first, |numbers| numbers.last + 1), piece.range());
        if range.is_valid() && next < range.first {
            let skipped = Piece::Gap {
                range: SeqRange::new(next, range.first - 1),
                reason: GapReason::Unavailable,
            };
            self.receive(stream, first, &skipped, now)?;
        }
        self.receive(stream, first, piece, now)
    }

    /// The samples and markers that this run has stored from other nodes.
    pub fn received_count(&self) -> u64 {
        self.counters.received + self.counters.markers_received
    }

    /// Gives the stream's last number, if the piece can belong to it.
    fn check_piece(
        &self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
    ) -> Result<u64, StoreError> {
        let refuse = |what| Err(StoreError::BadPiece(what));
        let range = piece.range();
        if is_built_in(&stream.topic) {
            return refuse("a stream under a built-in topic's name");
        }
        if !range.is_valid() || first == 0 || range.first < first {
            return refuse("impossible sample numbers");
        }
        let known = self.numbers(stream);
        let last = known.map_or(first - 1, |numbers| numbers.last);
        if known.is_some_and(|numbers| numbers.first != first) || range.first > last + 1 {
            return refuse("sample numbers that do not follow on");
        }
        if stream.origin == self.origin && range.last > last {
            return refuse("samples in this node's name that it never wrote");
        }
        let Piece::Block { block, .. } = piece else { return Ok(last) };
        if !range.contains(block.range().first) || !range.contains(block.range().last) {
            return refuse("a block outside its range");
        }
        if stream.lane != Lane::Data && block.kind() != Kind::Sample {
            return refuse("a marker in a built-in topic");
        }
        Ok(last)
    }

    /// Cuts `wanted` off before the first sample that cannot be stored yet, and says why.
    fn trim_to_fit(
        &self,
        stream: &StreamId,
        block: &Block,
        wanted: &mut SeqSet,
    ) -> Result<(), StoreError> {
        if stream.lane != Lane::Data || block.kind() != Kind::Sample {
            return Ok(());
        }
        let (topic, writer) = (&stream.topic, stream.origin.participant);
        let known = self.catalog.topics.get(topic).and_then(|t| t.decoder(writer, block.schema()));
        let (Some(_), Some(history)) = (known, self.histories.get(topic)) else {
            *wanted = SeqSet::default();
            return Err(StoreError::SchemaMissing(topic.clone()));
        };
        let rows = || block.rows().filter(|row| wanted.contains(row.seq));
        let Err((fit, limit)) = history.admit(writer, rows().map(|row| row.instance)) else {
            return Ok(());
        };
        let refused = rows().nth(fit).map_or(0, |row| row.seq);
        wanted.remove(SeqRange::new(refused, u64::MAX));
        Err(StoreError::Full { topic: topic.clone(), limit })
    }

    /// Drops what a TRANSIENT_LOCAL writer wrote, now that it cannot be reached. The numbers
    /// become holes, to be filled if it comes back.
    pub fn writer_left(&mut self, topic: &TopicName, origin: Origin) {
        let stream = StreamId { topic: topic.clone(), lane: Lane::Data, origin };
        if self.stream(&stream).is_some_and(|stream| !stream.held.is_empty()) {
            self.commit_anyway(Record::WriterLeft { topic: topic.clone(), origin });
        }
    }
}

/// Splits `wanted` so that no part mixes holes with new numbers. The rows of `sparse` are also
/// parted from the numbers between them: those become holes, and no block may span a hole.
fn split(wanted: &SeqSet, last: u64, sparse: Option<&Block>) -> Vec<SeqRange> {
    let rows: SeqSet = match sparse {
        Some(block) => block.rows().map(|row| SeqRange::new(row.seq, row.seq)).collect(),
        None => SeqSet::default(),
    };
    let halves = [SeqRange::new(0, last), SeqRange::new(last + 1, u64::MAX)];
    let runs = halves.into_iter().flat_map(|half| wanted.within(half));
    let mut parts: Vec<_> =
        runs.flat_map(|run| rows.within(run).chain(rows.missing(run))).collect();
    parts.sort_unstable_by_key(|part| part.first);
    parts
}
