//! The store against a list of rows that does everything the slow and obvious way.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use waystation_schema::model::{
    GapReason, HistoryKind, Lane, TopicDefinition, WhenFull, check_qos,
};
use waystation_store::{Chore, Content, Kind, Selection, StoreError};

use crate::rig::{Rig, SECOND, show, topic};

#[derive(Debug, Clone)]
enum Step {
    Write(Vec<u8>),
    /// A second participant writes one sample, and this store fetches it.
    Relay(u8),
    Dispose(u8),
    Wait(i64),
    Define(Box<TopicDefinition>),
    Purge,
    /// Plans a chore, or runs the one that was planned some steps ago.
    Chore,
    Kill,
    PowerCut(u64),
    LoseIndex,
}

#[derive(Debug, Clone, PartialEq)]
struct Row {
    writer: u8,
    seq: u64,
    key: u8,
    time: i64,
    is_marker: bool,
    disposed: bool,
}

#[derive(Default, Clone)]
struct Model {
    definition: TopicDefinition,
    rows: Vec<Row>,
    lost: BTreeSet<(u8, u64)>,
    /// Those of them that were disposed. A hub may clean one up before it gets to lose it.
    lost_disposed: BTreeSet<(u8, u64)>,
    last: [u64; 3],
}

impl Model {
    fn samples(&self) -> impl DoubleEndedIterator<Item = &Row> {
        self.rows.iter().filter(|row| !row.is_marker)
    }

    fn keys(&self) -> BTreeSet<u8> {
        self.samples().map(|row| row.key).collect()
    }

    fn remove(&mut self, is_loss: bool, gone: impl Fn(&Row) -> bool) {
        let gone = self.rows.extract_if(.., |row| gone(row));
        for row in gone.filter(|_| is_loss) {
            self.lost.insert((row.writer, row.seq));
            self.lost_disposed.extend(row.disposed.then_some((row.writer, row.seq)));
        }
    }

    /// Keeps the newest `most` rows of each (writer, key) that are markers, or that are not.
    fn cap(&mut self, markers: bool, most: u64, is_loss: bool) {
        let rows = self.rows.clone();
        let newer = |row: &Row| {
            let alike = |other: &&Row| {
                (other.writer, other.key, other.is_marker) == (row.writer, row.key, markers)
            };
            rows.iter().filter(alike).filter(|other| other.seq > row.seq).count() as u64
        };
        self.remove(is_loss, |row| row.is_marker == markers && newer(row) >= most);
    }

    fn enforce(&mut self) {
        let service = self.definition.qos.durability_service.clone();
        self.cap(false, service.depth().map_or(u64::MAX, u64::from), false);
        self.cap(true, if service.depth().is_some() { 1 } else { 16 }, false);
        if service.when_full == WhenFull::Reject {
            return;
        }
        self.cap(false, service.max_samples_per_instance.unwrap_or(u64::MAX), true);
        while self.keys().len() as u64 > service.max_instances.unwrap_or(u64::MAX) {
            let stalest = self
                .keys()
                .into_iter()
                .min_by_key(|&key| self.rows.iter().rposition(|row| row.key == key));
            self.remove(true, |row| !row.is_marker && Some(row.key) == stalest);
        }
        while self.samples().count() as u64 > service.max_samples.unwrap_or(u64::MAX) {
            let oldest = self.samples().next().cloned();
            self.remove(true, |row| Some(row) == oldest.as_ref());
        }
    }

    fn lapse(&mut self, now: i64) {
        let qos = self.definition.qos.clone();
        let is_over = |time: i64, period: Duration| time + period.as_nanos() as i64 <= now;
        self.remove(true, |row| {
            !row.is_marker && qos.lifespan.is_some_and(|life| is_over(row.time, life))
        });
        for key in self.keys() {
            let marker = self.rows.iter().rfind(|row| row.key == key && row.is_marker);
            let is_due = marker
                .is_some_and(|m| is_over(m.time, qos.durability_service.service_cleanup_delay));
            if is_due && self.samples().all(|row| row.key != key || row.disposed) {
                self.remove(false, |row| row.key == key && !row.is_marker);
            }
        }
    }

