//! The caps on disk and memory: what they refuse, and what is evicted to stay under them.

use std::collections::BTreeMap;

use waystation_schema::TopicName;
use waystation_schema::model::{Lane, SeqRange, StreamId, WhenFull};

use crate::commit::Attachment;
use crate::error::During;
use crate::history::{OVERHEAD_BYTES, Placed};
use crate::log::Record;
use crate::{Kind, Limit, Options, Store, StoreError};

/// The smallest disk cap. Below it the index alone could break it.
pub const MIN_DISK_BYTES: u64 = 16 << 20;

/// The space put by so that a purge and a compaction can be logged on a full disk.
const RESERVE_BYTES: u64 = 256 << 10;

/// How a disk cap is shared out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shares {
    /// For the index.
    pub index: u64,
    /// The most that the log may take while compaction holds samples twice.
    pub log: u64,
    /// The most that it may take after a dispose or a definition, which may make room.
    records: u64,
    /// The most that it may take after new samples.
    samples: u64,
}

impl Options {
    pub(crate) fn shares(&self) -> Option<Shares> {
        let cap = self.max_disk_bytes?;
        let (index, segment) = ((cap / 8).min(4 << 30), self.segment_bytes());
        let log = cap - index;
        Some(Shares {
            index,
            log,
            records: log - segment - segment / 2,
            samples: log - 2 * segment,
        })
    }

    /// The idempotency keys remembered per topic. Compaction rewrites them all, so a small disk
    /// has fewer.
    pub(crate) fn receipts(&self) -> u32 {
        self.max_disk_bytes.map_or(u64::MAX, |cap| cap >> 13).clamp(1024, 50_000) as u32
    }

    pub(crate) fn segment_bytes(&self) -> u64 {
        self.segment_bytes.min(self.max_disk_bytes.map_or(u64::MAX, |cap| cap / 16))
    }
}

/// How the store stands with the disk cap and with the disk itself.
#[derive(Debug, Default)]
pub(crate) struct Fullness {
    /// Whether the cap refused the last samples that it was offered.
    is_capped: bool,
    /// Their size, until room for them has been looked for in vain.
    wanted_bytes: u64,
    /// The log's growth when room for this many bytes was last looked for in vain.
    hopeless: Option<(u64, u64)>,
    /// The log's growth when a hub last looked for blocks to shed.
    searched_at: u64,
    /// Whether the disk is so full that the reserve has been given up.
    is_tight: bool,
    /// Whether the file system had no room for the last write.
    has_run_out: bool,
}

impl Fullness {
    pub fn is_capped(&self) -> bool {
        self.is_capped
    }

    pub fn is_tight(&self) -> bool {
        self.is_tight
    }

    pub fn is_out_of_space(&self) -> bool {
        self.has_run_out || self.is_tight
    }

    pub fn note_write<T>(&mut self, outcome: &Result<T, StoreError>) {
        self.has_run_out = outcome.as_ref().is_err_and(StoreError::is_out_of_space);
    }

    pub fn note_purge(&mut self) {
        self.is_capped = false;
    }

    /// No room was found when the log had grown by `appended`.
    pub fn note_vain_search(&mut self, appended: u64) {
        let wanted = std::mem::take(&mut self.wanted_bytes);
        self.hopeless = (wanted > 0).then_some((appended, wanted));
    }

    /// Refusal after refusal must not each search the whole store for room that is not there.
    fn is_worth_a_search(&self, appended: u64, bytes: u64) -> bool {
        self.hopeless.is_none_or(|(then, tried)| then != appended || bytes < tried)
    }
}

fn cost((_, attachment): &(Record, Attachment)) -> u64 {
    attachment.bytes().len() as u64 + OVERHEAD_BYTES
}

impl Store {
    /// The size of the log, with the segments that are about to be removed.
    pub(crate) fn log_bytes(&self) -> u64 {
        self.log.as_ref().map_or(0, |log| log.bytes())
            + self.checkpoints.retired.values().sum::<u64>()
    }

