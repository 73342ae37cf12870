//! Seeded runs of random faults. `WAYSTATION_SEEDS=17..18` replays one.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use waystation_schema::model::{Lane, Origin, SeqRange};
use waystation_schema::{ParticipantKey, Record, TopicName};
use waystation_store::{Content, Disk, Options, SimulatedDisk, Start, Store, Stored};

use super::node::{DAY, SECOND};
use super::wire::State;
use super::world::{Flaw, World};
use crate::engine;

const STEPS: u32 = 300;
const LAST: &str = r#"{"transport_priority":5,"durability_service":{"history_kind":"keep_last","history_depth":2,"service_cleanup_delay":"3s"}}"#;
const SHORT: [&str; 3] = [
    r#"{"durability_service":{"max_samples":6,"when_full":"evict_oldest"}}"#,
    r#"{"durability_service":{"max_instances":2,"max_samples_per_instance":3,"when_full":"evict_oldest"}}"#,
    r#"{"transport_priority":-1,"lifespan":"8s"}"#,
];

struct Run {
    world: World,
    /// KEEP_ALL; KEEP_LAST with disposes; and one whose limits evict.
    topics: [TopicName; 3],
    backups: Vec<Option<SimulatedDisk>>,
    is_damaged: Vec<bool>,
    /// Whether this run wipes, restores and damages disks, which may lose acknowledged samples.
    loses_disks: bool,
    /// Writes that wait for a copy elsewhere, with their nodes.
    watched: Vec<(usize, Stored)>,
    disposes: Vec<Dispose>,
}

struct Dispose {
    node: usize,
    marker: Stored,
    /// What the node held of the instance.
    ended: Vec<(Origin, u64)>,
}

impl Run {
    fn new(seed: u64, flaw: Option<Flaw>) -> Self {
        let mut world = World::new(seed, flaw);
        let topics = ["all", "last", "short"].map(|name| name.parse().unwrap());
        let count =
            if world.rng.u8(..16) == 0 { world.rng.usize(9..=50) } else { world.rng.usize(3..=8) };
        let has_short_relays = world.rng.bool();
        for index in 0..count {
            let mut options = Options::default();
            (options.segment_bytes, options.checkpoint_bytes) = (world.rng.u64(2000..20_000), 6000);
            match world.rng.u8(..8) {
                0 if has_short_relays => {
                    options.retention.keep_samples = Some(world.rng.u64(1..20))
                }
                1 if has_short_relays => options.retention.keep_last = Some(1),
                _ => {}
            }
            world.add_node(options, &topics);
            world.nodes[index].clock += [0, 0, 0, 20 * DAY, -20 * DAY][world.rng.usize(..5)];
            for _ in 0..[1, 1, 2, 3][world.rng.usize(..4)].min(index) {
                let other = world.rng.usize(..index);
                let wire = world.add_wire(index, other);
                world.wires[wire].delay =
                    Duration::from_millis([0, 0, 100, 600][world.rng.usize(..4)]);
                world.wires[wire].bytes_per_second = [4000, 64_000, 1 << 30][world.rng.usize(..3)];
            }
        }
        world.define(0, &topics[1], LAST);
        world.define(count - 1, &topics[2], SHORT[0]);
        (0..count).for_each(|node| world.nodes[node].sync(Duration::ZERO));
        world.sloth = world.rng.u32(1..6);
        let (loses_disks, watched, disposes) = (world.rng.bool(), Vec::new(), Vec::new());
        Self {
            world,
            topics,
            backups: vec![None; count],
            is_damaged: vec![false; count],
            loses_disks,
            watched,
            disposes,
        }
    }

    fn keeps_all(&self, node: usize) -> bool {
        self.world.nodes[node].options.retention == Default::default()
    }

