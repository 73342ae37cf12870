//! The block: samples of one stream, one kind and one schema, under one checksum. The same
//! bytes lie in the log and cross a link. `docs/formats.md` gives the layout.

mod builder;
mod cells;
mod columns;
mod dictionary;
mod labels;
mod section;
#[cfg(test)]
mod tests;
pub(crate) mod varint;

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::SchemaRecord;
use waystation_schema::model::{MAX_SEQ, SeqRange, SeqSet};

pub use builder::{BlockBuilder, Draft};
pub(crate) use columns::Columns;
use section::Section;
use varint::Input;

const VERSION: u8 = 1;
/// The longest instance key, in bytes of its canonical text.
pub const MAX_INSTANCE_BYTES: usize = 16 << 10;
/// The longest label of a row.
pub const MAX_LABEL_BYTES: usize = 16 << 10;
/// The largest sample that the format holds. A node's own limit is usually lower.
pub const MAX_SAMPLE_BYTES: usize = 256 << 20;
/// A block takes no more samples once it has this many bytes of payloads, keys and labels.
pub const FULL_BYTES: u32 = 256 << 10;
pub(crate) const FULL_ROWS: u32 = 8192;
/// The widest that a block's numbers spread once samples between them have gone.
pub(crate) const MAX_SPAN: u32 = 1 << 20;
const MAX_ROWS: u32 = 1 << 16;
const MAX_COLUMN_BYTES: u32 = 2 << 20;
const MAX_PAYLOAD_BYTES: usize = MAX_SAMPLE_BYTES + FULL_BYTES as usize;

/// Bytes that are not a sound block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a block is damaged: {0}")]
pub struct BlockError(pub(crate) &'static str);

/// What a block's rows are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Samples with values.
    Sample = 0,
    /// Markers that say an instance has ended.
    Dispose = 1,
    /// Markers that say the writer has left an instance.
    Unregister = 2,
}

/// Names a schema of a stream's writer. The stream gives the schema's key; the fingerprint
/// tells apart two schemas that a restored node gave the same number.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct SchemaId {
    /// The record's `schema_seq`; 0 for markers and the built-in topics.
    pub seq: u32,
    /// The schema's fingerprint.
    pub fingerprint: u64,
}

impl SchemaId {
    pub fn of(record: &SchemaRecord) -> Self {
        Self { seq: record.schema_seq(), fingerprint: record.schema().fingerprint() }
    }
}

/// A checked block. Cloning it is cheap.
#[derive(Debug, Clone)]
pub struct Block {
    bytes: Bytes,
    kind: Kind,
    schema: SchemaId,
    first_seq: u64,
    columns: Arc<Columns>,
    payloads: Layout,
}

/// How a block stores its payloads.
#[derive(Debug, Clone)]
enum Layout {
    ByRow(Section),
    /// With the number of fields.
    ByField(u32, Bytes),
}

impl Layout {
    /// Takes the rest of `input`, which must be a part of `block`.
    fn take(input: &mut Input, block: &Bytes, columns: &Columns) -> Result<Self, BlockError> {
        let (width, bytes) = (input.at_most(cells::MAX_WIDTH)?, columns.payload_bytes());
        if bytes as usize > MAX_PAYLOAD_BYTES {
            return Err(BlockError("it is too long"));
        } else if width > 0 {
            return Ok(Self::ByField(width, block.slice_ref(input.0)));
        }
        let section = Section::take(input, block, bytes)?;
        let fits = input.0.is_empty() && section.raw_len == bytes;
        fits.then_some(Self::ByRow(section)).ok_or(BlockError("its lengths disagree"))
    }
}

/// One sample of a block, without its payload.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// Its place in the block.
    pub index: usize,
    /// Its number in the stream.
    pub seq: u64,
    /// Its source time, in Unix nanoseconds.
    pub time: i64,
    /// Its instance's place among the block's distinct instances.
    pub instance_index: usize,
    /// Its instance's canonical text.
    pub instance: &'a str,
}

