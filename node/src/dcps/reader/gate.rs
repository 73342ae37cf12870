//! Rows that wait to enter a reader's cache, in a queue for each writer: for room, for the rest of
//! their coherent set, or for what their publisher wrote before them in other topics.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use waystation_schema::model::Origin;

use super::sample::Arrival;
use crate::dcps::label::SetPlace;
use crate::dcps::{EntityKey, Label, Rejection};

/// More than the largest coherent set takes. Past it, the reader stops following its topic.
const FULL_BYTES: usize = 12 << 20;
const REMEMBERED_WRITERS: usize = 4096;
const REMEMBERED_BROKEN_SETS: usize = 1024;

pub(super) struct Waiting {
    pub row: Arrival,
    /// Its place among all that have come to this gate.
    pub arrival: u64,
    /// Its place in the subscriber's order, once PRESENTATION lets it through.
    pub order: Option<u64>,
    pub rejection: Option<Rejection>,
}

/// How far one writer's part of a coherent set has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Whole,
    Awaited,
    /// Its writer has gone on, and none of it came.
    Missed,
    /// Its writer has gone on, and some of it never came.
    Broken,
}

#[derive(Default)]
struct Sets {
    last_id: u64,
    /// How many rows of that set are still to come.
    missing: u32,
    broken: VecDeque<u64>,
    /// The ids between those that came, newest first. The writer may have had no part in them.
    skipped: VecDeque<Range<u64>>,
}

impl Sets {
    fn has_skipped(&self, id: u64) -> bool {
        let at = self.skipped.partition_point(|ids| ids.start > id);
        self.skipped.get(at).is_some_and(|ids| ids.contains(&id))
    }

    fn give_up(&mut self, id: u64) {
        if !self.broken.contains(&id) {
            self.broken.truncate(REMEMBERED_BROKEN_SETS);
            self.broken.push_front(id);
        }
    }
}

#[derive(Default)]
pub(super) struct Gate {
    /// None is empty.
    queues: BTreeMap<EntityKey, VecDeque<Waiting>>,
    arrivals: u64,
    bytes: usize,
    sets: BTreeMap<EntityKey, Sets>,
    /// The last number of each stream that has come this far.
    progress: BTreeMap<Origin, u64>,
}

impl Gate {
    pub fn advance(&mut self, origin: Origin, seq: u64) {
        let last = self.progress.entry(origin).or_default();
        *last = seq.max(*last);
    }

    pub fn has_reached(&self, origin: Origin, seq: u64) -> bool {
        self.progress.get(&origin).is_some_and(|&last| last >= seq)
    }

    /// Everything of the stream up to this number is in the cache, or never will be.
    pub fn passed(&self, origin: Origin) -> u64 {
        let queues =
            self.queues.range(EntityKey::new(origin, 0)..=EntityKey::new(origin, u32::MAX));
        let fronts = queues.filter_map(|(_, queue)| Some(queue.front()?.row.seq.saturating_sub(1)));
        fronts.fold(self.progress.get(&origin).copied().unwrap_or(0), u64::min)
    }

    /// Counts a row towards its coherent set, whether or not the reader takes it.
    pub fn count(&mut self, writer: EntityKey, label: &Label) {
        if label.set.is_none() && !self.sets.contains_key(&writer) {
            return;
        } else if self.sets.len() >= REMEMBERED_WRITERS && !self.sets.contains_key(&writer) {
            self.sets.retain(|writer, _| self.queues.contains_key(writer));
        }
        let sets = self.sets.entry(writer).or_default();
        let id = label.set.as_ref().map(|set| set.id);
        if id != Some(sets.last_id) {
            let is_backfill = id.is_some_and(|id| id < sets.last_id);
            if is_backfill || std::mem::take(&mut sets.missing) > 0 {
                sets.give_up(id.filter(|_| is_backfill).unwrap_or(sets.last_id));
            }
            let Some(SetPlace { id, parts, .. }) = label.set.as_ref().filter(|_| !is_backfill)
            else {
                return;
            };
            let own = parts.iter().find(|(_, number, _)| *number == writer.number);
            if id - sets.last_id > 1 {
                sets.skipped.truncate(REMEMBERED_BROKEN_SETS);
                sets.skipped.push_front(sets.last_id + 1..*id);
            }
            (sets.last_id, sets.missing) = (*id, own.map_or(0, |&(.., rows)| rows));
        }
        sets.missing = sets.missing.saturating_sub(1);
    }

    /// The rest of a set is lost with the first row that is.
    pub fn give_up(&mut self, writer: EntityKey, id: u64) {
        self.sets.entry(writer).or_default().give_up(id);
    }

    pub fn part(&self, writer: EntityKey, id: u64) -> Part {
        match self.sets.get(&writer) {
            Some(sets) if sets.broken.contains(&id) => Part::Broken,
            Some(sets) if sets.has_skipped(id) => Part::Missed,
            Some(sets) if id < sets.last_id || (id == sets.last_id && sets.missing == 0) => {
                Part::Whole
            }
            _ => Part::Awaited,
        }
    }

    /// Whether an earlier set of the writer's still waits here.
    pub fn holds_set_before(&self, writer: EntityKey, id: u64) -> bool {
        let mut queue = self.queues.get(&writer).into_iter().flatten();
        queue.find_map(|it| it.row.label.set.as_ref()).is_some_and(|set| set.id < id)
    }

    pub fn push(&mut self, row: Arrival) {
        self.arrivals += 1;
        self.bytes += row.bytes();
        self.queues.entry(row.writer).or_default().push_back(Waiting {
            row,
            arrival: self.arrivals,
            order: None,
            rejection: None,
        });
    }

    pub fn fronts(&self) -> impl Iterator<Item = &Waiting> {
        self.queues.values().filter_map(VecDeque::front)
    }

    pub fn front(&self, writer: EntityKey) -> Option<&Waiting> {
        self.queues.get(&writer)?.front()
    }

    pub fn queue(&mut self, writer: EntityKey) -> impl Iterator<Item = &mut Waiting> {
        self.queues.get_mut(&writer).into_iter().flatten()
    }

    pub fn pop(&mut self, writer: EntityKey) {
        let Some(queue) = self.queues.get_mut(&writer) else { return };
        self.bytes -= queue.pop_front().map_or(0, |waiting| waiting.row.bytes());
        if queue.is_empty() {
            self.queues.remove(&writer);
        }
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= FULL_BYTES
    }
}
