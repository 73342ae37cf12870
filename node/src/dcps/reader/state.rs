//! One data reader: what it does with each row of its topic, and what it tells its writers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use waystation_protocol::{MAX_ACKS, Pulse};
use waystation_schema::model::{Durability, GapReason, Origin, Reliability};
use waystation_schema::{InstanceKey, canonical_instance};
use waystation_store::{Content, Entry};

use super::Select;
use super::cache::{Cache, Context};
use super::gate::Gate;
use super::inlet::Inlet;
use super::instance::Place;
use super::kept::Remnant;
use super::sample::{Arrival, Picked};
use super::sources::Sources;
use crate::Error;
use crate::dcps::label::topic_hash;
use crate::dcps::matching::{Offer, Verdict};
use crate::dcps::registry::{Alarm, Description, Seat};
use crate::dcps::status::Board;
use crate::dcps::{EntityKey, GroupQos, Label, LastLabel, ReaderQos, Rejection, Status};
use crate::engine::Now;

/// How long an acknowledgement waits for others, unless a writer may be waiting for it.
const ACK_DELAY: Duration = Duration::from_millis(20);

pub(super) struct ReaderState {
    pub seat: Seat,
    pub topic_hash: u64,
    pub qos: ReaderQos,
    pub group: GroupQos,
    pub sources: Sources,
    /// Its ports, if it reads those and not its topic's streams.
    pub inlet: Option<Box<Inlet>>,
    /// The one instance that it reads, if it does not read all.
    pub only: Option<InstanceKey>,
    /// The last number of each stream that was written before this reader was there.
    pub history_ends: BTreeMap<Origin, u64>,
    pub has_read_history: bool,
    remnants: BTreeMap<EntityKey, Remnant>,
    pub gate: Gate,
    pub cache: Cache,
    labels: LastLabel,
    no_label: Arc<Label>,
    acknowledged: Vec<(Origin, u64)>,
    /// When it next looks for something to acknowledge.
    ack_at: Option<Duration>,
    pub is_paused: bool,
    pub failure: Option<Error>,
    pub board: Board,
    pub alarm: Alarm,
}

impl ReaderState {
    pub fn new(seat: Seat, qos: ReaderQos, history_ends: BTreeMap<Origin, u64>) -> Self {
        Self {
            topic_hash: topic_hash(&seat.topic),
            seat,
            qos,
            group: GroupQos::default(),
            only: None,
            sources: Sources::default(),
            inlet: None,
            history_ends,
            has_read_history: false,
            remnants: BTreeMap::new(),
            gate: Gate::default(),
            cache: Cache::default(),
            labels: LastLabel::default(),
            no_label: Arc::default(),
            acknowledged: Vec::new(),
            ack_at: None,
            is_paused: false,
            failure: None,
            board: Board::default(),
            alarm: Alarm::default(),
        }
    }

    /// Puts its policies and its subscriber's in force.
    pub fn adopt(&mut self, now: Duration) {
        self.cache.adopt(&self.qos, now);
        self.sources.judge_again();
        self.seat.list(Description { qos: &self.qos, group: self.group.clone() }, 0, false);
    }

    /// Catches up with its writers and with the time.
    pub fn update(&mut self, order: &mut u64, now: Now) {
        if let Some(writers) = self.seat.counterparts() {
            self.sources.meet(writers, (&self.qos, &self.group), &mut self.board, now.steady);
        }
        if let Some(mut inlet) = self.inlet.take_if(|_| !self.seat.shared.stop.is_cancelled()) {
            inlet.poll(self, order, now);
            self.inlet = Some(inlet);
        }
        self.sources.expire(&mut self.board, now.steady);
        let departed = std::mem::take(&mut self.sources.departed);
        let cx = &mut Context {
            qos: &self.qos,
            sources: &self.sources,
            board: &mut self.board,
            order,
            now,
        };
        if !departed.is_empty() {
            self.cache.desert(&departed, cx);
        }
        self.cache.expire(cx);
    }

