//! One field of a block as its distinct cells, and each row's index among them.

use std::collections::HashMap;
use std::ops::Range;

use foldhash::fast::RandomState;

/// A cell up to this long is its own key.
const SHORT_BYTES: usize = 7;

#[derive(Default)]
pub(super) struct Dictionary<'a> {
    short: HashMap<u64, u16, RandomState>,
    long: HashMap<&'a [u8], u16, RandomState>,
    /// Each distinct cell with its key and its first index; in the end, sorted.
    distinct: Vec<(u64, u16, &'a [u8])>,
    pub indexes: Vec<u16>,
}

/// A cell's length above its first bytes, lowest first. Varints sort by it as their numbers do.
#[inline]
fn key(payloads: &[u8], cell: Range<usize>) -> u64 {
    let word = payloads[cell.start..].first_chunk().copied().unwrap_or_else(|| {
        std::array::from_fn(|at| payloads.get(cell.start + at).copied().unwrap_or(0))
    });
    let mask = (1 << (8 * cell.len().min(SHORT_BYTES))) - 1;
    u64::from_le_bytes(word) & mask | (cell.len().min(255) as u64) << 56
}

impl<'a> Dictionary<'a> {
    /// Takes a field's cells, as places in `payloads`. False if more than `most` of them differ.
    pub fn fill(
        &mut self,
        payloads: &'a [u8],
        cells: impl Iterator<Item = Range<usize>>,
        most: u16,
    ) -> bool {
        let Self { short, long, distinct, indexes } = self;
        short.clear();
        long.clear();
        distinct.clear();
        indexes.clear();
        for cell in cells {
            let (key, cell) = (key(payloads, cell.clone()), &payloads[cell]);
            let add = || {
                let index = distinct.len() as u16;
                distinct.push((key, index, cell));
                index
            };
            indexes.push(match cell.len() {
                ..=SHORT_BYTES => *short.entry(key).or_insert_with(add),
                _ => *long.entry(cell).or_insert_with(add),
            });
            if distinct.len() > most.into() {
                return false;
            }
        }
        distinct.sort_unstable_by_key(|&(key, index, _)| (key, index));
        let mut ranks = vec![0; distinct.len()];
        (0..).zip(&*distinct).for_each(|(rank, &(_, index, _))| ranks[usize::from(index)] = rank);
        indexes.iter_mut().for_each(|index| *index = ranks[usize::from(*index)]);
        true
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.distinct.iter().map(|&(.., cell)| cell)
    }

    /// Replaces each index by the step to it from the one before, if those are clearly more
    /// alike, as in a field that rises slowly. It says whether it did.
    pub fn step_if_smaller(&mut self) -> bool {
        let count = self.distinct.len() as u16;
        let step = |from: u16, to: u16| {
            let up = to + count * u16::from(to < from) - from;
            (2 * up).min(2 * (count - up) - 1)
        };
        let mut steps = Vec::with_capacity(self.indexes.len());
        steps.extend(self.indexes.first().map(|&first| step(0, first)));
        steps.extend(self.indexes.array_windows().map(|&[from, to]| step(from, to)));
        let pays = bits(&steps, count) < bits(&self.indexes, count) * 0.95;
        if pays {
            self.indexes = steps;
        }
        pays
    }
}

/// The index that a step leads to, among `count`. Even steps go up and odd ones down, in a circle.
pub(super) fn after_step(before: usize, step: usize, count: usize) -> Option<usize> {
    let index =
        before + if step.is_multiple_of(2) { step / 2 } else { count.checked_sub(step / 2 + 1)? };
    (step < count).then(|| if index >= count { index - count } else { index })
}

/// About what these numbers, all below `count`, take once entropy-coded.
fn bits(numbers: &[u16], count: u16) -> f32 {
    let mut tally = vec![0u32; count.into()];
    numbers.iter().for_each(|&number| tally[usize::from(number)] += 1);
    let weigh = |times: u32| times as f32 * (times as f32).log2();
    weigh(numbers.len() as u32) - tally.into_iter().filter(|&n| n > 1).map(weigh).sum::<f32>()
}
