//! A data reader's destination ports. Whatever looks at the reader first polls them, under its
//! subscriber's lock, and what has come goes through the same gate and cache as a topic's rows.

use std::cmp::Reverse;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::Thread;

use waystation_ports::{HEADER_BYTES, Message, MessageKind, Received, Terms, decode_key};
use waystation_schema::model::Ownership;
use waystation_schema::{InstanceKey, SchemaRecord, schema_record};
use waystation_store::Kind;

use super::sample::Arrival;
use super::state::ReaderState;
use crate::dcps::matching::{Offer, Verdict};
use crate::dcps::{EntityKey, Label};
use crate::engine::Now;
use crate::ports::{Claim, OpenPort};

pub(super) struct Inlet {
    /// The strongest first, so that of what has gathered its messages count first.
    feeds: Vec<Feed>,
    buffer: Vec<u8>,
    /// Whether messages keep their room in the ports until a relay has stored them.
    holds: bool,
    /// Whether any has come since the relay last looked.
    pub has_news: bool,
    pub is_judged: bool,
    /// The threads that watch its ports, while nobody needs them to.
    pub idle: Vec<Thread>,
}

/// One port, and the writer that was last heard on it.
struct Feed {
    open: Claim,
    /// `None` until quasi-static discovery has heard them.
    terms: Option<Terms>,
    label: Arc<Label>,
    verdict: Verdict,
    writer: Option<(EntityKey, Arc<SchemaRecord>)>,
    last_number: u64,
    last_instance: InstanceKey,
    /// The start of a sampling port's message, by which it is known when it is read again.
    last_header: Option<[u8; HEADER_BYTES]>,
    /// Whether that message is the one of `last_number`, and whether the port calls it valid too.
    is_last_used: bool,
    is_valid: bool,
}

impl Inlet {
    pub fn new(claims: Vec<Claim>, holds: bool) -> Self {
        let feed = |open: Claim| {
            open.port.hold(holds);
            Feed {
                terms: (!open.plan.topic.is_quasi_static).then(|| open.plan.writer.terms()),
                open,
                label: Arc::default(),
                verdict: Verdict::Apart,
                writer: None,
                last_number: 0,
                last_instance: InstanceKey::default(),
                last_header: None,
                is_last_used: false,
                is_valid: false,
            }
        };
        let (feeds, buffer, idle) =
            (claims.into_iter().map(feed).collect(), Vec::new(), Vec::new());
        Self { feeds, buffer, holds, has_news: false, is_judged: false, idle }
    }

    pub fn ports(&self) -> impl Iterator<Item = &Arc<OpenPort>> {
        self.feeds.iter().map(|feed| &*feed.open)
    }

    /// The ports of which a message waits at the gate.
    pub fn stalled(&self, reader: &ReaderState) -> Vec<Arc<OpenPort>> {
        let stalled = self.feeds.iter().filter(|feed| feed.is_stalled(reader));
        stalled.map(|feed| Arc::clone(&feed.open)).collect()
    }

    /// For a sample from a sampling port, whether that still has it and calls it valid.
    pub fn validity(&self, row: &Arrival) -> Option<bool> {
        let is_current =
            |feed: &Feed| feed.key() == Some(row.writer) && feed.last_number == row.seq;
        (row.kind == Kind::Sample && self.feeds[0].open.plan.shape.is_sampling())
            .then(|| self.feeds.iter().any(|feed| feed.is_valid && is_current(feed)))
    }

    /// Takes at most one portful from each port, so it ends however fast the writers are.
    pub fn poll(&mut self, reader: &mut ReaderState, order: &mut u64, now: Now) {
        if !std::mem::replace(&mut self.is_judged, true) {
            self.feeds.iter_mut().for_each(|feed| feed.judge(reader));
        }
        self.feeds.sort_by_key(|feed| Reverse(feed.label.offer.strength));
        // Writers that share a full instance take turns, or the first would get all its room.
        let contested = reader.gate.fronts().filter(|_| reader.qos.ownership == Ownership::Shared);
        let contested: Vec<_> = contested.map(|waiting| waiting.row.instance.clone()).collect();
        for feed in &mut self.feeds {
            feed.is_valid = false;
            if contested.contains(&feed.last_instance) && !feed.open.plan.shape.is_sampling() {
                continue;
            }
            for _ in 0..feed.open.plan.shape.depth {
                if feed.is_stalled(reader) {
                    break;
                }
                let received = feed.open.port.receive(&mut self.buffer);
                let received = received.map_err(|cause| feed.open.report(cause));
                let Ok(Some(Received { bytes, is_valid })) = received else { break };
                let is_new = feed.take(&self.buffer[..bytes], reader, order, now);
                feed.is_valid = is_valid && feed.is_last_used;
                if is_new && self.holds {
                    self.has_news = true;
                    reader.board.stir();
                }
            }
        }
    }
}

impl Feed {
    fn key(&self) -> Option<EntityKey> {
        self.writer.as_ref().map(|(key, _)| *key)
    }

    fn is_stalled(&self, reader: &ReaderState) -> bool {
        self.key().is_some_and(|key| reader.gate.front(key).is_some())
    }

