//! The store's state, and the questions that need no work to answer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use waystation_schema::model::{
    Change, Durability, Lane, Numbers, Origin, Qos, SeqSet, StreamId, TopicDefinition,
};
use waystation_schema::{Epoch, SchemaRecord, TopicName};

use crate::catalog::Catalog;
use crate::checkpoint::Checkpoints;
use crate::history::{History, Ledger, Stream};
use crate::log::{Files, Log, Record};
use crate::scrub::Scrubber;
use crate::space::Fullness;
use crate::{Counters, Options, Start, Syncer, builtin};

/// A participant's repository, on a disk or in memory.
pub struct Store {
    pub(crate) origin: Origin,
    pub(crate) options: Options,
    pub(crate) log: Option<Log>,
    pub(crate) files: Files,
    pub(crate) histories: BTreeMap<TopicName, History>,
    pub(crate) catalog: Catalog,
    pub(crate) changes: Changes,
    pub(crate) checkpoints: Checkpoints,
    pub(crate) next_compaction: i64,
    /// The bytes of the histories that are not logged.
    pub(crate) memory_bytes: u64,
    pub(crate) fullness: Fullness,
    /// Records that took effect while the log refused them. They go in front of its next commit.
    pub(crate) unlogged: Vec<Record>,
    pub(crate) next_relocation: i64,
    /// Streams of which a peer was told that samples are corrupt, for want of their schema.
    pub(crate) orphans: Mutex<BTreeSet<StreamId>>,
    pub(crate) counters: Counters,
    pub(crate) scrubber: Scrubber,
    /// The places in the log that this run has found damaged.
    pub(crate) damaged_places: usize,
}

/// What has happened since the store's owner last asked.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The streams whose numbers or holes changed, in order.
    pub streams: Vec<Change>,
    /// The topics whose readers may have something new.
    pub topics: BTreeSet<TopicName>,
}

impl Store {
    /// A store that keeps everything in memory.
    pub fn in_memory(options: Options, start: Start) -> Self {
        let origin =
            Origin { participant: start.participant, epoch: start.epoch_after(Epoch::default()) };
        Self::assemble(origin, options, None, Files::default(), BTreeMap::new())
    }

    pub(crate) fn assemble(
        origin: Origin,
        options: Options,
        log: Option<Log>,
        files: Files,
        mut histories: BTreeMap<TopicName, History>,
    ) -> Self {
        histories.values_mut().for_each(|history| history.departures = Default::default());
        for name in builtin::names() {
            let empty = || History::new(Ledger::default(), log.is_some());
            histories.entry(name.clone()).or_insert_with(empty);
        }
        Self {
            origin,
            options,
            log,
            files,
            histories,
            catalog: Catalog::default(),
            changes: Changes::default(),
            checkpoints: Checkpoints::default(),
            next_compaction: i64::MIN,
            memory_bytes: 0,
            fullness: Fullness::default(),
            unlogged: Vec::new(),
            next_relocation: i64::MIN,
            orphans: Mutex::default(),
            counters: Counters::default(),
            scrubber: Scrubber::default(),
            damaged_places: 0,
        }
    }

    /// This participant and its present epoch.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// Breaks the store, by giving every run the same epoch. It shows that tests notice.
    #[cfg(feature = "simulation")]
    pub fn ignore_epochs(&mut self) {
        self.origin.epoch = Epoch::default();
    }

    /// What makes changes durable; `None` in memory.
    pub fn syncer(&self) -> Option<&Syncer> {
        self.log.as_ref().map(|log| &log.syncer)
    }

