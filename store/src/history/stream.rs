//! What became of each number of one stream: held, lost, or else superseded.

use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, Numbers, SeqRange, SeqSet, StreamId};

use crate::block::SchemaId;

/// Past this many, the oldest losses of a kind are merged.
const LOSSES: usize = 32;
/// Past this many runs, a loss that nobody will refill keeps only its two ends.
const RUNS: usize = 256;

/// Where lost samples stand in the order of arrival, so that a cursor tells whether its reader
/// missed them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Place {
    /// Each at its number plus this offset, which wraps.
    Along(u64),
    /// All here, or earlier.
    At(u64),
}

impl Place {
    pub fn of(self, seq: u64) -> u64 {
        match self {
            Self::Along(offset) => seq.wrapping_add(offset),
            Self::At(position) => position,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Loss {
    pub reason: GapReason,
    /// Whether a peer may still supply them. A hole is exact; any other loss may also span
    /// numbers that are held or were superseded.
    pub hole: bool,
    pub seqs: SeqSet,
    pub place: Place,
}

impl Loss {
    fn last_position(&self) -> u64 {
        self.seqs.runs().next_back().map_or(0, |run| self.place.of(run.last))
    }

    fn add(&mut self, ranges: impl IntoIterator<Item = SeqRange>) {
        self.seqs.extend(ranges);
        if !self.hole && self.seqs.run_count() > RUNS {
            self.seqs = self.seqs.hull().into_iter().collect();
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Stream {
    pub id: StreamId,
    pub numbers: Numbers,
    pub held: RoaringTreemap,
    /// The smallest KEEP_LAST depth at which any of its samples was superseded.
    pub depth: Option<u32>,
    /// The schema of its newest samples.
    pub schema: SchemaId,
    pub losses: Vec<Loss>,
    /// The numbers that the cluster needs nothing more of: it has the row, or none is held here.
    pub copied: SeqSet,
    /// The cluster accounts for all numbers up to this one, if only as a gap.
    pub told: u64,
    /// Earlier numbers may have gone by another rule than the topic's present retention.
    pub doubted_below: u64,
    /// Numbers up to this one may have reached the cluster before lower ones.
    #[serde(default)]
    pub unordered_to: u64,
}

impl Stream {
    pub fn new(id: StreamId, first: u64) -> Self {
        let numbers = Numbers { first, last: first.saturating_sub(1) };
        let (held, schema, losses, copied) = Default::default();
        Self {
            id,
            numbers,
            held,
            depth: None,
            schema,
            losses,
            copied,
            told: 0,
            doubted_below: 0,
            unordered_to: 0,
        }
    }

    pub fn superseded_at(&mut self, depth: Option<u32>) {
        self.depth = self.depth.into_iter().chain(depth).min();
    }

    pub fn lose(&mut self, range: SeqRange, reason: GapReason, hole: bool, place: Place) {
        if hole {
            self.copied.remove(range);
        }
        let is_same =
            |loss: &&mut Loss| (loss.reason, loss.hole, loss.place) == (reason, hole, place);
        match self.losses.iter_mut().rfind(is_same) {
            Some(loss) => loss.add([range]),
            None => self.losses.push(Loss { reason, hole, seqs: vec![range].into(), place }),
        }
        if self.losses.len() > LOSSES {
            self.merge_oldest_losses();
        }
    }

    /// The merged loss takes the later place: an old cursor may then be told of samples that
    /// its reader did get, but never kept in the dark.
    fn merge_oldest_losses(&mut self) {
        let kind = |index: usize| (self.losses[index].reason, self.losses[index].hole);
        let pair = (1..self.losses.len())
            .find_map(|later| Some(((0..later).find(|&i| kind(i) == kind(later))?, later)));
        if let Some((earlier, later)) = pair {
            let later = self.losses.remove(later);
            let loss = &mut self.losses[earlier];
            loss.place = Place::At(loss.last_position().max(later.last_position()));
            loss.add(later.seqs.runs());
        }
    }

    pub fn has_holes(&self) -> bool {
        self.losses.iter().any(|loss| loss.hole)
    }

    pub fn holes_within(&self, range: SeqRange) -> SeqSet {
        let holes = self.losses.iter().filter(|loss| loss.hole);
        holes.flat_map(|loss| loss.seqs.within(range)).collect()
    }

    pub fn holes(&self) -> SeqSet {
        self.holes_within(SeqRange::new(self.numbers.first, self.numbers.last))
    }

    /// The holes that damage left.
    pub fn damaged(&self) -> SeqSet {
        let losses =
            self.losses.iter().filter(|loss| loss.hole && loss.reason == GapReason::Corrupt);
        losses.flat_map(|loss| loss.seqs.runs()).collect()
    }

    /// Takes `range` out of the holes, and says whether any of it was one.
    pub fn fill(&mut self, range: SeqRange) -> bool {
        let mut filled = false;
        for loss in self.losses.iter_mut().filter(|loss| loss.hole) {
            filled |= loss.seqs.within(range).next().is_some();
            loss.seqs.remove(range);
        }
        self.losses.retain(|loss| !loss.seqs.is_empty());
        filled
    }

    pub fn held_within(&self, range: SeqRange) -> impl Iterator<Item = u64> {
        let mut held = self.held.iter();
        held.advance_to(range.first);
        held.take_while(move |&seq| seq <= range.last)
    }

    pub fn held_runs(&self, range: SeqRange) -> Vec<SeqRange> {
        match self.held_count(range) {
            0 => Vec::new(),
            count if count > range.last - range.first => vec![range],
            _ => self.not_held(range).collect::<SeqSet>().missing(range),
        }
    }

    pub fn held_count(&self, range: SeqRange) -> u64 {
        self.held.range_cardinality(range.first..=range.last)
    }

    /// The runs of `range` that are not held, rising.
    pub fn not_held(&self, range: SeqRange) -> impl Iterator<Item = SeqRange> {
        let mut next = range.first;
        self.held_within(range).chain([range.last + 1]).filter_map(move |held| {
            let first = std::mem::replace(&mut next, held + 1);
            (first < held).then(|| SeqRange::new(first, held - 1))
        })
    }

    /// The lowest run of lost numbers in `range`.
    pub fn first_loss(&self, range: SeqRange) -> Option<(SeqRange, GapReason)> {
        let firsts = self.losses.iter().filter_map(|loss| {
            let run = loss.seqs.within(range).find_map(|run| self.not_held(run).next())?;
            Some((run, loss))
        });
        firsts.min_by_key(|(run, loss)| (run.first, !loss.hole)).map(|(run, l)| (run, l.reason))
    }
}
