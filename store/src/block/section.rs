//! A block's two sections, each compressed on its own when that pays.

use std::cell::RefCell;

use bytes::Bytes;
use zstd::bulk::{Compressor, Decompressor};

use super::BlockError;
use super::varint::{self, Input};

/// Below this, zstd's framing and set-up cost more than it saves.
const COMPRESS_FROM_BYTES: usize = 1024;
const LEVEL: i32 = 1;

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> =
        RefCell::new(Compressor::new(LEVEL).ok());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Appends `raw` as: its length, its stored length, the stored bytes. Equal lengths mean that
/// it is not compressed.
pub(super) fn put(out: &mut Vec<u8>, raw: &[u8]) {
    let compress = |compressor: &mut Option<Compressor>| compressor.as_mut()?.compress(raw).ok();
    let packed = (raw.len() >= COMPRESS_FROM_BYTES)
        .then(|| COMPRESSOR.with_borrow_mut(compress))
        .flatten()
        .filter(|packed| packed.len() < raw.len() - raw.len() / 16);
    let stored = packed.as_deref().unwrap_or(raw);
    varint::put(out, raw.len() as u64);
    varint::put(out, stored.len() as u64);
    out.extend_from_slice(stored);
}

#[derive(Debug, Clone)]
pub(super) struct Section {
    stored: Bytes,
    pub raw_len: u32,
}

impl Section {
    /// Takes the next section from `input`, which must be a part of `block`.
    pub fn take(input: &mut Input, block: &Bytes, max_bytes: u32) -> Result<Self, BlockError> {
        let raw_len = input.at_most(max_bytes)?;
        let stored_len = input.at_most(raw_len)?;
        Ok(Self { stored: block.slice_ref(input.take(stored_len as usize)?), raw_len })
    }

    pub fn raw(&self) -> Result<Bytes, BlockError> {
        let len = self.raw_len as usize;
        if self.stored.len() == len {
            return Ok(self.stored.clone());
        }
        let raw = DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress(&self.stored, len));
        let raw = raw.ok().filter(|raw| raw.len() == len);
        raw.map(Bytes::from).ok_or(BlockError("a section does not decompress"))
    }
}