    /// How streams' numbers and holes have changed since the last call, in order.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes.streams)
    }

    /// The topics that have changed since the last call.
    pub fn take_changed_topics(&mut self) -> BTreeSet<TopicName> {
        std::mem::take(&mut self.changes.topics)
    }

    /// The topics that it knows, apart from the built-in ones, by name.
    pub fn topics(&self) -> impl Iterator<Item = &TopicName> {
        self.histories.keys().filter(|topic| !builtin::is_built_in(topic))
    }

    /// Whether it knows the topic.
    pub fn has_topic(&self, topic: &TopicName) -> bool {
        self.histories.contains_key(topic)
    }

    /// The definition in force.
    pub fn definition(&self, topic: &TopicName) -> TopicDefinition {
        let defined = self.catalog.topics.get(topic).and_then(|topic| topic.definition());
        defined.map(|(_, definition)| definition.clone()).unwrap_or_default()
    }

    /// The topic's DURABILITY.
    pub fn durability(&self, topic: &TopicName) -> Durability {
        self.histories.get(topic).map(|history| history.ledger.qos.durability).unwrap_or_default()
    }

    /// The topic's policies, if it has a definition.
    pub fn qos(&self, topic: &TopicName) -> Option<&Qos> {
        Some(&self.catalog.topics.get(topic)?.definition()?.1.qos)
    }

    /// The topic's schemas, oldest first.
    pub fn schemas(&self, topic: &TopicName) -> Vec<Arc<SchemaRecord>> {
        self.catalog.topics.get(topic).map(|topic| topic.schemas()).unwrap_or_default()
    }

    /// The schema that the next write starts from: the newest declared one, or else the one
    /// that this participant wrote with last, or else the newest.
    pub fn current_schema(&self, topic: &TopicName) -> Option<Arc<SchemaRecord>> {
        let known = self.catalog.topics.get(topic)?;
        let last_written = || {
            let history = self.histories.get(topic)?;
            let own = history.streams.range(self.own_stream(topic, Lane::Data).of_writer()).rev();
            own.map(|(_, &index)| history.ledger.streams[index as usize].schema)
                .find_map(|id| known.schema(self.origin.participant, id))
        };
        known.declared().or_else(last_written).or_else(|| known.newest()).cloned()
    }

    /// The key fields for a write that names none. A declared schema's come before the
    /// definition's, and those before an inferred schema's.
    pub fn key_fields(&self, topic: &TopicName) -> Vec<String> {
        self.key_fields_under(topic, self.current_schema(topic).as_deref())
    }

    /// Like [`Self::key_fields`], for a caller that has the current schema.
    pub fn key_fields_under(
        &self,
        topic: &TopicName,
        current: Option<&SchemaRecord>,
    ) -> Vec<String> {
        let of_schema = current.map(|current| current.schema().key_fields().to_vec());
        let is_declared = current.is_some_and(|current| current.is_declared());
        let declared = of_schema.clone().filter(|key| is_declared && !key.is_empty());
        declared.or_else(|| self.definition(topic).key).or(of_schema).unwrap_or_default()
    }

    /// The topic's streams in all three lanes, in the order of their ids.
    pub fn streams(&self, topic: &TopicName) -> Vec<(StreamId, Numbers)> {
        let mut streams = Vec::new();
        for lane in [Lane::Definition, Lane::Schema, Lane::Data] {
            let Some(history) = self.histories.get(builtin::home(topic, lane)) else { continue };
            let ids = history.streams.range(StreamId::of_topic(topic, lane..=lane));
            streams.extend(
                ids.map(|(id, &i)| (id.clone(), history.ledger.streams[i as usize].numbers)),
            );
        }
        streams
    }

    /// How far it has followed the stream, if it knows it.
    pub fn numbers(&self, stream: &StreamId) -> Option<Numbers> {
        self.stream(stream).map(|stream| stream.numbers)
    }

    /// The numbers of the stream that it never got and still wants.
    pub fn holes(&self, stream: &StreamId) -> SeqSet {
        self.stream(stream).map(Stream::holes).unwrap_or_default()
    }

    pub(crate) fn home(&self, stream: &StreamId) -> Option<&History> {
        self.histories.get(builtin::home(&stream.topic, stream.lane))
    }

    pub(crate) fn stream(&self, stream: &StreamId) -> Option<&Stream> {
        self.home(stream)?.stream(stream)
    }

    pub(crate) fn own_stream(&self, topic: &TopicName, lane: Lane) -> StreamId {
        StreamId { topic: topic.clone(), lane, origin: self.origin }
    }
}