    /// Puts the terms in force, and says whether the writer is among the reader's living ones.
    fn judge(&mut self, reader: &mut ReaderState) {
        let Some(offer) = self.terms.map(Offer::of_terms) else { return };
        let verdict = offer.judge(&[], &reader.qos, &reader.group);
        reader.board.rejudge(std::mem::replace(&mut self.verdict, verdict), verdict);
        if let Some(key) = self.key() {
            let living = (verdict == Verdict::Matched).then(|| offer.clone());
            reader.sources.place(key, living, &mut reader.board);
        }
        self.label = Arc::new(Label { offer, ..Label::default() });
    }

    fn refuse(&self, cause: impl Display) {
        self.open.refused.fetch_add(1, Relaxed);
        self.open.report(cause);
    }

    /// False if it is a sampling port's message that was there before.
    fn take(&mut self, bytes: &[u8], reader: &mut ReaderState, order: &mut u64, now: Now) -> bool {
        if self.open.plan.shape.is_sampling() {
            let (mut header, length) = ([0; HEADER_BYTES], bytes.len().min(HEADER_BYTES));
            header[..length].copy_from_slice(&bytes[..length]);
            if self.last_header.replace(header) == Some(header) {
                return false;
            }
        }
        let message = Message::parse(bytes).map_err(|flaw| flaw.to_string());
        let row = message.and_then(|message| Ok(self.read(message, reader, now)?));
        self.is_last_used = matches!(row, Ok(Some(_)));
        match row {
            Ok(Some(row)) if self.verdict == Verdict::Matched => {
                let writer = row.writer;
                self.last_instance = row.instance.clone();
                reader.gate.push(row);
                reader.admit(writer, order, now);
            }
            Ok(_) => {}
            Err(cause) => self.refuse(cause),
        }
        true
    }

    fn read(
        &mut self,
        message: Message,
        reader: &mut ReaderState,
        now: Now,
    ) -> Result<Option<Arrival>, &'static str> {
        let Message { number, time, body, .. } = message;
        let topic = &self.open.plan.topic;
        if message.agreement != topic.agreement || message.terms.is_some() != topic.is_quasi_static
        {
            return Err("its source is configured with another topic, schema or kind of discovery");
        }
        let (schema, fields) = (&topic.schema, topic.schema.key_fields().len());
        let (kind, instance) = match message.kind {
            MessageKind::Announcement => return self.meet(&message, reader).map(|()| None),
            MessageKind::Sample if fields == 0 => (Kind::Sample, Some(self.last_instance.clone())),
            MessageKind::Sample => {
                (Kind::Sample, schema.decode(body).and_then(|it| schema.instance_key(&it)).ok())
            }
            MessageKind::Dispose => (Kind::Dispose, decode_key(body, fields)),
            MessageKind::Unregister => (Kind::Unregister, decode_key(body, fields)),
        };
        let instance = instance.ok_or("a message does not fit the topic's schema")?;
        self.meet(&message, reader)?;
        let missed = number.checked_sub(self.last_number).and_then(|step| step.checked_sub(1));
        let missed = missed.ok_or("a message came twice, or out of order")?;
        self.last_number = number;
        self.open.messages.fetch_add(1, Relaxed);
        if missed > 0 && self.verdict == Verdict::Matched {
            self.open.lost.fetch_add(missed, Relaxed);
            reader.board.lose(missed);
        }
        let is_sample = kind == Kind::Sample;
        Ok(self.writer.as_ref().map(|(writer, schema)| Arrival {
            kind,
            writer: *writer,
            seq: number,
            time,
            instance,
            schema: is_sample.then(|| schema.clone()),
            payload: if is_sample { body.into() } else { Arc::default() },
            label: self.label.clone(),
            is_history: false,
            arrived_at: now.steady,
        }))
    }

    /// A port has one writer at a time, so a new one ends the one before it.
    fn meet(&mut self, message: &Message, reader: &mut ReaderState) -> Result<(), &'static str> {
        let (key, terms) =
            (EntityKey::new(message.origin, message.writer), message.terms.or(self.terms));
        if self.key() == Some(key) && terms == self.terms {
            return Ok(());
        } else if self.key() != Some(key) {
            if reader.sources.is_listed(key) {
                return Err("its writer is already heard on another of the reader's ports");
            }
            // What was sent before the first message that this reader gets is no loss of its own.
            self.last_number =
                if self.writer.is_some() { 0 } else { message.number.saturating_sub(1) };
            let topic = &self.open.plan.topic;
            let schema =
                schema_record(key.participant, topic.name.clone(), 1, topic.schema.clone(), true);
            if let Some((earlier, _)) = self.writer.replace((key, schema.into())) {
                reader.sources.place(earlier, None, &mut reader.board);
            }
        }
        self.terms = terms;
        self.judge(reader);
        Ok(())
    }
}

impl Drop for Inlet {
    fn drop(&mut self) {
        self.idle.iter().for_each(Thread::unpark);
        self.ports().for_each(|open| open.port.interrupt());
    }
}
