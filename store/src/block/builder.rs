//! Making blocks.

use std::hash::BuildHasher;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::cells::Cells;
use super::columns::Columns;
use super::section;
use super::varint::{self, Input};
use super::{
    Block, BlockError, FULL_BYTES, FULL_ROWS, Kind, Layout, MAX_COLUMN_BYTES, Payloads, Row,
    SchemaId, VERSION,
};

/// A block that gets past a few rows is likely to get many, so room is made for those at once.
const FEW_ROWS: usize = 4;
const MANY_ROWS: usize = 256;

/// Gathers samples for one block.
#[derive(Debug, Default)]
pub struct BlockBuilder {
    columns: Columns,
    /// Each key's place among the distinct ones, by its hash.
    instances: HashTable<u32>,
    hasher: RandomState,
    cells: Cells,
    payloads: Vec<u8>,
}

impl BlockBuilder {
    /// Adds the next sample. The caller keeps `instance` within [`MAX_INSTANCE_BYTES`] and
    /// `payload` within [`MAX_SAMPLE_BYTES`], and stops once the block [`is_full`].
    ///
    /// [`MAX_INSTANCE_BYTES`]: crate::MAX_INSTANCE_BYTES
    /// [`MAX_SAMPLE_BYTES`]: crate::MAX_SAMPLE_BYTES
    /// [`is_full`]: Self::is_full
    pub fn push(&mut self, time: i64, instance: &str, payload: &[u8]) {
        self.push_at(self.columns.len() as u32, time, instance, payload);
    }

    /// Like [`Self::push`], with where each field ends in the payload. A large block of such
    /// samples is stored by field.
    pub fn push_fields(&mut self, time: i64, instance: &str, payload: &[u8], ends: &[u32]) {
        let is_sound =
            ends.is_sorted() && ends.last().is_none_or(|&end| end as usize <= payload.len());
        self.cells.push(self.columns.len(), if is_sound { ends } else { &[] });
        self.push(time, instance, payload);
    }

    /// Gives this label, of up to [`MAX_LABEL_BYTES`](crate::MAX_LABEL_BYTES), to the samples that
    /// are added from now on. An empty one is none.
    pub fn set_label(&mut self, label: &[u8]) {
        self.columns.labels.set(self.columns.len(), label);
    }

    /// Adds a row of another block.
    pub(super) fn copy(&mut self, offset: u32, from: &Block, row: &Row, payloads: &Payloads) {
        self.set_label(from.label(row).map_or(&[], |label| label));
        self.push_at(offset, row.time, row.instance, &payloads.of(row));
    }

    fn push_at(&mut self, offset: u32, time: i64, instance: &str, payload: &[u8]) {
        if self.columns.len() == FEW_ROWS {
            self.make_room();
        }
        let columns = &mut self.columns;
        let hash = self.hasher.hash_one(instance);
        let found = self.instances.find(hash, |&index| columns.key(index) == instance).copied();
        let index = found.unwrap_or_else(|| {
            let index = columns.key_ends.len() as u32;
            columns.keys.push_str(instance);
            columns.key_ends.push(columns.keys.len() as u32);
            self.instances
                .insert_unique(hash, index, |&other| self.hasher.hash_one(columns.key(other)));
            index
        });
        self.payloads.extend_from_slice(payload);
        columns.offsets.push(offset);
        columns.times.push(time);
        columns.instance_of.push(index);
        columns.payload_ends.push(self.payloads.len() as u32);
    }

    #[cold]
    fn make_room(&mut self) {
        let more = |now: usize| (now * (MANY_ROWS / FEW_ROWS - 1)).min(FULL_BYTES as usize);
        let Self { columns, instances, hasher, payloads, .. } = self;
        payloads.reserve(more(payloads.len()));
        columns.keys.reserve(more(columns.keys.len()));
        columns.times.reserve(more(FEW_ROWS));
        let Columns { offsets, instance_of, key_ends, payload_ends, .. } = columns;
        for column in [offsets, instance_of, key_ends, payload_ends] {
            column.reserve(more(column.len()));
        }
        instances.reserve(more(instances.len()), |&index| hasher.hash_one(columns.key(index)));
    }

    /// Whether it is time to finish this block and start another.
    pub fn is_full(&self) -> bool {
        self.columns.len() >= FULL_ROWS as usize
            || self.payloads.len() + self.columns.keys.len() + self.columns.labels.bytes()
                >= FULL_BYTES as usize
    }

    /// Encodes and compresses the samples; `None` if there are none.
    pub fn finish(mut self) -> Option<Draft> {
        if self.columns.len() == 0 {
            return None;
        }
        self.columns.labels.forget_from(self.columns.len());
        let (rows, mut sections) =
            (self.columns.len(), Vec::with_capacity(self.payloads.len().min(64 << 10) + 128));
        section::put(&mut sections, &self.columns.encode());
        let (payloads_at, width) =
            (sections.len(), self.cells.width_for(rows, self.payloads.len()));
        varint::put(&mut sections, width as u64);
        match width {
            0 => section::put_payloads(&mut sections, &self.payloads, rows),
            _ => self.cells.encode(&mut sections, &self.payloads, &self.columns.payload_ends),
        }
        Some(Draft { columns: Arc::new(self.columns), sections, payloads_at })
    }
}

/// A block that lacks only its numbers. The costly work is done, so the store's owner is held
/// up only for a copy and a checksum.
#[derive(Debug)]
pub struct Draft {
    pub(crate) columns: Arc<Columns>,
    sections: Vec<u8>,
    payloads_at: usize,
}

impl Draft {
    pub(crate) fn seal(
        &self,
        kind: Kind,
        schema: SchemaId,
        first_seq: u64,
    ) -> Result<Block, BlockError> {
        // Nothing is stored that could not be read back.
        Input(&self.sections).at_most(MAX_COLUMN_BYTES)?;
        let mut out = Vec::with_capacity(self.sections.len() + 32);
        out.extend([VERSION, kind as u8]);
        varint::put(&mut out, first_seq);
        varint::put(&mut out, schema.seq.into());
        out.extend(schema.fingerprint.to_le_bytes());
        let payloads_at = out.len() + self.payloads_at;
        out.extend_from_slice(&self.sections);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        let bytes = Bytes::from(out);
        let payloads =
            Layout::take(&mut Input(&bytes[payloads_at..bytes.len() - 4]), &bytes, &self.columns)?;
        Ok(Block { bytes, kind, schema, first_seq, columns: self.columns.clone(), payloads })
    }
}