    fn push(&mut self, writer: u8, key: u8, time: i64, is_marker: bool) {
        self.last[usize::from(writer)] += 1;
        self.rows.push(Row {
            writer,
            seq: self.last[usize::from(writer)],
            key,
            time,
            is_marker,
            disposed: false,
        });
    }

    /// False, with nothing changed, if the topic rejects the samples.
    fn write(&mut self, writer: u8, samples: &[(u8, i64)]) -> bool {
        let (mut next, service) = (self.clone(), &self.definition.qos.durability_service);
        for &(key, time) in samples {
            let (samples, keys) = (next.samples().count(), next.keys().len());
            next.push(writer, key, time, false);
            next.cap(false, service.depth().map_or(u64::MAX, u64::from), false);
            let own = next.samples().filter(|row| (row.writer, row.key) == (writer, key)).count();
            let is_past =
                |count: usize, limit: Option<u64>| limit.is_some_and(|limit| count as u64 > limit);
            let is_full = (next.keys().len() > keys && is_past(keys + 1, service.max_instances))
                || (next.samples().count() > samples
                    && (is_past(own, service.max_samples_per_instance)
                        || is_past(samples + 1, service.max_samples)));
            if is_full && service.when_full == WhenFull::Reject {
                return false;
            }
        }
        *self = next;
        true
    }
}

fn definitions() -> impl Strategy<Value = TopicDefinition> {
    let limit = |most: u64| option::weighted(0.3, 1..most);
    let parts =
        (option::of(1..4u32), limit(14), limit(5), limit(5), any::<bool>(), limit(60), 1..20u64);
    let build = |(depth, samples, instances, per_instance, evicts, lifespan, delay): (
        Option<u32>,
        _,
        _,
        _,
        _,
        Option<u64>,
        _,
    )| {
        let mut definition = TopicDefinition::default();
        definition.qos.lifespan = lifespan.map(Duration::from_secs);
        let service = &mut definition.qos.durability_service;
        service.history_kind =
            if depth.is_some() { HistoryKind::KeepLast } else { HistoryKind::KeepAll };
        (service.history_depth, service.max_samples) = (depth, samples);
        (service.max_instances, service.max_samples_per_instance) = (instances, per_instance);
        service.when_full = if evicts { WhenFull::EvictOldest } else { WhenFull::Reject };
        service.service_cleanup_delay = Duration::from_secs(delay);
        definition
    };
    parts.prop_map(build).prop_filter("consistent", |definition| check_qos(&definition.qos).is_ok())
}

fn steps() -> impl Strategy<Value = Step> {
    prop_oneof![
        24 => vec(0..6u8, 1..6).prop_map(Step::Write),
        8 => (0..6u8).prop_map(Step::Relay),
        4 => (0..6u8).prop_map(Step::Dispose),
        8 => (1..12i64).prop_map(Step::Wait),
        2 => definitions().prop_map(|it| Step::Define(it.into())),
        1 => Just(Step::Purge),
        20 => Just(Step::Chore),
        2 => Just(Step::Kill),
        2 => any::<u64>().prop_map(Step::PowerCut),
        1 => Just(Step::LoseIndex),
    ]
}

struct World {
    rig: Rig,
    other: Rig,
    model: Model,
    /// What the second participant has written and this store has had no room for.
    unfetched: Vec<(u8, i64)>,
    chore: Option<Chore>,
}

