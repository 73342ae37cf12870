//! A subscriber's readers under one lock, and its PRESENTATION, which lets rows through their gates.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use waystation_schema::model::Origin;

use super::Select;
use super::gate::Part;
use super::sample::{Arrival, Picked};
use super::state::ReaderState;
use crate::dcps::label::SetPlace;
use crate::dcps::{AccessScope, EntityKey, GroupQos};
use crate::engine::Now;
use crate::shared::Shared;

/// How long a row waits for those of other topics. A set is then lost, and an order is given up.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) struct Inbox {
    shared: Arc<Shared>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    qos: GroupQos,
    readers: BTreeMap<u32, ReaderState>,
    /// Counts the rows that have been let through.
    order: u64,
}

enum Turn {
    Go,
    Wait,
    Lost,
}

impl Inbox {
    pub fn new(shared: Arc<Shared>, qos: GroupQos) -> Self {
        Self { shared, state: Mutex::new(State { qos, ..State::default() }) }
    }

    /// Works on a reader that is up to date, and then lets through and wakes whatever that allows.
    pub fn with_reader<R>(
        &self,
        number: u32,
        work: impl FnOnce(&mut ReaderState, Duration) -> R,
    ) -> Option<R> {
        self.with_time(number, |reader, now| work(reader, now.steady))
    }

    pub fn with_time<R>(
        &self,
        number: u32,
        work: impl FnOnce(&mut ReaderState, Now) -> R,
    ) -> Option<R> {
        let (state, now) = (&mut *self.state.lock(), self.shared.now());
        let reader = state.readers.get_mut(&number)?;
        reader.update(&mut state.order, now);
        let result = work(reader, now);
        state.settle(
            Some(number).filter(|_| state.qos.presentation.access_scope < AccessScope::Group),
            now,
        );
        Some(result)
    }

    /// Says how long a reader's task may sleep, and whether it should follow the topic meanwhile.
    pub fn rest(&self, number: u32) -> Option<(Duration, bool)> {
        self.with_time(number, |_, _| ());
        let (state, now) = (&mut *self.state.lock(), self.shared.now());
        let reader = state.readers.get_mut(&number)?;
        reader.is_paused = reader.is_full();
        Some((reader.alarm.set(next_due(reader, now), now.steady), !reader.is_paused))
    }

    pub fn add(&self, mut reader: ReaderState) {
        let mut state = self.state.lock();
        reader.group = state.qos.clone();
        reader.adopt(self.shared.started.elapsed());
        state.readers.insert(reader.seat.key().number, reader);
    }

    pub fn remove(&self, number: u32) {
        let mut state = self.state.lock();
        state.readers.remove(&number);
        state.settle(None, self.shared.now());
    }

    pub fn qos(&self) -> GroupQos {
        self.state.lock().qos.clone()
    }

    pub fn has_ports(&self) -> bool {
        self.state.lock().readers.values().any(|reader| reader.inlet.is_some())
    }

    pub fn set_qos(&self, qos: GroupQos) {
        let mut state = self.state.lock();
        for reader in state.readers.values_mut() {
            reader.group = qos.clone();
            reader.adopt(self.shared.started.elapsed());
        }
        state.qos = qos;
    }

    /// Takes the selected rows of all its readers at one moment, in the order of their coming.
    pub fn take(&self, select: &Select) -> Vec<(EntityKey, Picked)> {
        let (state, now) = (&mut *self.state.lock(), self.shared.now());
        let mut places = Vec::new();
        for (&number, reader) in &mut state.readers {
            reader.update(&mut state.order, now);
            places.extend(reader.cache.select(select).map(|place| (place, number)));
        }
        places.sort_unstable_by_key(|(place, _)| (place.time, place.order));
        places.truncate(select.most.unwrap_or(usize::MAX));
        let mut taken = Vec::new();
        for (number, reader) in &mut state.readers {
            let own: Vec<_> = places.iter().filter(|it| it.1 == *number).map(|it| it.0).collect();
            let rows = own.iter().zip(reader.hand_out(&own, true));
            taken.extend(
                rows.map(|(place, row)| ((place.time, place.order), reader.seat.key(), row)),
            );
        }
        state.settle(None, now);
        taken.sort_unstable_by_key(|(place, ..)| *place);
        taken.into_iter().map(|(_, reader, row)| (reader, row)).collect()
    }
}

fn next_due(reader: &ReaderState, now: Now) -> Option<Duration> {
    let held = reader.gate.fronts().filter(|waiting| waiting.order.is_none());
    let patience =
        held.map(|it| it.row.arrived_at + PATIENCE).filter(|end| *end > now.steady).min();
    reader.next_due(now).into_iter().chain(patience).min()
}

