//! A publisher's writers under one lock, and when their writes are stored: at once, at the end of
//! the LATENCY_BUDGET, or at the end of a coherent set.

mod budgets;
mod sets;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use waystation_schema::model::Reliability;
use waystation_store::{FULL_BYTES, Kind};

use super::state::{Change, WriterState};
use crate::dcps::label::{LINK_BYTES, Label, SetPlace, topic_hash};
use crate::dcps::wait::spawn;
use crate::dcps::{GroupQos, WriterQos};
use crate::shared::{Shared, wall_clock};
use crate::{Error, ErrorKind};

/// The most that a coherent set holds. A latency budget holds as many writes.
const SET_WRITES: usize = 16_384;
const SET_BYTES: usize = 4 << 20;
/// The most writers of a publisher whose labels name the others.
const PRESENTING_WRITERS: usize = 256;

pub(in crate::dcps) struct Outbox {
    shared: Arc<Shared>,
    state: Mutex<State>,
    /// Tells the thread that a budget has begun.
    held_back: Condvar,
}

#[derive(Default)]
struct State {
    qos: GroupQos,
    writers: BTreeMap<u32, WriterState>,
    /// The writes and bytes of the open coherent set.
    set: Option<(usize, usize)>,
    /// Whether a writer has been dropped with writes in that set.
    is_set_broken: bool,
    /// Under GROUP order, the last number written in each topic.
    written: BTreeMap<u64, u64>,
    last_time: i64,
    has_thread: bool,
}

fn full(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::OutOfResources, format!("{what}; nothing was written"))
}

pub(super) fn too_many_instances() -> Error {
    full(
        "the writer has as many instances as resource_limits.max_instances allows, so unregister one",
    )
}

impl Outbox {
    pub(super) fn new(shared: Arc<Shared>, qos: GroupQos) -> Self {
        Self {
            shared,
            state: Mutex::new(State { qos, ..State::default() }),
            held_back: Condvar::new(),
        }
    }

    fn with<R>(&self, work: impl FnOnce(&mut State, Duration) -> R) -> R {
        work(&mut self.state.lock(), self.shared.started.elapsed())
    }

    /// Works on a writer that is up to date, and then wakes whoever that concerns.
    pub(super) fn with_writer<R>(
        &self,
        number: u32,
        work: impl FnOnce(&mut WriterState, Duration) -> R,
    ) -> Option<R> {
        self.with(|state, now| {
            let writer = state.writers.get_mut(&number)?;
            writer.update(now);
            let result = work(writer, now);
            settle(writer);
            Some(result)
        })
    }

    pub(super) fn add(&self, mut writer: WriterState) -> Result<(), Error> {
        self.with(|state, now| {
            let presentation = state.qos.presentation;
            if (presentation.coherent_access || presentation.orders_group())
                && state.writers.len() >= PRESENTING_WRITERS
            {
                let message = format!(
                    "a publisher with this presentation may have {PRESENTING_WRITERS} writers"
                );
                return Err(Error::new(ErrorKind::LimitReached, message));
            }
            writer.adopt(&state.qos, now);
            state.writers.insert(writer.seat.key().number, writer);
            Ok(())
        })
    }

    /// An open set in which the writer has writes can no longer be committed.
    pub(super) fn remove(&self, number: u32) {
        self.with(|state, now| {
            state.flush_due(Duration::MAX, now);
            let Some(writer) = state.writers.remove(&number) else { return };
            state.is_set_broken |= state.set.is_some() && !writer.queue.is_empty();
            if let Some(failure) = writer.failure {
                tracing::warn!(%failure, "a data writer was dropped before it could report this");
            }
            let topics: Vec<_> =
                state.writers.values().map(|it| topic_hash(&it.seat.topic)).collect();
            if state.written.len() > PRESENTING_WRITERS {
                state.written.retain(|topic, _| topics.contains(topic));
            }
        });
    }

    pub(super) fn qos(&self) -> GroupQos {
        self.state.lock().qos.clone()
    }

    pub(super) fn has_ports(&self) -> bool {
        self.state.lock().writers.values().any(|writer| !writer.port_readers.is_empty())
    }

    pub(super) fn set_qos(&self, qos: GroupQos) {
        self.with(|state, now| {
            state.flush_due(Duration::MAX, now);
            state.writers.values_mut().for_each(|writer| writer.adopt(&qos, now));
            state.qos = qos;
        });
    }

    pub(super) fn set_writer_qos(&self, number: u32, qos: WriterQos) -> Result<(), Error> {
        self.with(|state, now| {
            state.flush_due(Duration::MAX, now);
            let writer = state.writers.get_mut(&number).ok_or_else(Error::closed)?;
            writer.qos.check_change(&qos).and(qos.check(&writer.of_topic))?;
            writer.qos = qos;
            writer.adopt(&state.qos, now);
            Ok(())
        })
    }

    pub fn flush(&self) {
        self.with(|state, now| state.flush_due(Duration::MAX, now));
    }

    /// Takes the change, or gives `None` and wakes the waker when there may be room for it.
    pub(super) fn offer(
        self: &Arc<Self>,
        number: u32,
        change: &mut Option<Change>,
        waker: &Waker,
    ) -> Result<Option<()>, Error> {
        self.with(|state, now| {
            let taken = self.take(state, number, change, waker, now);
            state.writers.get_mut(&number).map(settle);
            taken
        })
    }

