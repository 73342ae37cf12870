//! A reader's samples until they are taken: OWNERSHIP, DESTINATION_ORDER, TIME_BASED_FILTER,
//! HISTORY, RESOURCE_LIMITS and LIFESPAN decide which.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

use foldhash::HashMap;
use waystation_schema::InstanceKey;
use waystation_schema::model::{DestinationOrder, Ownership, Reliability};
use waystation_store::Kind;

use super::instance::{Instance, Place};
use super::sample::{Arrival, Picked, later};
use super::sources::Sources;
use super::{Life, SampleState, Select, ViewState};
use crate::dcps::deadlines::Deadlines;
use crate::dcps::status::Board;
use crate::dcps::{EntityKey, ReaderQos, Rejection, Status};
use crate::engine::Now;

/// What an instance costs in memory beyond its key.
const INSTANCE_BYTES: usize = 640;

fn weight(instance: &InstanceKey) -> usize {
    INSTANCE_BYTES + instance.as_str().len()
}

/// The rest of the reader, as its cache needs it.
pub(super) struct Context<'a> {
    pub qos: &'a ReaderQos,
    pub sources: &'a Sources,
    pub board: &'a mut Board,
    /// The subscriber's count of the rows that its readers have been given.
    pub order: &'a mut u64,
    pub now: Now,
}

impl Context<'_> {
    pub fn next_order(&mut self) -> u64 {
        *self.order += 1;
        *self.order
    }

    fn place(&self, row: &Arrival, order: u64) -> Place {
        if self.qos.destination_order != DestinationOrder::BySourceTimestamp {
            return Place { order, ..Place::default() };
        }
        let key = u128::from_be_bytes(row.writer.participant.to_bytes());
        Place { time: row.time, writer: key as u64 ^ u64::from(row.writer.number), order }
    }
}

#[derive(Default)]
pub(super) struct Cache {
    rows: BTreeMap<Place, (Arrival, SampleState)>,
    instances: HashMap<InstanceKey, Instance>,
    /// No row before this is unread.
    first_unread: Option<Place>,
    samples: u64,
    bytes: usize,
    /// The part of those that the instances take.
    instance_bytes: usize,
    expiries: BTreeSet<(i64, Place)>,
    withheld: BTreeSet<(Duration, InstanceKey)>,
    deadlines: Deadlines,
    /// Whether KEEP_LAST replaces only what has been read, so that a queuing port loses nothing.
    pub keeps_unread: bool,
}

impl Cache {
    /// Puts the policies that can change in force.
    pub fn adopt(&mut self, qos: &ReaderQos, now: Duration) {
        let alive = self.instances.iter().filter(|(_, instance)| instance.life == Life::Alive);
        self.deadlines.set_period(qos.deadline, alive.map(|(key, _)| key), now);
        let latest = now.saturating_add(qos.time_based_filter);
        for (_, key) in self.withheld.clone().into_iter().filter(|(due, _)| *due > latest) {
            if let Some((_, row)) = self.release_withheld(&key) {
                self.withhold(row, latest);
            }
        }
    }

    /// With no row to take, the application could never make room.
    fn lacks_memory(&self, qos: &ReaderQos) -> bool {
        !self.rows.is_empty() && self.bytes as u64 >= qos.max_memory_bytes
    }

    /// Keeps a sample that came too soon until `due`. Its instance has no other such.
    fn withhold(&mut self, row: Arrival, due: Duration) {
        let Some(instance) = self.instances.get_mut(&row.instance) else { return };
        self.bytes += row.bytes();
        self.withheld.insert((due, row.instance.clone()));
        instance.withheld = Some((due, row));
    }