    pub(crate) fn check_memory<'a>(
        &self,
        entries: impl Iterator<Item = &'a (Record, Attachment)> + Clone,
    ) -> Result<(), StoreError> {
        let mut blocks = entries.filter(|(record, _)| matches!(record, Record::Block { .. }));
        let (bytes, value) = (blocks.clone().map(cost).sum::<u64>(), self.options.max_memory_bytes);
        match blocks.next().filter(|_| self.memory_bytes + bytes > value) {
            Some((record, _)) => Err(StoreError::MemoryFull(
                record.home().clone(),
                Limit { name: "max_memory_bytes", value },
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn check_disk<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a (Record, Attachment)> + Clone,
    ) -> Result<(), StoreError> {
        if self.fullness.is_tight && entries.clone().next().is_some() {
            self.restore_reserve()?;
        }
        let Some(shares) = self.options.shares() else { return Ok(()) };
        let share = |(record, attachment): &(Record, Attachment)| match (record, attachment) {
            (Record::Block { arrival, .. }, Attachment::Block(block))
                if arrival.stream.lane == Lane::Data && block.kind() == Kind::Sample =>
            {
                shares.samples
            }
            (Record::Moved { .. } | Record::Ledger { .. } | Record::Unlogged { .. }, _) => {
                shares.log
            }
            _ => shares.records,
        };
        let share = entries.clone().map(share).min().unwrap_or(u64::MAX);
        let bytes: u64 = entries.map(cost).sum();
        let fits = self.log_bytes() + bytes <= share;
        if share == shares.samples {
            self.fullness.is_capped = !fits;
            self.fullness.wanted_bytes = if fits { 0 } else { bytes };
        }
        if fits {
            return Ok(());
        }
        let appended = self.log.as_ref().map_or(0, |log| log.appended_bytes);
        if self.fullness.is_worth_a_search(appended, bytes) {
            self.next_compaction = i64::MIN;
        }
        let value = self.options.max_disk_bytes.unwrap_or(0);
        let remedy = match self.options.has_backbone {
            true => "raise it, or wait until the backbone's cluster has taken the backlog",
            false => {
                "raise it, purge a topic, or set when_full to \"evict_oldest\" on topics that may \
                 lose old samples"
            }
        };
        Err(StoreError::DiskFull(Limit { name: "max_disk", value }, remedy))
    }

    /// If the disk itself is full, gives up the space that was put by for freeing more, and says
    /// whether it did. Nothing else is written until that space has been put by again.
    pub(crate) fn spend_reserve(&mut self, cause: &StoreError) -> bool {
        let Some(log) = self.log.as_ref().filter(|_| cause.is_out_of_space()) else { return false };
        self.fullness.is_tight = true;
        log.disk.set_reserve(0).is_ok()
    }

    pub(crate) fn restore_reserve(&mut self) -> Result<(), StoreError> {
        let put_by = self.log.iter().try_for_each(|log| log.disk.set_reserve(RESERVE_BYTES));
        self.fullness.is_tight = put_by.is_err();
        put_by.during("write to the disk")
    }

    /// How far the log, and the samples last refused, are past nine tenths of their share. A hub
    /// loses nothing by making room, so it starts at three quarters.
    pub(crate) fn excess_bytes(&self) -> u64 {
        #[cfg(feature = "simulation")]
        if self.options.sheds_eagerly {
            return self.log_bytes();
        }
        let percent = if self.options.has_backbone { 75 } else { 90 };
        let mark = self.options.shares().map_or(u64::MAX, |shares| shares.samples / 100 * percent);
        (self.log_bytes() + self.fullness.wanted_bytes).saturating_sub(mark)
    }

    /// Whether a hub is short of room, and anything has happened since this last said so.
    pub(crate) fn is_time_to_shed(&mut self) -> bool {
        let appended = self.log.as_ref().map_or(0, |log| log.appended_bytes);
        self.options.has_backbone
            && self.excess_bytes() > 0
            && std::mem::replace(&mut self.fullness.searched_at, appended) != appended
    }

    /// Evicts the oldest samples of the topics that allow it, if that can make room. Compaction
    /// then frees their space.
    pub(crate) fn evict_for_disk(&mut self) -> bool {
        let shares = self.options.shares().filter(|_| !self.options.has_backbone);
        let Some(shares) = shares else { return false };
        let evicting = self.histories.iter().filter(|(_, history)| {
            history.logged
                && history.ledger.qos.durability_service.when_full == WhenFull::EvictOldest
        });
        let mut blocks: Vec<_> = evicting
            .flat_map(|(topic, history)| history.table.iter().map(move |placed| (topic, placed)))
            .filter(|(_, placed)| placed.kind == Kind::Sample)
            .map(|(topic, placed)| {
                (
                    (!placed.backfill, placed.stored_at),
                    topic,
                    placed.position,
                    u64::from(placed.location.len()) + OVERHEAD_BYTES,
                )
            })
            .collect();
        let evictable: u64 = blocks.iter().map(|&(.., bytes)| bytes).sum();
        if self.log_bytes() + self.fullness.wanted_bytes > shares.samples + evictable {
            return false;
        }
        blocks.sort_unstable();
        let (mut owed, mut chosen) =
            (self.excess_bytes().max(self.options.segment_bytes()), BTreeMap::<_, Vec<_>>::new());
        for (_, topic, position, bytes) in blocks {
            if owed > 0 {
                chosen.entry(topic.clone()).or_default().push(position);
            }
            owed = owed.saturating_sub(bytes);
        }
        let has_evicted = !chosen.is_empty();
        chosen
            .into_iter()
            .for_each(|(topic, blocks)| self.commit_anyway(Record::Evict { topic, blocks }));
        has_evicted
    }

    /// Whether more than half of the memory for samples is taken.
    pub fn is_short_of_memory(&self) -> bool {
        self.memory_bytes > self.options.max_memory_bytes / 2
    }

    /// Evicts other participants' samples in memory that lie wholly up to a reading's position.
    pub fn release_read(&mut self, topic: &TopicName, position: u64) {
        let Some(history) = self.histories.get(topic) else { return };
        let read = history.table.iter().take_while(|placed| placed.last_position() <= position);
        let theirs = read.filter(|placed| history.stream_of(placed).id.origin != self.origin);
        if let Some(eviction) = self.eviction_from_memory(topic, theirs) {
            self.commit_anyway(eviction);
        }
    }

    /// Evicts the samples of a stream in memory that lie wholly in `seqs`.
    pub fn release(&mut self, stream: &StreamId, seqs: SeqRange) {
        let Some(history) = self.histories.get(&stream.topic) else { return };
        let Some(&index) = history.streams.get(stream) else { return };
        let inside = history
            .table
            .of_stream(index, seqs)
            .filter(|placed| seqs.contains(placed.seqs.first) && seqs.contains(placed.seqs.last));
        if let Some(eviction) = self.eviction_from_memory(&stream.topic, inside) {
            self.commit_anyway(eviction);
        }
    }

    /// The record that evicts the samples among `blocks`, unless the topic is on disk or built in.
    fn eviction_from_memory<'a>(
        &self,
        topic: &TopicName,
        blocks: impl Iterator<Item = &'a Placed>,
    ) -> Option<Record> {
        if self.is_logged(topic) || crate::is_built_in(topic) {
            return None;
        }
        let samples = blocks.filter(|placed| placed.kind == Kind::Sample);
        let blocks: Vec<_> = samples.map(|placed| placed.position).collect();
        (!blocks.is_empty()).then(|| Record::Evict { topic: topic.clone(), blocks })
    }
}
