//! A writer's own HISTORY or DURABILITY_SERVICE. Nodes keep what the topic says, so a late reader
//! cuts the history of a writer that promises less down to that.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use waystation_schema::InstanceKey;
use waystation_store::{Kind, later};

use super::sample::Arrival;
use crate::dcps::label::Kept;

#[derive(Default)]
struct Rows {
    samples: VecDeque<u64>,
    /// The dispose and the unregister that follow them.
    markers: [Option<u64>; 2],
}

/// One writer's history, until all of it has come.
pub(super) struct Remnant {
    kept: Kept,
    /// By the order of arrival.
    rows: BTreeMap<u64, Arrival>,
    arrived: u64,
    instances: HashMap<InstanceKey, Rows>,
    samples: u64,
    pub bytes: usize,
}

fn is_past(count: u64, limit: Option<u64>) -> bool {
    limit.is_some_and(|limit| count > limit)
}

impl Remnant {
    pub fn new(kept: Kept) -> Self {
        Self {
            kept,
            rows: BTreeMap::new(),
            arrived: 0,
            instances: HashMap::default(),
            samples: 0,
            bytes: 0,
        }
    }

    pub fn push(&mut self, row: Arrival) {
        let (kept, at, key) = (self.kept, self.arrived, row.instance.clone());
        self.arrived += 1;
        let held = self.instances.get(&key).map(|rows| rows.samples.len() as u64);
        let replaces = is_past(held.unwrap_or(0) + 1, kept.depth.map(u64::from));
        let overflows = is_past(held.unwrap_or(0) + 1, kept.max_samples_per_instance)
            || is_past(self.samples + 1, kept.max_samples)
            || (held.is_none() && is_past(self.instances.len() as u64 + 1, kept.max_instances));
        let is_sample = row.kind == Kind::Sample;
        if kept.rejects && ((is_sample && overflows && !replaces) || (!is_sample && held.is_none()))
        {
            return;
        }
        let rows = self.instances.entry(key.clone()).or_default();
        let outdated = if is_sample {
            rows.samples.push_back(at);
            self.samples += 1;
            std::mem::take(&mut rows.markers)
        } else {
            [rows.markers[usize::from(row.kind == Kind::Unregister)].replace(at), None]
        };
        let held = rows.samples.len() as u64;
        self.bytes += row.bytes();
        self.rows.insert(at, row);
        outdated.into_iter().flatten().for_each(|at| self.remove(at));
        if is_sample && (replaces || is_past(held, kept.max_samples_per_instance)) {
            self.drop_oldest_of(&key);
        } else if is_past(self.samples, kept.max_samples) {
            let oldest = self.rows.values().find(|row| row.kind == Kind::Sample);
            oldest.map(|row| row.instance.clone()).inspect(|key| self.drop_oldest_of(key));
        }
    }

    fn remove(&mut self, at: u64) {
        if let Some(row) = self.rows.remove(&at) {
            self.bytes -= row.bytes();
            self.samples -= u64::from(row.kind == Kind::Sample);
        }
    }

    fn drop_oldest_of(&mut self, key: &InstanceKey) {
        let Some(rows) = self.instances.get_mut(key) else { return };
        let (oldest, is_last) = (rows.samples.pop_front(), rows.samples.is_empty());
        oldest.inspect(|&at| self.remove(at));
        if is_last {
            self.drop_instance(key);
        }
    }

    fn drop_instance(&mut self, key: &InstanceKey) {
        let Rows { samples, markers } = self.instances.remove(key).unwrap_or_default();
        samples.into_iter().chain(markers.into_iter().flatten()).for_each(|at| self.remove(at));
    }

    /// What is left at `now`, in Unix nanoseconds.
    pub fn finish(mut self, now: i64) -> impl Iterator<Item = Arrival> {
        let is_cleaned_up = |rows: &Rows| {
            let dispose =
                rows.markers[0].and_then(|at| self.rows.get(&at)).zip(self.kept.cleanup_delay);
            dispose.is_some_and(|(row, delay)| later(row.time, delay) <= now)
        };
        let ranked = self.instances.iter().map(|(key, rows)| {
            (is_cleaned_up(rows), Reverse(rows.samples.back().copied()), key.clone())
        });
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_unstable();
        for (rank, (is_cleaned_up, _, key)) in (1..).zip(ranked) {
            if is_cleaned_up || is_past(rank, self.kept.max_instances) {
                self.drop_instance(&key);
            }
        }
        self.rows.into_values()
    }
}
