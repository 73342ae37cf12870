//! This participant's own schemas and definitions.

use std::sync::Arc;

use serde::Serialize;
use waystation_schema::model::{Durability, Lane, TopicDefinition, check_qos};
use waystation_schema::{
    Compatibility, InstanceKey, Schema, SchemaRecord, TopicName, Value, schema_record,
};

use crate::block::SchemaId;
use crate::catalog::DefinitionRecord;
use crate::commit::Commit;
use crate::error::During;
use crate::write::{one_row, refuse_built_in};
use crate::{Kind, Store, StoreError, Ticket};

impl Store {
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
    pub(crate) fn registration(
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
        let record = schema_record(me, topic.clone(), seq, schema.clone(), declared);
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
        check_qos(&definition.qos)?;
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
        check_qos(&definition.qos)?;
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
}
