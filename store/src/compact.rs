//! Giving back the space of removed samples: the rest of mostly dead segments is written again
//! at the end of the log, merged into full blocks, and the segments are retired. A hub that is
//! short of room also takes its oldest segments, and sheds what the cluster has of them.

use std::collections::{BTreeMap, BTreeSet};

use waystation_schema::TopicName;
use waystation_schema::model::SeqRange;

use crate::backbone::Stubs;
use crate::block::{FULL_ROWS, MAX_SPAN};
use crate::commit::{Attachment, Commit};
use crate::history::{History, OVERHEAD_BYTES, Placed};
use crate::log::{Log, Record};
use crate::options::{COMPACTION_PERIOD, later};
use crate::{Block, Damage, FULL_BYTES, Kind, Parcel, Store, StoreError};

/// What one eviction frees may be less than the ledgers that its compaction would write.
const EVICTION_ROUNDS: usize = 3;
/// A history in memory is left alone until it has this many dead bytes.
const DEAD_MEMORY_BYTES: u64 = 256 << 10;
/// The most segments in one compaction.
const SEGMENTS: usize = 128;

pub(crate) struct Compaction {
    /// The segments to retire; none for histories in memory.
    segments: BTreeSet<u64>,
    groups: Vec<(Target, Vec<Parcel>)>,
    stubs: Vec<Stubs>,
}

/// Where the blocks made of one group go.
struct Target {
    topic: TopicName,
    generation: u64,
    /// The group's first block.
    placed: Placed,
}

pub(crate) struct Compacted {
    segments: BTreeSet<u64>,
    blocks: Result<Vec<(Target, Vec<Block>)>, Failure>,
    stubs: Vec<Stubs>,
}

/// What went wrong, and in which block.
type Failure = (StoreError, Box<Damage>);

impl Compaction {
    pub fn run(self) -> Compacted {
        let merge = |(target, parcels): (Target, Vec<Parcel>)| match Parcel::merge(
            &parcels.iter().collect::<Vec<_>>(),
        ) {
            Ok(blocks) => Ok((target, blocks)),
            Err((at, error)) => Err((error, Box::new(parcels[at].damage().clone()))),
        };
        let blocks = self.groups.into_iter().map(merge).collect();
        Compacted { segments: self.segments, blocks, stubs: self.stubs }
    }
}

/// What would be left of a history's blocks, by segment. A segment may come several times. Until a
/// block has been packed, its overhead may be saved too.
fn live_bytes(history: &History, sheds: bool) -> impl Iterator<Item = (u64, u64)> {
    let names = history.ledger.streams.iter().map(|stream| stream.id.topic.as_str().len());
    let overhead = OVERHEAD_BYTES + names.max().unwrap_or(0) as u64;
    let usage = history.table.usage();
    usage.map(move |usage| {
        let shed = usage.sheddable_bytes + usage.sheddable_packed_blocks * overhead;
        let all = usage.live_bytes + usage.packed_blocks * overhead;
        (usage.segment, if sheds { all.saturating_sub(shed) } else { all })
    })
}

impl Store {
    pub(crate) fn plan_compaction(&mut self, now: i64) -> Result<Option<Compaction>, StoreError> {
        let next = later(now, COMPACTION_PERIOD);
        if now < self.next_compaction && self.next_compaction <= next && !self.is_time_to_shed() {
            return Ok(None);
        }
        self.next_compaction = next;
        let sheds = self.options.has_backbone && self.excess_bytes() > 0;
        let mut segments = self.deadest_segments(sheds)?;
        for _ in 0..EVICTION_ROUNDS {
            if segments.is_empty() && self.excess_bytes() > 0 && self.evict_for_disk() {
                segments = self.deadest_segments(sheds)?;
            }
        }
        if segments.is_empty() {
            let appended = self.log.as_ref().map_or(0, |log| log.appended_bytes);
            self.fullness.note_vain_search(appended);
        }
        let (mut groups, mut stubs) = (Vec::new(), Vec::new());
        for (topic, history) in &self.histories {
            let live = || live_bytes(history, false).map(|(_, bytes)| bytes).sum::<u64>();
            let is_due = match (history.logged, segments.is_empty()) {
                (true, false) => true,
                (false, true) => {
                    !history.is_volatile() && history.table.bytes > DEAD_MEMORY_BYTES + 2 * live()
                }
                _ => false,
            };
            if is_due {
                let positions = self.group(topic, history, &segments, sheds, &mut groups)?;
                let (topic, generation) = (topic.clone(), history.generation);
                stubs.extend((!positions.is_empty()).then_some(Stubs {
                    topic,
                    generation,
                    positions,
                }));
            }
        }
        let has_work = !segments.is_empty() || !groups.is_empty();
        Ok(has_work.then_some(Compaction { segments, groups, stubs }))
    }

