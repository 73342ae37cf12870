//! The index: the histories as they were at one point of the log, so that start-up replays only
//! what came after. It is never trusted beyond its checksum, and never needed.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::TopicName;
use waystation_schema::model::StreamId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::During;
use crate::history::{History, Instance, PageRow, Repository};
use crate::identity::FORMAT;
use crate::log::{Address, Segment};
use crate::options::{CHECKPOINT_LULL, CHECKPOINT_PERIOD, later};
use crate::{Disk, IndexChange, IndexRow, Store, StoreError, Syncer, builtin};

const HEAD: &[u8] = b"H";
const LEDGER: u8 = b'L';
const BLOCKS: u8 = b'B';
const INSTANCES: u8 = b'I';
const SPARE: u8 = b'S';
/// About the most that is written to the index for the sake of spare copies alone.
const SPARE_BYTES_PER_SECOND: u64 = 128 << 10;
/// What sled may add to its files for a write: this many times its size, and a few segments.
const INDEX_GROWTH: (u64, u64) = (3, 1 << 20);
/// More slots than a damaged row could make start-up allocate.
const MAX_SLOTS: usize = 1 << 32;

#[derive(Serialize, Deserialize)]
pub(crate) struct Head {
    format: u32,
    /// Ties the index to its log.
    salt: u32,
    pub end: Address,
    pub segments: BTreeMap<u64, Segment>,
    /// Segments that compaction has emptied, and that may still be on disk, with their sizes.
    pub retired: BTreeMap<u64, u64>,
    /// The sum of all other rows' hashes, so that a partly written index is noticed.
    sum: u64,
}

#[derive(Default)]
pub(crate) struct Checkpoints {
    /// The hash of each row in the index; `None` if the index must be written anew.
    pub rows: Option<HashMap<Vec<u8>, u64>>,
    pub retired: BTreeMap<u64, u64>,
    pub is_urgent: bool,
    /// Whether the index lacks a copy of some schema or definition.
    pub lacks_spares: bool,
    pub index_bytes: u64,
    appended_bytes: u64,
    written_bytes: u64,
    written_at: Option<i64>,
    /// The index was too large for its share, and is not tried while the histories are larger than this.
    too_large_at: Option<u64>,
    /// The log's growth when it was last seen to change, and the time of that.
    last_growth: (u64, i64),
}

pub(crate) struct Checkpoint {
    disk: Arc<dyn Disk>,
    syncer: Syncer,
    clear: bool,
    changes: Vec<IndexChange>,
    retired: BTreeMap<u64, u64>,
}

pub(crate) struct CheckpointDone {
    removed: Vec<u64>,
    index_bytes: u64,
    outcome: Result<(), StoreError>,
}

fn key(kind: u8, topic: &TopicName, page: u64) -> Vec<u8> {
    [&[kind], topic.as_str().as_bytes(), &page.to_be_bytes()].concat()
}

fn parse_key(key: &[u8]) -> Option<(u8, TopicName, u64)> {
    let (&kind, rest) = key.split_first()?;
    let (topic, page) = rest.split_last_chunk::<8>()?;
    Some((kind, str::from_utf8(topic).ok()?.parse().ok()?, u64::from_be_bytes(*page)))
}

fn hash(key: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(key))
}

fn sum(rows: &HashMap<Vec<u8>, u64>) -> u64 {
    rows.values().fold(0, |sum, hash| sum.wrapping_add(*hash))
}

fn unless_empty<T: Serialize>(page: Vec<T>) -> Result<Option<Vec<u8>>, StoreError> {
    (!page.is_empty()).then(|| crate::encode(&page)).transpose()
}

impl Checkpoint {
    /// The log is synced first: the index must never know more than the log, and the samples
    /// of a retired segment must be safe in their new place.
    pub fn write(self) -> CheckpointDone {
        if let Err(error) = self.syncer.sync() {
            return CheckpointDone {
                removed: Vec::new(),
                index_bytes: self.disk.index_bytes(),
                outcome: Err(error),
            };
        }
        let cleared = if self.clear { self.disk.clear_index() } else { Ok(()) };
        let write =
            |()| if self.changes.is_empty() { Ok(()) } else { self.disk.write_index(self.changes) };
        let outcome = cleared.and_then(write).during("write the index");
        // Also when the index failed: on a full disk this is what makes room.
        let removed = self.retired.into_keys().filter(|&id| self.disk.remove_segment(id).is_ok());
        let removed: Vec<_> = removed.collect();
        let synced = if removed.is_empty() { Ok(()) } else { self.disk.sync_segments() };
        CheckpointDone {
            removed,
            index_bytes: self.disk.index_bytes(),
            outcome: outcome.and(synced.during("remove a segment")),
        }
    }
}

