//! This participant's own samples, disposes and unregisters, and its purges.

use std::sync::Arc;

use waystation_schema::model::{Lane, SeqRange, StreamId};
use waystation_schema::{Schema, SchemaRecord, TopicName};

use crate::block::SchemaId;
use crate::commit::{Attachment, Commit};
use crate::history::{Receipt, Stamp};
use crate::log::Record;
use crate::{BlockBuilder, Draft, Idempotency, Kind, Store, StoreError, Ticket, is_built_in};

/// Rows of this participant's that the store has taken.
#[derive(Debug, Clone)]
pub struct Stored {
    /// They may be acknowledged once the log is synced this far.
    pub ticket: Ticket,
    /// Their stream.
    pub stream: StreamId,
    /// Their numbers.
    pub seqs: SeqRange,
}

/// A write of samples that the store has taken.
#[derive(Debug, Clone)]
pub struct Written {
    /// The samples.
    pub stored: Stored,
    /// Their schema.
    pub schema: Arc<SchemaRecord>,
    /// Whether this is an earlier write with the same idempotency key.
    pub repeated: bool,
}

/// A dispose or an unregister.
#[derive(Debug, Clone, Copy)]
pub struct Mark<'a> {
    /// Whether the instance ends, rather than this participant's writing to it.
    pub disposes: bool,
    /// The instance's canonical text.
    pub instance: &'a str,
    /// The source time, in Unix nanoseconds.
    pub time: i64,
    /// The row's label; empty for none.
    pub label: &'a [u8],
    /// Whether to refuse an instance of which nothing is left here. Readers and other nodes may
    /// still have it.
    pub must_be_held: bool,
}

pub(crate) fn refuse_built_in(topic: &TopicName) -> Result<(), StoreError> {
    if is_built_in(topic) { Err(StoreError::BuiltIn(topic.clone())) } else { Ok(()) }
}

pub(crate) fn one_row(time: i64, instance: &str, payload: &[u8], label: &[u8]) -> Vec<Draft> {
    let mut builder = BlockBuilder::default();
    builder.set_label(label);
    builder.push(time, instance, payload);
    builder.finish().into_iter().collect()
}

impl Store {
    /// Stores samples, all or none, and their schema if it is new.
    pub fn write(
        &mut self,
        topic: &TopicName,
        schema: &Schema,
        drafts: &[Draft],
        idempotency: Option<Idempotency>,
        now: i64,
    ) -> Result<Written, StoreError> {
        refuse_built_in(topic)?;
        if let Some(written) = idempotency.map(|key| self.repeat(topic, key)).transpose()?.flatten()
        {
            return Ok(written);
        }
        self.check_placement(topic)?;
        self.check_limits(topic, drafts, now)?;
        let mut commit = Commit::new();
        let record = self.registration(&mut commit, topic, schema, false, now)?;
        let id = SchemaId::of(&record);
        let seqs =
            self.append_own(&mut commit, topic, Lane::Data, (Kind::Sample, id), drafts, now)?;
        if let Some(write) = idempotency {
            let receipt = Receipt { write, epoch: self.origin.epoch, seqs, schema: id };
            commit.push((
                Record::Receipt { topic: topic.clone(), receipt, keep: self.options.receipts() },
                Attachment::None,
            ));
        }
        let stored = Stored {
            ticket: self.commit(commit)?,
            stream: self.own_stream(topic, Lane::Data),
            seqs,
        };
        self.counters.written += seqs.last + 1 - seqs.first;
        Ok(Written { stored, schema: record, repeated: false })
    }

    /// Whether the topic's limits have room for these samples, once what is due by `now` has gone.
    pub(crate) fn check_limits(
        &mut self,
        topic: &TopicName,
        drafts: &[Draft],
        now: i64,
    ) -> Result<(), StoreError> {
        self.lapse_if_due(topic, now);
        let Some(history) = self.histories.get(topic) else { return Ok(()) };
        let keys = drafts.iter().flat_map(|draft| draft.columns.row_keys());
        let admitted = history.admit(self.origin.participant, keys);
        admitted.map_err(|(_, limit)| StoreError::Full { topic: topic.clone(), limit })
    }

    /// The samples that this participant has written in this run.
    pub fn written_count(&self) -> u64 {
        self.counters.written
    }

    /// Counts a write as refused. Only the caller knows whether it will try again.
    pub fn count_refusal(&mut self) {
        self.counters.writes_refused += 1;
    }

