//! Payloads stored by field rather than by row. Like values then lie together and compress to
//! about two thirds. A cell is just a run of a payload's bytes, so no schema is needed to put
//! the rows together again.

use bytes::Bytes;

use super::columns::part;
use super::dictionary::{Dictionary, after_step};
use super::section::{self, Section};
use super::varint::{self, Input};
use super::{BlockError, FULL_ROWS};

pub(super) const MAX_WIDTH: u32 = 256;
/// Fewer fields or rows, or longer cells, gain too little for the work.
const MIN_WIDTH: usize = 4;
const MIN_ROWS: usize = 128;
const MAX_MEAN_CELL_BYTES: usize = 24;

/// Where each row's fields end within its payload.
#[derive(Debug, Default)]
pub(super) struct Cells {
    width: usize,
    ends: Vec<u32>,
}

impl Cells {
    /// The first row sets the width. A row that has another is all one cell.
    pub fn push(&mut self, row: usize, ends: &[u32]) {
        if row == 0 && (MIN_WIDTH..=MAX_WIDTH as usize).contains(&ends.len()) {
            self.width = ends.len();
        }
        if ends.len() == self.width {
            self.ends.extend_from_slice(ends);
        } else {
            self.ends.resize(self.ends.len() + self.width, 0);
        }
    }

    /// The number of fields to store apart, or 0 to store by row.
    pub fn width_for(&self, rows: usize, bytes: usize) -> usize {
        let pays = rows >= MIN_ROWS
            && self.ends.len() == rows * self.width
            && bytes <= self.ends.len() * MAX_MEAN_CELL_BYTES;
        if pays { self.width } else { 0 }
    }

    pub fn encode(&self, out: &mut Vec<u8>, payloads: &[u8], payload_ends: &[u32]) {
        let mut dictionary = Dictionary::default();
        let most = (payload_ends.len().min(FULL_ROWS as usize) / 2) as u16;
        for field in 0..self.width {
            let cells = self.ends.chunks(self.width).enumerate().map(|(row, ends)| {
                let (payload, cell) = (part(payload_ends, row), part(ends, field));
                let is_last = field + 1 == self.width;
                payload.start + cell.start..if is_last {
                    payload.end
                } else {
                    payload.start + cell.end
                }
            });
            if !dictionary.fill(payloads, cells.clone(), most) {
                varint::put(out, 0);
                put_cells(out, cells.map(|cell| &payloads[cell]));
                continue;
            }
            let distinct = dictionary.cells().len();
            let is_stepped = distinct > 1 && dictionary.step_if_smaller();
            varint::put(out, 2 * distinct as u64 + u64::from(is_stepped));
            put_cells(out, dictionary.cells());
            for shift in [0u16, 8].into_iter().take(plane_count(distinct)) {
                let bytes = dictionary.indexes.iter().map(|index| (index >> shift) as u8);
                section::put_small(out, &bytes.collect::<Vec<_>>());
            }
        }
    }
}

/// The bytes that an index into this many cells takes. Each byte is stored in a section of its own.
fn plane_count(distinct: usize) -> usize {
    usize::from(distinct > 1) + usize::from(distinct > 256)
}

fn put_cells<'a>(out: &mut Vec<u8>, cells: impl Iterator<Item = &'a [u8]>) {
    let (mut lengths, mut bytes) = (Vec::new(), Vec::new());
    for cell in cells {
        varint::put(&mut lengths, cell.len() as u64);
        bytes.extend_from_slice(cell);
    }
    section::put_small(out, &lengths);
    section::put_small(out, &bytes);
}

/// The payloads, end to end.
pub(super) fn decode(
    stored: &Bytes,
    width: u32,
    payload_ends: &[u32],
) -> Result<Bytes, BlockError> {
    const MISFIT: BlockError = BlockError("its fields do not make up its payloads");
    let (input, rows) = (&mut Input(stored), payload_ends.len() as u32);
    let mut unread = payload_ends.last().copied().unwrap_or(0);
    let mut raw = vec![0; unread as usize];
    let mut room: Vec<_> = (0..payload_ends.len()).map(|row| part(payload_ends, row)).collect();
    for _ in 0..width {
        let form = input.at_most(2 * rows + 1)?;
        let (distinct, is_stepped) = (form / 2, form % 2 == 1);
        let lengths = Section::take(input, stored, 5 * rows)?.raw()?;
        let bytes = Section::take(input, stored, unread)?.raw()?;
        unread -= bytes.len() as u32;
        let (lengths, rest) = (&mut Input(&lengths), &mut Input(&bytes));
        let cell = |_| rest.take(lengths.at_most(u32::MAX)? as usize);
        let cells: Vec<_> =
            (0..if distinct == 0 { rows } else { distinct }).map(cell).collect::<Result<_, _>>()?;
        let mut indexes: Vec<_> =
            (0..rows as usize).map(|row| if distinct == 0 { row } else { 0 }).collect();
        for plane in 0..plane_count(distinct as usize) {
            let bytes = Section::take(input, stored, rows)?.raw()?;
            indexes
                .iter_mut()
                .zip(&bytes)
                .for_each(|(index, &byte)| *index |= usize::from(byte) << (8 * plane));
        }
        if is_stepped {
            let mut before = 0;
            for index in &mut indexes {
                before = after_step(before, *index, distinct as usize).ok_or(MISFIT)?;
                *index = before;
            }
        }
        for (room, index) in room.iter_mut().zip(indexes) {
            let cell = cells.get(index).ok_or(MISFIT)?;
            raw[room.clone()].get_mut(..cell.len()).ok_or(MISFIT)?.copy_from_slice(cell);
            room.start += cell.len();
        }
    }
    if input.0.is_empty() && room.iter().all(|room| room.is_empty()) {
        Ok(raw.into())
    } else {
        Err(MISFIT)
    }
}