impl Store {
    /// A large index is written less often, so that it never costs more than the log. When
    /// writes pause, less growth is enough: nobody is held up, and a start has less to replay.
    pub(crate) fn is_checkpoint_due(&mut self, now: i64) -> bool {
        let Some(log) = self.log.as_ref().filter(|log| log.syncer.check().is_ok()) else {
            return false;
        };
        let state = &mut self.checkpoints;
        let growth = log.appended_bytes - state.appended_bytes;
        let written_at = *state.written_at.get_or_insert(now);
        let is_late = now < written_at || later(written_at, CHECKPOINT_PERIOD) <= now;
        if state.last_growth.0 != growth {
            state.last_growth = (growth, now);
        }
        let is_quiet = later(state.last_growth.1, CHECKPOINT_LULL) <= now;
        let enough = self.options.checkpoint_bytes / if is_quiet { 16 } else { 1 };
        // Each new topic has the built-in topics' whole ledgers written again, so with many topics
        // new ones share a checkpoint.
        let rest = Duration::from_secs(state.written_bytes / SPARE_BYTES_PER_SECOND);
        state.is_urgent
            || (state.lacks_spares && (is_late || later(written_at, rest) <= now))
            || growth >= enough.max(state.written_bytes)
            || (is_late && (state.rows.is_none() || growth > state.written_bytes / 16))
    }

    pub(crate) fn plan_checkpoint(&mut self, now: i64) -> Result<Option<Checkpoint>, StoreError> {
        let Some(log) = &self.log else { return Ok(None) };
        let state = &mut self.checkpoints;
        let is_current =
            state.rows.is_some() && !state.is_urgent && state.appended_bytes == log.appended_bytes;
        if is_current || self.histories.values().any(|history| history.unsettled) {
            return Ok(None);
        }
        (state.appended_bytes, state.written_at) = (log.appended_bytes, Some(now));
        let clear = state.rows.is_none();
        let adds_spares =
            std::mem::take(&mut state.is_urgent) | std::mem::take(&mut state.lacks_spares);
        let (disk, syncer) = (log.disk.clone(), log.syncer.clone());
        // A hub's history outgrows its log, and must not be encoded in vain after each compaction.
        let logged = self.histories.values().filter(|history| history.logged);
        let held = logged.map(|history| history.table.bytes).sum::<u64>();
        if clear && self.options.has_backbone && state.too_large_at.is_some_and(|then| held > then)
        {
            let (changes, retired) = (Vec::new(), state.retired.clone());
            return Ok(Some(Checkpoint { disk, syncer, clear, changes, retired }));
        }
        let mut rows = state.rows.take().unwrap_or_default();
        let mut changes = Vec::new();
        for (topic, history) in &mut self.histories {
            if history.logged {
                let is_new = clear || history.checkpointed_version.is_none();
                changed_rows(topic, history, is_new, &mut changes)?;
            } else if rows.contains_key(&key(LEDGER, topic, 0)) {
                let own =
                    rows.keys().filter(|key| parse_key(key).is_some_and(|(_, of, _)| of == *topic));
                changes.extend(own.map(|key| (key.clone(), None)));
            }
        }
        for (&hash, spare) in self.catalog.spares.range(..).filter(|_| clear || adds_spares) {
            let key = key(SPARE, builtin::home(&spare.0.topic, spare.0.lane), hash);
            if !rows.contains_key(&key) {
                changes.push((key, Some(crate::encode(spare)?)));
            }
        }
        for (key, value) in &changes {
            match value {
                Some(value) => rows.insert(key.clone(), hash(key, value)),
                None => rows.remove(key),
            };
        }
        let (segments, retired) = (log.segments.clone(), state.retired.clone());
        let head = Head {
            format: FORMAT,
            salt: log.salt,
            end: log.end,
            segments,
            retired,
            sum: sum(&rows),
        };
        let mut value = crate::encode(&head)?;
        value.extend(xxh3_64(&value).to_le_bytes());
        changes.push((HEAD.to_vec(), Some(value)));
        state.written_bytes =
            changes.iter().flat_map(|(_, value)| value).map(|v| v.len() as u64).sum();
        // Under a disk cap the index is written anew when it outgrows its share, and left out if
        // even that is too large. Start-up then reads the whole log.
        let size = if clear { 0 } else { state.index_bytes }
            + state.written_bytes * INDEX_GROWTH.0
            + INDEX_GROWTH.1;
        match self.options.shares().is_none_or(|shares| size <= shares.index) {
            true => (state.rows, state.too_large_at) = (Some(rows), None),
            false if clear => (changes, state.too_large_at) = (Vec::new(), Some(held / 8 * 7)),
            false => return self.plan_checkpoint(now),
        }
        Ok(Some(Checkpoint { disk, syncer, clear, changes, retired: head.retired }))
    }