    fn act(&mut self) {
        let world = &mut self.world;
        let (node, wire) =
            (world.rng.usize(..world.nodes.len()), world.rng.usize(..world.wires.len()));
        if world.nodes[node].engine.is_none() {
            return if world.rng.bool() {
                self.start(node)
            };
        }
        match world.rng.u8(..100) {
            0..55 => self.write(node),
            55..60 => self.dispose(node),
            60..64 => world.wires[wire].state = [State::Cut, State::Silent][world.rng.usize(..2)],
            64..76 => world.wires[wire].state = State::Up,
            76..79 => world.cut_power(node),
            79..81 => world.stop(node, world.nodes[node].disk.after_kill()),
            81 => world.nodes[node].clock -= 3600 * SECOND,
            82 => {
                let qos = SHORT[world.rng.usize(..SHORT.len())];
                world.define(node, &self.topics[2], qos);
            }
            83 => world.nodes[node].disk.set_full(true),
            84..88 => world.nodes[node].disk.set_full(false),
            88 => {
                world.stop(node, world.nodes[node].disk.after_kill());
                world.nodes[node].disk.clear_index().unwrap();
            }
            89..93 => self.backups[node] = Some(world.nodes[node].disk.after_kill()),
            93..96 if self.loses_disks => {
                world.stop(
                    node,
                    self.backups[node].as_ref().map(SimulatedDisk::after_kill).unwrap_or_default(),
                );
                world.nodes[node].forget_promises();
            }
            96 if self.loses_disks => {
                let (disk, mut rng) = (&world.nodes[node].disk, world.rng.fork());
                let segment = rng.choice(disk.segments().unwrap()).unwrap();
                disk.damage(segment, |bytes| {
                    rng.choice(0..bytes.len()).into_iter().for_each(|at| bytes[at] ^= 4)
                });
                self.is_damaged[node] = true;
                world.nodes[node]
                    .followers
                    .values_mut()
                    .for_each(|follower| follower.may_repeat = true);
            }
            97 if world.rng.u8(..4) == 0 => world.nodes[node].disk.set_failing_syncs(true),
            98 | 99 => _ = self.carry(node),
            _ => {}
        }
    }

    /// Brings a node one piece from anywhere in another's history, as a bundle may.
    fn carry(&mut self, to: usize) -> Option<()> {
        let World { rng, nodes, time, .. } = &mut self.world;
        let from = rng.usize(..nodes.len());
        nodes[from].engine.as_ref()?;
        nodes[from].sync(*time);
        let source = nodes[from].store();
        source.syncer()?.check().ok()?;
        let streams = source.streams(&self.topics[rng.usize(..3)]);
        let (stream, numbers) = rng.choice(streams)?;
        let piece = source
            .serve(&stream, SeqRange::new(rng.u64(numbers.first..=numbers.last), numbers.last))
            .ok()??;
        let piece = engine::check(engine::load(piece, &mut Vec::new()).ok()?).ok()?;
        nodes[to]
            .with(*time, |engine, now| {
                engine.holdings.store.receive_anywhere(&stream, numbers.first, &piece, now.wall)
            })
            .ok()
    }

    /// Starts a node. It must still have all that it acknowledged.
    fn start(&mut self, index: usize) {
        self.world.start(index);
        let (keeps_all, node) = (self.keeps_all(index), &mut self.world.nodes[index]);
        if self.is_damaged[index] {
            node.forget_promises();
        }
        let held = node.held(&self.topics[0], false, self.world.time);
        for Stored { stream, seqs, .. } in &node.acknowledged {
            let is_known =
                node.store().numbers(stream).is_some_and(|numbers| numbers.last >= seqs.last);
            let is_held =
                held.get(&stream.origin).is_some_and(|held| held.missing(*seqs).is_empty());
            assert!(
                is_known && (is_held || !keeps_all || stream.topic != self.topics[0]),
                "an acknowledged write is lost"
            );
        }
    }

