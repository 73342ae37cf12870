//! One simulated node: an engine on a disk, with a clock of its own.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use waystation_protocol::{Config, GatewayConfig, Interest};
use waystation_schema::model::{Origin, SeqSet};
use waystation_schema::{Inference, ParticipantKey, Record, TopicName};
use waystation_store::{
    BlockBuilder, Chore, Content, Entry, Options, Selection, SimulatedDisk, Start, Store,
    StoreError, Stored,
};

use super::follower::{Follower, Truth};
use crate::engine::{Engine, Now};

pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 86_400 * SECOND;

pub struct Node {
    pub disk: SimulatedDisk,
    pub options: Options,
    pub domain: u32,
    pub patterns: Vec<String>,
    pub gateway: GatewayConfig,
    /// The topics that it asks other domains for.
    pub readers: Vec<TopicName>,
    /// `None` while it is down.
    pub engine: Option<Engine>,
    /// Its wall clock when the world began.
    pub clock: i64,
    pub followers: BTreeMap<TopicName, Follower>,
    pub unacknowledged: Vec<Stored>,
    pub acknowledged: Vec<Stored>,
    chore: Option<Chore>,
}

impl Node {
    pub fn new(options: Options) -> Self {
        let (disk, followers, unacknowledged, acknowledged) = Default::default();
        Self {
            disk,
            options,
            domain: 0,
            patterns: vec!["*".to_owned()],
            gateway: GatewayConfig::default(),
            readers: Vec::new(),
            engine: None,
            clock: 20_000 * DAY,
            followers,
            unacknowledged,
            acknowledged,

            chore: None,
        }
    }

    pub fn now(&self, steady: Duration) -> Now {
        Now { wall: self.clock + steady.as_nanos() as i64, steady }
    }

    pub fn start(&mut self, rng: &mut Rng, time: Duration, ignores_epochs: bool) {
        let participant = ParticipantKey::from_bytes(rng.u128(..).to_be_bytes());
        let start =
            Start { participant, now: self.now(time).wall, random: [rng.u64(..), rng.u64(..)] };
        let mut store =
            Store::open(Arc::new(self.disk.clone()), self.options.clone(), start).unwrap();
        if ignores_epochs {
            store.ignore_epochs();
        }
        let mut config = Config::new(store.origin(), Interest::matching(self.patterns.clone()));
        (config.domain, config.gateway) = (self.domain, self.gateway.clone());
        let engine = self.engine.insert(Engine::new(store, config, start.now));
        self.readers.iter().for_each(|topic| engine.replicator.add_reader(topic));
    }

    /// Ends the process. It finds `disk` when it starts again.
    pub fn stop(&mut self, disk: SimulatedDisk) {
        (self.engine, self.chore, self.disk) = (None, None, disk);
        self.unacknowledged.clear();
        self.followers.values_mut().for_each(|follower| follower.reading = None);
    }

    /// For a node whose disk is no longer the one that it was: nothing is owed to its users.
    pub fn forget_promises(&mut self) {
        self.acknowledged.clear();
        self.followers.values_mut().for_each(|follower| *follower = Follower::default());
    }

    pub fn with<R>(&mut self, time: Duration, work: impl FnOnce(&mut Engine, Now) -> R) -> R {
        let now = self.now(time);
        self.engine.as_mut().unwrap().step(now, |engine| work(engine, now))
    }

    pub fn store(&self) -> &Store {
        &self.engine.as_ref().unwrap().holdings.store
    }

    /// Writes records, keyed by `k`, under a schema of exactly their shape.
    pub fn write(
        &mut self,
        topic: &TopicName,
        records: &[Record],
        truth: &mut Truth,
        time: Duration,
    ) -> Result<Stored, StoreError> {
        let mut inference = Inference::new(None);
        records.iter().for_each(|record| inference.observe(record).unwrap());
        let (schema, wall) = (inference.finish(&["k".to_owned()]).unwrap(), self.now(time).wall);
        let mut builder = BlockBuilder::default();
        for record in records {
            let mut payload = Vec::new();
            schema.encode(record, &mut payload).unwrap();
            builder.push(wall, schema.instance_key(record).unwrap().as_str(), &payload);
        }
        let drafts = [builder.finish().unwrap()];
        let stored = self
            .with(time, |engine, _| {
                engine.holdings.store.write(topic, &schema, &drafts, None, wall)
            })?
            .stored;
        let ids = (stored.seqs.first..).map(|seq| (topic.clone(), stored.stream.origin, seq));
        truth.extend(ids.zip(records.iter().cloned()));
        self.unacknowledged.push(stored.clone());
        Ok(stored)
    }

    /// Syncs the log, and does what was waiting for that.
    pub fn sync(&mut self, time: Duration) {
        let Ok(synced) = self.store().syncer().unwrap().sync() else { return };
        self.acknowledged
            .extend(self.unacknowledged.extract_if(.., |stored| stored.ticket <= synced));
        self.with(time, |_, _| ());
    }

    /// Takes one step of its housekeeping, so that other things can come between the steps.
    pub fn keep_house(&mut self, time: Duration) {
        let chore = self.chore.take();
        self.chore = self.with(time, |engine, now| match chore {
            Some(chore) => engine.holdings.store.finish(chore.run()).ok().and(None),
            None => engine.holdings.store.maintain(now.wall).ok().flatten(),
        });
    }

    pub fn follow(&mut self, truth: &Truth, time: Duration) {
        let mut followers = std::mem::take(&mut self.followers);
        self.with(time, |engine, now| {
            for (topic, follower) in &mut followers {
                follower.follow(&mut engine.holdings.store, topic, truth, now.wall);
            }
        });
        self.followers = followers;
    }

    /// What a new reader is given.
    pub fn read(&mut self, topic: &TopicName, latest: bool, time: Duration) -> Vec<Entry> {
        self.with(time, |engine, now| {
            let (store, mut all) = (&mut engine.holdings.store, Vec::new());
            let mut reading =
                store.open_reading(topic, Selection { latest, ..Selection::default() }).unwrap();
            while reading.has_planned() || matches!(store.plan(&mut reading, now.wall), Ok(Some(_)))
            {
                let mut entries = reading.load().unwrap();
                store.review(&mut reading, &mut entries);
                all.extend(entries);
            }
            all
        })
    }

    /// The numbers of the rows that it holds.
    pub fn held(
        &mut self,
        topic: &TopicName,
        latest: bool,
        time: Duration,
    ) -> BTreeMap<Origin, SeqSet> {
        let mut held = BTreeMap::<_, SeqSet>::new();
        for Entry { origin, content, .. } in self.read(topic, latest, time) {
            if let Content::Row { seq, .. } = content {
                assert!(
                    !held.entry(origin).or_default().contains(seq),
                    "{topic} {seq} is stored twice"
                );
                held.entry(origin)
                    .or_default()
                    .insert(waystation_schema::model::SeqRange::new(seq, seq));
            }
        }
        held
    }
}
