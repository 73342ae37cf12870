//! What a history knows of one block without reading it.

use waystation_schema::model::SeqRange;

use super::stream::Place;
use crate::block::{Block, Kind, SchemaId};
use crate::log::{Arrival, Location};

/// About what a block costs beyond its own bytes, in the log or in memory.
pub(crate) const OVERHEAD_BYTES: u64 = 200;

/// A block in a history. The sample numbered `first_seq + n` is at `position + n`.
#[derive(Debug, Clone)]
pub(crate) struct Placed {
    pub position: u64,
    /// The stream's place in the ledger.
    pub stream: u32,
    pub kind: Kind,
    pub schema: SchemaId,
    pub seqs: SeqRange,
    pub rows: u32,
    /// How many of the rows are still held.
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
    /// The first of the cluster's messages that has any of its rows, or 0.
    pub message: u64,
    /// Whether the cluster has all its held rows. It is never set in a built-in topic.
    pub is_copied: bool,
    /// Whether it is shed and the repository lacks its rows.
    pub is_uncounted: bool,
    /// Whether it is shed and may have rows that the ledger's sweeps concern.
    pub is_unswept: bool,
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
            oldest: block.times().iter().copied().min().unwrap_or(0),
            newest: block.times().iter().copied().max().unwrap_or(0),
            stored_at: arrival.stored_at,
            backfill: arrival.backfill,
            packed: false,
            raw_bytes: block.raw_bytes(),
            location,
            message: 0,
            is_copied: false,
            is_uncounted: false,
            is_unswept: false,
        }
    }

    pub fn is_shed(&self) -> bool {
        matches!(self.location, Location::Shed { .. })
    }

    /// Markers are small, and the repository needs them.
    pub fn is_sheddable(&self) -> bool {
        self.is_copied && self.kind == Kind::Sample && !self.is_shed()
    }

    /// Whether it must be recalled.
    pub fn is_owing(&self) -> bool {
        self.is_uncounted || self.is_unswept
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

    pub(super) fn cost(&self) -> u64 {
        u64::from(self.location.len()) + OVERHEAD_BYTES
    }
}
