//! Where in a history one instance's rows lie, so that finding them reads only those blocks.

use serde::{Deserialize, Serialize};
use waystation_schema::model::SeqRange;

use crate::block::varint::{self, Input};

/// Rows this close share a span: reading what lies between costs about one block.
const FIRST_SLACK_BITS: u8 = 11;
/// Past this size, spans are merged until they take half as much.
const MAX_BYTES: usize = 4096;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Spans {
    /// All but the last span, as varints: each one's length and the step to the next.
    #[serde(with = "serde_bytes")]
    earlier: Vec<u8>,
    /// The last span. Positions start at 1, so 0 means that there is none.
    first: u64,
    last: u64,
    /// How often the slack has been doubled.
    doublings: u8,
}

impl Spans {
    /// Takes in a position. `is_exact` is false where the caller knows the rows' positions
    /// anyway, and one span will do. Spans that end before `floor` hold nothing any more.
    pub fn reach(&mut self, position: u64, is_exact: bool, floor: u64) {
        if self.last == 0 {
            (self.first, self.last) = (position, position);
        } else if position < self.first {
            let first = self.ranges().first().map_or(position, |span| span.first.min(position));
            (self.first, self.earlier) = (first, Vec::new());
        } else if is_exact {
            self.push(SeqRange::new(position, position));
        } else {
            self.last = self.last.max(position);
        }
        let mut has_trimmed = false;
        while self.earlier.len() > if has_trimmed { MAX_BYTES / 2 } else { MAX_BYTES } {
            let mut spans = self.ranges();
            spans.retain(|span| span.last >= floor.min(self.last));
            let doublings = self.doublings + u8::from(std::mem::replace(&mut has_trimmed, true));
            *self =
                Self { earlier: Vec::new(), first: spans[0].first, last: spans[0].last, doublings };
            spans.into_iter().skip(1).for_each(|span| self.push(span));
        }
    }

    fn push(&mut self, span: SeqRange) {
        let slack = 1u64.unbounded_shl((FIRST_SLACK_BITS + self.doublings).into());
        if span.first.saturating_sub(self.last) > slack {
            varint::put(&mut self.earlier, self.last - self.first);
            varint::put(&mut self.earlier, span.first - self.last);
            self.first = span.first;
        }
        self.last = self.last.max(span.last);
    }

    /// The spans, rising.
    pub fn ranges(&self) -> Vec<SeqRange> {
        let input = &mut Input(&self.earlier);
        let steps: Vec<_> =
            std::iter::from_fn(|| input.unsigned().ok().zip(input.unsigned().ok())).collect();
        let mut spans = vec![SeqRange::new(self.first, self.last)];
        for (length, step) in steps.into_iter().rev() {
            let last = spans[spans.len() - 1].first.saturating_sub(step);
            spans.push(SeqRange::new(last.saturating_sub(length), last));
        }
        spans.reverse();
        spans
    }
}

#[cfg(test)]
mod tests {
    use waystation_schema::model::SeqSet;

    use super::*;

    fn spans_of(positions: impl Iterator<Item = u64>, floor: impl Fn(u64) -> u64) -> Spans {
        let mut spans = Spans::default();
        positions.for_each(|position| spans.reach(position, true, floor(position)));
        spans
    }

    #[test]
    fn far_rows_get_spans_of_their_own_and_near_ones_share() {
        let spans = spans_of([5, 900, 100_000, 9_000_000].into_iter(), |_| 0);
        assert_eq!(
            spans.ranges(),
            [(5, 900), (100_000, 100_000), (9_000_000, 9_000_000)]
                .map(|(a, b)| SeqRange::new(a, b))
        );
        assert_eq!(
            spans_of([9000, 90_000, 7].into_iter(), |_| 0).ranges(),
            [SeqRange::new(7, 90_000)]
        );
    }

    #[test]
    fn many_rows_take_bounded_space_and_are_all_covered() {
        let positions = || (1..20_000u64).map(|n| n * n);
        let spans = spans_of(positions(), |_| 0);
        let covered: SeqSet = spans.ranges().into();
        assert!(
            spans.earlier.len() <= MAX_BYTES
                && positions().all(|position| covered.contains(position))
        );
    }

    #[test]
    fn a_history_that_moves_on_stays_exact() {
        let spans = spans_of((1..20_000).map(|n| n * 10_000), |position| {
            position.saturating_sub(1_000_000)
        });
        assert!(spans.ranges().iter().all(|span| span.first == span.last));
    }
}
