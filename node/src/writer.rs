//! Writing to a topic.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use waystation_schema::model::Durability;
use waystation_schema::{
    DateOrder, Inference, InstanceKey, Record, Schema, SchemaRecord, Timestamp, TopicName,
    to_record,
};
use waystation_store::{Mark, Store, StoreError, Stored};

use crate::batch::source_nanos;
use crate::dcps::Label;
use crate::pending::Replicas;
use crate::shared::{Shared, wall_clock};
use crate::{Batch, Error, ErrorKind, IdempotencyKey, Participant, Pending, Written};

/// Writes samples to one topic. Until it is given a schema, it fits records to the topic's
/// declared schema, or else infers one and widens it as they change.
#[derive(Debug, Clone)]
pub struct Writer {
    participant: Participant,
    topic: TopicName,
    key: Option<Vec<String>>,
    schema: Option<Schema>,
    replicas: Replicas,
    registered: HashSet<InstanceKey>,
    /// What each of its rows carries.
    label: Vec<u8>,
}

impl Writer {
    pub(crate) fn new(participant: Participant, topic: TopicName) -> Self {
        Self {
            participant,
            topic,
            key: None,
            schema: None,
            replicas: Replicas::default(),
            registered: HashSet::new(),
            label: Vec::new(),
        }
    }

    /// Encodes with this schema, of which it tells nobody.
    pub(crate) fn with_unregistered(self, schema: Schema) -> Self {
        Self { schema: Some(schema), ..self }
    }

    fn shared(&self) -> &Shared {
        self.participant.shared()
    }

    /// The topic.
    pub fn topic(&self) -> &TopicName {
        &self.topic
    }

    /// Sets the key fields for records written without a schema of the writer's own.
    #[must_use]
    pub fn with_key(self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { key: Some(fields.into_iter().map(Into::into).collect()), ..self }
    }

    /// Acknowledges a write, dispose or unregister only once `count` other nodes, at any distance,
    /// have it on disk. After `timeout` it fails as [`ErrorKind::NotReplicated`], although it
    /// stays stored here. The topic must be PERSISTENT.
    #[must_use]
    pub fn with_replicas(self, count: usize, timeout: Duration) -> Self {
        Self { replicas: Replicas { count, timeout }, ..self }
    }

    /// Puts its samples in these partitions, so that only data readers in one of them get them.
    pub fn with_partition(
        self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        let names: Vec<_> = names.into_iter().map(Into::into).collect();
        Ok(Self { label: Label::provenance(&names, &[])?.encode(), ..self })
    }

    /// The key fields of the next write: its schema's, its own, or else the topic's.
    pub fn key_fields(&self) -> Result<Vec<String>, Error> {
        match (&self.schema, &self.key) {
            (Some(schema), _) => Ok(schema.key_fields().to_vec()),
            (None, Some(key)) => Ok(key.clone()),
            (None, None) => self.shared().store(|store, _| Ok(store.key_fields(&self.topic))),
        }
    }

    /// Registers a schema in DCPSSchema and writes with it from now on. A new shape keeps the
    /// record's `key` and raises its `schema_seq`.
    pub async fn register_schema(&mut self, schema: Schema) -> Result<Arc<SchemaRecord>, Error> {
        let (record, ticket) =
            self.shared().store(|store, now| store.register(&self.topic, &schema, false, now))?;
        self.shared().durable.reach(ticket).await?;
        self.schema = Some(schema);
        Ok(record)
    }

    /// Stops writing with its schema, and gives it back. The record stays in DCPSSchema, since
    /// samples need it.
    pub fn unregister_schema(&mut self) -> Option<Schema> {
        self.schema.take()
    }

    /// The schema that it was given.
    pub fn schema(&self) -> Option<&Schema> {
        self.schema.as_ref()
    }

    /// Writes one sample. In a PERSISTENT topic of a participant with a directory, it is on
    /// disk when this returns.
    pub async fn write(&self, record: &Record) -> Result<Written, Error> {
        self.write_all(std::slice::from_ref(record)).await
    }

