//! What a block says about its samples apart from their payloads. Relays read only this.

use std::ops::Range;

use super::labels::Labels;
use super::varint::{self, Input};
use super::{BlockError, MAX_INSTANCE_BYTES, MAX_PAYLOAD_BYTES, MAX_ROWS, MAX_SPAN};

#[derive(Debug, Default)]
pub(crate) struct Columns {
    /// Each sample's number less the block's first.
    pub(super) offsets: Vec<u32>,
    pub(super) times: Vec<i64>,
    pub(super) instance_of: Vec<u32>,
    /// The distinct instance keys, end to end.
    pub(super) keys: String,
    pub(super) key_ends: Vec<u32>,
    pub(super) payload_ends: Vec<u32>,
    pub(super) labels: Labels,
}

#[inline]
pub(super) fn part(ends: &[u32], index: usize) -> Range<usize> {
    index.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[index] as usize
}

fn put_lengths(out: &mut Vec<u8>, ends: &[u32]) {
    (0..ends.len()).for_each(|index| varint::put(out, part(ends, index).len() as u64));
}

/// Like `collect`, which cannot size its result ahead when an item may fail.
fn take_all<T>(
    count: u32,
    mut next: impl FnMut() -> Result<T, BlockError>,
) -> Result<Vec<T>, BlockError> {
    let mut all = Vec::with_capacity(count as usize);
    for _ in 0..count {
        all.push(next()?);
    }
    Ok(all)
}

fn take_ends(input: &mut Input, count: u32, longest: u32) -> Result<Vec<u32>, BlockError> {
    let mut end = 0u32;
    let next = || {
        end = end.checked_add(input.at_most(longest)?).ok_or(BlockError("it is too long"))?;
        Ok(end)
    };
    take_all(count, next)
}

impl Columns {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    pub fn instance_count(&self) -> usize {
        self.key_ends.len()
    }

    #[inline]
    pub fn key(&self, instance: u32) -> &str {
        &self.keys[part(&self.key_ends, instance as usize)]
    }

    /// Each row's instance key.
    pub fn row_keys(&self) -> impl Iterator<Item = &str> {
        self.instance_of.iter().map(|&instance| self.key(instance))
    }

    pub(super) fn span(&self) -> u32 {
        self.offsets.last().copied().unwrap_or(0)
    }

    pub(super) fn payload_bytes(&self) -> u32 {
        self.payload_ends.last().copied().unwrap_or(0)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let (rows, instances) = (self.len(), self.instance_count());
        let mut out = Vec::with_capacity(rows * 4 + self.keys.len() + 24);
        varint::put(&mut out, rows as u64);
        varint::put(&mut out, self.span().into());
        if self.span() as usize >= rows {
            self.offsets.array_windows().for_each(|[a, b]| varint::put(&mut out, (b - a).into()));
        }
        let mut before = 0;
        for &time in &self.times {
            varint::put_signed(&mut out, time.wrapping_sub(before));
            before = time;
        }
        varint::put(&mut out, instances as u64);
        put_lengths(&mut out, &self.key_ends);
        out.extend_from_slice(self.keys.as_bytes());
        // With one instance, or a new one in every row, the column follows from the counts.
        if instances != 1 && instances != rows {
            self.instance_of.iter().for_each(|&index| varint::put(&mut out, index.into()));
        }
        put_lengths(&mut out, &self.payload_ends);
        self.labels.encode(&mut out);
        out
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, BlockError> {
        let input = &mut Input(bytes);
        let rows = input.at_most(MAX_ROWS)?;
        let offsets = Self::take_offsets(input, rows)?;
        let mut time = 0i64;
        let next_time = || {
            time = time.wrapping_add(input.signed()?);
            Ok(time)
        };
        let times = take_all(rows, next_time)?;
        let instances = input.at_most(rows)?;
        let key_ends = take_ends(input, instances, MAX_INSTANCE_BYTES as u32)?;
        let key_bytes = *key_ends.last().ok_or(BlockError("it has no instance"))?;
        let keys = str::from_utf8(input.take(key_bytes as usize)?)
            .ok()
            .filter(|keys| key_ends.iter().all(|&end| keys.is_char_boundary(end as usize)))
            .ok_or(BlockError("an instance key is not UTF-8"))?;
        let instance_of = match instances {
            1 => vec![0; rows as usize],
            _ if instances == rows => (0..rows).collect(),
            _ => take_all(rows, || input.at_most(instances - 1))?,
        };
        let payload_ends = take_ends(input, rows, MAX_PAYLOAD_BYTES as u32)?;
        let (keys, labels) = (keys.to_owned(), Labels::decode(input, rows)?);
        Ok(Self { offsets, times, instance_of, keys, key_ends, payload_ends, labels })
    }

    fn take_offsets(input: &mut Input, rows: u32) -> Result<Vec<u32>, BlockError> {
        let span = input.at_most(MAX_SPAN)?;
        if span + 1 == rows {
            return Ok((0..rows).collect());
        }
        let (mut offsets, mut offset) = (vec![0], 0);
        for _ in 1..rows {
            offset += input.at_most(span - offset)?;
            offsets.push(offset);
        }
        if rows == 0 || offset != span || !offsets.is_sorted_by(|a, b| a < b) {
            return Err(BlockError("its sample numbers do not rise"));
        }
        Ok(offsets)
    }
}
