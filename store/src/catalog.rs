//! What the built-in topics say about each topic: its schemas and its definition.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use waystation_schema::model::{Lane, StreamId, TopicDefinition, check_qos, read_known};
use waystation_schema::{Epoch, ParticipantKey, SchemaRecord, TopicName};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::block::{Block, SchemaId};
use crate::history::Stream;

/// Names a definition. Of two, the higher wins.
pub(crate) type DefinitionId = (u64, ParticipantKey, Epoch);

/// A sample of DCPSTopic.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DefinitionRecord {
    pub topic_name: TopicName,
    pub version: u64,
    pub definition: TopicDefinition,
    /// The definitions that its author had seen. Any other was made without knowing of it.
    pub replaces: Vec<DefinitionId>,
}

#[derive(Default)]
pub(crate) struct Topic {
    /// Every registration by its source time, which each node keeps above all that it has seen.
    registrations: BTreeMap<(i64, ParticipantKey, SchemaId), Arc<SchemaRecord>>,
    by_id: HashMap<(ParticipantKey, SchemaId), Arc<SchemaRecord>>,
    /// The number that each participant gave each shape.
    shapes: HashMap<(ParticipantKey, u64), u32>,
    last_seqs: HashMap<ParticipantKey, u32>,
    declared: Option<(i64, ParticipantKey, SchemaId)>,
    /// The definitions that none has replaced.
    pub heads: BTreeMap<DefinitionId, TopicDefinition>,
    replaced: BTreeSet<DefinitionId>,
}

impl Topic {
    pub fn schema(&self, writer: ParticipantKey, id: SchemaId) -> Option<&Arc<SchemaRecord>> {
        self.by_id.get(&(writer, id))
    }

    /// The record to decode with. If damage took it, any other of the same shape does as well.
    pub fn decoder(&self, writer: ParticipantKey, id: SchemaId) -> Option<&Arc<SchemaRecord>> {
        let alike = || {
            self.registrations.iter().find(|((.., other), _)| other.fingerprint == id.fingerprint)
        };
        self.schema(writer, id).or_else(|| alike().map(|(_, record)| record))
    }

    pub fn shape(&self, writer: ParticipantKey, fingerprint: u64) -> Option<&Arc<SchemaRecord>> {
        let seq = *self.shapes.get(&(writer, fingerprint))?;
        self.schema(writer, SchemaId { seq, fingerprint })
    }

    pub fn last_seq(&self, writer: ParticipantKey) -> u32 {
        self.last_seqs.get(&writer).copied().unwrap_or(0)
    }

    pub fn schema_count(&self) -> usize {
        self.by_id.len()
    }

    /// Each schema once, in the order of first registration.
    pub fn schemas(&self) -> Vec<Arc<SchemaRecord>> {
        let mut seen = std::collections::HashSet::new();
        let ids = self.registrations.keys().map(|&(_, writer, id)| (writer, id));
        ids.filter(|id| seen.insert(*id)).filter_map(|id| self.by_id.get(&id).cloned()).collect()
    }

    pub fn declared(&self) -> Option<&Arc<SchemaRecord>> {
        self.registrations.get(&self.declared?)
    }

    pub fn newest(&self) -> Option<&Arc<SchemaRecord>> {
        self.registrations.values().next_back()
    }

    /// The source time for a registration made at `now`.
    pub fn next_time(&self, now: i64) -> i64 {
        let last = self.registrations.keys().next_back();
        last.map_or(now, |&(time, ..)| now.max(time.saturating_add(1)))
    }

    pub fn definition(&self) -> Option<(u64, &TopicDefinition)> {
        self.heads.last_key_value().map(|(&(version, ..), definition)| (version, definition))
    }

    /// The authors of different definitions that lost to the one in force without its author
    /// having seen them.
    pub fn rivals(&self) -> Vec<ParticipantKey> {
        let winner = self.heads.values().next_back();
        // Version 0 was only a suggestion.
        let rivals =
            self.heads.iter().filter(|(id, definition)| id.0 > 0 && Some(*definition) != winner);
        rivals.map(|(&(_, participant, _), _)| participant).collect()
    }

    fn add_schema(&mut self, stream: &StreamId, time: i64, json: &[u8]) -> Result<(), String> {
        let record: SchemaRecord = serde_json::from_slice(json).map_err(|e| e.to_string())?;
        let writer = stream.origin.participant;
        if record.participant_key() != writer || *record.topic_name() != stream.topic {
            return Err("it names another participant or topic than its stream".to_owned());
        }
        let (id, record) = (SchemaId::of(&record), Arc::new(record));
        let last = self.last_seqs.entry(writer).or_default();
        *last = id.seq.max(*last);
        self.shapes.entry((writer, id.fingerprint)).or_insert(id.seq);
        if record.is_declared() {
            self.declared = self.declared.max(Some((time, writer, id)));
        }
        if record.is_declared() || !self.by_id.contains_key(&(writer, id)) {
            self.by_id.insert((writer, id), record.clone());
        }
        self.registrations.insert((time, writer, id), record);
        Ok(())
    }

    fn add_definition(&mut self, stream: &StreamId, json: &[u8]) -> Result<(), String> {
        let (mut record, unknown): (DefinitionRecord, _) =
            read_known(json).map_err(|e| e.to_string())?;
        if !unknown.is_empty() {
            tracing::warn!(topic = ?stream.topic, ?unknown, "using defaults for a newer release's settings");
            // The depth of an unknown kind of history means nothing here.
            let service = &mut record.definition.qos.durability_service;
            service.history_depth = service.depth().and(service.history_depth);
        }
        check_qos(&record.definition.qos).map_err(|e| e.to_string())?;
        let id = (record.version, stream.origin.participant, stream.origin.epoch);
        for replaced in record.replaces.into_iter().filter(|other| other.0 < id.0) {
            self.heads.remove(&replaced);
            self.replaced.insert(replaced);
        }
        if !self.replaced.contains(&id) {
            self.heads.insert(id, record.definition);
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    pub topics: BTreeMap<TopicName, Topic>,
    /// Every block learnt from, by its hash, with its stream and that stream's first number.
    pub spares: BTreeMap<u64, (StreamId, u64, Bytes)>,
}

impl Catalog {
    /// Learns from a block of a built-in topic. A record that it cannot read, as from a newer
    /// release, is still stored and relayed.
    pub fn learn(&mut self, stream: &Stream, block: &Block) {
        let (first, stream) = (stream.numbers.first, &stream.id);
        let hash = xxh3_64_with_seed(block.bytes(), xxh3_64(&stream.origin.epoch.to_bytes()));
        self.spares.insert(hash, (stream.clone(), first, Bytes::copy_from_slice(block.bytes())));
        let topic = self.topics.entry(stream.topic.clone()).or_default();
        let payloads = block.payloads().map_err(|error| error.to_string());
        for row in block.rows() {
            let learnt = payloads.clone().and_then(|payloads| match stream.lane {
                Lane::Definition => topic.add_definition(stream, &payloads.of(&row)),
                _ => topic.add_schema(stream, row.time, &payloads.of(&row)),
            });
            if let Err(cause) = learnt {
                tracing::warn!(topic = ?stream.topic, lane = ?stream.lane, ?cause, "cannot read a record");
            }
        }
    }
}
