//! A reader's samples until they are taken or their LIFESPAN ends. They come in by `admission` and
//! go out by `access`, and `ending` deals with their instances.

mod access;
mod admission;
mod ending;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
use waystation_schema::InstanceKey;
use waystation_schema::model::DestinationOrder;
use waystation_store::Kind;

use super::instance::{Instance, Place};
use super::sample::Arrival;
use super::sources::Sources;
use super::{Life, SampleState};
use crate::dcps::deadlines::Deadlines;
use crate::dcps::status::Board;
use crate::dcps::{ReaderQos, Status};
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
}
