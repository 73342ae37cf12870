//! This participant's own writes.

use std::sync::Arc;

use serde::Serialize;
use waystation_schema::model::{Durability, Lane, SeqRange, StreamId, TopicDefinition};
use waystation_schema::{Compatibility, InstanceKey, Schema, SchemaRecord, TopicName, Value};

use crate::block::SchemaId;
use crate::catalog::DefinitionRecord;
use crate::commit::{Attachment, Commit};
use crate::error::During;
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
}

pub(crate) fn refuse_built_in(topic: &TopicName) -> Result<(), StoreError> {
    if is_built_in(topic) { Err(StoreError::BuiltIn(topic.clone())) } else { Ok(()) }
}

fn one_row(time: i64, instance: &str, payload: &[u8], label: &[u8]) -> Vec<Draft> {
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

    /// Registers a schema. Once one is declared, it is what the topic's feeds must fit.
    pub fn register(
        &mut self,
        topic: &TopicName,
        schema: &Schema,
        declared: bool,
        now: i64,
    ) -> Result<(Arc<SchemaRecord>, Ticket), StoreError> {
        refuse_built_in(topic)?;
        let mut commit = Commit::new();
        let record = self.registration(&mut commit, topic, schema, declared, now)?;
        self.commit(commit)?;
        Ok((record, self.ticket(&self.own_stream(topic, Lane::Schema))))
    }

    /// Whether the schema could be declared. Nothing changes.
    pub fn check_schema(
        &self,
        topic: &TopicName,
        schema: &Schema,
        now: i64,
    ) -> Result<(), StoreError> {
        refuse_built_in(topic)?;
        self.registration(&mut Commit::new(), topic, schema, true, now).map(drop)
    }

    /// A shape that the topic already has may always be written with, as by a second writer.
    fn check_compatibility(
        &self,
        topic: &TopicName,
        schema: &Schema,
        declared: bool,
    ) -> Result<(), StoreError> {
        let rule = self.definition(topic).compatibility;
        if rule == Compatibility::None {
            return Ok(());
        }
        let mut earlier = self.schemas(topic);
        if !declared && earlier.iter().any(|record| record.schema().fields() == schema.fields()) {
            return Ok(());
        }
        // The version in force is the one to follow, even if it is an old one declared again.
        earlier.extend(self.catalog.topics.get(topic).and_then(|known| known.declared()).cloned());
        rule.check(schema, earlier.iter().map(|record| record.schema())).map_err(|cause| {
            let against =
                earlier.get(cause.earlier_index()).map_or(0, |record| record.schema_seq());
            StoreError::Incompatible { topic: topic.clone(), against, cause }
        })
    }

    /// This participant's record of the schema. If that is news, it is added to `commit`.
    fn registration(
        &self,
        commit: &mut Commit,
        topic: &TopicName,
        schema: &Schema,
        declared: bool,
        now: i64,
    ) -> Result<Arc<SchemaRecord>, StoreError> {
        let (me, known) = (self.origin.participant, self.catalog.topics.get(topic));
        let shape = known.and_then(|known| known.shape(me, schema.fingerprint()));
        let in_force = known.and_then(|known| known.declared());
        if let Some(shape) = shape.filter(|&shape| !declared || in_force == Some(shape)) {
            return Ok(shape.clone());
        }
        let last_seq = known.map_or(0, |known| known.last_seq(me));
        let limit = self.options.max_schema_versions;
        if shape.is_none() && last_seq as usize >= limit {
            return Err(StoreError::TooManySchemas { topic: topic.clone(), limit });
        }
        self.check_compatibility(topic, schema, declared)?;
        let seq = shape.map_or(last_seq.saturating_add(1), |shape| shape.schema_seq());
        let record = SchemaRecord::new(me, topic.clone(), seq, schema.clone(), declared);
        let time = known.map_or(now, |known| known.next_time(now));
        self.append_built_in(commit, topic, Lane::Schema, &record, time)?;
        Ok(Arc::new(record))
    }

    /// Defines a topic, in place of every definition that this node has seen.
    pub fn define(
        &mut self,
        topic: &TopicName,
        definition: TopicDefinition,
        now: i64,
    ) -> Result<Ticket, StoreError> {
        refuse_built_in(topic)?;
        definition.qos.validate()?;
        self.check_durability(topic, definition.qos.durability)?;
        let heads = self.catalog.topics.get(topic).map(|known| &known.heads);
        if !heads.is_some_and(|heads| heads.len() == 1 && heads.values().eq([&definition])) {
            let replaces: Vec<_> =
                heads.into_iter().flat_map(|heads| heads.keys().copied()).collect();
            let version = replaces.last().map_or(1, |&(version, ..)| version.saturating_add(1));
            let record =
                DefinitionRecord { topic_name: topic.clone(), version, definition, replaces };
            self.append_definition(&record, now)?;
        }
        Ok(self.ticket(&self.own_stream(topic, Lane::Definition)))
    }

    /// Defines a topic that has no definition and no schema. This is version 0, so one that was
    /// made elsewhere beats it.
    pub fn suggest(
        &mut self,
        topic: &TopicName,
        definition: TopicDefinition,
        now: i64,
    ) -> Result<Ticket, StoreError> {
        refuse_built_in(topic)?;
        definition.qos.validate()?;
        if !self.catalog.topics.contains_key(topic) {
            let (topic_name, replaces) = (topic.clone(), Vec::new());
            let record = DefinitionRecord { topic_name, version: 0, definition, replaces };
            self.append_definition(&record, now)?;
        }
        Ok(self.ticket(&self.own_stream(topic, Lane::Definition)))
    }

    fn append_definition(&mut self, record: &DefinitionRecord, now: i64) -> Result<(), StoreError> {
        let mut commit = Commit::new();
        self.append_built_in(&mut commit, &record.topic_name, Lane::Definition, record, now)?;
        self.commit(commit).map(drop)
    }

    /// A topic that holds samples keeps its durability, unless they are VOLATILE.
    pub(crate) fn check_durability(
        &self,
        topic: &TopicName,
        durability: Durability,
    ) -> Result<(), StoreError> {
        let is_in_use =
            self.histories.get(topic).is_some_and(|h| !h.table.is_empty() && !h.is_volatile());
        let present = [self.durability(topic), self.definition(topic).qos.durability];
        if is_in_use && !present.contains(&durability) {
            return Err(StoreError::DurabilityInUse(topic.clone()));
        }
        Ok(())
    }

    /// Ends an instance: every sample of it that this node has seen.
    pub fn dispose(
        &mut self,
        topic: &TopicName,
        instance: &str,
        now: i64,
    ) -> Result<Stored, StoreError> {
        self.mark(topic, Mark { disposes: true, instance, time: now, label: &[] }, now)
    }

    /// Stores a dispose or an unregister.
    pub fn mark(&mut self, topic: &TopicName, mark: Mark, now: i64) -> Result<Stored, StoreError> {
        self.store_mark(topic, mark, false, now)
    }

    /// Like [`Self::mark`], also for an instance of which nothing is left here. Readers and other
    /// nodes may still have it.
    pub fn mark_any(
        &mut self,
        topic: &TopicName,
        mark: Mark,
        now: i64,
    ) -> Result<Stored, StoreError> {
        self.store_mark(topic, mark, true, now)
    }

    fn store_mark(
        &mut self,
        topic: &TopicName,
        mark: Mark,
        is_any: bool,
        now: i64,
    ) -> Result<Stored, StoreError> {
        refuse_built_in(topic)?;
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        self.check_placement(topic)?;
        let (key, instance) = (mark.instance, history.repository.get(mark.instance));
        let is_unknown = instance.is_none() && !history.is_volatile();
        if key.len() > crate::MAX_INSTANCE_BYTES || (is_unknown && !is_any) {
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

    fn append_built_in(
        &self,
        commit: &mut Commit,
        topic: &TopicName,
        lane: Lane,
        record: &impl Serialize,
        time: i64,
    ) -> Result<(), StoreError> {
        let json =
            serde_json::to_vec(record).map_err(std::io::Error::from).during("encode a record")?;
        let instance = InstanceKey::from_values([&Value::from(topic.as_str())]);
        let drafts = one_row(time, instance.as_str(), &json, &[]);
        self.append_own(commit, topic, lane, (Kind::Sample, SchemaId::default()), &drafts, time)
            .map(drop)
    }

    /// Numbers the drafts, running on from this participant's earlier epochs.
    fn append_own(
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
