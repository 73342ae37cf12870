//! Which rows a cache takes in: OWNERSHIP, DESTINATION_ORDER, TIME_BASED_FILTER, HISTORY and
//! RESOURCE_LIMITS.

use waystation_schema::model::{DestinationOrder, Ownership, Reliability};
use waystation_store::{Kind, later};

use super::{Cache, Context, weight};
use crate::dcps::reader::instance::{Instance, Place};
use crate::dcps::reader::sample::Arrival;
use crate::dcps::{Life, ReaderQos, Rejection, SampleState, ViewState};

impl Cache {
    /// With no row to take, the application could never make room.
    fn lacks_memory(&self, qos: &ReaderQos) -> bool {
        !self.rows.is_empty() && self.bytes as u64 >= qos.max_memory_bytes
    }

    /// Takes a row in, or passes over it for good. After a rejection it may be offered again.
    pub fn admit(&mut self, row: &Arrival, order: u64, cx: &mut Context) -> Result<(), Rejection> {
        if row.expiry().is_some_and(|expiry| expiry <= cx.now.wall) {
            return Ok(());
        } else if !self.instances.contains_key(&row.instance) {
            if row.kind == Kind::Unregister {
                return Ok(());
            } else if cx
                .qos
                .resource_limits
                .max_instances
                .is_some_and(|most| self.instances.len() as u64 >= most)
            {
                return Err(Rejection::MaxInstances);
            }
            self.forget_idle(cx.qos);
            if row.kind == Kind::Dispose && self.lacks_memory(cx.qos) {
                return Err(Rejection::MaxMemoryBytes);
            }
            self.bytes += weight(&row.instance);
            self.instance_bytes += weight(&row.instance);
            self.instances.insert(row.instance.clone(), Instance::new());
        }
        let outcome = self.apply(row, cx.place(row, order), cx);
        self.tidy(&row.instance);
        outcome
    }

    fn apply(&mut self, row: &Arrival, place: Place, cx: &mut Context) -> Result<(), Rejection> {
        let Some(instance) = self.instances.get_mut(&row.instance) else { return Ok(()) };
        if row.kind == Kind::Unregister {
            instance.release(|writer| writer == row.writer);
            self.end_if_deserted(row.clone(), cx);
            return Ok(());
        }
        instance.claim(row.writer, cx.sources, cx.now.steady);
        if cx.qos.ownership == Ownership::Exclusive
            && instance.is_owned_by_another(row, cx.sources, cx.now.steady)
        {
            return Ok(());
        }
        let is_by_source = cx.qos.destination_order == DestinationOrder::BySourceTimestamp;
        let withheld = instance.withheld.as_ref().map(|(_, row)| cx.place(row, 0));
        let is_late = is_by_source && Some(place) < instance.newest.max(withheld);
        if row.kind == Kind::Dispose {
            if !is_late {
                instance.release(|writer| writer.number == 0);
                self.end(row.clone(), place, Life::Disposed, cx);
            }
            return Ok(());
        } else if is_late && Some(place) < instance.seen {
            cx.board.lose(1);
            return Ok(());
        }
        let separation = cx.qos.time_based_filter;
        let is_too_soon = instance.life != Life::Disposed
            && instance
                .passed
                .is_some_and(|passed| row.time.abs_diff(passed) < later(0, separation) as u64);
        if !is_too_soon {
            self.insert_sample(row.clone(), place, cx)?;
        } else if cx.qos.reliability == Reliability::Reliable && !is_late {
            // The last of a burst must not be lost for good.
            let is_full = self.bytes as u64 >= cx.qos.max_memory_bytes
                && self.rows.len() + self.withheld.len() > 0;
            let due = match self.release_withheld(&row.instance) {
                Some((due, _)) => due,
                None if is_full => return Err(Rejection::MaxMemoryBytes),
                None => cx.now.steady.saturating_add(separation),
            };
            self.withhold(row.clone(), due);
        }
        if self.instances.get(&row.instance).is_some_and(|instance| instance.life == Life::Alive) {
            self.deadlines.renew(&row.instance, cx.now.steady);
        }
        Ok(())
    }

    pub(super) fn insert_sample(
        &mut self,
        row: Arrival,
        place: Place,
        cx: &mut Context,
    ) -> Result<(), Rejection> {
        let lacks_memory = self.lacks_memory(cx.qos);
        let Some(instance) = self.instances.get_mut(&row.instance) else { return Ok(()) };
        let (limits, depth) = (cx.qos.resource_limits, cx.qos.history.depth().map(u64::from));
        let is_at = |limit: Option<u64>, count: u64| limit.is_some_and(|limit| count >= limit);
        let shortages = [
            (
                Rejection::MaxSamplesPerInstance,
                is_at(limits.max_samples_per_instance, instance.samples),
            ),
            (Rejection::MaxSamples, is_at(limits.max_samples, self.samples)),
            (Rejection::MaxMemoryBytes, lacks_memory),
        ];
        if let Some((limit, _)) = shortages.into_iter().find(|(_, is_short)| *is_short)
            && !is_at(depth, instance.samples)
        {
            return Err(limit);
        }
        if self.keeps_unread && is_at(depth, instance.samples) {
            let mut rows = instance.rows.iter().filter_map(|place| self.rows.get(place));
            let oldest = rows.find(|(row, _)| row.kind == Kind::Sample);
            if oldest.is_some_and(|(_, state)| *state == SampleState::NotRead) {
                return Err(Rejection::MaxSamplesPerInstance);
            }
        }
        if cx.qos.destination_order != DestinationOrder::BySourceTimestamp
            || Some(place) > instance.newest
        {
            let life = if instance.has_writers() { Life::Alive } else { Life::NoWriters };
            if instance.life == Life::Disposed
                || (instance.life, life) == (Life::NoWriters, Life::Alive)
            {
                instance.view = ViewState::New;
            }
            (instance.life, instance.newest, instance.passed) = (life, Some(place), Some(row.time));
            if instance.withheld.is_some() {
                self.release_withheld(&row.instance);
            }
        }
        let key = row.instance.clone();
        self.insert(row, place, cx);
        while let Some(instance) =
            self.instances.get(&key).filter(|it| depth.is_some_and(|depth| it.samples > depth))
        {
            instance.rows.first().copied().map(|oldest| self.remove(oldest));
        }
        Ok(())
    }
}
