//! What one data writer knows: its readers, its instances, and its writes that are not yet stored.

use std::collections::BTreeMap;
use std::time::Duration;

use waystation_protocol::Pulse;
use waystation_schema::model::{Durability, Qos, Reliability};
use waystation_schema::{InstanceKey, Schema};
use waystation_store::{BlockBuilder, Kind, Mark, Stored, Ticket};

use super::lease::{Lease, Sign};
use super::window::Window;
use crate::Error;
use crate::dcps::deadlines::Deadlines;
use crate::dcps::label::{Kept, Label};
use crate::dcps::matching::{Offer, Verdict};
use crate::dcps::registry::{Alarm, Counterpart, Description, Seat};
use crate::dcps::status::Board;
use crate::dcps::{EntityKey, GroupQos, ReaderQos, WriterQos};

/// A sample or a marker on its way into the store.
pub(in crate::dcps) struct Change {
    pub kind: Kind,
    pub instance: InstanceKey,
    /// `None` until it is queued, unless the application gave one.
    pub time: Option<i64>,
    pub schema: Option<Schema>,
    pub payload: Vec<u8>,
    /// Its place in a coherent set.
    pub index: u32,
}

impl Change {
    pub fn marker(kind: Kind, instance: &InstanceKey) -> Self {
        Self {
            kind,
            instance: instance.clone(),
            time: None,
            schema: None,
            payload: Vec::new(),
            index: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.payload.len() + self.instance.as_str().len()
    }

    fn goes_with(&self, next: &Self) -> bool {
        let fingerprint = |change: &Self| change.schema.as_ref().map(Schema::fingerprint);
        self.schema.is_some() && fingerprint(self) == fingerprint(next)
    }
}

struct Reader {
    /// Of its description; `None` when it must be judged again.
    version: Option<u64>,
    verdict: Verdict,
    /// How far it has acknowledged, if it is matched and reliable.
    acknowledged: Option<u64>,
}

pub(in crate::dcps) struct WriterState {
    pub(super) seat: Seat,
    pub(super) qos: WriterQos,
    /// As it was when the writer was opened.
    pub(super) of_topic: Qos,
    group: GroupQos,
    pub(super) label: Label,
    encoded_label: Vec<u8>,
    readers: BTreeMap<EntityKey, Reader>,
    /// The readers that the configuration has at the far ends of its ports.
    pub(super) port_readers: Vec<(ReaderQos, Verdict)>,
    pub(super) window: Window,
    deadlines: Deadlines,
    lease: Lease,
    pub(super) queue: Vec<Change>,
    pub(super) queued_bytes: usize,
    /// When the latency budget has the queue stored.
    pub(super) flush_at: Option<Duration>,
    /// Why samples that were held back could not be stored, until the application is told.
    pub(super) failure: Option<Error>,
    pub(super) last_seq: u64,
    pub(super) ticket: Ticket,
    pub(super) board: Board,
    pub(super) alarm: Alarm,
}

impl WriterState {
    pub(super) fn new(seat: Seat, qos: WriterQos, of_topic: Qos) -> Self {
        Self {
            window: Window::new(&qos),
            lease: Lease::new(qos.liveliness, seat.shared.started.elapsed()),
            seat,
            qos,
            of_topic,
            group: GroupQos::default(),
            label: Label::default(),
            encoded_label: Vec::new(),
            readers: BTreeMap::new(),
            port_readers: Vec::new(),
            deadlines: Deadlines::default(),
            queue: Vec::new(),
            queued_bytes: 0,
            flush_at: None,
            failure: None,
            last_seq: 0,
            ticket: Ticket::default(),
            board: Board::default(),
            alarm: Alarm::default(),
        }
    }