    fn release_withheld(&mut self, key: &InstanceKey) -> Option<(Duration, Arrival)> {
        let (due, row) = self.instances.get_mut(key)?.withheld.take()?;
        self.bytes -= row.bytes();
        self.withheld.remove(&(due, key.clone()));
        Some((due, row))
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

    fn insert_sample(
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

    fn insert(&mut self, row: Arrival, place: Place, cx: &mut Context) {
        // Only a forged set can give two rows one place.
        self.remove(place);
        let Some(instance) = self.instances.get_mut(&row.instance) else { return };
        let is_sample = u64::from(row.kind == Kind::Sample);
        instance.rows.insert(place);
        instance.samples += is_sample;
        (self.samples, self.bytes) = (self.samples + is_sample, self.bytes + row.bytes());
        self.expiries.extend(row.expiry().map(|expiry| (expiry, place)));
        self.first_unread = Some(self.first_unread.map_or(place, |first| first.min(place)));
        self.rows.insert(place, (row, SampleState::NotRead));
        cx.board.note(Status::DataAvailable);
    }

    fn remove(&mut self, place: Place) -> Option<Arrival> {
        let (row, _) = self.rows.remove(&place)?;
        let is_sample = u64::from(row.kind == Kind::Sample);
        (self.samples, self.bytes) = (self.samples - is_sample, self.bytes - row.bytes());
        row.expiry().map(|expiry| self.expiries.remove(&(expiry, place)));
        if let Some(instance) = self.instances.get_mut(&row.instance) {
            instance.rows.remove(&place);
            instance.samples -= is_sample;
        }
        Some(row)
    }

    /// Tells the application, with a row that has no data, that an instance has ended.
    fn end(&mut self, marker: Arrival, place: Place, life: Life, cx: &mut Context) {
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

    fn end_if_deserted(&mut self, marker: Arrival, cx: &mut Context) {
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

    fn tidy(&mut self, key: &InstanceKey) {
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
    fn forget_idle(&mut self, qos: &ReaderQos) {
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

    /// Does what has fallen due.
    pub fn expire(&mut self, cx: &mut Context) {
        while let Some(&(_, place)) = self.expiries.first().filter(|(at, _)| *at <= cx.now.wall) {
            self.remove(place).inspect(|row| self.tidy(&row.instance));
        }
        while self.withheld.first().is_some_and(|(due, _)| *due <= cx.now.steady) {
            let Some((_, key)) = self.withheld.pop_first() else { break };
            let Some((_, row)) = self.release_withheld(&key) else { continue };
            let order = cx.next_order();
            let is_fresh = row.expiry().is_none_or(|expiry| expiry > cx.now.wall);
            let is_refused =
                is_fresh && self.insert_sample(row.clone(), cx.place(&row, order), cx).is_err();
            if is_refused {
                let pause = cx.qos.time_based_filter.max(Duration::from_millis(1));
                self.withhold(row, cx.now.steady.saturating_add(pause));
            }
            self.tidy(&key);
        }
        cx.board.miss(self.deadlines.expire(cx.now.steady));
    }

    pub fn next_due(&self, now: Now) -> Option<Duration> {
        let expiry = self.expiries.first().map(|&(at, _)| {
            now.steady + Duration::from_nanos(at.saturating_sub(now.wall).try_into().unwrap_or(0))
        });
        [expiry, self.withheld.first().map(|(due, _)| *due), self.deadlines.next()]
            .into_iter()
            .flatten()
            .min()
    }

    /// The places of the selected rows, in order.
    pub fn select<'a>(&'a self, select: &'a Select) -> impl Iterator<Item = Place> + 'a {
        let of_one = select
            .instance
            .iter()
            .filter_map(|key| self.instances.get(key))
            .flat_map(|it| &it.rows);
        let first = match select.sample_state {
            _ if select.instance.is_some() => None,
            Some(SampleState::NotRead) => self.first_unread.map(Bound::Included),
            _ => Some(Bound::Unbounded),
        };
        let of_all = first.into_iter().flat_map(|first| self.rows.range((first, Bound::Unbounded)));
        let of_all = of_all.map(|(place, _)| place);
        let is_selected = |place: &Place| {
            self.states(*place).is_some_and(|(sample, view, life)| {
                select.sample_state.is_none_or(|wanted| wanted == sample)
                    && select.view_state.is_none_or(|wanted| wanted == view)
                    && (select.instance_states.is_empty() || select.instance_states.contains(&life))
            })
        };
        of_one.chain(of_all).copied().filter(is_selected).take(select.most.unwrap_or(usize::MAX))
    }

    pub fn has(&self, select: &Select) -> bool {
        self.select(select).next().is_some()
    }

    fn states(&self, place: Place) -> Option<(SampleState, ViewState, Life)> {
        let (row, sample) = self.rows.get(&place)?;
        self.instances.get(&row.instance).map(|instance| (*sample, instance.view, instance.life))
    }

    /// Gives rows to the application.
    pub fn hand_out(&mut self, places: &[Place], takes: bool) -> Vec<Picked> {
        let states: Vec<_> = places.iter().map(|&place| self.states(place)).collect();
        let picked = places.iter().zip(states).filter_map(|(&place, states)| {
            let row = match self.rows.get_mut(&place).filter(|_| !takes) {
                Some((row, state)) => {
                    *state = SampleState::Read;
                    row.clone()
                }
                None => self.remove(place)?,
            };
            let instance = self.instances.get_mut(&row.instance)?;
            (instance.view, instance.seen) = (ViewState::NotNew, instance.seen.max(Some(place)));
            self.tidy(&row.instance);
            Some(Picked { row, states: states?, is_valid: None })
        });
        let picked = picked.collect();
        if let Some(first) = self.first_unread.filter(|_| !places.is_empty()) {
            let unread = self.rows.range(first..).find(|(_, (_, it))| *it == SampleState::NotRead);
            self.first_unread = unread.map(|(place, _)| *place);
        }
        picked
    }
}
