//! What writers attach to their rows besides the payloads. The store never looks into a label.

use std::sync::Arc;

use super::varint::{self, Input};
use super::{BlockError, MAX_LABEL_BYTES};

/// Each row at which the label changes, with the new label. The rows before the first have none.
#[derive(Debug, Default)]
pub(super) struct Labels {
    changes: Vec<(u32, Arc<[u8]>)>,
    bytes: usize,
}

impl Labels {
    /// Gives this label, or none if it is empty, to the rows from `row` on.
    pub fn set(&mut self, row: usize, label: &[u8]) {
        self.forget_from(row);
        if self.changes.last().map_or(&[][..], |(_, last)| last) != label {
            self.changes.push((row as u32, label.into()));
            self.bytes += label.len();
        }
    }

    /// Drops a label that was set for `row`, which has not been added.
    pub fn forget_from(&mut self, row: usize) {
        if let Some((_, unused)) = self.changes.pop_if(|(from, _)| *from as usize == row) {
            self.bytes -= unused.len();
        }
    }

    #[inline]
    pub fn of(&self, row: usize) -> Option<&Arc<[u8]>> {
        let at = self.changes.partition_point(|(from, _)| *from as usize <= row).checked_sub(1)?;
        Some(&self.changes[at].1).filter(|label| !label.is_empty())
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for (row, label) in &self.changes {
            varint::put(out, (*row).into());
            varint::put(out, label.len() as u64);
            out.extend_from_slice(label);
        }
    }

    /// Takes the rest of `input`.
    pub fn decode(input: &mut Input, rows: u32) -> Result<Self, BlockError> {
        let mut labels = Self::default();
        while !input.0.is_empty() {
            let row = input.at_most(rows - 1)?;
            if labels.changes.last().is_some_and(|(before, _)| *before >= row) {
                return Err(BlockError("its labels are out of order"));
            }
            let bytes = input.at_most(MAX_LABEL_BYTES as u32)? as usize;
            labels.changes.push((row, input.take(bytes)?.into()));
            labels.bytes += bytes;
        }
        Ok(labels)
    }
}