    /// Brings one entry to the gate, if it is for this reader. `plain` is what the topic offers.
    pub fn receive(&mut self, Entry { origin, content, .. }: Entry, plain: &Offer, now: Now) {
        let history_end = self.history_ends.get(&origin).copied().unwrap_or(0);
        let (kind, seq, time, instance, schema, payload, label) = match content {
            Content::Gap { range, reason } => {
                // What retention had removed before the reader came is no loss of its own.
                let is_owed = self.qos.durability != Durability::Volatile
                    && matches!(reason, GapReason::Corrupt | GapReason::Unavailable);
                let first = if is_owed { range.first } else { range.first.max(history_end + 1) };
                if first <= range.last {
                    self.board.lose(range.last + 1 - first);
                }
                return self.gate.advance(origin, range.last);
            }
            Content::Row { kind, seq, time, instance, schema, payload, label, .. } => {
                (kind, seq, time, instance, schema, payload, label)
            }
        };
        self.gate.advance(origin, seq);
        let Some(label) = label.map_or(Some(self.no_label.clone()), |it| self.labels.parse(it))
        else {
            return self.board.lose(1);
        };
        let (writer, is_history) = (EntityKey::new(origin, label.writer), seq <= history_end);
        let offer = if label.writer == 0 { plain } else { &label.offer };
        let is_kept = match offer.durability.min(self.qos.durability) {
            Durability::Volatile => false,
            _ => {
                offer.durability > Durability::TransientLocal
                    || label.writer == 0
                    || self.sources.is_listed(writer)
            }
        };
        let verdict = offer.judge(&label.partition, &self.qos, &self.group);
        if is_history && !is_kept {
            return self.gate.count(writer, &label);
        } else if verdict != Verdict::Matched {
            self.sources.refuse(writer, verdict, &mut self.board);
            return self.gate.count(writer, &label);
        }
        let label = match (label.writer, plain.lifespan) {
            (0, Some(_)) => Arc::new(Label { offer: plain.clone(), ..(*label).clone() }),
            _ => label,
        };
        let (instance, payload) = (canonical_instance(instance), payload[..].into());
        let arrived_at = now.steady;
        self.bring(
            Arrival {
                kind,
                writer,
                seq,
                time,
                instance,
                schema,
                payload,
                label,
                is_history,
                arrived_at,
            },
            now,
        );
    }

    fn bring(&mut self, row: Arrival, now: Now) {
        let writer = row.writer;
        if !row.is_history {
            self.sources.hear(writer, &mut self.board, now.steady);
        }
        if self.only.as_ref().is_some_and(|only| *only != row.instance) {
            return self.gate.count(writer, &row.label);
        }
        match row.label.kept.filter(|_| row.is_history) {
            Some(kept) => {
                let remnant = self.remnants.entry(writer).or_insert_with(|| Remnant::new(kept));
                remnant.push(row);
                if remnant.bytes as u64 >= self.qos.max_memory_bytes {
                    self.finish_remnant(writer, now);
                }
            }
            None => {
                self.finish_remnant(writer, now);
                self.gate.count(writer, &row.label);
                self.gate.push(row);
            }
        }
    }

    fn finish_remnant(&mut self, writer: EntityKey, now: Now) {
        for row in self.remnants.remove(&writer).into_iter().flat_map(|it| it.finish(now.wall)) {
            self.gate.count(writer, &row.label);
            self.gate.push(row);
        }
    }

    /// All that the streams had when the reader came to know of them has been received.
    pub fn end_history(&mut self, now: Now) {
        if !std::mem::replace(&mut self.has_read_history, true) {
            self.board.stir();
        }
        let is_whole = |writer: &EntityKey| {
            let origin = writer.origin();
            self.history_ends.get(&origin).is_none_or(|&end| self.gate.has_reached(origin, end))
        };
        for writer in self.remnants.keys().copied().filter(is_whole).collect::<Vec<_>>() {
            self.finish_remnant(writer, now);
        }
    }

    pub fn has_history(&self) -> bool {
        self.has_read_history
            && !self.gate.fronts().any(|it| it.row.is_history && it.rejection.is_some())
    }