    /// Puts its policies and its publisher's in force.
    pub(super) fn adopt(&mut self, group: &GroupQos, now: Duration) {
        let qos = &self.qos;
        self.group = group.clone();
        self.label = Label {
            writer: self.seat.key().number,
            partition: group.partition.clone(),
            offer: Offer::new(qos, group.presentation),
            kept: Kept::of(qos, &self.of_topic),
            ..Label::default()
        };
        self.encoded_label = self.label.encode();
        self.deadlines.set_period(qos.deadline, std::iter::empty(), now);
        self.readers.values_mut().for_each(|reader| reader.version = None);
        for (reader, known) in &mut self.port_readers {
            let verdict = self.label.offer.judge(&[], reader, group);
            self.board.rejudge(std::mem::replace(known, verdict), verdict);
        }
        let is_timed = qos.deadline.or(qos.liveliness.lease_duration).is_some();
        self.seat.list(Description { qos, group: group.clone() }, qos.transport_priority, is_timed);
    }

    /// Catches up with its readers and with the time.
    pub(super) fn update(&mut self, now: Duration) {
        if let Some(readers) = self.seat.counterparts() {
            self.meet(readers);
        }
        self.board.miss(self.deadlines.expire(now));
        let sign = self.lease.check(now, self.seat.shared.registry.asserted_at());
        self.give(sign);
    }

    pub(super) fn next_due(&self) -> Option<Duration> {
        self.deadlines.next().into_iter().chain(self.lease.next_due()).min()
    }

    fn meet(&mut self, listed: Vec<Counterpart>) {
        let (mut known, own) = (std::mem::take(&mut self.readers), self.seat.shared.origin);
        for Counterpart { key, entity, pulse } in listed {
            let unknown = Reader { version: None, verdict: Verdict::Apart, acknowledged: None };
            let mut reader = known.remove(&key).unwrap_or(unknown);
            if reader.version.replace(entity.version) != Some(entity.version) {
                let described = Description::<ReaderQos>::of(&entity);
                let verdict = described.as_ref().map_or(Verdict::Apart, |it| {
                    self.label.offer.judge(&self.group.partition, &it.qos, &it.group)
                });
                self.board.rejudge(std::mem::replace(&mut reader.verdict, verdict), verdict);
                let reliable = described.map(|it| it.qos).filter(|qos| {
                    verdict == Verdict::Matched && qos.reliability == Reliability::Reliable
                });
                reader.acknowledged = reliable.map(|qos| {
                    let is_owed_history = qos.durability != Durability::Volatile;
                    reader.acknowledged.unwrap_or(if is_owed_history { 0 } else { self.last_seq })
                });
            }
            let ack = pulse.acks.iter().find(|(origin, _)| *origin == own);
            reader.acknowledged =
                reader.acknowledged.map(|seq| seq.max(ack.map_or(0, |ack| ack.1)));
            self.readers.insert(key, reader);
        }
        known.values().for_each(|gone| self.board.rejudge(gone.verdict, Verdict::Apart));
        self.window.acknowledge(self.acknowledged());
        self.board.stir();
    }

    /// How far all matched reliable readers have acknowledged.
    pub(super) fn acknowledged(&self) -> u64 {
        self.readers.values().filter_map(|reader| reader.acknowledged).fold(self.last_seq, u64::min)
    }

    pub(super) fn assert(&mut self, now: Duration, is_explicit: bool) {
        self.seat.shared.registry.assert(now);
        let sign = self.lease.assert(now, is_explicit);
        self.give(sign);
    }

    fn give(&mut self, sign: Option<Sign>) {
        let Some(has_lapsed) = sign.map(|sign| sign == Sign::Lapsed) else { return };
        if has_lapsed {
            self.board.lapse();
        }
        self.seat.pulse(Pulse { has_lapsed, ..Pulse::default() });
    }

    pub(super) fn enqueue(&mut self, change: Change, now: Duration) {
        if change.kind == Kind::Sample {
            self.window.queue(&change.instance);
        }
        self.assert(now, false);
        self.queued_bytes += change.bytes();
        self.queue.push(change);
    }

