//! Opening a store: from the index and the log's tail, or else from the whole log.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use waystation_schema::model::{GapReason, SeqRange, SeqSet, StreamId};
use waystation_schema::{Epoch, TopicName};

use crate::checkpoint::{self, Head, Loaded};
use crate::history::{History, Ledger, Place, Placed, stubs};
use crate::identity::Identity;
use crate::log::{Address, Files, Record, Replay, Replayed, Segment};
use crate::{Block, Disk, Options, Start, Store, StoreError, builtin};

/// The state that replay builds.
#[derive(Default)]
pub(crate) struct Recovered {
    pub histories: BTreeMap<TopicName, History>,
    segments: BTreeMap<u64, Segment>,
}

impl Store {
    /// Opens the store on `disk`, or makes one, and starts a new epoch.
    pub fn open(disk: Arc<dyn Disk>, options: Options, start: Start) -> Result<Self, StoreError> {
        let identity = Identity::load_or_create(&*disk, start)?;
        let mut replay = Replay::new(disk.clone(), identity.salt)?;
        let files = Files::new(disk.clone());
        let index = disk.read_index().ok().and_then(|rows| checkpoint::load(rows, identity.salt));
        let (mut from_index, mut spares, mut indexed, mut short) =
            (None, Vec::new(), Vec::new(), Vec::new());
        if let Some(Loaded { head, histories, rows, spares: copies }) = index {
            spares = copies;
            if fits(&head, &replay) {
                let recovered = Recovered { histories, segments: head.segments };
                from_index = recovered
                    .replay_tail(&mut replay, head.end, &files)?
                    .map(|r| (r, rows, head.retired));
            } else {
                short = shortfalls(&head, &replay);
                let streams = histories.into_values().flat_map(|history| history.ledger.streams);
                indexed = streams.map(|stream| (stream.id, stream.numbers)).collect();
            }
        }
        let is_rebuilt = from_index.is_none();
        let (recovered, rows, retired) = match from_index {
            Some((recovered, rows, retired)) => (recovered, Some(rows), retired),
            None => (Recovered::rebuild(&mut replay, &files)?, None, Default::default()),
        };
        let damaged = replay.damage.len() + short.len();
        for at in &replay.damage {
            tracing::error!(segment = at.segment, offset = at.offset, "the log is damaged here");
        }
        short.iter().for_each(|shortfall| tracing::error!("{shortfall}"));
        replay.sizes.retain(|id, _| !retired.contains_key(id));
        let is_behind = replay.records > 0;
        let log = replay.into_log(recovered.segments, options.segment_bytes())?;
        let runs = recovered.histories.values().filter_map(|history| history.ledger.runs.last());
        let last_run: Epoch = runs.map(|&(run, _)| run).max().unwrap_or_default();
        let origin = identity.begin_epoch(&*disk, start, last_run);
        let mut store = Self::assemble(origin, options, Some(log), files, recovered.histories);
        (store.checkpoints.rows, store.checkpoints.retired) = (rows, retired);
        (store.checkpoints.is_urgent, store.damaged_places) = (is_behind, damaged);
        store.checkpoints.index_bytes = disk.index_bytes();
        // A disk that is too full for it still serves reads.
        _ = store.restore_reserve();
        if is_rebuilt || damaged > 0 || !store.options.has_backbone {
            store.check_shed()?;
            store.forget_cluster();
        }
        store.load_catalog()?;
        store.mend_catalog(spares, start.now);
        store.mend_numbers(indexed, start.now);
        store.changes = Default::default();
        Ok(store)
    }

    /// Without its cluster, a hub would serve a history with most of it missing.
    fn check_shed(&self) -> Result<(), StoreError> {
        match self.shed_count(|_| !self.options.has_backbone) {
            0 => Ok(()),
            count => Err(StoreError::BadDirectory(format!(
                "it is a hub's, and {count} of its samples are only in its cluster; start it with \
                 that backbone (--backbone)"
            ))),
        }
    }

    fn load_catalog(&mut self) -> Result<(), StoreError> {
        let (mut damaged, mut topics) = (Vec::new(), Vec::new());
        for history in builtin::names().iter().filter_map(|name| self.histories.get(name)) {
            topics.extend(history.streams.keys().map(|stream| stream.topic.clone()));
            for placed in history.table.iter() {
                let parcel = self.parcel(history, placed, placed.seqs)?;
                match parcel.source.block() {
                    Ok(block) => self.catalog.learn(history.stream_of(placed), &block),
                    Err(StoreError::Damaged(_)) => damaged.push(parcel.damage().clone()),
                    Err(error) => return Err(error),
                }
            }
        }
        damaged.iter().for_each(|damage| self.report(damage));
        topics.dedup();
        topics.iter().for_each(|topic| self.reconcile(topic));
        Ok(())
    }
}

/// The segments that are shorter than the index has seen them. One that is missing may have been
/// compacted since.
pub(crate) fn shortfalls(head: &Head, replay: &Replay) -> Vec<String> {
    let shortfall = |(id, segment): (&u64, &Segment)| {
        let size = replay.sizes.get(id).filter(|&&size| size < segment.bytes)?;
        Some(format!("segment {id} was cut short: it has {size} of its {} bytes", segment.bytes))
    };
    head.segments.iter().filter_map(shortfall).collect()
}