/// A block's payloads, decompressed.
#[derive(Debug, Clone)]
pub struct Payloads {
    raw: Bytes,
    columns: Arc<Columns>,
}

impl Payloads {
    /// The payload of a row of the same block.
    #[inline]
    pub fn of(&self, row: &Row) -> Bytes {
        self.raw.slice(columns::part(&self.columns.payload_ends, row.index))
    }
}

/// The bytes under a block's checksum, if it holds.
pub(crate) fn verify(bytes: &[u8]) -> Result<&[u8], BlockError> {
    match bytes.split_last_chunk() {
        Some((body, sum)) if crc32fast::hash(body) == u32::from_le_bytes(*sum) => Ok(body),
        _ => Err(BlockError("its checksum is wrong")),
    }
}

impl Block {
    /// Checks a block and reads its columns. Payloads stay as they are.
    pub fn parse(bytes: Bytes) -> Result<Self, BlockError> {
        let input = &mut Input(verify(&bytes)?);
        let kind = match input.array()? {
            [VERSION, 0] => Kind::Sample,
            [VERSION, 1] => Kind::Dispose,
            [VERSION, 2] => Kind::Unregister,
            _ => return Err(BlockError("its version or kind is unknown")),
        };
        let first_seq = input.unsigned()?;
        let seq = input.at_most(u32::MAX)?;
        let schema = SchemaId { seq, fingerprint: u64::from_le_bytes(input.array()?) };
        let columns = Columns::decode(&Section::take(input, &bytes, MAX_COLUMN_BYTES)?.raw()?)?;
        let payloads = Layout::take(input, &bytes, &columns)?;
        if first_seq == 0 || first_seq > MAX_SEQ - u64::from(columns.span()) {
            return Err(BlockError("its sample numbers are impossible"));
        }
        Ok(Self { bytes, kind, schema, first_seq, columns: Arc::new(columns), payloads })
    }

    /// The block as it is stored and sent.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// What its rows are.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Its first and last sample numbers.
    pub fn range(&self) -> SeqRange {
        SeqRange::new(self.first_seq, self.first_seq + u64::from(self.columns.span()))
    }

    /// The numbers of its rows.
    pub(crate) fn seqs(&self) -> SeqSet {
        let runs = self.columns.offsets.chunk_by(|a, b| a + 1 == *b);
        let seq = |offset: u32| self.first_seq + u64::from(offset);
        runs.map(|run| SeqRange::new(seq(run[0]), seq(run[run.len() - 1]))).collect()
    }

    /// How many distinct instances its rows have.
    pub fn instance_count(&self) -> usize {
        self.columns.instance_count()
    }

    /// The size of its payloads once decompressed.
    pub fn payload_bytes(&self) -> usize {
        self.columns.payload_bytes() as usize
    }