    fn take(
        self: &Arc<Self>,
        state: &mut State,
        number: u32,
        offered: &mut Option<Change>,
        waker: &Waker,
        now: Duration,
    ) -> Result<Option<()>, Error> {
        let is_open = |_: &_| !self.shared.stop.is_cancelled();
        let writer = state.writers.get_mut(&number).filter(is_open).ok_or_else(Error::closed)?;
        let Some(change) = offered else { return Ok(Some(())) };
        writer.update(now);
        writer.failure.take().map_or(Ok(()), Err)?;
        let is_sample = change.kind == Kind::Sample;
        if is_sample && !writer.window.admits_instance(&change.instance) {
            return excuse(writer, too_many_instances(), 1).map(Some);
        }
        if is_sample && !writer.window.has_room(&change.instance) {
            // Readers cannot acknowledge what is held back.
            state.flush_due(Duration::MAX, now);
            let writer = state.writers.get_mut(&number).ok_or_else(Error::closed)?;
            if !writer.board.is_over(writer.window.has_room(&change.instance), waker) {
                return Ok(None);
            }
        }
        if let Some((writes, bytes)) = &mut state.set {
            let is_ordered = state.qos.presentation.orders_group();
            let links = if is_ordered { state.writers.len() + state.written.len() } else { 0 };
            let cost = change.bytes() + links * LINK_BYTES;
            if *writes >= SET_WRITES || *bytes + cost > SET_BYTES {
                return Err(full("a coherent set may have 16,384 writes, of 4 MiB together"));
            }
            change.index = if is_ordered { *writes as u32 } else { 0 };
            (*writes, *bytes) = (*writes + 1, *bytes + cost);
        }
        // The clock may step back, which under BY_SOURCE_TIMESTAMP would undo the order.
        state.last_time = wall_clock().max(state.last_time.saturating_add(1));
        change.time.get_or_insert(state.last_time);
        offered.take().map_or(Ok(()), |change| self.enqueue(state, number, change, now)).map(Some)
    }

    fn enqueue(
        self: &Arc<Self>,
        state: &mut State,
        number: u32,
        change: Change,
        now: Duration,
    ) -> Result<(), Error> {
        let writer = state.writers.get_mut(&number).ok_or_else(Error::closed)?;
        let (kind, instance, budget) =
            (change.kind, change.instance.clone(), writer.qos.latency_budget);
        writer.enqueue(change, now);
        if state.set.is_some() {
            writer.window.remember(&instance);
        }
        let may_wait = kind == Kind::Sample
            && !budget.is_zero()
            && !state.qos.presentation.orders_group()
            && writer.queue.len() < SET_WRITES
            && writer.queued_bytes < FULL_BYTES as usize;
        if state.set.is_none() && may_wait && writer.flush_at.is_none() {
            // The last quarter of the budget is for the way there.
            writer.flush_at = Some(now.saturating_add(budget - budget / 4));
            self.held_back.notify_one();
            if !state.has_thread {
                let outbox = self.clone();
                state.has_thread = spawn("waystation-budget", move || outbox.end_budgets()).is_ok();
            }
        }
        if state.set.is_none() && !(may_wait && state.has_thread) {
            state.store(number, None, now)?;
        }
        let writer = state.writers.get_mut(&number).ok_or_else(Error::closed)?;
        if state.set.is_none() {
            writer.keep_deadline(kind, &instance, now);
        }
        writer.count_instance(kind, &instance);
        Ok(())
    }
}

fn settle(writer: &mut WriterState) {
    writer.alarm.hasten(writer.next_due());
    writer.board.ring();
}

/// A BEST_EFFORT writer drops what there is no room for.
pub(super) fn excuse(writer: &mut WriterState, error: Error, writes: usize) -> Result<(), Error> {
    let lacks_room = matches!(
        error.kind(),
        ErrorKind::TopicFull | ErrorKind::StorageFull | ErrorKind::OutOfResources
    );
    if lacks_room && writer.qos.reliability == Reliability::BestEffort {
        writer.board.lose(writes as u64);
        return Ok(());
    } else if writes > 1 {
        return Err(Error::new(
            error.kind(),
            format!("the last {writes} writes were not stored: {error}"),
        ));
    }
    Err(error)
}

impl State {
    /// Stores one writer's queue, perhaps as part of a set that follows these numbers.
    fn store(
        &mut self,
        number: u32,
        set: Option<(&SetPlace, &BTreeMap<u64, u64>)>,
        now: Duration,
    ) -> Result<(), Error> {
        let writer = self.writers.get_mut(&number).ok_or_else(Error::closed)?;
        let is_ordered = self.qos.presentation.orders_group();
        let label = (is_ordered || set.is_some()).then(|| {
            let written = set.map_or(&self.written, |(_, before)| before);
            let after = written.iter().map(|(&topic, &seq)| (topic, seq)).collect();
            Label { set: set.map(|(set, _)| set.clone()), after, ..writer.label.clone() }
        });
        let outcome = writer.store(label, now);
        if is_ordered {
            let last = self.written.entry(topic_hash(&writer.seat.topic)).or_default();
            *last = writer.last_seq.max(*last);
        }
        outcome.or_else(|(error, writes)| excuse(writer, error, writes))
    }
}