/// Whether the log on disk is the one that the index describes, with only more at its end.
pub(crate) fn fits(head: &Head, replay: &Replay) -> bool {
    let Address { segment: last, offset } = head.end;
    let is_intact = |(id, segment): (&u64, &Segment)| {
        replay
            .sizes
            .get(id)
            .is_some_and(|&size| if *id == last { size >= offset } else { size == segment.bytes })
    };
    let is_known = |id| head.segments.contains_key(id) || head.retired.contains_key(id);
    head.segments.iter().all(is_intact)
        && replay.sizes.range(..last).all(|(id, _)| is_known(id))
        && replay.sizes.range(last..).zip(last..).all(|((&id, _), expected)| id == expected)
}

impl Recovered {
    fn note(&mut self, replayed: &Replayed) {
        let topics = &mut self.segments.entry(replayed.at.segment).or_default().topics;
        if !topics.contains(replayed.record.home()) {
            topics.insert(replayed.record.home().clone());
        }
    }

    fn apply(&mut self, replayed: &Replayed, files: &Files) {
        let topic = replayed.record.home();
        if let Record::Unlogged { .. } = replayed.record {
            self.histories.remove(topic);
            return;
        }
        let block = Block::parse(replayed.attachment.clone()).ok();
        let attached = block.as_ref().map(|block| (block, replayed.location()));
        let new = || History::new(Ledger::default(), true);
        let history = self.histories.entry(topic.clone()).or_insert_with(new);
        match replayed.record {
            Record::Shed { .. } => history.shed(&replayed.attachment, &replayed.location()),
            _ => drop(history.apply(&replayed.record, attached, files)),
        }
    }

    /// `None` if the tail moves a history into or out of the log, which takes a rebuild.
    fn replay_tail(
        mut self,
        replay: &mut Replay,
        from: Address,
        files: &Files,
    ) -> Result<Option<Self>, StoreError> {
        let mut is_usable = true;
        replay.visit(from, |replayed| {
            self.note(&replayed);
            let is_known = self.histories.contains_key(replayed.record.home());
            match replayed.record {
                Record::Unlogged { .. } => is_usable &= !is_known,
                Record::Ledger { .. } | Record::Moved { .. } if !is_known => is_usable = false,
                Record::Ledger { .. } => {}
                _ if is_usable => self.apply(&replayed, files),
                _ => {}
            }
            Ok(())
        })?;
        Ok(is_usable.then_some(self))
    }

    /// Each history starts from its last ledger. Of the records before that, only the blocks
    /// matter, for where they lie.
    pub fn rebuild(replay: &mut Replay, files: &Files) -> Result<Self, StoreError> {
        let mut starts = HashMap::new();
        replay.visit(Address::default(), |replayed| {
            match replayed.record {
                Record::Ledger { topic } => {
                    if let Ok(ledger) = rmp_serde::from_slice::<Ledger>(&replayed.attachment) {
                        starts.insert(topic, (replayed.at, Some(ledger), Vec::new()));
                    }
                }
                Record::Unlogged { topic } => {
                    _ = starts.insert(topic, (replayed.at, None, Vec::new()))
                }
                _ => {}
            }
            Ok(())
        })?;
        let mut recovered = Self::default();
        replay.visit(Address::default(), |replayed| {
            recovered.note(&replayed);
            let topic = replayed.record.home();
            match (starts.get_mut(topic), &replayed.record) {
                (Some((start, ledger, blocks)), _) if *start == replayed.at => {
                    let restored =
                        ledger.take().map(|ledger| restore(ledger, std::mem::take(blocks), files));
                    recovered.histories.extend(restored.map(|history| (topic.clone(), history)));
                }
                (
                    Some((start, _, blocks)),
                    Record::Block { arrival, .. }
                    | Record::Moved { arrival }
                    | Record::Recalled { arrival, .. },
                ) if *start > replayed.at => {
                    let packed = !matches!(replayed.record, Record::Block { .. });
                    let placed = Block::parse(replayed.attachment.clone()).map(|block| Placed {
                        packed,
                        ..Placed::new(0, arrival, &block, replayed.location())
                    });
                    blocks.extend(placed.map(|placed| (Some(arrival.stream.clone()), placed)));
                }
                (Some((start, _, blocks)), Record::Shed { .. }) if *start > replayed.at => {
                    let stubs = stubs(&replayed.attachment, &replayed.location());
                    blocks.extend(stubs.into_iter().map(|stub| (None, stub)));
                }
                (Some((start, ..)), _) if *start > replayed.at => {}
                _ => recovered.apply(&replayed, files),
            }
            Ok(())
        })?;
        Ok(recovered)
    }
}

/// A history from its ledger and every block logged before that, oldest first. A later block
/// replaces those that it overlaps, and a held sample that no block has becomes a hole. A shed
/// block comes without a stream's id, and names its place in the ledger.
fn restore(ledger: Ledger, blocks: Vec<(Option<StreamId>, Placed)>, files: &Files) -> History {
    let mut history = History::new(ledger, true);
    let mut found = vec![SeqSet::default(); history.ledger.streams.len()];
    for (id, placed) in blocks.into_iter().rev() {
        let stream = id.map_or(Some(placed.stream), |id| history.streams.get(&id).copied());
        let Some((stream, found)) = stream.and_then(|it| Some((it, found.get_mut(it as usize)?)))
        else {
            continue;
        };
        if found.within(placed.seqs).next().is_none() {
            found.insert(placed.seqs);
            history.place(history.with_known_copies(Placed { stream, ..placed }));
        }
    }
    let place = Place::At(history.ledger.end);
    for (stream, found) in history.ledger.streams.iter_mut().zip(found) {
        for unfound in found.missing(SeqRange::new(stream.numbers.first, stream.numbers.last)) {
            for run in stream.held_runs(unfound) {
                stream.held.remove_range(run.first..=run.last);
                stream.lose(run, GapReason::Corrupt, true, place);
            }
        }
    }
    history.settle(files);
    history
}
