//! How a cache's instances end, and when it forgets them.

use std::collections::BTreeMap;

use waystation_schema::InstanceKey;
use waystation_store::Kind;

use super::{Cache, Context, weight};
use crate::dcps::reader::instance::{Instance, Place};
use crate::dcps::reader::sample::Arrival;
use crate::dcps::{EntityKey, Life, ReaderQos};

impl Cache {
    /// Tells the application, with a row that has no data, that an instance has ended.
    pub(super) fn end(&mut self, marker: Arrival, place: Place, life: Life, cx: &mut Context) {
        if life == Life::Disposed {
            self.release_withheld(&marker.instance);
        }
        let Some(instance) = self.instances.get_mut(&marker.instance) else { return };
        instance.newest = instance.newest.max(Some(place).filter(|_| life == Life::Disposed));
        if std::mem::replace(&mut instance.life, life) == life {
            return;
        }
        self.deadlines.remove(&marker.instance);
        let is_marker =
            |last: &Place| self.rows.get(last).is_some_and(|(row, _)| row.kind != Kind::Sample);
        instance.rows.last().copied().filter(is_marker).map(|outdated| self.remove(outdated));
        self.insert(marker, place, cx);
    }

    pub(super) fn end_if_deserted(&mut self, marker: Arrival, cx: &mut Context) {
        let is_deserted = |it: &&Instance| it.life == Life::Alive && !it.has_writers();
        if let Some(instance) = self.instances.get(&marker.instance).filter(is_deserted) {
            let place = Place { order: cx.next_order(), ..instance.newest.unwrap_or_default() };
            self.end(marker, place, Life::NoWriters, cx);
        }
    }

    /// These writers have lapsed or gone.
    pub fn desert(&mut self, writers: &[EntityKey], cx: &mut Context) {
        let left = self.instances.iter_mut();
        let left = left
            .filter_map(|(key, it)| Some((key.clone(), it.release(|it| writers.contains(&it))?)));
        for (instance, writer) in left.collect::<BTreeMap<_, _>>() {
            let marker = Arrival {
                kind: Kind::Unregister,
                writer,
                seq: 0,
                time: cx.now.wall,
                instance: instance.clone(),
                schema: None,
                payload: Default::default(),
                label: Default::default(),
                is_history: false,
                arrived_at: cx.now.steady,
            };
            self.end_if_deserted(marker, cx);
            self.tidy(&instance);
        }
    }

    pub(super) fn tidy(&mut self, key: &InstanceKey) {
        if self.instances.get(key).is_some_and(Instance::is_spent) {
            self.forget(key);
        }
    }

    fn forget(&mut self, key: &InstanceKey) {
        self.instances.remove(key);
        self.deadlines.remove(key);
        self.bytes -= weight(key);
        self.instance_bytes -= weight(key);
    }

    /// Short of memory, it forgets the instances that have no rows, if those are most of them. Their
    /// owners and deadlines go too, so it does that only when instances take half of the memory.
    pub(super) fn forget_idle(&mut self, qos: &ReaderQos) {
        let busy = self.rows.len() + self.withheld.len();
        if self.bytes as u64 >= qos.max_memory_bytes
            && self.instance_bytes as u64 >= qos.max_memory_bytes / 2
            && self.instances.len() > 2 * busy
        {
            let idle =
                self.instances.iter().filter(|(_, it)| it.rows.is_empty() && it.withheld.is_none());
            idle.map(|(key, _)| key.clone())
                .collect::<Vec<_>>()
                .iter()
                .for_each(|key| self.forget(key));
        }
    }
}
