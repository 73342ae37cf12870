//! Making blocks.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::columns::Columns;
use super::section::{self, Section};
use super::varint::{self, Input};
use super::{Block, BlockError, FULL_BYTES, FULL_ROWS, Kind, MAX_PAYLOAD_BYTES, SchemaId, VERSION};

/// Gathers samples for one block.
#[derive(Debug, Default)]
pub struct BlockBuilder {
    columns: Columns,
    instances: HashMap<Box<str>, u32>,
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

    pub(super) fn push_at(&mut self, offset: u32, time: i64, instance: &str, payload: &[u8]) {
        let columns = &mut self.columns;
        let index = self.instances.get(instance).copied().unwrap_or_else(|| {
            let index = columns.key_ends.len() as u32;
            self.instances.insert(instance.into(), index);
            columns.keys.push_str(instance);
            columns.key_ends.push(columns.keys.len() as u32);
            index
        });
        self.payloads.extend_from_slice(payload);
        columns.offsets.push(offset);
        columns.times.push(time);
        columns.instance_of.push(index);
        columns.payload_ends.push(self.payloads.len() as u32);
    }

    /// Whether it is time to finish this block and start another.
    pub fn is_full(&self) -> bool {
        self.columns.len() >= FULL_ROWS as usize
            || self.payloads.len() + self.columns.keys.len() >= FULL_BYTES as usize
    }

    /// Encodes and compresses the samples; `None` if there are none.
    pub fn finish(self) -> Option<Draft> {
        if self.columns.len() == 0 {
            return None;
        }
        let mut sections = Vec::new();
        section::put(&mut sections, &self.columns.encode());
        let payloads_at = sections.len();
        section::put(&mut sections, &self.payloads);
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
    /// The draft's size in bytes.
    pub fn stored_bytes(&self) -> usize {
        self.sections.len()
    }

    pub(crate) fn seal(
        &self,
        kind: Kind,
        schema: SchemaId,
        first_seq: u64,
    ) -> Result<Block, BlockError> {
        let mut out = Vec::with_capacity(self.sections.len() + 32);
        out.extend([VERSION, kind as u8]);
        varint::put(&mut out, first_seq);
        varint::put(&mut out, schema.seq.into());
        out.extend(schema.fingerprint.to_le_bytes());
        let payloads_at = out.len() + self.payloads_at;
        out.extend_from_slice(&self.sections);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        let bytes = Bytes::from(out);
        let input = &mut Input(&bytes[payloads_at..]);
        let payloads = Section::take(input, &bytes, MAX_PAYLOAD_BYTES as u32)?;
        Ok(Block { bytes, kind, schema, first_seq, columns: self.columns.clone(), payloads })
    }
}