    /// Everything of the stream up to this number is in the cache, or never will be.
    pub fn passed(&self, origin: Origin) -> u64 {
        let mut held =
            self.remnants.range(EntityKey::new(origin, 0)..=EntityKey::new(origin, u32::MAX));
        if held.next().is_some() { 0 } else { self.gate.passed(origin) }
    }

    /// Moves the first of a writer's rows into the cache. False if it must wait for room.
    pub fn admit(&mut self, writer: EntityKey, order: &mut u64, now: Now) -> bool {
        let Some(waiting) = self.gate.queue(writer).next() else { return false };
        let cx = &mut Context {
            qos: &self.qos,
            sources: &self.sources,
            board: &mut self.board,
            order,
            now,
        };
        let place = *waiting.order.get_or_insert_with(|| cx.next_order());
        if let Err(limit) = self.cache.admit(&waiting.row, place, cx) {
            if waiting.rejection.replace(limit).is_none() {
                self.board.status.rejected_total += 1;
                self.board.status.last_rejected = Some(limit);
                self.board.note(Status::SampleRejected);
            }
            if self.qos.reliability == Reliability::Reliable {
                return false;
            }
        }
        self.gate.pop(writer);
        self.board.stir();
        true
    }

    /// Whether the pump should leave the rest in the store for now.
    pub fn is_full(&self) -> bool {
        self.gate.is_full()
            || self.gate.fronts().any(|it| it.rejection == Some(Rejection::MaxMemoryBytes))
    }

    /// Tells the writers how far it has got, at once if one of them may be waiting for that.
    pub fn acknowledge(&mut self, now: Duration) {
        if self.qos.reliability != Reliability::Reliable || self.inlet.is_some() {
            return;
        }
        let is_awaited = self.sources.matched().any(|(_, awaits)| awaits);
        if !is_awaited && self.ack_at.is_some_and(|at| now < at) {
            return;
        }
        let mut acks: Vec<_> =
            self.sources.matched().map(|(origin, _)| (origin, self.passed(origin))).collect();
        acks.dedup();
        acks.retain(|(_, seq)| *seq > 0);
        let is_news = |ack: &(Origin, u64)| self.acknowledged.binary_search(ack).is_err();
        let news = acks.iter().filter(|ack| is_news(ack)).count();
        if news == 0 {
            self.ack_at = None;
        } else if !is_awaited && self.ack_at.is_none() {
            self.ack_at = Some(now + ACK_DELAY);
        } else {
            // A pulse replaces the one before it, so it repeats what it has room for.
            let (mut told, old): (Vec<_>, Vec<_>) = acks.iter().partition(|ack| is_news(ack));
            told.truncate(MAX_ACKS);
            let known: Vec<_> = told.iter().chain(&old).copied().collect();
            self.seat.pulse(Pulse {
                acks: known.iter().copied().take(MAX_ACKS).collect(),
                ..Pulse::default()
            });
            self.acknowledged = known;
            self.acknowledged.sort_unstable();
            self.ack_at = (news > MAX_ACKS).then_some(now + ACK_DELAY);
        }
    }

    pub fn next_due(&self, now: Now) -> Option<Duration> {
        [self.cache.next_due(now), self.sources.next_due, self.ack_at].into_iter().flatten().min()
    }

    pub fn access(&mut self, select: &Select, takes: bool) -> Result<Vec<Picked>, Error> {
        let places: Vec<_> = self.cache.select(select).collect();
        if places.is_empty() && self.board.is_closed {
            return Err(self.failure.clone().unwrap_or_else(Error::closed));
        }
        Ok(self.hand_out(&places, takes))
    }

    pub fn hand_out(&mut self, places: &[Place], takes: bool) -> Vec<Picked> {
        self.board.status.changed.retain(|news| *news != Status::DataAvailable);
        if !places.is_empty() {
            self.board.stir();
        }
        let mut picked = self.cache.hand_out(places, takes);
        if let Some(inlet) = &self.inlet {
            picked.iter_mut().for_each(|it| it.is_valid = inlet.validity(&it.row));
        }
        picked
    }
}