impl World {
    fn step(&mut self, step: Step) {
        let Self { rig, other, model, unfetched, chore } = self;
        let (now, is_acknowledged) = (rig.now, !matches!(step, Step::Chore | Step::Wait(_)));
        match step {
            Step::Write(keys) => {
                let text = (1..).zip(&keys).map(|(n, key)| format!("{key}={}", model.last[1] + n));
                let written = rig.try_write(&text.collect::<Vec<_>>().join(" "), None);
                assert!(matches!(written, Ok(_) | Err(StoreError::Full { .. })));
                let samples: Vec<_> = keys.iter().map(|&key| (key, now)).collect();
                assert_eq!(written.is_ok(), model.write(1, &samples));
            }
            Step::Relay(key) => {
                if unfetched.is_empty() {
                    other.now = now;
                    other.write(&format!("{key}={}", model.last[2] + 1));
                    unfetched.push((key, now));
                }
                let fetched = rig.fetch_lanes(other, &[Lane::Schema, Lane::Data]);
                assert_eq!(fetched.is_ok(), model.write(2, unfetched));
                unfetched.retain(|_| fetched.is_err());
            }
            Step::Dispose(key) => {
                let is_known = model.rows.iter().any(|row| row.key == key);
                assert_eq!(rig.store.dispose(&topic(), &key.to_string(), now).is_ok(), is_known);
                if is_known {
                    model
                        .rows
                        .iter_mut()
                        .for_each(|row| row.disposed |= row.key == key && !row.is_marker);
                    model.push(1, key, now, true);
                }
            }
            Step::Wait(seconds) => rig.now += seconds * SECOND,
            Step::Define(definition) => {
                let definition = *definition;
                rig.define(definition.clone());
                model.definition = definition;
            }
            Step::Purge => {
                rig.store.purge(&topic()).unwrap();
                (model.rows, model.lost) = Default::default();
            }
            Step::Chore => match chore.take() {
                Some(chore) => rig.store.finish(chore.run()).unwrap(),
                None => *chore = rig.store.maintain(now).unwrap(),
            },
            Step::Kill | Step::LoseIndex | Step::PowerCut(_) => {
                // The chore gets as far as the disk, and the store never hears of it.
                chore.take().map(Chore::run);
                match step {
                    Step::Kill => rig.kill(),
                    Step::PowerCut(mut state) => rig.restart(rig.disk.after_power_cut(|| {
                        state = state
                            .wrapping_mul(6364136223846793005)
                            .wrapping_add(1442695040888963407);
                        state >> 33
                    })),
                    _ => rig.lose_index(),
                }
            }
        }
        if is_acknowledged {
            self.rig.sync();
        }
        self.model.enforce();
        self.model.lapse(self.rig.now);
    }

    fn check(&mut self) {
        let Self { rig, model, .. } = self;
        let entries = rig.entries(Selection::default());
        let (mut rows, mut gaps) = (Vec::new(), BTreeSet::new());
        for entry in &entries {
            let writer = entry.origin.participant.to_bytes()[0];
            match &entry.content {
                Content::Gap { range, .. } => {
                    gaps.extend((range.first..=range.last).map(|seq| (writer, seq)))
                }
                &Content::Row { kind, seq, time, ref instance, ref payload, disposed, .. } => {
                    let is_marker = kind == Kind::Dispose;
                    assert!(is_marker || *payload == seq.to_string());
                    rows.push(Row {
                        writer,
                        seq,
                        key: instance.parse().unwrap(),
                        time,
                        is_marker,
                        disposed,
                    });
                }
            }
        }
        assert_eq!(rows, model.rows);
        if rig.cluster.is_some() {
            gaps.extend(model.lost.intersection(&model.lost_disposed));
        }
        assert!(gaps.is_superset(&model.lost), "{gaps:?} lacks some of {:?}", model.lost);
        assert!(rows.iter().all(|row| !gaps.contains(&(row.writer, row.seq))));
        assert_eq!(gaps.is_empty(), model.lost.is_empty());

        rig.settle();
        let status = rig.store.topic_status(&topic(), rig.now).unwrap();
        let counts = (model.samples().count() as u64, model.keys().len() as u64, 0);
        assert_eq!((status.sample_count, status.instance_count, status.missing_count), counts);
        let mut live: Vec<_> = model.samples().filter(|row| !row.disposed).collect();
        live.sort_by_key(|row| (row.time, row.writer, row.seq));
        let latest: BTreeMap<_, _> =
            live.iter().map(|row| (row.key, format!("{}={}", row.key, row.seq))).collect();
        let mut found: Vec<_> = rig.latest().split_whitespace().map(String::from).collect();
        found.sort();
        assert_eq!(found, latest.into_values().collect::<Vec<_>>());

        let is_row =
            |entry: &&waystation_store::Entry| matches!(entry.content, Content::Row { .. });
        if let Some(middle) = entries.get(entries.len() / 2).filter(is_row) {
            assert_eq!(rig.read_after(middle.cursor), show(&entries[entries.len() / 2 + 1..]));
        }
        let one = rig.entries(Selection { instance: Some("0".into()), ..Selection::default() });
        assert_eq!(
            one.iter().filter(is_row).count(),
            model.rows.iter().filter(|row| row.key == 0).count()
        );
    }
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_store_agrees_with_the_model(definition in definitions(), steps in vec(steps(), 1..120)) {
        let (rig, other) = (Rig::new(1), Rig::new(2));
        let mut world = World { rig, other, model: Model::default(), unfetched: Vec::new(), chore: None };
        for step in [Step::Define(definition.into())].into_iter().chain(steps) {
            world.step(step);
            world.check();
        }
    }

