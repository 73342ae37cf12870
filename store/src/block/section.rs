//! A block's sections, each compressed on its own when that pays.

use std::cell::RefCell;

use bytes::Bytes;
use zstd::bulk::{Compressor, Decompressor};

use super::BlockError;
use super::varint::{self, Input};

/// Below this, zstd's framing and set-up cost more than it saves.
const COMPRESS_FROM_BYTES: usize = 1024;
const LEVEL: i32 = 1;
/// Of this many random bytes about 162 differ, and of text fewer than 100.
const PROBES: usize = 256;
const NOISE_VALUES: usize = 140;

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> =
        RefCell::new(Compressor::new(LEVEL).ok());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Appends `raw` as: its length, its stored length, the stored bytes. Equal lengths mean that
/// it is not compressed.
pub(super) fn put(out: &mut Vec<u8>, raw: &[u8]) {
    put_if(out, raw, raw.len() >= COMPRESS_FROM_BYTES);
}

/// Like [`put`], for one sample or a few. Trying to compress noise would only delay them.
pub(super) fn put_unless_noise(out: &mut Vec<u8>, raw: &[u8]) {
    let is_noise = || {
        let mut seen = [false; 256];
        raw.iter()
            .step_by(raw.len() / PROBES)
            .take(PROBES)
            .for_each(|&byte| seen[usize::from(byte)] = true);
        seen.iter().filter(|&&seen| seen).count() > NOISE_VALUES
    };
    put_if(out, raw, raw.len() >= COMPRESS_FROM_BYTES && !is_noise());
}

/// Like [`put`], for one of the many sections of a large block.
pub(super) fn put_small(out: &mut Vec<u8>, raw: &[u8]) {
    put_if(out, raw, raw.len() >= 64);
}

fn put_if(out: &mut Vec<u8>, raw: &[u8], try_compressing: bool) {
    let compress = |compressor: &mut Option<Compressor>| compressor.as_mut()?.compress(raw).ok();
    let packed = try_compressing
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
