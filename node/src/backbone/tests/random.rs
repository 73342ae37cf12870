//! Hubs and sites under seeded faults. `WAYSTATION_SEEDS=17..18` runs one seed's actions again,
//! though not its timing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::stream::{self, StreamExt};
use parking_lot::Mutex;
use tokio::task::JoinSet;
use waystation_schema::model::GapReason;
use waystation_schema::{Record, Schema, Timestamp, Type, Value};

use super::{Fake, Hub, PATIENCE, eager, maintain, until};
use crate::shared::wall_clock;
use crate::{ErrorKind, Event, Gap, Participant};

const STEPS: usize = 120;
const SECOND: i64 = 1_000_000_000;
const MOST: usize = 12;
const TOPICS: [(&str, &str); 7] = [
    ("all", "{}"),
    ("last", r#"{"durability_service":{"history_kind":"keep_last","history_depth":2}}"#),
    ("each", r#"{"durability_service":{"max_samples_per_instance":2,"when_full":"evict_oldest"}}"#),
    ("most", r#"{"durability_service":{"max_samples":12,"when_full":"evict_oldest"}}"#),
    ("few", r#"{"durability_service":{"max_instances":12,"when_full":"evict_oldest"}}"#),
    ("young", r#"{"lifespan":"3600s"}"#),
    ("ended", r#"{"durability_service":{"service_cleanup_delay":"100ms"}}"#),
];

/// The `n` of samples, which no two share.
type Samples = BTreeSet<u64>;

struct World {
    random: Rng,
    cluster: Fake,
    /// How the cluster loses messages, if it does. Only sites write then, and put them back.
    loss: Option<fn(&Fake)>,
    hubs: Vec<Hub>,
    sites: Vec<Participant>,
    /// What each topic is to keep, by writer and key.
    kept: BTreeMap<&'static str, BTreeMap<(usize, u64), Vec<u64>>>,
    written: u64,
    /// What a reader that follows `all` has got, on each hub since it last started.
    followed: Vec<Arc<Mutex<Vec<u64>>>>,
    followers: JoinSet<()>,
}

fn number(record: &Record) -> u64 {
    let Some(&Value::Int(n)) = record.get("n") else { panic!("a sample has no number") };
    n as u64
}

/// A topic's samples, and the gaps that retention did not make.
async fn read(node: &Participant, topic: &str) -> (Samples, Vec<Gap>) {
    let mut reader = node.reader(topic).once().open().await.unwrap();
    let (mut samples, mut lacks) = (Samples::new(), Vec::new());
    loop {
        match reader.read().await {
            Ok(None) => return (samples, lacks),
            Ok(Some(Event::Sample(it))) => assert!(samples.insert(number(&it.data)), "twice"),
            Ok(Some(Event::Gap(gap)))
                if matches!(gap.reason, GapReason::Unavailable | GapReason::Corrupt) =>
            {
                lacks.push(gap)
            }
            Ok(Some(_)) => {}
            Err(error) => assert_eq!(error.kind(), ErrorKind::BackboneUnavailable),
        }
    }
}

impl World {
    async fn new(seed: u64) -> Self {
        let cluster = Fake::default();
        let loss = [None, Some(Fake::make_anew as fn(&Fake)), None, Some(Fake::lose_last_messages)];
        if seed % 4 == 3 {
            // Trims can hide a loss from a hub that is slow to come back.
            cluster.forbid_trims();
        }
        let (hubs, sites, kept, written, followed, followers) = Default::default();
        let (random, loss) = (Rng::with_seed(seed), loss[seed as usize % 4]);
        let mut world =
            Self { random, cluster, loss, hubs, sites, kept, written, followed, followers };
        for at in 0..world.random.usize(2..=3) {
            world.start_hub(at, tempfile::tempdir().unwrap()).await;
            world.sites.push(world.hubs[at].site().start().await.unwrap());
        }
        for (topic, qos) in TOPICS {
            world.hubs[0].define(topic, qos).await;
        }
        world
    }

    async fn start_hub(&mut self, at: usize, directory: tempfile::TempDir) {
        // The last run's chore may still have the directory.
        let began = Instant::now();
        let node = loop {
            match eager(&self.cluster, &directory).start().await {
                Ok(node) => break node,
                Err(error) => assert!(began.elapsed() < PATIENCE, "{error}"),
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        };
        let mut reader = node.reader("all").open().await.unwrap();
        let got = Arc::<Mutex<Vec<u64>>>::default();
        self.followed.insert(at, Arc::clone(&got));
        self.followers.spawn(async move {
            loop {
                match reader.read().await {
                    Ok(event) => {
                        got.lock()
                            .extend(event.and_then(Event::into_sample).map(|it| number(&it.data)));
                    }
                    Err(error) if error.kind() == ErrorKind::BackboneUnavailable => {}
                    Err(error) => return assert_eq!(error.kind(), ErrorKind::Closed),
                }
            }
        });
        self.hubs.insert(at, Hub { node, directory });
    }

    async fn restart_hub(&mut self) {
        let at = self.random.usize(..self.hubs.len());
        let (Hub { node, directory }, _) = (self.hubs.remove(at), self.followed.remove(at));
        let (address, shared) = (node.link_address().unwrap(), node.shared());
        if self.random.bool() {
            node.close().await.unwrap();
        } else {
            shared.stop.cancel();
            shared.engine.lock().take();
            shared.tasks.close();
            shared.tasks.wait().await;
        }
        if self.random.u8(..3) == 0 {
            let _no_chore = shared.chores.lock();
            _ = std::fs::remove_dir_all(directory.path().join("index"));
        }
        drop(node);
        self.start_hub(at, directory).await;
        for site in self.sites.iter().filter(|site| site.remove_peer(address).unwrap()) {
            site.add_peer(self.hubs[at].node.link_address().unwrap()).unwrap();
        }
    }

    fn move_site(&mut self) {
        let site = &self.sites[self.random.usize(..self.sites.len())];
        let addresses: Vec<_> =
            self.hubs.iter().map(|it| it.node.link_address().unwrap()).collect();
        addresses.iter().for_each(|address| _ = site.remove_peer(address).unwrap());
        for _ in 0..self.random.usize(1..=2) {
            site.add_peer(addresses[self.random.usize(..addresses.len())]).unwrap();
        }
    }

    async fn write(&mut self) {
        let hubs = self.hubs.iter().map(|hub| &hub.node).filter(|_| self.loss.is_none());
        let nodes: Vec<_> = self.sites.iter().chain(hubs).collect();
        let (random, schema) = (&mut self.random, Schema::builder().field("n", Type::UInt64));
        let schema = schema.field("key", Type::UInt64).field("noise", Type::Bytes);
        let ((topic, _), at) = (TOPICS[random.usize(..TOPICS.len())], random.usize(..nodes.len()));
        let writer = nodes[at].writer(topic).unwrap().with_key(["key"]);
        let mut batch = writer.batch(&schema.key(["key"]).build().unwrap());
        let (kept, mut ended) = (self.kept.entry(topic).or_default(), Vec::new());
        for _ in 0..[1, 1, 2, 6][random.usize(..4)] {
            self.written += 1;
            let (n, is_doomed) = (self.written, random.bool());
            let key = if matches!(topic, "few" | "ended") { n } else { random.u64(..2) };
            let mut noise = vec![0; if random.u8(..4) == 0 { 20_000 } else { 1 }];
            random.fill(&mut noise);
            let record = Record::new().with("n", n).with("key", key);
            let record = record.with("noise", Value::Bytes(noise));
            let age = if is_doomed { 3600 * SECOND - random.i64(0..SECOND) } else { 0 };
            batch.push_at(&record, Timestamp::from_unix_nanos(wall_clock() - age)).unwrap();
            let kept = kept.entry((at, key)).or_default();
            match topic {
                "young" if is_doomed => {}
                "ended" if is_doomed => ended.push(record),
                "last" | "each" if kept.len() == 2 => *kept = vec![kept[1], n],
                _ => kept.push(n),
            }
        }
        writer.submit(batch).unwrap().await.unwrap();
        for record in ended {
            writer.dispose(&writer.instance_key(&record).unwrap()).await.unwrap();
        }
    }

    async fn step(&mut self) {
        match self.random.u8(..100) {
            0..2 => self.cluster.set_down(true),
            2..4 => self.cluster.hold_feeds(true),
            4..14 => self.heal(),
            14 => self.cluster.lose_every_third_answer(),
            15..17 => self.loss.iter().for_each(|lose| lose(&self.cluster)),
            17..21 => self.restart_hub().await,
            21..27 => self.move_site(),
            27..37 => self.hubs.iter().for_each(|hub| maintain(&hub.node)),
            // Time for uploads and trims. Nothing depends on how far they get.
            37..47 => tokio::time::sleep(Duration::from_millis(self.random.u64(..300))).await,
            _ => self.write().await,
        }
        self.write().await;
    }

    fn heal(&self) {
        self.cluster.hold_feeds(false);
        self.cluster.set_down(false);
    }

    fn expected(&self, topic: &str) -> Samples {
        self.kept.get(topic).into_iter().flat_map(BTreeMap::values).flatten().copied().collect()
    }

    /// What each node and the cluster have of a topic's streams.
    fn describe(&self, topic: &str) -> String {
        let mut lines = vec![self.cluster.describe(topic)];
        for (at, node) in self.hubs.iter().map(|hub| &hub.node).chain(&self.sites).enumerate() {
            let described = node.shared().store(|store, _| {
                for (id, numbers) in store.streams(&topic.parse().unwrap()) {
                    let (holes, uncopied) = (store.holes(&id), store.uncopied(&id));
                    let (lane, writer) = (id.lane, id.origin.participant);
                    lines.push(format!(
                        "{at}: {writer} {lane:?} {numbers:?} {holes:?} {uncopied:?}"
                    ));
                }
                Ok(())
            });
            described.unwrap();
            lines.push(format!("{at}: {:?}", node.info().unwrap().backbone));
        }
        lines.join("\n")
    }

    /// Waits until a node gives what each topic keeps. Which samples a limit on the whole topic
    /// keeps depends on the order of arrival, so only a hub that is new must have all of them.
    async fn check(&self, name: &str, node: &Participant, is_new: bool) {
        for (topic, _) in TOPICS {
            let (expected, began) = (self.expected(topic), Instant::now());
            loop {
                let (got, lacks) = read(node, topic).await;
                let most = MOST.min(expected.len());
                let is_right = match topic {
                    "most" | "few" => got.len() == most || (got.len() < most && !is_new),
                    _ => got == expected,
                };
                if is_right && (lacks.is_empty() || self.loss.is_some()) {
                    break;
                }
                assert!(
                    began.elapsed() < PATIENCE,
                    "{name} has {} of {topic}, lacks {:?}, should lack {:?}, and has {lacks:?}\n{}",
                    got.len(),
                    &expected - &got,
                    &got - &expected,
                    self.describe(topic),
                );
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}

async fn run(seed: u64) {
    let mut world = World::new(seed).await;
    for _ in 0..STEPS {
        world.step().await;
    }
    world.heal();
    for (hub, followed) in world.hubs.iter().zip(&world.followed) {
        world.check("a hub", &hub.node, false).await;
        hub.drained().await;
        let all = world.expected("all");
        until("followed", || Samples::from_iter(followed.lock().clone()) == all).await;
        // A sample that was lost and came back is given again.
        assert!(followed.lock().len() == all.len() || world.loss.is_some(), "followed twice");
    }
    world.start_hub(0, tempfile::tempdir().unwrap()).await;
    world.check("a new hub", &world.hubs[0].node, true).await;
    let late = world.hubs[1].site().topics(["*"]).start().await.unwrap();
    world.check("a late site", &late, false).await;
    if world.loss.is_none() {
        assert_eq!(world.cluster.rows("all"), world.expected("all").len());
    }
    while let Some(ended) = world.followers.try_join_next() {
        ended.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_hub_gives_each_sample_once_after_seeded_faults() {
    let runs = stream::iter(crate::simulation::seeds_or(0..4))
        .map(|seed| async move { tokio::spawn(run(seed)).await.is_err().then_some(seed) });
    let failures: Vec<_> = runs.buffer_unordered(8).filter_map(async |it| it).collect().await;
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
}
