//! What the store can tell an operator.

use std::sync::Arc;

use serde::Serialize;
use waystation_schema::model::TopicDefinition;
use waystation_schema::{ParticipantKey, TopicName};

use crate::history::Instance;
use crate::{Counters, Store, StoreError};

/// A topic's settings and contents.
#[derive(Debug, Clone)]
pub struct TopicStatus {
    /// The definition in force.
    pub definition: TopicDefinition,
    /// That definition's version; 0 if the topic was made by its first write.
    pub definition_version: u64,
    /// Participants whose different definitions lost to it unseen.
    pub rivals: Vec<ParticipantKey>,
    /// Whether this node keeps the topic on disk.
    pub on_disk: bool,
    /// The samples held.
    pub sample_count: u64,
    /// The instances that have samples.
    pub instance_count: u64,
    /// The schema versions, of all participants.
    pub schema_count: usize,
    /// The samples that this node never got and still asks its peers for.
    pub missing_count: u64,
    /// Those of them that were lost to damage.
    pub damaged_count: u64,
    /// The size of the blocks that hold its samples.
    pub stored_bytes: u64,
}

/// Whether an instance is still written to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum InstanceState {
    /// It has a present value.
    Alive,
    /// A dispose has ended these samples.
    Disposed,
    /// Its writer has said that it will write no more to it.
    Unregistered,
}

/// One (participant, instance) of the repository.
#[derive(Debug, Clone)]
pub struct InstanceStatus {
    /// The writer; for a disposed instance without samples, who disposed it.
    pub participant: ParticipantKey,
    /// The instance's canonical text.
    pub instance: Arc<str>,
    /// The samples held.
    pub sample_count: u64,
    /// Its state.
    pub state: InstanceState,
    /// The number of its newest sample, or of the marker if it has none.
    pub last_seq: u64,
    /// The source time of that, in Unix nanoseconds.
    pub last_time: i64,
}

/// The store as a whole.
#[derive(Debug, Clone)]
pub struct StorageStatus {
    /// The size of the log, and of the index when it was last written.
    pub disk_bytes: u64,
    /// The size of the samples that are kept in memory.
    pub memory_bytes: u64,
    /// The places in the log that this run has found damaged.
    pub damaged_places: usize,
    /// Whether the disk cap refused the last samples that it was offered.
    pub is_full: bool,
    /// Whether the file system had no room for the last write.
    pub is_out_of_space: bool,
    /// Why writes are refused, if they are.
    pub failure: Option<String>,
    /// The totals of this run.
    pub counters: Counters,
}

fn rows(instance: &Instance) -> Vec<InstanceStatus> {
    let status = |row: crate::history::Held, sample_count, state| InstanceStatus {
        participant: row.participant,
        instance: instance.key.clone(),
        sample_count,
        state,
        last_seq: row.stamp.seq,
        last_time: row.time,
    };
    if instance.entries.is_empty() {
        let disposes = instance.markers.iter().filter(|marker| marker.kind == crate::Kind::Dispose);
        let newest = disposes.max_by_key(|marker| marker.row.time);
        return newest
            .map(|marker| status(marker.row, 0, InstanceState::Disposed))
            .into_iter()
            .collect();
    }
    let entries = instance.entries.iter().map(|entry| {
        let state = if instance.is_covered(entry.newest.participant, entry.newest.stamp) {
            InstanceState::Disposed
        } else if instance.is_unregistered(entry) {
            InstanceState::Unregistered
        } else {
            InstanceState::Alive
        };
        status(entry.newest, entry.count, state)
    });
    entries.collect()
}

impl Store {
    /// Describes a topic as it is at `now`.
    pub fn topic_status(&mut self, topic: &TopicName, now: i64) -> Result<TopicStatus, StoreError> {
        self.lapse_if_due(topic, now);
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        let known = self.catalog.topics.get(topic);
        let holes = history.ledger.streams.iter().map(|stream| stream.holes().count());
        Ok(TopicStatus {
            definition: self.definition(topic),
            definition_version: known
                .and_then(|t| t.definition())
                .map_or(0, |(version, _)| version),
            rivals: known.map(|known| known.rivals()).unwrap_or_default(),
            on_disk: history.logged,
            sample_count: history.repository.samples,
            instance_count: history.repository.populated,
            schema_count: known.map_or(0, |known| known.schema_count()),
            missing_count: holes.fold(0, u64::saturating_add),
            damaged_count: history
                .ledger
                .streams
                .iter()
                .map(|s| s.damaged().count())
                .fold(0, u64::saturating_add),
            stored_bytes: history.table.bytes,
        })
    }

    /// The rows of up to `most` instances from place `from` on, and the place to go on from.
    pub fn instances(
        &self,
        topic: &TopicName,
        from: usize,
        most: usize,
    ) -> Result<(Vec<InstanceStatus>, Option<usize>), StoreError> {
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        let mut instances = history.repository.iter(from);
        let page = instances.by_ref().take(most).flat_map(|(_, instance)| rows(instance)).collect();
        Ok((page, instances.next().map(|(slot, _)| slot)))
    }

    /// The rows of one instance; none if it is unknown.
    pub fn instance(&self, topic: &TopicName, key: &str) -> Vec<InstanceStatus> {
        self.histories.get(topic).and_then(|h| h.repository.get(key)).map(rows).unwrap_or_default()
    }

    /// Describes the store.
    pub fn storage_status(&self) -> StorageStatus {
        StorageStatus {
            disk_bytes: self.log_bytes() + self.checkpoints.index_bytes,
            memory_bytes: self.memory_bytes,
            damaged_places: self.damaged_places,
            is_out_of_space: self.fullness.is_out_of_space(),
            is_full: self.fullness.is_capped(),
            counters: self.counters,
            failure: self.syncer().and_then(|syncer| syncer.check().err()).map(|e| e.to_string()),
        }
    }
}
