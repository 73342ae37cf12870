//! Answering a peer's transfer request.

use std::sync::Arc;

use bytes::Bytes;
use waystation_schema::model::{GapReason, Lane, Piece, SeqRange, SeqSet, StreamId, superseded};
use waystation_schema::{SchemaRecord, TopicName};

use crate::block::FULL_ROWS;
use crate::history::{History, Placed};
use crate::log::{Location, Record, Source};
use crate::{Block, BlockError, Fetched, Kind, Remote, Store, StoreError, Ticket, builtin};

/// Blocks up to this size are merged on their way to a peer, up to that size.
const SMALL_BYTES: u32 = 2 << 10;
const MERGED_BYTES: u32 = 64 << 10;
/// Before this many numbers from a stream's end, held samples that lie among lost ones count as lost.
const RECENT: u64 = 1 << 16;

/// Some rows of a block, to be loaded without holding up the store.
#[derive(Clone)]
pub struct Parcel {
    pub(crate) source: Source,
    /// The numbers to keep, rising; `None` for every row.
    pub(crate) keep: Option<Vec<u64>>,
    damage: Damage,
    /// Where the cluster has the block, if it does.
    copy: Option<Box<Remote>>,
    /// Small blocks that follow it, to be sent as one with it.
    more: Vec<Parcel>,
    rows: u64,
    bytes: u64,
}

/// Names a block that failed to load. Give it to [`Store::report`].
#[derive(Debug, Clone)]
pub struct Damage {
    topic: TopicName,
    position: u64,
    location: Location,
}

impl Damage {
    pub(crate) fn of(topic: &TopicName, placed: &Placed) -> Self {
        Self { topic: topic.clone(), position: placed.position, location: placed.location.clone() }
    }
}

impl Parcel {
    /// About how many bytes it will load to.
    pub fn estimated_bytes(&self) -> u64 {
        self.bytes
    }

    /// How many rows it has.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The rows that must be [supplied](Self::supply) before it can be loaded, if it is shed.
    pub fn remote(&self) -> Option<Remote> {
        let mut remote = *self.copy.clone().filter(|_| matches!(self.source, Source::Shed))?;
        remote.rows = match &self.keep {
            Some(keep) => (keep.chunk_by(|a, b| a + 1 == *b))
                .map(|run| SeqRange::new(run[0], run[run.len() - 1]))
                .collect(),
            None => vec![remote.span].into(),
        };
        Some(remote)
    }

    /// Takes its rows from what was fetched, and says whether they were all there.
    pub fn supply(&mut self, fetched: &Fetched) -> bool {
        let Fetched { remote: asked, block, lost } = fetched;
        let is_same = |own: &Remote| (own.position, own.span) == (asked.position, asked.span);
        let fits = lost.is_empty()
            && self.copy.as_deref().is_some_and(is_same)
            && self.remote().is_some_and(|own| asked.rows.covers(&own.rows));
        let Some(block) = block.as_ref().filter(|_| fits) else { return false };
        (self.source, self.copy) = (Source::Memory(block.bytes().clone()), None);
        true
    }

    /// Gives up local bytes that are damaged, if the cluster has the block.
    pub(crate) fn shed(&mut self) -> bool {
        self.copy.is_some().then(|| self.source = Source::Shed).is_some()
    }

    pub(crate) fn whole_bytes(&self) -> u64 {
        self.damage.location.len().into()
    }

    /// The number of its first row, if that is not its block's first.
    pub(crate) fn first_kept(&self) -> Option<u64> {
        self.keep.as_ref()?.first().copied()
    }

    /// A block of just its rows. A block that is wholly held is passed on as it lies. If this
    /// fails as [`StoreError::Damaged`], the block at fault has been added to `damage`.
    pub fn load(&self, damage: &mut Vec<Damage>) -> Result<Bytes, StoreError> {
        let mut blame = |parcel: &Self, error: &StoreError| {
            damage.extend(matches!(error, StoreError::Damaged(_)).then(|| parcel.damage.clone()));
        };
        if self.keep.is_none() && self.more.is_empty() {
            return self.source.verified_bytes().inspect_err(|error| blame(self, error));
        }
        let parcels: Vec<_> = [self].into_iter().chain(&self.more).collect();
        let block = Self::merge(&parcels).map_err(|(at, error)| {
            blame(parcels[at], &error);
            error
        });
        match &block?[..] {
            [block] => Ok(block.bytes().clone()),
            _ => Err(BlockError("it does not hold the samples that it should").into()),
        }
    }