    /// Its rows, by rising number.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.columns.len()).map(|index| self.row(index))
    }

    /// Its rows from number `seq` on.
    pub fn rows_from(&self, seq: u64) -> impl Iterator<Item = Row<'_>> {
        let is_before = |&offset: &u32| self.first_seq + u64::from(offset) < seq;
        (self.columns.offsets.partition_point(is_before)..self.columns.len()).map(|i| self.row(i))
    }

    /// What its writer attached to one of its rows.
    #[inline]
    pub fn label(&self, row: &Row) -> Option<&Arc<[u8]>> {
        self.columns.labels.of(row.index)
    }

    /// Decompresses its payloads.
    pub fn payloads(&self) -> Result<Payloads, BlockError> {
        let raw = match &self.payloads {
            Layout::ByRow(section) => section.raw()?,
            Layout::ByField(width, stored) => {
                cells::decode(stored, *width, &self.columns.payload_ends)?
            }
        };
        Ok(Payloads { raw, columns: self.columns.clone() })
    }

    #[inline]
    fn row(&self, index: usize) -> Row<'_> {
        let instance = self.columns.instance_of[index];
        Row {
            index,
            seq: self.first_seq + u64::from(self.columns.offsets[index]),
            time: self.columns.times[index],
            instance_index: instance as usize,
            instance: self.columns.key(instance),
        }
    }

    /// Each row's source time.
    pub(crate) fn times(&self) -> &[i64] {
        &self.columns.times
    }

    pub(crate) fn schema(&self) -> SchemaId {
        self.schema
    }

    /// The size that [`FULL_BYTES`] is measured in.
    pub(crate) fn raw_bytes(&self) -> u32 {
        self.columns.payload_bytes()
            + (self.columns.keys.len() + self.columns.labels.bytes()) as u32
    }

    /// For each of `ranges`, a block of the rows in it, or `None` if there are none.
    pub(crate) fn select(&self, ranges: &[SeqRange]) -> Result<Vec<Option<Self>>, BlockError> {
        let whole = self.range();
        if let [only] = ranges
            && only.contains(whole.first)
            && only.contains(whole.last)
        {
            return Ok(vec![Some(self.clone())]);
        }
        let payloads = self.payloads()?;
        let part = |range: &SeqRange| {
            let (mut builder, mut first) = (BlockBuilder::default(), None);
            for row in self.rows_from(range.first).take_while(|row| row.seq <= range.last) {
                let offset = (row.seq - *first.get_or_insert(row.seq)) as u32;
                builder.copy(offset, self, &row, &payloads);
            }
            let sealed = first.zip(builder.finish());
            sealed.map(|(seq, draft)| draft.seal(self.kind, self.schema, seq)).transpose()
        };
        ranges.iter().map(part).collect()
    }

    /// One block of the rows numbered `seqs`, which once were one or could have been. The `blocks`
    /// share a stream, kind and schema, and may overlap.
    pub(crate) fn splice(blocks: &[Self], seqs: &SeqSet) -> Result<Option<Self>, BlockError> {
        let payloads: Vec<_> = blocks.iter().map(Self::payloads).collect::<Result<_, _>>()?;
        let mut rows: Vec<_> = (blocks.iter().zip(&payloads))
            .flat_map(|(block, payloads)| block.rows().map(move |row| (row, block, payloads)))
            .filter(|(row, ..)| seqs.contains(row.seq))
            .collect();
        rows.sort_by_key(|(row, ..)| row.seq);
        rows.dedup_by_key(|(row, ..)| row.seq);
        let Some(&(Row { seq: first, .. }, like, _)) = rows.first() else { return Ok(None) };
        let mut builder = BlockBuilder::default();
        for (row, block, payloads) in &rows {
            builder.copy((row.seq - first) as u32, block, row, payloads);
        }
        builder.finish().map(|draft| draft.seal(like.kind, like.schema, first)).transpose()
    }

    /// The rows of `blocks` that `keep` picks, in as few blocks as hold them. The blocks share a
    /// stream, kind and schema, rise, and together span at most [`MAX_SPAN`].
    pub(crate) fn gather(
        blocks: &[Self],
        mut keep: impl FnMut(u64) -> bool,
    ) -> Result<Vec<Self>, BlockError> {
        let (mut builder, mut first, mut gathered) = (BlockBuilder::default(), None, Vec::new());
        for (index, block) in blocks.iter().enumerate() {
            let rows: Vec<_> = block.rows().filter(|row| keep(row.seq)).collect();
            if blocks.len() == 1 && rows.len() == block.columns.len() {
                return Ok(vec![block.clone()]);
            } else if let Some(head) = rows.first() {
                let (first_seq, payloads) = (*first.get_or_insert(head.seq), block.payloads()?);
                for row in &rows {
                    builder.copy((row.seq - first_seq) as u32, block, row, &payloads);
                }
            }
            if (builder.is_full() || index + 1 == blocks.len())
                && let Some((seq, draft)) = first.take().zip(std::mem::take(&mut builder).finish())
            {
                gathered.push(draft.seal(block.kind, block.schema, seq)?);
            }
        }
        Ok(gathered)
    }
}