    /// Writes one sample from any serde type that has named fields.
    pub async fn write_struct<T: Serialize + ?Sized>(&self, data: &T) -> Result<Written, Error> {
        self.write(&to_record(data)?).await
    }

    /// Writes samples, all or none.
    pub async fn write_all(&self, records: &[Record]) -> Result<Written, Error> {
        self.submit(self.encode(records)?)?.await
    }

    /// An empty batch for samples of this schema, which is registered when the batch is written.
    pub fn batch(&self, schema: &Schema) -> Batch {
        let mut batch = Batch::new(schema.clone(), self.shared().settings.max_sample_bytes);
        batch.set_label(self.label.clone());
        batch
    }

    /// Gives a batch its place in the topic, without waiting for the disk. Writes that are
    /// submitted before any is awaited share a sync. An empty batch changes nothing.
    pub fn submit(&self, mut batch: Batch) -> Result<Pending, Error> {
        if batch.is_empty() {
            return self.pending(None, None, false);
        }
        let (drafts, key) = (batch.take_drafts(), batch.idempotency.map(|key| key.0));
        let written =
            self.store(|store, now| store.write(&self.topic, &batch.schema, &drafts, key, now))?;
        self.pending(Some(written.stored), Some(written.schema), written.repeated)
    }

    /// The write that was made with this idempotency key, if there was one.
    pub fn earlier_write(&self, key: IdempotencyKey) -> Result<Option<Pending>, Error> {
        let earlier = self.shared().store(|store, _| store.repeat(&self.topic, key.0))?;
        earlier
            .map(|written| self.pending(Some(written.stored), Some(written.schema), true))
            .transpose()
    }

