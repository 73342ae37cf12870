//! A run of a table's blocks, and the row of the index that holds it. A page that was read from
//! the index stays packed until one of its blocks is needed, so start-up does no work per block.

use std::collections::VecDeque;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use waystation_schema::model::SeqRange;

use super::Placed;
use crate::StoreError;
use crate::block::varint::{self, Input};
use crate::block::{Kind, SchemaId};
use crate::error::During;
use crate::log::{Address, Location};

/// The most blocks in a page.
pub(crate) const PAGE_BLOCKS: usize = 256;
/// The numbers that describe a block.
const WORDS: usize = 18;
const MAX_VARINT_BYTES: usize = 10;

/// What is still held of a page's blocks in one segment. Memory counts as segment 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Usage {
    pub segment: u64,
    pub live_bytes: u64,
    /// How many of the blocks compaction wrote.
    pub packed_blocks: u64,
    /// The parts of those two that the cluster has, and so could be shed.
    pub sheddable_bytes: u64,
    pub sheddable_packed_blocks: u64,
    pub shed_rows: u64,
}

/// A page as the index has it. All but `columns` is what is asked of every page.
#[derive(Serialize, Deserialize)]
pub(crate) struct PageRow {
    pub(super) cost: u64,
    pub(super) backfill_to: u64,
    pub(super) is_owing: bool,
    /// The highest place in the ledger that a block names.
    pub last_stream: u32,
    usage: Vec<Usage>,
    count: u16,
    /// Each of the words in turn, for every block, less that of the block before; then zstd.
    #[serde(with = "serde_bytes")]
    columns: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Page {
    /// Kept until the page changes.
    row: Option<PageRow>,
    blocks: OnceLock<VecDeque<Placed>>,
    usage: OnceLock<Vec<Usage>>,
    /// Whether the index may have a row for it.
    pub is_indexed: bool,
    /// Whether that row is up to date.
    pub is_clean: bool,
}

impl Page {
    pub fn of(blocks: VecDeque<Placed>) -> Self {
        Self { blocks: blocks.into(), ..Self::default() }
    }

    pub fn from_row(mut row: PageRow) -> Self {
        let usage = std::mem::take(&mut row.usage).into();
        Self { row: Some(row), blocks: OnceLock::new(), usage, is_indexed: true, is_clean: true }
    }

    /// By rising position.
    pub fn blocks(&self) -> &VecDeque<Placed> {
        self.blocks.get_or_init(|| {
            self.row.as_ref().map_or(Some(VecDeque::new()), PageRow::unpack).unwrap_or_else(|| {
                tracing::error!(
                    "the index is wrong under its checksum; stop the node and delete it"
                );
                VecDeque::new()
            })
        })
    }

    pub fn blocks_mut(&mut self) -> Option<&mut VecDeque<Placed>> {
        self.blocks();
        (self.row, self.usage, self.is_clean) = (None, OnceLock::new(), false);
        self.blocks.get_mut()
    }

    /// How many of its blocks start at or before `position`.
    pub fn count_to(&self, position: u64) -> usize {
        let blocks = self.blocks();
        match blocks.back() {
            Some(last) if last.position <= position => blocks.len(),
            _ => blocks.partition_point(|placed| placed.position <= position),
        }
    }

    pub fn usage(&self) -> &[Usage] {
        self.usage.get_or_init(|| {
            let mut all = Vec::<Usage>::new();
            for placed in self.blocks() {
                let segment = placed.location.segment().unwrap_or(0);
                let at = all.iter().rposition(|usage| usage.segment == segment);
                let at = at.unwrap_or_else(|| {
                    all.push(Usage { segment, ..Usage::default() });
                    all.len() - 1
                });
                let usage = &mut all[at];
                if let Location::Shed { share, .. } = placed.location {
                    usage.live_bytes += u64::from(share);
                    usage.shed_rows += u64::from(placed.live);
                    continue;
                }
                let (bytes, packed) = (placed.live_share(placed.location.len()), placed.packed);
                usage.live_bytes += bytes;
                usage.packed_blocks += u64::from(packed);
                if placed.is_sheddable() {
                    usage.sheddable_bytes += bytes;
                    usage.sheddable_packed_blocks += u64::from(packed);
                }
            }
            all
        })
    }

    #[cfg(test)]
    pub fn is_unpacked(&self) -> bool {
        self.blocks.get().is_some()
    }