    /// The rows of parcels that rise in one stream, or which of them failed.
    pub(crate) fn merge(parcels: &[&Self]) -> Result<Vec<Block>, (usize, StoreError)> {
        let load =
            |(at, parcel): (usize, &&Self)| parcel.source.block().map_err(|error| (at, error));
        let blocks: Vec<_> = parcels.iter().enumerate().map(load).collect::<Result<_, _>>()?;
        let keeps =
            |seq| parcels[blocks.partition_point(|block| block.range().last < seq)].keeps(seq);
        Block::gather(&blocks, keeps).map_err(|error| {
            (blocks.iter().position(|block| block.payloads().is_err()).unwrap_or(0), error.into())
        })
    }

    pub(crate) fn damage(&self) -> &Damage {
        &self.damage
    }

    pub(crate) fn keeps(&self, seq: u64) -> bool {
        self.keep.as_ref().is_none_or(|keep| keep.binary_search(&seq).is_ok())
    }
}

impl Store {
    /// The piece that starts at the first of `wanted` and goes no further than its last, or
    /// `None` if the stream has not come that far.
    pub fn serve(
        &self,
        id: &StreamId,
        wanted: SeqRange,
    ) -> Result<Option<Piece<Parcel>>, StoreError> {
        let Some(history) = self.home(id) else { return Ok(None) };
        let Some(&index) = history.streams.get(id) else { return Ok(None) };
        let stream = &history.ledger.streams[index as usize];
        let from = wanted.first;
        let mut to = wanted.last.min(stream.numbers.last);
        if from > to || from < stream.numbers.first {
            return Ok(None);
        }
        let next_held = Some(from).filter(|&seq| stream.held.contains(seq));
        let next_held = next_held.or_else(|| stream.held_within(SeqRange::new(from, to)).next());
        let placed = next_held.and_then(|seq| history.table.with_seq(index, seq));
        to = placed.map_or(to, |placed| to.min(placed.seqs.last));
        if !stream.losses.is_empty()
            && let Some((lost, reason)) = stream.first_loss(SeqRange::new(from, to))
        {
            if lost.first == from {
                return Ok(Some(Piece::Gap { range: lost, reason }));
            }
            to = lost.first - 1;
        }
        let (range, depth) = (SeqRange::new(from, to), stream.depth);
        Ok(Some(match placed.filter(|_| next_held <= Some(to)) {
            // Without their schema no peer could store them, and all after them would wait.
            Some(placed) if self.schema_of(id, placed).is_err() => {
                self.orphans.lock().insert(id.clone());
                Piece::Gap { range, reason: GapReason::Corrupt }
            }
            Some(placed) => {
                Piece::Block { range, depth, block: self.parcel(history, placed, range)? }
            }
            None => Piece::Gap { range, reason: superseded(depth) },
        }))
    }

    /// Like [`Self::serve`], but a run of small blocks goes as one. That is compressed, and costs
    /// the receiver one append in place of many.
    pub fn serve_merged(
        &self,
        id: &StreamId,
        wanted: SeqRange,
    ) -> Result<Option<Piece<Parcel>>, StoreError> {
        let mut piece = self.serve(id, wanted)?;
        if piece.as_ref().is_none_or(|piece| piece.range().last == wanted.last) {
            return Ok(piece);
        }
        let (Some(Piece::Block { range, block, .. }), Some(history)) = (&mut piece, self.home(id))
        else {
            return Ok(piece);
        };
        let is_small = |placed: &&Placed| placed.raw_bytes <= SMALL_BYTES && !placed.is_shed();
        let Some(first) = history.table.at(block.damage.position).filter(is_small) else {
            return Ok(piece);
        };
        let (stream, mut bytes) = (history.stream_of(first), first.raw_bytes);
        let rest = SeqRange::new(
            range.last + 1,
            wanted.last.min(first.seqs.first + u64::from(FULL_ROWS) - 1),
        );
        if rest.first > rest.last || range.last != first.seqs.last || id.lane != Lane::Data {
            return Ok(piece);
        }
        let end = stream.first_loss(rest).map_or(rest.last, |(lost, _)| lost.first - 1);
        for placed in history.table.of_stream(first.stream, rest) {
            bytes += placed.raw_bytes;
            let is_alike = (placed.kind, placed.schema) == (first.kind, first.schema);
            if !is_alike || !is_small(&placed) || placed.seqs.last > end || bytes > MERGED_BYTES {
                break;
            }
            let next = self.parcel(history, placed, placed.seqs)?;
            (range.last, block.rows, block.bytes) =
                (placed.seqs.last, block.rows + next.rows, block.bytes + next.bytes);
            block.more.push(next);
        }
        Ok(piece)
    }

