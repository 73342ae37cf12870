//! Storing what a topic's DDS writers send.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use waystation_node::{BatchExt, ErrorKind, Event, Pending, Sourced, Writer, WriterExt};
use waystation_schema::{DateOrder, InstanceKey, Record, Schema, Timestamp};

use super::inbox::{Item, Mail};
use super::intake::Intake;
use super::label::Label;
use super::ledger::Ledger;
use super::subscribe::settled_type;
use super::topic::{Cause, Source, Topic};
use super::{Core, DEFERENCE, off_the_runtime};
use crate::cdr::{Encoding, Representation};
use crate::terms::{Arrival, Message};
use crate::{Autodispose, Error};

/// One write to the store has up to this many samples, or little more than this much CDR. A value counts
/// as a byte even if it took none.
const BATCH_SAMPLES: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;
/// A topic that is quiet for this long gives back the memory of its queue.
const IDLE: Duration = Duration::from_secs(5);

pub async fn run(core: Arc<Core>, topic: Arc<Topic>) {
    if core.stop.run_until_cancelled(topic.inbox.has_mail()).await.is_none() {
        return;
    }
    // A reader is opened only for a name that the store takes.
    let Ok(writer) = core.node.writer(&topic.name) else { return topic.inbox.close() };
    let (ledger, intake, rows, pending) = Default::default();
    let mut ingest = Ingest { core: &core, topic: &topic, writer, ledger, intake, rows, pending };
    core.stop.run_until_cancelled(core.settled()).await;
    let mut mail = Mail::default();
    loop {
        let is_last = core.stop.is_cancelled();
        if is_last {
            topic.inbox.close();
        }
        mail = topic.inbox.take(mail);
        if mail.items.is_empty() {
            mail = Mail::default();
        } else {
            // What an older bridge stores and relays here meanwhile is not stored again. Each waits
            // longer than the one before it may take.
            let seniors = core.directory.seniors().min(3) as u32;
            if seniors > 0 {
                core.stop.run_until_cancelled(tokio::time::sleep(DEFERENCE * seniors.pow(2))).await;
            }
            off_the_runtime(ingest.round(&mail));
        }
        if is_last {
            return;
        }
        core.stop.run_until_cancelled(tokio::time::timeout(IDLE, topic.inbox.has_mail())).await;
    }
}

struct Ingest<'a> {
    core: &'a Arc<Core>,
    topic: &'a Arc<Topic>,
    writer: Writer,
    ledger: Ledger,
    intake: Intake,
    rows: Rows,
    /// The last write; the others are on disk when it is.
    pending: Option<Pending>,
}

/// One writer's samples, of one schema, that have not been written yet.
#[derive(Default)]
struct Rows {
    form: Option<(Schema, Representation)>,
    rows: Vec<Row>,
    bytes: usize,
}

struct Row {
    record: Record,
    time: Timestamp,
    seq: Option<u64>,
}

fn now() -> Timestamp {
    let nanos = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
    Timestamp::from_unix_nanos(nanos.try_into().unwrap_or(i64::MAX))
}