    fn live_bytes_by_segment(&self, sheds: bool) -> BTreeMap<u64, u64> {
        let mut live = BTreeMap::<u64, u64>::new();
        for history in self.histories.values().filter(|history| history.logged) {
            for (segment, bytes) in live_bytes(history, sheds) {
                *live.entry(segment).or_default() += bytes;
            }
            if let Some(at) = history.ledger_at {
                *live.entry(at.segment).or_default() += u64::from(at.bytes) + OVERHEAD_BYTES;
            }
        }
        live
    }

    /// Segments of which more than half is dead, or an eighth near the disk cap. The one being
    /// written counts once it has a fair size, and is then ended. Together they must free more
    /// than the ledgers that replace them take, or compaction would feed on its own output.
    /// To shed, the oldest are taken, and only as many as are needed.
    fn deadest_segments(&mut self, sheds: bool) -> Result<BTreeSet<u64>, StoreError> {
        let (dead_part, segment_bytes) =
            (if self.excess_bytes() > 0 { 8 } else { 2 }, self.options.segment_bytes());
        // A log that is past its share, as under a new cap, has to grow a little in order to shrink.
        let room =
            self.options.shares().and_then(|shares| shares.log.checked_sub(self.log_bytes()));
        let room = room.map_or(u64::MAX, |room| room.max(segment_bytes));
        let live = self.live_bytes_by_segment(sheds);
        let needed = if sheds { self.excess_bytes() } else { u64::MAX };
        let Some(log) = self.log.as_mut().filter(|log| log.syncer.check().is_ok()) else {
            return Ok(BTreeSet::new());
        };
        let candidates = log.segments.iter().filter_map(|(&id, segment)| {
            let live = live.get(&id).copied().unwrap_or(0);
            let is_ripe = id != log.end.segment || segment.bytes >= segment_bytes / 8;
            let dead = segment.bytes.saturating_sub(live);
            (is_ripe && dead > segment.bytes / dead_part).then_some((
                live,
                id,
                dead,
                &segment.topics,
            ))
        });
        let mut candidates: Vec<_> = candidates.collect();
        if !sheds {
            candidates.sort_unstable();
        }
        let (mut chosen, mut topics, mut moved, mut freed, mut ledgers) =
            (BTreeSet::new(), BTreeSet::new(), 0, 0, 0);
        for (live, id, dead, of_segment) in candidates.into_iter().take(SEGMENTS) {
            let most = if self.fullness.is_tight() { 0 } else { segment_bytes / 2 };
            let is_enough = (moved + live > most || freed > needed) && freed > 2 * ledgers;
            if is_enough || moved + live > room {
                break;
            }
            let new = of_segment.iter().filter(|topic| topics.insert(*topic));
            ledgers += new
                .filter_map(|topic| self.histories.get(topic)?.ledger_at)
                .map(|at| u64::from(at.bytes))
                .sum::<u64>();
            (moved, freed) = (moved + live, freed + dead);
            chosen.insert(id);
        }
        if freed <= 2 * ledgers {
            chosen.clear();
        } else if chosen.contains(&log.end.segment) {
            match log.roll() {
                // At once, or a writer that keeps trying would put the reserve back first.
                Err(error) if self.spend_reserve(&error) => _ = self.log.as_mut().map(Log::roll),
                outcome => outcome?,
            }
            chosen.retain(|&id| self.log.as_ref().is_some_and(|log| id != log.end.segment));
        }
        Ok(chosen)
    }

