//! A store with a clock of its own and one topic.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use waystation_schema::model::{GapReason, Lane, Piece, SeqRange, TopicDefinition};
use waystation_schema::{ParticipantKey, Schema, TopicName, Type};
use waystation_store::{
    Block, BlockBuilder, Content, Cursor, Disk, Entry, Idempotency, Kind, Options, Reading,
    Selection, SimulatedDisk, Start, Store, StoreError, Written,
};

use crate::cluster::Cluster;

pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 86_400 * SECOND;

pub fn topic() -> TopicName {
    "t".parse().unwrap()
}

pub fn start(id: u8, now: i64) -> Start {
    static RUNS: AtomicU64 = AtomicU64::new(0);
    let run = RUNS.fetch_add(1, Ordering::Relaxed);
    Start { participant: ParticipantKey::from_bytes([id; 16]), now, random: [run, id.into()] }
}

/// Small enough that a short test rolls, checkpoints and compacts.
pub fn small() -> Options {
    let mut options = Options::default();
    (options.segment_bytes, options.checkpoint_bytes) = (2048, 3000);
    options
}

pub fn definition(qos: &str) -> TopicDefinition {
    serde_json::from_str(&format!(r#"{{"qos":{qos}}}"#)).unwrap()
}

pub fn service(service: &str) -> TopicDefinition {
    definition(&format!(r#"{{"durability_service":{service}}}"#))
}

pub struct Rig {
    pub id: u8,
    pub disk: SimulatedDisk,
    pub store: Store,
    pub now: i64,
    /// `None` unless it is a hub.
    pub cluster: Option<Cluster>,
}

impl Rig {
    pub fn new(id: u8) -> Self {
        Self::on(SimulatedDisk::default(), id, 1000 * DAY)
    }

    pub fn with(definition: TopicDefinition) -> Self {
        let mut rig = Self::new(1);
        rig.define(definition);
        rig
    }

    pub fn on(disk: SimulatedDisk, id: u8, now: i64) -> Self {
        let store = Store::open(Arc::new(disk.clone()), small(), start(id, now)).unwrap();
        Self { id, disk, store, now, cluster: None }
    }

    /// With the default options, as `edit` changes them.
    pub fn with_options(disk: SimulatedDisk, id: u8, edit: impl FnOnce(&mut Options)) -> Self {
        let (mut options, now) = (Options::default(), 1000 * DAY);
        edit(&mut options);
        let store = Store::open(Arc::new(disk.clone()), options, start(id, now)).unwrap();
        Self { id, disk, store, now, cluster: None }
    }

    /// A hub that sheds whatever it can.
    pub fn hub(id: u8) -> Self {
        let mut rig = Self { cluster: Some(Cluster::default()), ..Self::new(id) };
        rig.restart(SimulatedDisk::default());
        rig
    }

    pub fn upload(&mut self) {
        self.cluster.iter_mut().for_each(|cluster| cluster.upload(&mut self.store));
    }

    pub fn settle(&mut self) {
        self.cluster.iter().for_each(|cluster| cluster.settle(&mut self.store, self.now));
    }

    /// Fills the segment with records that are dead at once, and runs the chores.
    pub fn make_room(&mut self) {
        self.store.set_shard_note(0, vec![0; 1500].into());
        self.store.set_shard_note(0, Vec::new().into());
        self.maintain();
    }

    pub fn shed(&mut self) {
        self.upload();
        self.make_room();
        assert_eq!(self.store.shed_count(|_| true), self.count());
    }

    pub fn count(&mut self) -> u64 {
        self.settle();
        self.store.topic_status(&topic(), self.now).unwrap().sample_count
    }

    pub fn restart(&mut self, disk: SimulatedDisk) {
        let mut options = small();
        (options.has_backbone, options.sheds_eagerly) =
            (self.cluster.is_some(), self.cluster.is_some());
        self.store =
            Store::open(Arc::new(disk.clone()), options, start(self.id, self.now)).unwrap();
        self.disk = disk;
        self.cluster.iter().for_each(|cluster| cluster.attach(&mut self.store));
    }

    pub fn kill(&mut self) {
        self.restart(self.disk.after_kill());
    }

    pub fn lose_index(&mut self) {
        let disk = self.disk.after_kill();
        disk.clear_index().unwrap();
        self.restart(disk);
    }

    pub fn sync(&self) {
        self.store.syncer().unwrap().sync().unwrap();
    }

    pub fn define(&mut self, definition: TopicDefinition) {
        self.store.define(&topic(), definition, self.now).unwrap();
    }

    /// Writes samples given as `key=value`, apart by spaces.
    pub fn try_write(
        &mut self,
        samples: &str,
        key: Option<Idempotency>,
    ) -> Result<Written, StoreError> {
        write(&mut self.store, samples, key, self.now)
    }

    pub fn write(&mut self, samples: &str) -> Written {
        self.try_write(samples, None).unwrap()
    }

    pub fn dispose(&mut self, key: &str) {
        self.store.dispose(&topic(), key, self.now).unwrap();
    }

    /// Runs every chore that is due.
    pub fn maintain(&mut self) {
        for _ in 0..1000 {
            let Some(chore) = self.store.maintain(self.now).unwrap() else { return };
            self.store.finish(chore.run()).unwrap();
        }
        panic!("the chores never end");
    }

    pub fn entries(&mut self, mut selection: Selection) -> Vec<Entry> {
        let Self { store, cluster, now, .. } = self;
        let cluster = &*cluster.as_ref().map_or_else(Default::default, Cow::Borrowed);
        let mut reading = loop {
            match store.open_reading(&topic(), selection.clone()) {
                Err(StoreError::Unsettled(remotes)) => cluster.recall(store, remotes, *now),
                Err(StoreError::Shed(remotes)) => {
                    cluster.fetch(remotes).iter().for_each(|fetched| selection.supply(fetched));
                }
                opened => break opened.unwrap(),
            }
        };
        drain_with(cluster, store, &mut reading, *now)
    }

    /// The whole history, in the form of [`show`].
    pub fn read(&mut self) -> String {
        show(&self.entries(Selection::default()))
    }

    pub fn read_after(&mut self, cursor: Cursor) -> String {
        show(&self.entries(Selection { after: Some(cursor), ..Selection::default() }))
    }

    pub fn latest(&mut self) -> String {
        show(&self.entries(Selection { latest: true, ..Selection::default() }))
    }

    /// Takes from `source` all that this store lacks of these lanes, holes included.
    pub fn fetch_lanes(&mut self, source: &Self, lanes: &[Lane]) -> Result<(), StoreError> {
        for (stream, theirs) in source.store.streams(&topic()) {
            let mut wanted = self.store.holes(&stream);
            let from = self.store.numbers(&stream).map_or(theirs.first, |ours| ours.last + 1);
            wanted.insert(SeqRange::new(from, theirs.last));
            while let Some(run) = { wanted.runs().next() }.filter(|_| lanes.contains(&stream.lane))
            {
                let piece = match source.store.serve_merged(&stream, run)? {
                    None => break,
                    Some(Piece::Gap { range, reason }) => Piece::Gap { range, reason },
                    Some(Piece::Block { range, depth, block }) => Piece::Block {
                        range,
                        depth,
                        block: Block::parse(block.load(&mut Vec::new())?)?,
                    },
                };
                self.store.receive(&stream, theirs.first, &piece, self.now)?;
                wanted.remove(piece.range());
            }
        }
        Ok(())
    }

    /// Takes the source's schemas and samples, and keeps its own definition.
    pub fn fetch(&mut self, source: &Self) {
        self.fetch_lanes(source, &[Lane::Schema, Lane::Data]).unwrap();
    }
}

pub fn write(
    store: &mut Store,
    samples: &str,
    key: Option<Idempotency>,
    now: i64,
) -> Result<Written, StoreError> {
    let schema = Schema::builder().field("value", Type::String).build().unwrap();
    let mut builder = BlockBuilder::default();
    for (instance, value) in samples.split(' ').map(|sample| sample.split_once('=').unwrap()) {
        builder.push(now, instance, value.as_bytes());
    }
    store.write(&topic(), &schema, &[builder.finish().unwrap()], key, now)
}

pub fn drain(store: &mut Store, reading: &mut Reading, now: i64) -> Vec<Entry> {
    drain_with(&Cluster::default(), store, reading, now)
}

fn drain_with(cluster: &Cluster, store: &mut Store, reading: &mut Reading, now: i64) -> Vec<Entry> {
    let mut all = Vec::new();
    loop {
        match (!reading.has_planned()).then(|| store.plan(reading, now)) {
            Some(Ok(None)) => return all,
            Some(Err(StoreError::Unsettled(remotes))) => cluster.recall(store, remotes, now),
            planned => {
                planned.transpose().unwrap();
                cluster.fetch(reading.wanted()).iter().for_each(|it| reading.supply(it));
                let mut entries = reading.load().unwrap();
                store.review(reading, &mut entries);
                all.extend(entries);
            }
        }
    }
}

/// `a=1` is a sample, with `~` after it if it is backfill and `!` if it is disposed; `-a` is a
/// dispose and `^a` an unregister; `[1-3 evicted]` is a gap.
pub fn show(entries: &[Entry]) -> String {
    let one = |entry: &Entry| match &entry.content {
        Content::Gap { range, reason } => gap(*range, *reason),
        Content::Row { kind: Kind::Dispose, instance, .. } => format!("-{instance}"),
        Content::Row { kind: Kind::Unregister, instance, .. } => format!("^{instance}"),
        Content::Row { instance, payload, backfill, disposed, .. } => {
            let flags =
                ["", "~"][usize::from(*backfill)].to_owned() + ["", "!"][usize::from(*disposed)];
            format!("{instance}={}{flags}", str::from_utf8(payload).unwrap())
        }
    };
    entries.iter().map(one).collect::<Vec<_>>().join(" ")
}

fn gap(range: SeqRange, reason: GapReason) -> String {
    format!("[{}-{} {reason}]", range.first, range.last)
}