    pub(crate) fn finish_checkpoint(&mut self, done: CheckpointDone) -> Result<(), StoreError> {
        self.checkpoints.index_bytes = done.index_bytes;
        for id in done.removed {
            self.checkpoints.retired.remove(&id);
            self.files.close(id);
        }
        done.outcome.inspect_err(|_| self.checkpoints.rows = None)
    }
}

fn changed_rows(
    topic: &TopicName,
    history: &mut History,
    is_new: bool,
    changes: &mut Vec<IndexChange>,
) -> Result<(), StoreError> {
    if is_new {
        history.repository.mark_all_dirty();
    } else if history.checkpointed_version == Some(history.version) {
        return Ok(());
    }
    history.checkpointed_version = Some(history.version);
    changes.push((key(LEDGER, topic, 0), Some(history.encode_ledger()?)));
    for (page, row) in history.table.take_rows(is_new)? {
        changes.push((key(BLOCKS, topic, page), row.as_ref().map(crate::encode).transpose()?));
    }
    for page in history.repository.take_dirty_pages() {
        changes.push((
            key(INSTANCES, topic, page as u64),
            unless_empty(history.repository.page(page))?,
        ));
    }
    Ok(())
}

/// An index that proved whole.
pub(crate) struct Loaded {
    pub head: Head,
    pub histories: BTreeMap<TopicName, History>,
    pub rows: HashMap<Vec<u8>, u64>,
    /// Copies of the built-in topics' blocks.
    pub spares: Vec<(StreamId, u64, Bytes)>,
}

/// Reads the index, or gives `None` if it is not whole or not of this log.
pub(crate) fn load(mut index: Vec<IndexRow>, salt: u32) -> Option<Loaded> {
    let (_, head) = index.swap_remove(index.iter().position(|(key, _)| key == HEAD)?);
    let (head, head_hash) = head.split_last_chunk()?;
    let head = (xxh3_64(head) == u64::from_le_bytes(*head_hash)).then_some(head)?;
    let head: Head = rmp_serde::from_slice(head).ok()?;
    let rows: HashMap<_, _> =
        index.iter().map(|(key, value)| (key.clone(), hash(key, value))).collect();
    if (head.format, head.salt, head.sum) != (FORMAT, salt, sum(&rows)) {
        return None;
    }
    index.sort_by_key(|(key, _)| key.first() != Some(&LEDGER));
    let (mut histories, mut slots) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
    let mut spares = Vec::new();
    for (key, value) in index {
        match parse_key(&key)? {
            (LEDGER, topic, _) => {
                histories.insert(topic, History::new(rmp_serde::from_slice(&value).ok()?, true));
            }
            (BLOCKS, topic, page) => {
                let (history, row): (_, PageRow) =
                    (histories.get_mut(&topic)?, rmp_serde::from_slice(&value).ok()?);
                history.ledger.streams.get(row.last_stream as usize)?;
                history.table.load_page(page, row);
            }
            (SPARE, ..) => spares.push(rmp_serde::from_slice(&value).ok()?),
            (_, topic, _) => {
                let slots = slots.entry(topic).or_default();
                for (slot, instance) in
                    rmp_serde::from_slice::<Vec<(usize, Instance)>>(&value).ok()?
                {
                    slots.resize_with(
                        slots.len().max((slot < MAX_SLOTS).then_some(slot + 1)?),
                        || None,
                    );
                    slots[slot] = Some(instance);
                }
            }
        }
    }
    for (topic, history) in &mut histories {
        history.repository =
            Repository::new(&history.ledger.qos, slots.remove(topic).unwrap_or_default());
        history.checkpointed_version = Some(history.version);
    }
    Some(Loaded { head, histories, rows, spares })
}
