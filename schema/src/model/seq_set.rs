//! A set of sample numbers.

use rangemap::RangeInclusiveSet;
use serde::{Deserialize, Serialize};

use super::SeqRange;

/// A set of sample numbers, kept as runs: a hole of any length costs the same as a short one.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<SeqRange>", into = "Vec<SeqRange>")]
pub struct SeqSet(RangeInclusiveSet<u64>);

impl SeqSet {
    /// Adds a range. An empty one changes nothing.
    pub fn insert(&mut self, range: SeqRange) {
        if range.first <= range.last {
            self.0.insert(range.first..=range.last);
        }
    }

    /// Takes a range out. An empty one changes nothing.
    pub fn remove(&mut self, range: SeqRange) {
        if range.first <= range.last {
            self.0.remove(range.first..=range.last);
        }
    }

    /// Whether `seq` is in the set.
    pub fn contains(&self, seq: u64) -> bool {
        self.0.contains(&seq)
    }

    /// Whether all of `other` is in the set.
    pub fn covers(&self, other: &Self) -> bool {
        other.runs().all(|run| self.missing(run).is_empty())
    }

    /// Whether the set is empty.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many runs the set has.
    pub fn run_count(&self) -> usize {
        self.0.len()
    }

    /// How many numbers the set has.
    pub fn count(&self) -> u64 {
        self.runs().fold(0, |sum, run| sum.saturating_add(run.last - run.first).saturating_add(1))
    }

    /// The runs, rising.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = SeqRange> {
        self.0.iter().map(|run| SeqRange::new(*run.start(), *run.end()))
    }

    /// From the lowest number to the highest.
    pub fn hull(&self) -> Option<SeqRange> {
        Some(SeqRange::new(*self.0.first()?.start(), *self.0.last()?.end()))
    }

    /// The parts of `range` that are in the set, rising.
    pub fn within(&self, range: SeqRange) -> impl Iterator<Item = SeqRange> {
        let SeqRange { first, last } = range;
        let runs = (first <= last).then(|| self.0.overlapping(first..=last));
        runs.into_iter()
            .flatten()
            .map(move |run| SeqRange::new(first.max(*run.start()), last.min(*run.end())))
    }

    /// The parts of `range` that are not in the set, rising.
    pub fn missing(&self, range: SeqRange) -> Vec<SeqRange> {
        if range.first > range.last {
            return Vec::new();
        }
        let whole = range.first..=range.last;
        self.0.gaps(&whole).map(|run| SeqRange::new(*run.start(), *run.end())).collect()
    }
}

impl Extend<SeqRange> for SeqSet {
    fn extend<I: IntoIterator<Item = SeqRange>>(&mut self, ranges: I) {
        ranges.into_iter().for_each(|range| self.insert(range));
    }
}

impl FromIterator<SeqRange> for SeqSet {
    fn from_iter<I: IntoIterator<Item = SeqRange>>(ranges: I) -> Self {
        let mut set = Self::default();
        set.extend(ranges);
        set
    }
}

impl From<Vec<SeqRange>> for SeqSet {
    fn from(ranges: Vec<SeqRange>) -> Self {
        ranges.into_iter().collect()
    }
}

impl From<SeqSet> for Vec<SeqRange> {
    fn from(set: SeqSet) -> Self {
        set.runs().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_join_split_and_clip() {
        let range = SeqRange::new;
        let mut set: SeqSet = vec![range(1, 4), range(5, 9), range(30, 20)].into();
        set.remove(range(4, 5));
        assert_eq!(Vec::from(set.clone()), [range(1, 3), range(6, 9)]);
        assert_eq!(set.count(), 7);
        assert_eq!(set.within(range(3, 7)).collect::<Vec<_>>(), [range(3, 3), range(6, 7)]);
        assert_eq!(set.missing(range(3, u64::MAX)), [range(4, 5), range(10, u64::MAX)]);
        assert_eq!(set.within(range(7, 3)).count(), 0);
    }
}
