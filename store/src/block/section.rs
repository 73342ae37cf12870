//! A block's sections, each compressed on its own when that pays.

use std::cell::RefCell;

use bytes::Bytes;
use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::get_frame_content_size;

use super::BlockError;
use super::varint::{self, Input};

/// Below this, zstd's framing and set-up cost more than it saves.
const COMPRESS_FROM_BYTES: usize = 1024;
const LEVEL: i32 = 1;
/// zstd's negative levels leave out the entropy coding.
const REPEATS_LEVEL: i32 = -4;
/// Of this many random bytes about 162 differ, and of text fewer than 100.
const PROBES: usize = 256;
const NOISE_VALUES: usize = 140;

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// Appends `raw` as: its length, its stored length, the stored bytes. Equal lengths mean that
/// it is not compressed.
pub(super) fn put(out: &mut Vec<u8>, raw: &[u8]) {
    put_at(out, raw, (raw.len() >= COMPRESS_FROM_BYTES).then_some(LEVEL));
}

/// Like [`put`], for payloads. Noise is only searched for repeats, and that only among many rows.
pub(super) fn put_payloads(out: &mut Vec<u8>, raw: &[u8], rows: usize) {
    if raw.len() < COMPRESS_FROM_BYTES {
        return put_at(out, raw, None);
    }
    // The uneven steps keep the probes from falling on the same field of every row.
    let (mut seen, step) = ([false; 256], raw.len() / PROBES);
    (0..PROBES).for_each(|n| seen[usize::from(raw[n * step + n * n % step])] = true);
    let is_noise = seen.iter().filter(|&&seen| seen).count() > NOISE_VALUES;
    put_at(out, raw, if is_noise { (rows >= 16).then_some(REPEATS_LEVEL) } else { Some(LEVEL) });
}

/// Like [`put`], for one of the many sections of a large block.
pub(super) fn put_small(out: &mut Vec<u8>, raw: &[u8]) {
    put_at(out, raw, (raw.len() >= 64).then_some(LEVEL));
}

fn put_at(out: &mut Vec<u8>, raw: &[u8], level: Option<i32>) {
    let compress = |level| {
        COMPRESSOR.with_borrow_mut(|zstd| {
            zstd.set_compression_level(level).and_then(|()| zstd.compress(raw)).ok()
        })
    };
    let packed =
        level.and_then(compress).filter(|packed| packed.len() < raw.len() - raw.len() / 16);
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
        let stored = input.take(stored_len as usize)?;
        // A relay does not unpack payloads, but need not pass on what owns up to another size.
        if stored_len < raw_len && get_frame_content_size(stored).ok() != Some(Some(raw_len.into()))
        {
            return Err(BlockError("a section does not unpack to the size that it claims"));
        }
        Ok(Self { stored: block.slice_ref(stored), raw_len })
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
