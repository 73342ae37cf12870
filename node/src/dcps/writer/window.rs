//! A writer's HISTORY and RESOURCE_LIMITS: its instances, and its unacknowledged samples.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};
use waystation_schema::InstanceKey;
use waystation_schema::model::{Reliability, ResourceLimits};

use crate::dcps::WriterQos;

/// The number of a sample that has not been stored yet.
const QUEUED: u64 = u64::MAX;

/// It keeps track only of what some limit applies to.
#[derive(Default)]
pub(super) struct Window {
    limits: ResourceLimits,
    depth: Option<u32>,
    counts_samples: bool,
    instances: HashSet<InstanceKey>,
    /// Whether each instance that the open coherent set has touched was among those before it.
    before_set: HashMap<InstanceKey, bool>,
    /// By the order of writing, each with its number in the stream.
    samples: BTreeMap<u64, (u64, InstanceKey)>,
    of_instance: HashMap<InstanceKey, VecDeque<u64>>,
    written: u64,
    /// The first that is still queued.
    stored: u64,
}

/// Whether a writer with this QoS can be held up by its readers.
pub(in crate::dcps) fn awaits_acks(qos: &WriterQos) -> bool {
    let ResourceLimits { max_samples, max_samples_per_instance, .. } = qos.resource_limits;
    let per_instance = max_samples_per_instance.filter(|_| qos.history.depth().is_none());
    qos.reliability == Reliability::Reliable && max_samples.or(per_instance).is_some()
}

impl Window {
    pub fn new(qos: &WriterQos) -> Self {
        let (limits, depth) = (qos.resource_limits, qos.history.depth());
        Self { limits, depth, counts_samples: awaits_acks(qos), ..Self::default() }
    }

    pub fn admits_instance(&self, instance: &InstanceKey) -> bool {
        self.limits.max_instances.is_none_or(|most| (self.instances.len() as u64) < most)
            || self.instances.contains(instance)
    }

    pub fn has_room(&self, instance: &InstanceKey) -> bool {
        let held = self.of_instance.get(instance).map_or(0, VecDeque::len) as u64;
        let is_under = |limit: Option<u64>, count| limit.is_none_or(|limit| count < limit);
        !is_under(self.depth.map(u64::from), held)
            || (is_under(self.limits.max_samples, self.samples.len() as u64)
                && is_under(self.limits.max_samples_per_instance, held))
    }

    pub fn register(&mut self, instance: &InstanceKey) {
        if self.limits.max_instances.is_some() {
            self.instances.insert(instance.clone());
        }
    }

    pub fn unregister(&mut self, instance: &InstanceKey) {
        self.instances.remove(instance);
    }

    /// A write in a coherent set is about to register or unregister this.
    pub fn remember(&mut self, instance: &InstanceKey) {
        if self.limits.max_instances.is_some() {
            self.before_set.entry(instance.clone()).or_insert(self.instances.contains(instance));
        }
    }

    pub fn end_set(&mut self, is_sent: bool) {
        for (instance, was_there) in std::mem::take(&mut self.before_set) {
            match (is_sent, was_there) {
                (true, _) => {}
                (false, true) => self.register(&instance),
                (false, false) => self.unregister(&instance),
            }
        }
    }

    pub fn queue(&mut self, instance: &InstanceKey) {
        if !self.counts_samples {
            return;
        }
        let held = self.of_instance.entry(instance.clone()).or_default();
        held.push_back(self.written);
        if self.depth.is_some_and(|depth| held.len() > depth as usize) {
            held.pop_front().map(|replaced| self.samples.remove(&replaced));
        }
        self.samples.insert(self.written, (QUEUED, instance.clone()));
        self.written += 1;
    }

    /// The next `count` queued samples have been stored, from this number on.
    pub fn store(&mut self, first_seq: u64, count: u64) {
        for (order, (seq, _)) in self.samples.range_mut(self.stored..self.stored + count) {
            *seq = first_seq + (order - self.stored);
        }
        self.stored = self.written.min(self.stored + count);
    }

    /// The queued samples never will be.
    pub fn discard_queued(&mut self) {
        for (_, instance) in self.samples.split_off(&self.stored).into_values() {
            self.release(&instance, VecDeque::pop_back);
        }
        self.stored = self.written;
    }

    pub fn acknowledge(&mut self, last_seq: u64) {
        while let Some(oldest) = self.samples.first_entry().filter(|it| it.get().0 <= last_seq) {
            let (_, instance) = oldest.remove();
            self.release(&instance, VecDeque::pop_front);
        }
    }

    fn release(&mut self, instance: &InstanceKey, pop: fn(&mut VecDeque<u64>) -> Option<u64>) {
        if self
            .of_instance
            .get_mut(instance)
            .is_some_and(|held| pop(held).is_some() && held.is_empty())
        {
            self.of_instance.remove(instance);
        }
    }
}