impl Ingest<'_> {
    async fn round(&mut self, mail: &Mail) {
        // Bridges' writers are not in the census, and a writer counts only through its own class.
        let mut runs = Vec::<(Arc<Source>, Vec<&Item>)>::new();
        for run in mail.items.chunk_by(|a, b| (a.writer, a.class) == (b.writer, b.class)) {
            let source = self.topic.census.lock().writers.get(&run[0].writer).cloned();
            match (source.filter(|source| source.class == run[0].class), runs.last_mut()) {
                (Some(source), Some((last, items))) if Arc::ptr_eq(&source, last) => {
                    items.extend(run)
                }
                (Some(source), _) => runs.push((source, run.iter().collect())),
                (None, _) => {}
            }
        }
        // Only a durable writer sends anything again, and only when it is matched anew.
        let may_repeat = runs.iter().any(|(source, _)| {
            let account = self.ledger.account(source.endpoint.guid, self.topic);
            source.endpoint.is_durable && account.first_heard.is_none()
        });
        if (may_repeat || !runs.is_empty() && self.core.directory.has_met_bridges())
            && let Err(error) = self.ledger.refresh(self.core, self.topic).await
        {
            self.topic
                .warn(Cause::Subscribing, format!("cannot be checked for duplicates: {error}"));
        }
        for (source, items) in &runs {
            if let Err(error) = self.take(source, items, mail).await {
                refuse(self.topic, items.len(), error);
            }
        }
        if let Some(pending) = self.pending.take()
            && let Err(error) = pending.await
        {
            self.topic.warn(Cause::Refused, format!("may have lost DDS samples: {error}"));
        }
    }

    async fn take(
        &mut self,
        source: &Arc<Source>,
        items: &[&Item],
        mail: &Mail,
    ) -> Result<(), Error> {
        let (place, guid) = ((&self.core.node, &**self.topic), source.endpoint.guid);
        let payload = |item: &Item| &mail.bytes[item.payload.clone()];
        let first = items.iter().map(|item| payload(item)).find(|payload| !payload.is_empty());
        let described = settled_type(self.core, self.topic, source).await;
        self.intake.turn_to(place, &source.endpoint, described, first)?;
        if first.is_some() {
            source.hear(mail.since.unwrap_or_else(Instant::now));
        }
        let (mut rest, received) = (items, now());
        while let Some((item, later)) =
            self.take_samples(source, rest, mail, received).split_first()
        {
            self.flush(source);
            match item.arrival {
                Arrival::Message(message) => self.end(source, &message, payload(item), received),
                Arrival::Left { autodisposes } => {
                    self.ledger.account(guid, self.topic).first_heard = None;
                    if autodisposes && self.applies_autodispose() {
                        self.dispose_all(source)
                            .await
                            .unwrap_or_else(|error| refuse(self.topic, 1, error));
                    }
                }
            }
            rest = later;
        }
        self.flush(source);
        Ok(())
    }

    /// Takes samples up to the first new item that ends something, and gives the items from there on.
    fn take_samples<'a>(
        &mut self,
        source: &Source,
        items: &'a [&'a Item],
        mail: &Mail,
        received: Timestamp,
    ) -> &'a [&'a Item] {
        let most_bytes = self.core.node.max_sample_bytes();
        let mut account = self.ledger.account(source.endpoint.guid, self.topic);
        for (at, item) in items.iter().enumerate() {
            let Arrival::Message(message) = &item.arrival else { return &items[at..] };
            let time = message.time.map_or(received, Timestamp::from_unix_nanos);
            if !account.admit(message, time) {
                self.topic.counts.lock().duplicate += u64::from(message.is_sample);
                continue;
            }
            let payload = &mail.bytes[item.payload.clone()];
            // The store would say so only after each byte had become a value, of many times its size.
            if payload.len() > most_bytes {
                let cause = format!("{} bytes of CDR are past --max-sample-bytes", payload.len());
                refuse(self.topic, 1, Error(cause));
                continue;
            }
            match message.is_sample.then(|| self.intake.sample(payload, message.key_hash)) {
                Some(Ok((record, schema, values))) => {
                    let encoding =
                        Encoding::of(payload).map(|(encoding, _)| encoding.representation);
                    let representation = encoding.unwrap_or(Representation::Xcdr1);
                    let is_alike = |(own, version): &(Schema, _)| {
                        own.fingerprint() == schema.fingerprint() && *version == representation
                    };
                    let Rows { form, rows, bytes } = &self.rows;
                    let has_room = rows.len() < BATCH_SAMPLES && *bytes < BATCH_BYTES;
                    if !(has_room && form.as_ref().is_some_and(is_alike)) {
                        let form = Some((schema.clone(), representation));
                        self.flush(source);
                        self.rows.form = form;
                        account = self.ledger.account(source.endpoint.guid, self.topic);
                    }
                    self.rows.rows.push(Row { record, time, seq: message.seq });
                    self.rows.bytes += payload.len().max(values);
                }
                Some(Err(error)) => malformed(self.topic, error),
                None => {}
            }
            if message.disposes || message.unregisters {
                return &items[at..];
            }
        }
        &[]
    }

    /// A durable writer has nothing older than what it sends first, so its label covers all of that.
    fn label(
        &mut self,
        source: &Source,
        seq: Option<u64>,
        representation: Representation,
    ) -> Label {
        let (writer, offer) = (source.endpoint.guid, source.endpoint.offer);
        let first = match source.endpoint.is_durable {
            true => 1,
            false => self.ledger.account(writer, self.topic).first_heard.unwrap_or(1),
        };
        Label { writer, covers: first..=seq.unwrap_or(0), representation, offer }
    }

    fn flush(&mut self, source: &Source) {
        let Rows { form: Some(form), mut rows, .. } = std::mem::take(&mut self.rows) else {
            return;
        };
        // A write is all or nothing, so the store gets to refuse each sample by itself.
        if self.write(source, &form, &rows).is_err() {
            for row in rows.chunks(1) {
                self.write(source, &form, row).unwrap_or_else(|error| refuse(self.topic, 1, error));
            }
        }
        rows.clear();
        self.rows.rows = rows;
    }

    fn write(
        &mut self,
        source: &Source,
        (schema, representation): &(Schema, Representation),
        rows: &[Row],
    ) -> Result<(), Error> {
        let Some(last) = rows.last() else { return Ok(()) };
        let label = self.label(source, last.seq, *representation);
        let mut batch = self.writer.batch(schema);
        batch.set_provenance(&source.endpoint.partition, &label.to_bytes())?;
        for Row { record, time, .. } in rows {
            // A declared schema may have timestamps and decimals, which came as text.
            batch.push_at(record, *time).or_else(|_| {
                batch.push_at(&schema.conform(record.clone(), DateOrder::default())?, *time)
            })?;
        }
        self.pending = Some(self.writer.submit(batch)?);
        self.ledger.account(label.writer, self.topic).enter(label.covers, last.time);
        self.topic.counts.lock().stored += rows.len() as u64;
        Ok(())
    }

    fn applies_autodispose(&self) -> bool {
        self.core.directory.settings.autodispose.get(&self.topic.name) == Some(Autodispose::Apply)
    }

    fn end(&mut self, source: &Source, message: &Message, payload: &[u8], received: Timestamp) {
        let instance = match message.is_sample {
            true => self
                .intake
                .sample(payload, message.key_hash)
                .map(|(record, schema, _)| schema.instance_key(&record).ok()),
            false => self.intake.instance((&self.core.node, self.topic), payload, message.key_hash),
        };
        let instance = match instance {
            Ok(Some(instance)) => instance,
            Err(error) if !message.is_sample => return malformed(self.topic, error),
            _ => return,
        };
        // Both at once is what an unregister becomes under `autodispose_unregistered_instances`.
        let disposes = message.disposes && (!message.unregisters || self.applies_autodispose());
        let time = message.time.map_or(received, Timestamp::from_unix_nanos);
        // Samples of an unknown type may have come without their key. The store ends only what it has.
        if disposes
            && let Some((record, schema)) =
                message.key_hash.and_then(|hash| self.intake.stand_in(hash))
            && self
                .core
                .node
                .instance(&self.topic.name, &instance)
                .is_ok_and(|rows| rows.is_empty())
        {
            let (form, row) = ((schema, Representation::Xcdr1), Row { record, time, seq: None });
            self.write(source, &form, &[row]).unwrap_or_else(|error| refuse(self.topic, 1, error));
        }
        let marked = self.mark(source, &instance, disposes, (message.seq, time));
        marked.unwrap_or_else(|error| refuse(self.topic, 1, error));
    }

    fn mark(
        &mut self,
        source: &Source,
        instance: &InstanceKey,
        disposes: bool,
        (seq, time): (Option<u64>, Timestamp),
    ) -> Result<(), Error> {
        let label = self.label(source, seq, Representation::Xcdr1);
        let partition = &source.endpoint.partition;
        match self.writer.mark_at(disposes, instance, time, partition, &label.to_bytes()) {
            Ok(pending) => self.pending = Some(pending),
            // There is nothing of it to end.
            Err(error)
                if matches!(error.kind(), ErrorKind::UnknownInstance | ErrorKind::UnknownTopic) => {
            }
            Err(error) => return Err(error.into()),
        }
        self.ledger.account(label.writer, self.topic).enter(label.covers, time);
        Ok(())
    }

    /// Disposes each instance whose latest sample is this writer's.
    async fn dispose_all(&mut self, source: &Source) -> Result<(), Error> {
        let latest = self.core.node.reader(&self.topic.name).latest().once().wait(Duration::ZERO);
        let mut latest = latest.open().await?;
        while let Some(event) = latest.read().await? {
            if let Event::Sample(sample) = event
                && Label::read(sample.source())
                    .is_some_and(|own| own.writer == source.endpoint.guid)
            {
                self.mark(source, &sample.instance, true, (None, now()))?;
            }
        }
        Ok(())
    }
}

fn malformed(topic: &Topic, error: Error) {
    topic.counts.lock().malformed += 1;
    topic.warn(Cause::Malformed, format!("got a malformed DDS sample, and skipped it: {error}"));
}

fn refuse(topic: &Topic, count: usize, error: Error) {
    topic.counts.lock().refused += count as u64;
    topic.warn(Cause::Refused, format!("has lost DDS samples that it refused: {error}"));
}