impl State {
    /// Lets through all that can go, of one reader or of every one.
    fn settle(&mut self, only: Option<u32>, now: Now) {
        let numbers = only.map_or(0..=u32::MAX, |number| number..=number);
        // The first place of each set that is let through, so that its parts keep their order.
        let mut sets = BTreeMap::new();
        loop {
            let readers = self.readers.range(numbers.clone());
            let fronts = readers.flat_map(|(&number, reader)| {
                reader.gate.fronts().map(move |it| Reverse((it.arrival, number, it.row.writer)))
            });
            // Rows that need not wait keep the order of their coming, whoever wrote them.
            let (mut fronts, mut has_moved) = (fronts.collect::<BinaryHeap<_>>(), false);
            while let Some(Reverse((_, number, writer))) = fronts.pop() {
                if self.advance(number, writer, &mut sets, now) {
                    let next = self.readers.get(&number).and_then(|it| it.gate.front(writer));
                    fronts.extend(next.map(|next| Reverse((next.arrival, number, writer))));
                    has_moved = true;
                }
            }
            if !has_moved {
                break;
            }
        }
        for (_, reader) in self.readers.range_mut(numbers) {
            reader.acknowledge(now.steady);
            let resumes = reader.is_paused && !reader.is_full();
            reader.alarm.hasten(if resumes { Some(Duration::ZERO) } else { next_due(reader, now) });
            reader.board.ring();
            reader.rouse();
        }
    }

    /// Deals with the first of a writer's waiting rows. False if there is none, or it must wait.
    fn advance(
        &mut self,
        number: u32,
        writer: EntityKey,
        sets: &mut BTreeMap<(Origin, u64), u64>,
        now: Now,
    ) -> bool {
        let Some(reader) = self.readers.get(&number) else { return false };
        let Some(front) = reader.gate.front(writer) else { return false };
        let presentation = self.qos.presentation;
        let is_presented = presentation.access_scope > AccessScope::Instance
            && presentation.coherent_access
            || presentation.orders_group();
        let turn = match front.order.is_none() && is_presented {
            true => self.turn(reader, &front.row, now.steady),
            false => Turn::Go,
        };
        let label = (front.order.is_none() && is_presented).then(|| front.row.label.clone());
        let set = label.as_ref().and_then(|label| label.set.as_ref());
        let Some(reader) = self.readers.get_mut(&number) else { return false };
        match (turn, set) {
            (Turn::Wait, _) => return false,
            (Turn::Lost, _) => {
                set.inspect(|set| reader.gate.give_up(writer, set.id));
                reader.gate.pop(writer);
                reader.board.lose(1);
                return true;
            }
            (Turn::Go, Some(set)) if presentation.orders_group() => {
                let first = *sets.entry((writer.origin(), set.id)).or_insert_with(|| {
                    self.order += u64::from(u16::MAX) + 1;
                    self.order - u64::from(u16::MAX)
                });
                for waiting in reader.gate.queue(writer) {
                    let Some(place) = waiting.row.label.set.as_ref().filter(|it| it.id == set.id)
                    else {
                        break;
                    };
                    waiting.order = Some(first + u64::from(place.index as u16));
                }
            }
            (Turn::Go, _) => {}
        }
        reader.admit(writer, &mut self.order, now)
    }

    fn turn(&self, reader: &ReaderState, row: &Arrival, now: Duration) -> Turn {
        let (presentation, origin) = (self.qos.presentation, row.writer.origin());
        let is_overdue = now >= row.arrived_at + PATIENCE;
        if let Some(set) = row.label.set.as_ref().filter(|_| presentation.coherent_access) {
            match (reader.gate.part(row.writer, set.id), self.other_parts(row, set)) {
                (Part::Whole, Part::Whole) => {}
                (Part::Broken | Part::Missed, _) | (_, Part::Broken) => return Turn::Lost,
                // Its own part is only late, unless waiting for it stops the reader.
                (Part::Awaited, _) if !reader.gate.is_full() => return Turn::Wait,
                _ => return if is_overdue { Turn::Lost } else { Turn::Wait },
            }
        }
        let is_early =
            |&(topic, seq): &(u64, u64)| self.readers_of(topic).any(|it| it.passed(origin) < seq);
        if presentation.orders_group() && !is_overdue && row.label.after.iter().any(is_early) {
            return Turn::Wait;
        }
        Turn::Go
    }

    /// How far the parts of a row's set have come at all the readers that they concern.
    fn other_parts(&self, row: &Arrival, set: &SetPlace) -> Part {
        let parts =
            set.parts.iter().filter(|_| self.qos.presentation.access_scope == AccessScope::Group);
        let parts = parts.flat_map(|&(topic, number, _)| {
            self.readers_of(topic).map(move |reader| {
                let writer = EntityKey::new(row.writer.origin(), number);
                match reader.gate.part(writer, set.id) {
                    // That reader's history may not reach back as far.
                    Part::Awaited if row.is_history && reader.has_read_history => Part::Whole,
                    Part::Missed if row.is_history => Part::Whole,
                    Part::Missed => Part::Broken,
                    Part::Whole if reader.gate.holds_set_before(writer, set.id) => Part::Awaited,
                    part => part,
                }
            })
        });
        parts.fold(Part::Whole, |worst, part| {
            if worst == Part::Broken || part == Part::Whole { worst } else { part }
        })
    }

    fn readers_of(&self, topic: u64) -> impl Iterator<Item = &ReaderState> {
        self.readers.values().filter(move |reader| reader.topic_hash == topic)
    }
}