    /// Readers come before retention has had its blocks back, and so may a crash.
    #[test]
    fn so_does_a_hub_that_sheds(definition in definitions(), steps in vec((steps(), 0..8u8), 1..60)) {
        let (rig, other) = (Rig::hub(1), Rig::new(2));
        let mut world = World { rig, other, model: Model::default(), unfetched: Vec::new(), chore: None };
        for (step, then) in [(Step::Define(definition.into()), 7)].into_iter().chain(steps) {
            // Without its index a hub applies its limits late, which the next test covers.
            let may_lose_index = matches!(step, Step::LoseIndex | Step::PowerCut(_));
            world.step(if may_lose_index && world.model.rows.len() < world.model.last.iter().sum::<u64>() as usize { Step::Kill } else { step });
            match then {
                0 => world.step(Step::Kill),
                1 => world.rig.upload(),
                _ => {}
            }
            world.check();
            if (2..6).contains(&then) && world.chore.is_none() {
                world.rig.upload();
                world.rig.make_room();
            }
        }
    }

    /// Limits that are applied late may remove other samples than the model's, but no more or fewer.
    #[test]
    fn a_hub_whose_retention_falls_behind_ends_within_its_limits(
        definition in definitions(),
        steps in vec((steps(), 0..8u8), 1..60),
    ) {
        let (mut rig, mut qos) = (Rig::hub(1), definition.qos.clone());
        rig.define(definition);
        for (step, then) in steps {
            match step {
                Step::Write(keys) => {
                    let samples: Vec<_> = keys.iter().map(|key| format!("{key}=x")).collect();
                    _ = rig.try_write(&samples.join(" "), None);
                }
                Step::Dispose(key) | Step::Relay(key) => _ = rig.store.dispose(&topic(), &key.to_string(), rig.now),
                Step::Wait(seconds) => rig.now += seconds * SECOND,
                Step::Define(definition) => {
                    qos = definition.qos.clone();
                    rig.define(*definition);
                }
                Step::Kill | Step::PowerCut(_) => rig.kill(),
                Step::LoseIndex => rig.lose_index(),
                Step::Purge | Step::Chore => rig.make_room(),
            }
            match then {
                0 => rig.store.arrears(rig.now).into_iter().for_each(|remotes| {
                    rig.cluster.as_ref().unwrap().recall(&mut rig.store, remotes[..1].to_vec(), rig.now);
                }),
                1..6 => rig.upload(),
                _ => {}
            }
        }
        let (count, mut samples) = (rig.count(), BTreeMap::<_, u64>::new());
        for entry in rig.entries(Selection::default()) {
            match entry.content {
                Content::Row { kind: Kind::Sample, instance, time, .. } => {
                    assert!(qos.lifespan.is_none_or(|life| time + life.as_nanos() as i64 > rig.now));
                    *samples.entry(instance).or_default() += 1;
                }
                Content::Gap { reason, .. } => assert_ne!(reason, GapReason::Unavailable),
                Content::Row { .. } => {}
            }
        }
        let service = qos.durability_service;
        let limit = |limit: Option<u64>| limit.filter(|_| service.when_full == WhenFull::EvictOldest);
        let each = service.depth().map(u64::from).or(limit(service.max_samples_per_instance));
        assert_eq!(samples.values().sum::<u64>(), count);
        assert!(count <= limit(service.max_samples).unwrap_or(u64::MAX));
        assert!(samples.len() as u64 <= limit(service.max_instances).unwrap_or(u64::MAX));
        assert!(samples.values().all(|&count| count <= each.unwrap_or(u64::MAX)));
    }
}