    /// Stores the queue, under `label` if that is given. After a failure the rest is discarded, and
    /// the error comes with how many writes that was.
    pub(super) fn store(
        &mut self,
        label: Option<Label>,
        now: Duration,
    ) -> Result<(), (Error, usize)> {
        let (mut queue, mut label, mut done) = (std::mem::take(&mut self.queue), label, 0);
        let (mut outcome, is_set) = (Ok(()), label.as_ref().is_some_and(|it| it.set.is_some()));
        for run in queue.chunk_by(Change::goes_with) {
            match self.store_run(run, &mut label) {
                Ok(Stored { ticket, seqs, .. }) => {
                    (self.ticket, self.last_seq) = (self.ticket.max(ticket), seqs.last);
                    if is_set {
                        run.iter().for_each(|it| self.keep_deadline(it.kind, &it.instance, now));
                    }
                    if run[0].kind == Kind::Sample {
                        self.window.store(seqs.first, run.len() as u64);
                    }
                    done += run.len();
                }
                Err(error) => {
                    outcome = Err((error, queue.len() - done));
                    break;
                }
            }
        }
        queue.clear();
        self.queue = queue;
        self.discard();
        self.window.acknowledge(self.acknowledged());
        outcome
    }

    pub(super) fn discard(&mut self) {
        self.queue.clear();
        self.window.discard_queued();
        (self.queued_bytes, self.flush_at) = (0, None);
    }

    pub(super) fn count_instance(&mut self, kind: Kind, instance: &InstanceKey) {
        match kind {
            Kind::Sample => self.window.register(instance),
            Kind::Unregister => self.window.unregister(instance),
            Kind::Dispose => {}
        }
    }

    /// A write counts when it is made, or in a coherent set when that is committed.
    pub(super) fn keep_deadline(&mut self, kind: Kind, instance: &InstanceKey, now: Duration) {
        match kind {
            Kind::Sample => self.deadlines.renew(instance, now),
            _ => self.deadlines.remove(instance),
        }
    }

    /// It has gone to its ports, of which some may have had no room.
    pub(super) fn note_sent(&mut self, change: &Change, is_dropped: bool, now: Duration) {
        self.assert(now, false);
        self.keep_deadline(change.kind, &change.instance, now);
        self.count_instance(change.kind, &change.instance);
        if is_dropped {
            self.board.lose(1);
        }
    }

    fn store_run(&self, run: &[Change], label: &mut Option<Label>) -> Result<Stored, Error> {
        let (shared, topic, first) = (&self.seat.shared, &self.seat.topic, &run[0]);
        let mut label_of = |change: &Change| {
            let label = label.as_mut()?;
            label.set.iter_mut().for_each(|set| set.index = change.index);
            Some(label.encode())
        };
        let Some(schema) = &first.schema else {
            let (label, time) = (label_of(first), first.time.unwrap_or_default());
            let label = label.as_ref().unwrap_or(&self.encoded_label);
            let mark = Mark {
                disposes: first.kind == Kind::Dispose,
                instance: first.instance.as_str(),
                time,
                label,
                must_be_held: false,
            };
            return shared.store_making_room(|store, now| store.mark(topic, mark, now));
        };
        let (mut drafts, mut open) = (Vec::new(), BlockBuilder::default());
        for change in run {
            open.set_label(label_of(change).as_ref().unwrap_or(&self.encoded_label));
            open.push(change.time.unwrap_or_default(), change.instance.as_str(), &change.payload);
            if open.is_full() {
                drafts.extend(std::mem::take(&mut open).finish());
            }
        }
        drafts.extend(open.finish());
        let written = match self.qos.reliability {
            Reliability::Reliable => shared
                .store_making_room(|store, now| store.write(topic, schema, &drafts, None, now)),
            _ => shared.store(|store, now| store.write(topic, schema, &drafts, None, now)),
        };
        written.map(|written| written.stored)
    }
}
