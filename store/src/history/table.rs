//! Where a history's blocks lie, in their order of arrival.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use waystation_schema::model::SeqRange;

use super::stream::Place;
use crate::block::{Block, Kind, SchemaId};
use crate::log::{Arrival, Location};

/// A row of the index holds the blocks that start within this many bits of positions.
const PAGE_BITS: u32 = 12;
/// About what a block costs beyond its own bytes, in the log or in memory.
pub(crate) const OVERHEAD_BYTES: u64 = 200;

/// A block in a history. The sample numbered `first_seq + n` is at `position + n`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Placed {
    pub position: u64,
    /// The stream's place in the ledger.
    pub stream: u32,
    pub kind: Kind,
    pub schema: SchemaId,
    pub seqs: SeqRange,
    pub rows: u32,
    /// How many of the rows are still held.
    #[serde(skip)]
    pub live: u32,
    /// No held row has an earlier source time.
    pub oldest: i64,
    /// Nor a later one.
    pub newest: i64,
    pub stored_at: i64,
    pub backfill: bool,
    /// Whether compaction wrote it, and so has merged it as far as it could.
    pub packed: bool,
    pub raw_bytes: u32,
    pub location: Location,
}

impl Placed {
    pub fn new(stream: u32, arrival: &Arrival, block: &Block, location: Location) -> Self {
        let rows = block.rows().len() as u32;
        Self {
            position: arrival.position,
            stream,
            kind: block.kind(),
            schema: block.schema(),
            seqs: block.range(),
            rows,
            live: rows,
            oldest: block.rows().map(|row| row.time).min().unwrap_or(0),
            newest: block.rows().map(|row| row.time).max().unwrap_or(0),
            stored_at: arrival.stored_at,
            backfill: arrival.backfill,
            packed: false,
            raw_bytes: block.raw_bytes(),
            location,
        }
    }

    pub fn place(&self) -> Place {
        Place::Along(self.position.wrapping_sub(self.seqs.first))
    }

    pub fn position_of(&self, seq: u64) -> u64 {
        self.place().of(seq)
    }

    pub fn seq_at(&self, position: u64) -> u64 {
        self.seqs.first + (position - self.position)
    }

    pub fn last_position(&self) -> u64 {
        self.position_of(self.seqs.last)
    }

    /// `whole`, scaled by the share of rows that are still held.
    pub fn live_share(&self, whole: u32) -> u64 {
        u64::from(whole) * u64::from(self.live) / u64::from(self.rows.max(1))
    }

    fn cost(&self) -> u64 {
        u64::from(self.location.len()) + OVERHEAD_BYTES
    }
}

#[derive(Default)]
pub(crate) struct Table {
    blocks: BTreeMap<u64, Placed>,
    by_seq: BTreeMap<(u32, u64), u64>,
    /// The sample blocks by `oldest`; kept only under a lifespan.
    by_age: Option<BTreeSet<(i64, u64)>>,
    /// No sample block starts earlier. Old markers pile up in front of it.
    pub samples_from: u64,
    /// No block of backfill ends later.
    pub backfill_to: u64,
    pub bytes: u64,
    pub dirty_pages: BTreeSet<u64>,
}

impl Table {
    pub fn insert(&mut self, placed: Placed) {
        if self.blocks.last_key_value().is_some_and(|(&last, _)| last >= placed.position) {
            self.remove(placed.position);
        }
        self.by_seq.insert((placed.stream, placed.seqs.first), placed.position);
        if let (Some(by_age), Kind::Sample) = (&mut self.by_age, placed.kind) {
            by_age.insert((placed.oldest, placed.position));
        }
        self.samples_from = self.samples_from.min(placed.position);
        if placed.backfill {
            self.backfill_to = self.backfill_to.max(placed.last_position());
        }
        self.bytes += placed.cost();
        self.dirty_pages.insert(placed.position >> PAGE_BITS);
        self.blocks.insert(placed.position, placed);
    }

    pub fn remove(&mut self, start: u64) -> Option<Placed> {
        let placed = self.blocks.remove(&start)?;
        self.by_seq.remove(&(placed.stream, placed.seqs.first));
        if let Some(by_age) = &mut self.by_age {
            by_age.remove(&(placed.oldest, start));
        }
        self.bytes -= placed.cost();
        self.dirty_pages.insert(start >> PAGE_BITS);
        Some(placed)
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Placed> {
        self.blocks.values()
    }

    /// The block that spans `position`.
    pub fn at(&self, position: u64) -> Option<&Placed> {
        let newest = self.blocks.last_key_value().filter(|&(&start, _)| start <= position);
        let (_, placed) = newest.or_else(|| self.blocks.range(..=position).next_back())?;
        (position <= placed.last_position()).then_some(placed)
    }

    pub fn at_mut(&mut self, position: u64) -> Option<&mut Placed> {
        let (_, placed) = self.blocks.range_mut(..=position).next_back()?;
        (position <= placed.last_position()).then_some(placed)
    }

    /// The blocks that reach into `positions`.
    pub fn spanning(
        &self,
        positions: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = &Placed> {
        let (first, last) = positions.into_inner();
        let start = self.at(first).map_or(first, |placed| placed.position);
        let blocks = (first <= last).then(|| self.blocks.range(start..=last));
        blocks.into_iter().flatten().map(|(_, placed)| placed)
    }

    /// The blocks of one stream that reach into `seqs`, by rising number.
    pub fn of_stream(&self, stream: u32, seqs: SeqRange) -> impl Iterator<Item = &Placed> {
        let before = self.by_seq.range((stream, 0)..(stream, seqs.first)).next_back();
        let starts =
            before.into_iter().chain(self.by_seq.range((stream, seqs.first)..=(stream, seqs.last)));
        starts
            .filter_map(|(_, start)| self.blocks.get(start))
            .filter(move |placed| placed.seqs.last >= seqs.first)
    }

    pub fn first(&self) -> Option<&Placed> {
        self.blocks.first_key_value().map(|(_, placed)| placed)
    }

    /// The block of a stream that spans `seq`. On a live link that is mostly the newest of all.
    pub fn with_seq(&self, stream: u32, seq: u64) -> Option<&Placed> {
        let newest = self.blocks.last_key_value().map(|(_, placed)| placed);
        let newest = newest.filter(|placed| placed.stream == stream && placed.seqs.contains(seq));
        newest.or_else(|| self.of_stream(stream, SeqRange::new(seq, seq)).next())
    }

    pub fn first_sample_block(&mut self) -> Option<&Placed> {
        let mut blocks = self.blocks.range(self.samples_from..).map(|(_, placed)| placed);
        let placed = blocks.find(|placed| placed.kind == Kind::Sample)?;
        self.samples_from = placed.position;
        Some(placed)
    }

    pub fn track_ages(&mut self, track: bool) {
        let samples = self.blocks.values().filter(|placed| placed.kind == Kind::Sample);
        self.by_age =
            track.then(|| samples.map(|placed| (placed.oldest, placed.position)).collect());
    }

    /// The sample block with the earliest source time, if ages are tracked.
    pub fn oldest(&self) -> Option<&Placed> {
        self.blocks.get(&self.by_age.as_ref()?.first()?.1)
    }

    pub fn page(&self, page: u64) -> Vec<&Placed> {
        let blocks = self.blocks.range(page << PAGE_BITS..(page + 1) << PAGE_BITS);
        blocks.map(|(_, placed)| placed).collect()
    }

    pub fn mark_all_dirty(&mut self) {
        self.dirty_pages.extend(self.blocks.keys().map(|start| start >> PAGE_BITS));
    }
}