    /// Changes the store, unless the copies that the writer asks for could never exist.
    fn store<R>(
        &self,
        work: impl FnMut(&mut Store, i64) -> Result<R, StoreError>,
    ) -> Result<R, Error> {
        if self.replicas.count > 0
            && self.shared().store(|store, _| Ok(store.durability(&self.topic)))?
                != Durability::Persistent
        {
            let message = format!(
                "replicas are copies on disk, and topic {:?} is not persistent; nothing was stored",
                self.topic
            );
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        self.shared().store_making_room(work).inspect_err(|_| {
            _ = self.shared().with(|engine, _| engine.holdings.store.count_refusal());
        })
    }

    fn pending(
        &self,
        stored: Option<Stored>,
        schema: Option<Arc<SchemaRecord>>,
        repeated: bool,
    ) -> Result<Pending, Error> {
        if let Some(stored) = stored.as_ref().filter(|_| self.replicas.count > 0) {
            self.shared().with(|engine, _| engine.replicator.watch(&stored.stream))?;
        }
        Ok(Pending {
            participant: self.participant.clone(),
            stored,
            schema,
            repeated,
            replicas: self.replicas,
        })
    }

    fn encode(&self, records: &[Record]) -> Result<Batch, Error> {
        let (schema, is_fixed) = self.schema_for(records)?;
        let mut batch = self.batch(&schema);
        for (index, record) in records.iter().enumerate() {
            fit(&schema, is_fixed, record, |record| batch.push(record)).map_err(|error| {
                match records.len() {
                    1 => error,
                    _ => Error::new(error.kind(), format!("record {}: {error}", index + 1)),
                }
            })?;
        }
        Ok(batch)
    }

    /// The schema to write these records with, and whether that was given rather than inferred.
    pub(crate) fn schema_for(&self, records: &[Record]) -> Result<(Schema, bool), Error> {
        if let Some(schema) = &self.schema {
            return Ok((schema.clone(), true));
        }
        let (key, current) = self.shared().store(|store, _| {
            let current = store.current_schema(&self.topic);
            let of_topic = || store.key_fields_under(&self.topic, current.as_deref());
            Ok((self.key.clone().unwrap_or_else(of_topic), current))
        })?;
        if let Some(declared) = current.as_ref().filter(|current| current.is_declared()) {
            return Ok((declared.schema().with_key(&key)?, true));
        }
        let base = current.as_ref().map(|current| current.schema());
        let mut inference = Inference::new(base).with_limits(self.shared().settings.record_limits);
        records.iter().try_for_each(|record| inference.observe(record))?;
        match records {
            [] => Ok((Schema::builder().build()?, false)),
            _ => Ok((inference.finish(&key)?, false)),
        }
    }

    /// The instance of a record, which need hold only the key fields.
    pub fn instance_key(&self, record: &Record) -> Result<InstanceKey, Error> {
        let value = |field: &String| {
            let missing = || format!("the record lacks the key field {field:?}");
            record.get_path(field).ok_or_else(|| Error::new(ErrorKind::InvalidSample, missing()))
        };
        Ok(InstanceKey::from_values(
            self.key_fields()?.iter().map(value).collect::<Result<Vec<_>, _>>()?,
        ))
    }

    /// Says that this writer has an instance before it writes to it. A write needs no such call.
    pub fn register_instance(&mut self, record: &Record) -> Result<InstanceKey, Error> {
        let key = self.instance_key(record)?;
        self.registered.insert(key.clone());
        Ok(key)
    }

    /// The record's instance, if this writer registered it or the node holds anything of it.
    pub fn lookup_instance(&self, record: &Record) -> Result<Option<InstanceKey>, Error> {
        let key = self.instance_key(record)?;
        let is_held = !self
            .shared()
            .store(|store, _| Ok(store.instance(&self.topic, key.as_str())))?
            .is_empty();
        Ok((is_held || self.registered.contains(&key)).then_some(key))
    }

    /// Says that this participant will write no more to an instance. Its samples stay.
    pub async fn unregister_instance(&mut self, instance: &InstanceKey) -> Result<(), Error> {
        let was_registered = self.registered.remove(instance);
        match self.mark(false, instance, wall_clock(), &self.label) {
            Ok(pending) => pending.await.map(drop),
            // Nobody else has heard of an instance that was only registered.
            Err(error)
                if was_registered
                    && matches!(
                        error.kind(),
                        ErrorKind::UnknownInstance | ErrorKind::UnknownTopic
                    ) =>
            {
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Ends an instance, on every node. It loses its samples after the topic's
    /// `service_cleanup_delay`, unless it is written to again.
    pub async fn dispose(&self, instance: &InstanceKey) -> Result<(), Error> {
        self.mark(true, instance, wall_clock(), &self.label)?.await.map(drop)
    }

    fn mark(
        &self,
        disposes: bool,
        instance: &InstanceKey,
        time: i64,
        label: &[u8],
    ) -> Result<Pending, Error> {
        let mark = Mark { disposes, instance: instance.as_str(), time, label, must_be_held: true };
        let stored = self.store(|store, now| store.mark(&self.topic, mark, now))?;
        self.pending(Some(stored), None, false)
    }
}

/// Encodes a record as it is, or else conformed to a schema that was not inferred from it.
pub(crate) fn fit<R>(
    schema: &Schema,
    is_fixed: bool,
    record: &Record,
    mut encode: impl FnMut(&Record) -> Result<R, Error>,
) -> Result<R, Error> {
    let has_every_field = record.len() == schema.field_count();
    match (!is_fixed || has_every_field).then(|| encode(record)) {
        Some(encoded) if encoded.is_ok() || !is_fixed => encoded,
        _ => encode(&schema.conform(record.clone(), DateOrder::default())?),
    }
}

/// What only the bridges do with a [`Writer`].
pub trait WriterExt {
    /// Submits a dispose, or else an unregister, with its own source time and provenance.
    fn mark_at(
        &self,
        disposes: bool,
        instance: &InstanceKey,
        source_time: Timestamp,
        partition: &[String],
        source: &[u8],
    ) -> Result<Pending, Error>;
}

impl WriterExt for Writer {
    fn mark_at(
        &self,
        disposes: bool,
        instance: &InstanceKey,
        source_time: Timestamp,
        partition: &[String],
        source: &[u8],
    ) -> Result<Pending, Error> {
        let label = Label::provenance(partition, source)?.encode();
        self.mark(disposes, instance, source_nanos(source_time)?, &label)
    }
}