    /// Groups the history's blocks in `segments` or in memory: neighbours that can become one block.
    /// It gives the positions of those that are shed, or are to be.
    fn group(
        &self,
        topic: &TopicName,
        history: &History,
        segments: &BTreeSet<u64>,
        sheds: bool,
        groups: &mut Vec<(Target, Vec<Parcel>)>,
    ) -> Result<Vec<u64>, StoreError> {
        let (mut before, mut rows, mut bytes, mut stubs) = (None::<&Placed>, 0, 0, Vec::new());
        for placed in history.table.around(segments) {
            let is_meant =
                |it: &&Placed| it.location.segment().is_none_or(|id| segments.contains(&id));
            let placed = placed.filter(is_meant);
            let stub = placed.filter(|placed| placed.is_shed() || (sheds && placed.is_sheddable()));
            stubs.extend(stub.map(|stub| stub.position));
            let Some(placed) = placed.filter(|_| stub.is_none()) else {
                before = None;
                continue;
            };
            let parcel = self.parcel(history, placed, placed.seqs)?;
            rows += placed.live;
            bytes += placed.live_share(placed.raw_bytes);
            let fits = rows <= FULL_ROWS
                && bytes <= FULL_BYTES.into()
                && placed.raw_bytes <= 2 * FULL_BYTES;
            let joins = |first: &Placed| {
                fits && before.is_some_and(|before| follows(history, before, placed))
                    && placed.seqs.last - first.seqs.first <= MAX_SPAN.into()
            };
            match groups.last_mut().filter(|(target, _)| joins(&target.placed)) {
                Some((_, parcels)) => parcels.push(parcel),
                None => {
                    (rows, bytes) = (placed.live, placed.live_share(placed.raw_bytes));
                    let (topic, generation) = (topic.clone(), history.generation);
                    groups
                        .push((Target { topic, generation, placed: placed.clone() }, vec![parcel]));
                }
            }
            before = Some(placed);
        }
        Ok(stubs)
    }

    pub(crate) fn finish_compaction(&mut self, done: Compacted) -> Result<(), StoreError> {
        let blocks = match done.blocks {
            Ok(blocks) => blocks,
            Err((StoreError::Damaged(_), damage)) => {
                self.report(&damage);
                return Ok(());
            }
            Err((error, _)) => return Err(error),
        };
        let (mut commit, mut moved) = (Commit::new(), BTreeSet::new());
        for (Target { topic, generation, placed }, blocks) in blocks {
            let Some(history) = self.histories.get(&topic).filter(|h| h.generation == generation)
            else {
                return Ok(());
            };
            for block in blocks
                .into_iter()
                .filter(|block| history.stream_of(&placed).held_count(block.range()) > 0)
            {
                commit.push(history.moved(&placed, block));
                moved.insert(topic.clone());
            }
        }
        for stubs in done.stubs {
            let history = self.histories.get(&stubs.topic);
            let Some(history) = history.filter(|it| it.generation == stubs.generation) else {
                return Ok(());
            };
            stubs.restate(history, &done.segments, &mut commit)?;
            moved.insert(stubs.topic);
        }
        self.restate(&done.segments, &moved, &mut commit)?;
        self.commit_to_free_space(commit)?;
        for id in done.segments {
            let retired = self.log.as_mut().and_then(|log| log.segments.remove(&id));
            self.checkpoints.retired.insert(id, retired.map_or(0, |segment| segment.bytes));
            (self.checkpoints.is_urgent, self.next_compaction) = (true, i64::MIN);
        }
        Ok(())
    }

    /// Adds what stands in for the segments' other records: a ledger for each of their topics.
    fn restate(
        &mut self,
        segments: &BTreeSet<u64>,
        moved: &BTreeSet<TopicName>,
        commit: &mut Commit,
    ) -> Result<(), StoreError> {
        let (Some(log), Some(&last)) = (&mut self.log, segments.last()) else { return Ok(()) };
        let topics = segments
            .iter()
            .filter_map(|id| log.segments.get(id))
            .flat_map(|segment| &segment.topics);
        for topic in topics.cloned().collect::<BTreeSet<_>>() {
            match self.histories.get_mut(&topic).filter(|history| history.logged) {
                Some(history) => {
                    let is_stated = history
                        .ledger_at
                        .is_some_and(|at| at.segment > last && at.version == history.version);
                    if !is_stated || moved.contains(&topic) {
                        commit.push((
                            Record::Ledger { topic },
                            Attachment::Ledger(history.encode_ledger()?),
                        ));
                    }
                }
                // Retired segments may go in any order, so each of these counts as still there.
                None if log.segments.range(..last).any(|(_, s)| s.topics.contains(&topic)) => {
                    log.append(&[(&Record::Unlogged { topic }, &[])])?;
                }
                None => {}
            }
        }
        Ok(())
    }
}

/// Whether `next` carries on where `before` ends, with no hole between them.
pub(crate) fn follows(history: &History, before: &Placed, next: &Placed) -> bool {
    let likeness = |placed: &Placed| {
        (placed.stream, placed.kind, placed.schema, placed.backfill, placed.place())
    };
    let between = SeqRange::new(before.seqs.last, next.seqs.first);
    likeness(before) == likeness(next)
        // A marker's time of arrival starts its instance's cleanup delay.
        && (next.kind == Kind::Sample || next.stored_at / 1_000_000_000 == before.stored_at / 1_000_000_000)
        && before.raw_bytes <= 2 * FULL_BYTES
        && history.stream_of(next).holes_within(between).is_empty()
        && history.table.of_stream(next.stream, between).count() == 2
}