    /// The schema of a block's samples: `None` if it needs none, and `Err` if this node has lost it.
    pub(crate) fn schema_of(
        &self,
        id: &StreamId,
        placed: &Placed,
    ) -> Result<Option<&Arc<SchemaRecord>>, ()> {
        if id.lane != Lane::Data || placed.kind != Kind::Sample {
            return Ok(None);
        }
        let known = self.catalog.topics.get(&id.topic);
        known
            .and_then(|topic| topic.decoder(id.origin.participant, placed.schema))
            .map(Some)
            .ok_or(())
    }

    /// The runs of a stream's newest numbers that this node holds on disk or knows to be superseded.
    pub fn kept(&self, id: &StreamId) -> Vec<SeqRange> {
        let Some(stream) = self.stream(id).filter(|_| self.is_on_disk(id)) else {
            return Vec::new();
        };
        let whole = SeqRange::new(stream.numbers.first, stream.numbers.last);
        let recent = whole.last.saturating_sub(RECENT);
        let mut lost = SeqSet::default();
        for run in stream.losses.iter().flat_map(|loss| loss.seqs.runs()) {
            lost.insert(SeqRange::new(run.first, run.last.min(recent)));
            lost.extend(stream.not_held(SeqRange::new(run.first.max(recent + 1), run.last)));
        }
        lost.missing(whole)
    }

    /// The held rows of a block that lie in `seqs`.
    pub(crate) fn parcel(
        &self,
        history: &History,
        placed: &Placed,
        seqs: SeqRange,
    ) -> Result<Parcel, StoreError> {
        let stream = history.stream_of(placed);
        let seqs =
            SeqRange::new(seqs.first.max(placed.seqs.first), seqs.last.min(placed.seqs.last));
        let is_copied = placed.is_shed() || placed.is_sheddable();
        // The cluster's block may have rows that were superseded before this one was made.
        let is_sparse = is_copied && u64::from(placed.rows) <= seqs.last.saturating_sub(seqs.first);
        let is_whole = placed.live == placed.rows && seqs == placed.seqs && !is_sparse;
        let keep: Option<Vec<_>> = (!is_whole).then(|| stream.held_within(seqs).collect());
        let rows = keep.as_ref().map_or(placed.rows.into(), |keep| keep.len() as u64);

        Ok(Parcel {
            source: self.files.source(&placed.location)?,
            keep,
            damage: Damage::of(builtin::home(&stream.id.topic, stream.id.lane), placed),
            copy: is_copied.then(|| Remote::of(history, placed, SeqSet::default()).into()),
            more: Vec::new(),
            rows,
            bytes: u64::from(placed.location.len()) * rows / u64::from(placed.rows),
        })
    }

    /// Makes a hole of a damaged block, so that it is never served and a peer can refill it. One
    /// that the cluster has is only shed.
    pub fn report(&mut self, damage: &Damage) {
        let Damage { topic, position, location } = damage.clone();
        let placed = self.histories.get(&topic).and_then(|history| history.table.at(position));
        let Some(placed) = placed.filter(|placed| placed.location.is(&location)) else { return };
        tracing::error!(?topic, segment = location.segment(), "dropped a damaged block");
        let (stored_at, is_catalog) = (placed.stored_at, builtin::is_built_in(&topic));
        let copied =
            placed.is_sheddable().then(|| self.histories[&topic].stream_of(placed).id.clone());
        self.damaged_places += 1;
        copied.into_iter().for_each(|stream| self.offer_again(stream));
        self.commit_anyway(Record::Damaged { topic, position });
        if is_catalog {
            self.mend_catalog(self.catalog.spares.values().cloned().collect(), stored_at);
        }
    }

    /// Once the log is synced this far, so is all that the store has of the stream.
    pub fn ticket(&self, stream: &StreamId) -> Ticket {
        self.home(stream).map(|history| history.ticket()).unwrap_or_default()
    }

    /// Once the log is synced this far, so is everything.
    pub fn end(&self) -> Ticket {
        self.log.as_ref().map(|log| Ticket(log.end)).unwrap_or_default()
    }

    /// Whether a write to the topic may remove an older sample of its instance.
    pub fn supersedes(&self, topic: &TopicName) -> bool {
        self.histories.get(topic).is_some_and(History::is_tracked)
    }

    /// Whether the store keeps the stream on disk.
    pub fn is_on_disk(&self, stream: &StreamId) -> bool {
        self.home(stream).is_some_and(|history| history.logged)
    }
}