    pub fn to_row(&self) -> Result<PageRow, StoreError> {
        Ok(PageRow { usage: self.usage().to_vec(), ..PageRow::of(self.blocks().iter())? })
    }
}

impl PageRow {
    /// Packs up to a page of blocks, without their usage.
    pub fn of<'a>(blocks: impl Iterator<Item = &'a Placed> + Clone) -> Result<Self, StoreError> {
        let words = blocks.clone().map(to_words).collect::<Option<Vec<_>>>();
        let words = words.ok_or_else(|| std::io::Error::other("a block is not in the log"));
        let (words, mut columns) = (words.during("write the index")?, Vec::new());
        for column in 0..WORDS {
            words.iter().fold(0, |before, words| {
                varint::put_signed(&mut columns, words[column].wrapping_sub(before) as i64);
                words[column]
            });
        }
        let backfill = blocks.clone().filter(|placed| placed.backfill);
        Ok(Self {
            cost: blocks.clone().map(Placed::cost).sum(),
            backfill_to: backfill.map(Placed::last_position).max().unwrap_or(0),
            is_owing: blocks.clone().any(Placed::is_owing),
            last_stream: blocks.map(|placed| placed.stream).max().unwrap_or(0),
            usage: Vec::new(),
            count: words.len() as u16,
            columns: zstd::bulk::compress(&columns, 1).during("write the index")?,
        })
    }

    pub fn unpack(&self) -> Option<VecDeque<Placed>> {
        let mut words = vec![[0u64; WORDS]; self.count.into()];
        let most = words.len() * WORDS * MAX_VARINT_BYTES;
        let columns = zstd::bulk::decompress(&self.columns, most).ok()?;
        let input = &mut Input(&columns);
        for column in 0..WORDS {
            let mut word = 0u64;
            for words in &mut words {
                word = word.wrapping_add_signed(input.signed().ok()?);
                words[column] = word;
            }
        }
        let blocks = words.into_iter().map(from_words);
        blocks.map(|placed| placed.filter(|placed| placed.stream <= self.last_stream)).collect()
    }
}

fn to_words(placed: &Placed) -> Option<[u64; WORDS]> {
    let (segment, offset, len) = match placed.location {
        Location::Log(at, len) => (at.segment, at.offset, len),
        Location::Shed { segment, share, len } => (segment, share.into(), len),
        Location::Memory(_) => return None,
    };
    let Placed { backfill, packed, is_copied, is_uncounted, is_unswept, .. } = *placed;
    let flags = [backfill, packed, placed.is_shed(), is_copied, is_uncounted, is_unswept];
    Some([
        placed.position,
        placed.stream.into(),
        placed.kind as u64,
        flags.into_iter().rfold(0, |word, flag| word << 1 | u64::from(flag)),
        placed.schema.seq.into(),
        placed.schema.fingerprint,
        placed.seqs.first.wrapping_sub(placed.position),
        placed.seqs.last - placed.seqs.first,
        placed.rows.into(),
        (placed.rows - placed.live).into(),
        placed.stored_at as u64,
        placed.oldest.wrapping_sub(placed.stored_at) as u64,
        placed.newest.wrapping_sub(placed.oldest) as u64,
        placed.raw_bytes.into(),
        segment,
        offset,
        len.into(),
        placed.message,
    ])
}

fn from_words(words: [u64; WORDS]) -> Option<Placed> {
    let [position, stream, kind, flags, seq, fingerprint, shift, span, rows, gone, rest @ ..] =
        words;
    let [stored_at, age, spread, raw_bytes, segment, offset, len, message] = rest;
    let [backfill, packed, is_shed, is_copied, is_uncounted, is_unswept] =
        std::array::from_fn(|bit| flags >> bit & 1 != 0);
    let narrow = |word: u64| u32::try_from(word).ok();
    let (first, oldest) = (position.wrapping_add(shift), stored_at.wrapping_add(age));
    Some(Placed {
        position,
        stream: narrow(stream)?,
        kind: [Kind::Sample, Kind::Dispose, Kind::Unregister]
            .into_iter()
            .find(|&known| known as u64 == kind)?,
        schema: SchemaId { seq: narrow(seq)?, fingerprint },
        seqs: SeqRange::new(first, first.checked_add(span)?),
        rows: narrow(rows)?,
        live: narrow(rows.checked_sub(gone)?)?,
        oldest: oldest as i64,
        newest: oldest.wrapping_add(spread) as i64,
        stored_at: stored_at as i64,
        backfill,
        packed,
        raw_bytes: narrow(raw_bytes)?,
        location: match is_shed {
            true => Location::Shed { segment, share: narrow(offset)?, len: narrow(len)? },
            false => Location::Log(Address { segment, offset }, narrow(len)?),
        },
        message,
        is_copied,
        is_uncounted,
        is_unswept,
    })
}
