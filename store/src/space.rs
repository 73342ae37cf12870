//! The caps on disk and memory: what they refuse, and what is evicted to stay under them.

use std::collections::BTreeMap;

use waystation_schema::TopicName;
use waystation_schema::model::{Lane, SeqRange, StreamId, WhenFull};

use crate::commit::Attachment;
use crate::error::During;
use crate::history::OVERHEAD_BYTES;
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

fn cost((_, attachment): &(Record, Attachment)) -> u64 {
    attachment.bytes().len() as u64 + OVERHEAD_BYTES
}

impl Store {
    /// The size of the log, with the segments that are about to be removed.
    pub(crate) fn log_bytes(&self) -> u64 {
        self.log.as_ref().map_or(0, |log| log.bytes())
            + self.checkpoints.retired.values().sum::<u64>()
    }

    pub(crate) fn check_memory(&self, entries: &[&(Record, Attachment)]) -> Result<(), StoreError> {
        let mut blocks =
            entries.iter().filter(|(record, _)| matches!(record, Record::Block { .. }));
        let (bytes, value) =
            (blocks.clone().map(|entry| cost(entry)).sum::<u64>(), self.options.max_memory_bytes);
        match blocks.next().filter(|_| self.memory_bytes + bytes > value) {
            Some((record, _)) => Err(StoreError::MemoryFull(
                record.home().clone(),
                Limit { name: "max_memory_bytes", value },
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn check_disk(
        &mut self,
        entries: &[&(Record, Attachment)],
    ) -> Result<(), StoreError> {
        if self.is_tight && !entries.is_empty() {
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
        let share = entries.iter().map(|entry| share(entry)).min().unwrap_or(u64::MAX);
        let bytes: u64 = entries.iter().map(|entry| cost(entry)).sum();
        let fits = self.log_bytes() + bytes <= share;
        if share == shares.samples {
            (self.is_full, self.wanted_bytes) = (!fits, if fits { 0 } else { bytes });
        }
        if fits {
            return Ok(());
        }
        // Refusal after refusal must not each search the whole store for room that is not there.
        let appended = self.log.as_ref().map_or(0, |log| log.appended_bytes);
        if self.hopeless.is_none_or(|(then, tried)| then != appended || bytes < tried) {
            self.next_compaction = i64::MIN;
        }
        let value = self.options.max_disk_bytes.unwrap_or(0);
        Err(StoreError::DiskFull(Limit { name: "max_disk", value }))
    }

    /// If the disk itself is full, gives up the space that was put by for freeing more, and says
    /// whether it did. Nothing else is written until that space has been put by again.
    pub(crate) fn spend_reserve(&mut self, cause: &StoreError) -> bool {
        let Some(log) = self.log.as_ref().filter(|_| cause.is_out_of_space()) else { return false };
        self.is_tight = true;
        log.disk.set_reserve(0).is_ok()
    }

    pub(crate) fn restore_reserve(&mut self) -> Result<(), StoreError> {
        self.log
            .iter()
            .try_for_each(|log| log.disk.set_reserve(RESERVE_BYTES))
            .during("write to the disk")?;
        self.is_tight = false;
        Ok(())
    }

    /// How far the log, and the samples last refused, are past nine tenths of their share.
    pub(crate) fn excess_bytes(&self) -> u64 {
        let mark = self.options.shares().map_or(u64::MAX, |shares| shares.samples / 10 * 9);
        (self.log_bytes() + self.wanted_bytes).saturating_sub(mark)
    }

    /// Evicts the oldest samples of the topics that allow it, if that can make room. Compaction
    /// then frees their space.
    pub(crate) fn evict_for_disk(&mut self) -> bool {
        let Some(shares) = self.options.shares() else { return false };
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
        if self.log_bytes() + self.wanted_bytes > shares.samples + evictable {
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
        let Some(history) = self.histories.get(topic).filter(|history| !history.logged) else {
            return;
        };
        let read = history.table.iter().take_while(|placed| placed.last_position() <= position);
        let theirs = read.filter(|placed| {
            placed.kind == Kind::Sample && history.stream_of(placed).id.origin != self.origin
        });
        let blocks: Vec<_> = theirs.map(|placed| placed.position).collect();
        if !blocks.is_empty() && !crate::is_built_in(topic) {
            self.commit_anyway(Record::Evict { topic: topic.clone(), blocks });
        }
    }

    /// Evicts the samples of a stream in memory that lie wholly in `seqs`.
    pub fn release(&mut self, stream: &StreamId, seqs: SeqRange) {
        let Some(history) = self.home(stream).filter(|h| !h.logged && stream.lane == Lane::Data)
        else {
            return;
        };
        let Some(&index) = history.streams.get(stream) else { return };
        let blocks = history.table.of_stream(index, seqs).filter(|placed| {
            placed.kind == Kind::Sample
                && seqs.contains(placed.seqs.first)
                && seqs.contains(placed.seqs.last)
        });
        let (topic, blocks): (TopicName, Vec<_>) =
            (stream.topic.clone(), blocks.map(|placed| placed.position).collect());
        if !blocks.is_empty() {
            self.commit_anyway(Record::Evict { topic, blocks });
        }
    }
}