    /// The write that was made with this idempotency key, if any.
    pub fn repeat(
        &self,
        topic: &TopicName,
        key: Idempotency,
    ) -> Result<Option<Written>, StoreError> {
        let Some(history) = self.histories.get(topic) else { return Ok(None) };
        let Some(receipt) = history.ledger.receipts.get(key) else { return Ok(None) };
        let known = self.catalog.topics.get(topic).filter(|_| receipt.write == key);
        let schema = known.and_then(|known| known.schema(self.origin.participant, receipt.schema));
        let schema = schema.ok_or_else(|| StoreError::KeyReused(topic.clone()))?.clone();
        let mut stream = self.own_stream(topic, Lane::Data);
        stream.origin.epoch = receipt.epoch;
        let stored = Stored { ticket: history.ticket(), stream, seqs: receipt.seqs };
        Ok(Some(Written { stored, schema, repeated: true }))
    }

    /// Ends an instance: every sample of it that this node has seen.
    pub fn dispose(
        &mut self,
        topic: &TopicName,
        instance: &str,
        now: i64,
    ) -> Result<Stored, StoreError> {
        self.mark(
            topic,
            Mark { disposes: true, instance, time: now, label: &[], must_be_held: true },
            now,
        )
    }

    /// Stores a dispose or an unregister.
    pub fn mark(&mut self, topic: &TopicName, mark: Mark, now: i64) -> Result<Stored, StoreError> {
        refuse_built_in(topic)?;
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        self.check_placement(topic)?;
        let (key, instance) = (mark.instance, history.repository.get(mark.instance));
        let is_unknown = instance.is_none() && !history.is_volatile();
        if key.len() > crate::MAX_INSTANCE_BYTES || (is_unknown && mark.must_be_held) {
            return Err(StoreError::UnknownInstance {
                topic: topic.clone(),
                instance: key.to_owned(),
            });
        }
        let payload = match instance.filter(|_| mark.disposes) {
            Some(instance) => crate::encode(&instance.covers(history.lossy_writers()))?,
            None if mark.disposes && is_unknown => {
                let own = self.own_stream(topic, Lane::Data);
                let stamp = |seq| Stamp { epoch: own.origin.epoch, seq };
                let mut covers = history.lossy_writers();
                if let Some(numbers) = self.numbers(&own) {
                    covers.retain(|(participant, _)| *participant != own.origin.participant);
                    covers.push((own.origin.participant, stamp(numbers.last)));
                }
                crate::encode(&covers)?
            }
            None => Vec::new(),
        };
        let (mut commit, drafts) = (Commit::new(), one_row(mark.time, key, &payload, mark.label));
        let kind = if mark.disposes { Kind::Dispose } else { Kind::Unregister };
        let seqs = self.append_own(
            &mut commit,
            topic,
            Lane::Data,
            (kind, SchemaId::default()),
            &drafts,
            now,
        )?;
        Ok(Stored {
            ticket: self.commit(commit)?,
            stream: self.own_stream(topic, Lane::Data),
            seqs,
        })
    }

    /// Removes the topic's samples from this node, and says how many there were. Its schemas,
    /// its definition and its numbers stay.
    pub fn purge(&mut self, topic: &TopicName) -> Result<(u64, Ticket), StoreError> {
        refuse_built_in(topic)?;
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        let samples = history.repository.samples;
        let ticket = self.commit_to_free_space(vec![(
            Record::Purge { topic: topic.clone() },
            Attachment::None,
        )])?;
        self.next_compaction = i64::MIN;
        self.fullness.note_purge();
        self.reconcile(topic);
        Ok((samples, ticket))
    }

    /// Numbers the drafts, running on from this participant's earlier epochs.
    pub(crate) fn append_own(
        &self,
        commit: &mut Commit,
        topic: &TopicName,
        lane: Lane,
        (kind, schema): (Kind, SchemaId),
        drafts: &[Draft],
        now: i64,
    ) -> Result<SeqRange, StoreError> {
        let stream = self.own_stream(topic, lane);
        let first = self.numbers(&stream).map(|numbers| numbers.first).unwrap_or_else(|| {
            let lasts = self.home(&stream).into_iter().flat_map(|history| {
                let epochs = history.streams.range(stream.of_writer());
                epochs.map(|(_, &index)| history.ledger.streams[index as usize].numbers.last)
            });
            lasts.max().unwrap_or(0) + 1
        });
        let mut appender = self.appender(&stream, first, now);
        let mut seqs = SeqRange::new(appender.last + 1, appender.last);
        for draft in drafts {
            let block = draft.seal(kind, schema, seqs.last + 1)?;
            seqs.last = block.range().last;
            commit.push(appender.block(block.range(), None, block));
        }
        Ok(seqs)
    }
}