    fn write(&mut self, node: usize) {
        let World { rng, nodes, truth, time, .. } = &mut self.world;
        let (topic, shape) = (&self.topics[rng.usize(..3)], ["a", "b", "c", "d"][rng.usize(..4)]);
        let count = if rng.u8(..10) == 0 { rng.usize(1..40) } else { rng.usize(1..4) };
        let records: Vec<_> = (0..count)
            .map(|_| Record::new().with("k", rng.u8(..5)).with(shape, rng.u32(..)))
            .collect();
        if let Ok(stored) = nodes[node].write(topic, &records, truth, *time)
            && rng.u8(..20) == 0
        {
            nodes[node].with(*time, |engine, _| engine.replicator.watch(&stored.stream));
            self.watched.push((node, stored));
        }
    }

    fn dispose(&mut self, index: usize) {
        let World { rng, nodes, time, .. } = &mut self.world;
        let (node, key, topic) =
            (&mut nodes[index], format!(r#"["{}"]"#, rng.u8(..5)), &self.topics[1]);
        let ended =
            node.read(topic, false, *time).into_iter().filter_map(|entry| match entry.content {
                Content::Row { seq, instance, .. } if *instance == key => Some((entry.origin, seq)),
                _ => None,
            });
        let ended = ended.collect();
        if let Ok(stored) =
            node.with(*time, |engine, now| engine.holdings.store.dispose(topic, &key, now.wall))
        {
            node.unacknowledged.push(stored.clone());
            self.disposes.push(Dispose { node: index, marker: stored, ended });
        }
    }

    /// A copy that has been confirmed must survive a power cut.
    fn check_copies(&mut self) {
        let nodes = &self.world.nodes;
        self.watched.retain(|(writer, Stored { stream, seqs, .. })| {
            let Some(engine) = &nodes[*writer].engine else { return false };
            let confirmed = engine.replicator.copies(stream, *seqs);
            let has_it = |&(index, node): &(usize, &super::node::Node)| {
                let start = Start {
                    participant: ParticipantKey::from_bytes([0; 16]),
                    now: 0,
                    random: [0; 2],
                };
                let open = || {
                    Store::open(
                        Arc::new(node.disk.after_power_cut(|| 0)),
                        node.options.clone(),
                        start,
                    )
                    .unwrap()
                };
                let has = |store: Store| {
                    store.numbers(stream).is_some_and(|n| n.last >= seqs.last)
                        && store.holes(stream).within(*seqs).count() == 0
                };
                index != *writer && has(open())
            };
            let real = nodes.iter().enumerate().filter(has_it).take(confirmed);
            assert!(
                self.loses_disks || real.count() == confirmed,
                "a copy was confirmed before it was on disk"
            );
            confirmed == 0
        });
    }

    fn heal(&mut self) {
        self.world.sloth = 1;
        self.world.wires.iter_mut().for_each(|wire| wire.state = State::Up);
        for index in 0..self.world.nodes.len() {
            let node = &mut self.world.nodes[index];
            node.disk.set_full(false);
            node.disk.set_failing_syncs(false);
            if node.engine.is_some() && node.store().storage_status().failure.is_some() {
                self.world.cut_power(index);
            }
            if self.world.nodes[index].engine.is_none() {
                self.start(index);
            }
            // Damage that nothing has read yet is found now.
            self.topics
                .iter()
                .for_each(|topic| _ = self.world.nodes[index].read(topic, false, self.world.time));
        }
        self.world.settle();
    }

    fn check_convergence(&mut self) {
        let all_keep_all = (0..self.world.nodes.len()).all(|node| self.keeps_all(node));
        let keeps_all: Vec<_> =
            (0..self.world.nodes.len()).map(|node| self.keeps_all(node)).collect();
        let World { nodes, wires, time, truth, .. } = &mut self.world;
        for (index, topic) in self.topics.iter().enumerate() {
            let held: Vec<_> =
                nodes.iter_mut().map(|node| node.held(topic, false, *time)).collect();
            for [from, to] in
                wires.iter().flat_map(|wire| [wire.nodes, [wire.nodes[1], wire.nodes[0]]])
            {
                let streams = nodes[to].store().streams(topic);
                assert_eq!(
                    nodes[from].store().streams(topic),
                    streams,
                    "{from} and {to} differ in numbers"
                );
                assert_eq!(
                    nodes[from].store().definition(topic),
                    nodes[to].store().definition(topic)
                );
                for (stream, _) in streams.iter().filter(|(stream, _)| stream.lane == Lane::Data) {
                    let holes = nodes[to].store().holes(stream);
                    for run in
                        held[from].get(&stream.origin).into_iter().flat_map(|held| held.runs())
                    {
                        assert_eq!(
                            holes.within(run).next(),
                            None,
                            "{from} could fill a hole of {to} in {topic}"
                        );
                        let is_held = held[to]
                            .get(&stream.origin)
                            .is_some_and(|held| held.missing(run).is_empty());
                        assert!(
                            is_held || index > 0 || !keeps_all[to],
                            "{to} lacks {run:?}, which {from} has"
                        );
                    }
                }
            }
            for node in nodes.iter_mut() {
                node.read(topic, false, *time)
                    .iter()
                    .for_each(|entry| _ = super::follower::sample(entry, topic, truth));
                let supersedes = index == 1 || node.options.retention.keep_last.is_some();
                for (stream, numbers) in node
                    .store()
                    .streams(topic)
                    .into_iter()
                    .filter(|(s, _)| s.lane == Lane::Data && !supersedes)
                {
                    let unaccounted = node.followers[topic]
                        .unaccounted(stream.origin, SeqRange::new(numbers.first, numbers.last));
                    assert_eq!(unaccounted, [], "a reader of {topic} lost samples silently");
                }
            }
        }
        if self.loses_disks || !all_keep_all {
            return;
        }
        let latest: Vec<_> =
            nodes.iter_mut().map(|node| node.held(&self.topics[1], true, *time)).collect();
        assert!(latest.iter().all(|values| *values == latest[0]), "the latest values differ");
        for Dispose { node, marker: dispose, ended } in &self.disposes {
            let is_acknowledged = nodes[*node]
                .acknowledged
                .iter()
                .any(|s| (&s.stream, s.seqs) == (&dispose.stream, dispose.seqs));
            let is_back = ended
                .iter()
                .any(|(origin, seq)| latest[0].get(origin).is_some_and(|set| set.contains(*seq)));
            assert!(!(is_acknowledged && is_back), "a disposed sample came back");
        }
    }
}

/// What went wrong in the run with this seed, if anything did.
fn failure(seed: u64, flaw: Option<Flaw>) -> Option<String> {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let mut run = Run::new(seed, flaw);
        for _ in 0..STEPS {
            run.act();
            run.world.step();
            run.check_copies();
        }
        run.heal();
        run.check_convergence();
    }));
    outcome.err().map(|panic| match panic.downcast::<String>() {
        Ok(text) => *text,
        Err(panic) => panic.downcast::<&str>().map(|text| text.to_string()).unwrap_or_default(),
    })
}

pub fn seeds() -> Range<u64> {
    seeds_or(0..20)
}

pub fn seeds_or(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("WAYSTATION_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").expect("WAYSTATION_SEEDS is a range, such as 0..300");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn the_guarantees_hold_under_random_faults() {
    let failures: Vec<_> = seeds().filter_map(|seed| Some((seed, failure(seed, None)?))).collect();
    assert_eq!(failures, []);
}

#[test]
fn it_catches_an_acknowledgement_before_the_sync() {
    let caught = (0..20).find_map(|seed| failure(seed, Some(Flaw::AcknowledgeBeforeSync)));
    assert_eq!(caught.as_deref(), Some("an acknowledged write is lost"));
}

#[test]
fn it_catches_epochs_being_ignored() {
    let mut caught = (0..40).filter_map(|seed| failure(seed, Some(Flaw::IgnoreEpochs)));
    assert!(caught.any(|failure| failure.contains("a sample was not read as written")));
}
