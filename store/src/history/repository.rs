//! The (participant, instance) repository of one topic. It follows from the rows that are held.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::RandomState;
use waystation_schema::model::WhenFull;

use super::instance::Instance;
use crate::options::Retention;

/// The slots in one row of the index.
const PAGE_SLOTS: usize = 256;

#[derive(Default)]
pub(crate) struct Repository {
    slots: Vec<Option<Instance>>,
    by_key: HashMap<Arc<str>, usize, RandomState>,
    free: Vec<usize>,
    last_slot: usize,
    pub samples: u64,
    /// The instances that have samples.
    pub populated: u64,
    pub markers: u64,
    cleanup_delay: Duration,
    due: BTreeSet<(i64, usize)>,
    /// Populated instances by their last position; kept only where they may be evicted.
    recency: Option<BTreeSet<(u64, usize)>>,
    dirty: Vec<bool>,
}

impl Repository {
    pub fn new(qos: &Retention, slots: Vec<Option<Instance>>) -> Self {
        let service = &qos.durability_service;
        let evicts = service.max_instances.is_some() && service.when_full == WhenFull::EvictOldest;
        let mut repository = Self {
            dirty: vec![false; slots.len().div_ceil(PAGE_SLOTS)],
            slots,
            cleanup_delay: service.service_cleanup_delay,
            recency: evicts.then(BTreeSet::new),
            ..Self::default()
        };
        for slot in (0..repository.slots.len()).rev() {
            match &repository.slots[slot] {
                Some(instance) => drop(repository.by_key.insert(instance.key.clone(), slot)),
                None => repository.free.push(slot),
            }
            repository.account(slot, true);
        }
        repository
    }

    /// Takes on new limits, with the same instances or with none.
    pub fn renew(&mut self, qos: &Retention, keep: bool) {
        let Self { slots, mut dirty, .. } = std::mem::take(self);
        *self = Self::new(qos, if keep { slots } else { Vec::new() });
        if !keep {
            dirty.fill(true);
        }
        self.dirty = dirty;
    }

    pub fn slot_of(&self, key: &str) -> Option<usize> {
        self.by_key.get(key).copied()
    }

    pub fn get(&self, key: &str) -> Option<&Instance> {
        self.at(self.slot_of(key)?)
    }

    pub fn at(&self, slot: usize) -> Option<&Instance> {
        self.slots.get(slot)?.as_ref()
    }

    /// The instances from slot `from` on.
    pub fn iter(&self, from: usize) -> impl Iterator<Item = (usize, &Instance)> {
        let slots = self.slots.iter().enumerate().skip(from);
        slots.filter_map(|(slot, instance)| Some((slot, instance.as_ref()?)))
    }

    /// The key's slot. A new one lasts only if the next edit puts something in it.
    pub fn slot_for(&mut self, key: &str) -> usize {
        // Writers often go through their keys in the same order, and that spares the hashing.
        self.last_slot += 1;
        if self.at(self.last_slot).is_none_or(|next| *next.key != *key) {
            self.last_slot = self.find_or_add(key);
        }
        self.last_slot
    }

    fn find_or_add(&mut self, key: &str) -> usize {
        self.slot_of(key).unwrap_or_else(|| {
            let slot = self.free.pop().unwrap_or(self.slots.len());
            if slot == self.slots.len() {
                self.slots.push(None);
            }
            let key = Arc::<str>::from(key);
            self.by_key.insert(key.clone(), slot);
            self.slots[slot] = Some(Instance::new(key));
            slot
        })
    }

    /// Changes an instance, keeping the counts and orders true.
    pub fn edit<R>(&mut self, slot: usize, change: impl FnOnce(&mut Instance) -> R) -> Option<R> {
        self.account(slot, false);
        let instance = self.slots.get_mut(slot)?.as_mut()?;
        let result = change(instance);
        if instance.entries.is_empty() && instance.markers.is_empty() {
            self.by_key.remove(&instance.key);
            self.slots[slot] = None;
            self.free.push(slot);
        }
        self.account(slot, true);
        let page = slot / PAGE_SLOTS;
        if page >= self.dirty.len() {
            self.dirty.resize(page + 1, false);
        }
        self.dirty[page] = true;
        Some(result)
    }

    fn account(&mut self, slot: usize, add: bool) {
        let Some(Some(instance)) = self.slots.get(slot) else { return };
        let shift = |total: &mut u64, by: u64| *total = if add { *total + by } else { *total - by };
        shift(&mut self.samples, instance.samples);
        shift(&mut self.populated, (instance.samples > 0).into());
        if let Some(recency) = self.recency.as_mut().filter(|_| instance.samples > 0) {
            toggle(recency, (instance.touched, slot), add);
        }
        if !instance.markers.is_empty() {
            shift(&mut self.markers, instance.markers.len() as u64);
            if let Some(due) = instance.due(self.cleanup_delay) {
                toggle(&mut self.due, (due, slot), add);
            }
        }
    }

    /// The instances that have something to remove, with its time, soonest first.
    pub fn due(&self) -> impl Iterator<Item = (i64, usize)> {
        self.due.iter().copied()
    }

    /// The populated instances, from the one written to longest ago.
    pub fn stalest(&self) -> impl Iterator<Item = usize> {
        self.recency.iter().flatten().map(|&(_, slot)| slot)
    }

    pub fn take_dirty_pages(&mut self) -> Vec<usize> {
        (0..self.dirty.len()).filter(|&page| std::mem::take(&mut self.dirty[page])).collect()
    }

    pub fn mark_all_dirty(&mut self) {
        self.dirty.fill(true);
    }

    pub fn page(&self, page: usize) -> Vec<(usize, &Instance)> {
        let slots = page * PAGE_SLOTS..(page + 1) * PAGE_SLOTS;
        slots.filter_map(|slot| Some((slot, self.at(slot)?))).collect()
    }
}

fn toggle<T: Ord>(set: &mut BTreeSet<T>, member: T, present: bool) {
    if present {
        set.insert(member);
    } else {
        set.remove(&member);
    }
}
