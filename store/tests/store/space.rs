//! Compaction and the disk cap.

use waystation_schema::model::Lane;
use waystation_schema::{Schema, TopicName, Type};
use waystation_store::{BlockBuilder, Disk, Idempotency, SimulatedDisk, StoreError};

use crate::rig::{Rig, SECOND, definition, service, topic};

const CHURN_CAP: u64 = 2 << 20;

fn noise(seed: u64, bytes: usize) -> String {
    let mut x = seed * 2 + 1;
    let mut next = || {
        x = x.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (b'>' + (x >> 58) as u8) as char
    };
    (0..bytes).map(|_| next()).collect()
}

#[test]
fn compaction_writes_only_blocks_that_can_be_read() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |o| o.segment_bytes = 256 << 10);
    rig.define(service(r#"{"history_kind":"keep_last"}"#));
    for i in 0..200 {
        rig.write(&format!("{i}{}=cold{}", "k".repeat(16_000), " hot=1".repeat(99)));
    }
    rig.sync();
    assert_eq!(rig.count(), 201);
    rig.maintain();
    let read = rig.read().replace('k', "");
    assert_eq!(rig.count(), 201, "{read:.200}");
}

#[test]
fn a_persistent_write_is_never_acknowledged_from_memory() {
    let mut a =
        Rig::with_options(SimulatedDisk::default(), 1, |o| o.max_disk_bytes = Some(16 << 20));
    let mut b = Rig::new(2);
    a.define(definition(r#"{"durability":"transient"}"#));
    b.fetch_lanes(&a, &[Lane::Definition]).unwrap();
    let big = format!("a={}", noise(1, 200_000));
    (0..110).for_each(|_| _ = a.write(&big));
    b.define(definition(r#"{"durability":"persistent"}"#));
    a.fetch_lanes(&b, &[Lane::Definition]).unwrap();
    assert!(matches!(a.try_write("z=1", None), Err(StoreError::NotOnDisk(_))));
    a.store.purge(&topic()).unwrap();
    a.write("z=2");
    a.kill();
    assert_eq!(a.read(), "z=2");
}

#[test]
fn a_directory_past_a_new_cap_is_freed_by_a_purge() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |o| o.segment_bytes = 1 << 20);
    let big = format!("a={}", noise(1, 200_000));
    (0..110).for_each(|_| _ = rig.write(&big));
    let mut rig =
        Rig::with_options(rig.disk.after_kill(), 1, |o| o.max_disk_bytes = Some(16 << 20));
    rig.store.purge(&topic()).unwrap();
    for _ in 0..10 {
        rig.now += 60 * SECOND;
        rig.maintain();
    }
    rig.try_write("a=1", None).unwrap();
}

#[test]
fn a_directory_past_a_new_cap_evicts_only_the_excess() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |o| o.segment_bytes = 1 << 20);
    rig.define(service(r#"{"when_full":"evict_oldest"}"#));
    let big = format!("a={}", noise(1, 200_000));
    (0..110).for_each(|_| _ = rig.write(&big));
    let mut rig =
        Rig::with_options(rig.disk.after_kill(), 1, |o| o.max_disk_bytes = Some(16 << 20));
    for _ in 0..10 {
        rig.now += 60 * SECOND;
        rig.maintain();
    }
    let (left, bytes) = (rig.count(), rig.disk.log_bytes());
    assert!(left > 40 && bytes < 14 << 20, "{left} samples in {bytes} bytes");
}

/// Tries again after each chore, as a participant does.
fn making_room<R>(
    rig: &mut Rig,
    mut work: impl FnMut(&mut Rig) -> Result<R, StoreError>,
) -> Result<R, StoreError> {
    let mut may = true;
    for _ in 0..100 {
        match work(rig) {
            Err(StoreError::DiskFull(..)) if may => {
                let chore = rig.store.maintain(rig.now).ok().flatten();
                may = chore.is_some_and(|chore| rig.store.finish(chore.run()).is_ok());
            }
            other => return other,
        }
    }
    panic!("making room never ends");
}

/// Small writes, in `shapes` schemas by turns, to evicting topics under a small cap.
fn churn(names: &[&str], shapes: usize, keyed: bool) {
    let mut rig =
        Rig::with_options(SimulatedDisk::default(), 1, |o| o.max_disk_bytes = Some(CHURN_CAP));
    let names: Vec<TopicName> = names.iter().map(|name| name.parse().unwrap()).collect();
    for name in &names {
        rig.store.define(name, service(r#"{"when_full":"evict_oldest"}"#), rig.now).unwrap();
    }
    let schemas = ["x", "y"].map(|f| Schema::builder().field(f, Type::String).build().unwrap());
    for i in 0..20_000 {
        let mut builder = BlockBuilder::default();
        builder.push(rig.now, "a", noise(i as u64, if keyed { 100 } else { 8 }).as_bytes());
        let (drafts, name) = ([builder.finish().unwrap()], &names[i % names.len()]);
        let key = keyed.then(|| Idempotency::new(&i.to_le_bytes(), &[]));
        let write =
            |rig: &mut Rig| rig.store.write(name, &schemas[i % shapes], &drafts, key, rig.now);
        making_room(&mut rig, write).unwrap_or_else(|error| panic!("write {i}: {error}"));
        if i % 1000 == 0 {
            rig.now += 6 * SECOND;
            rig.maintain();
        }
        assert!(i % 100 != 0 || rig.disk.log_bytes() as u64 <= CHURN_CAP);
    }
}

#[test]
fn idempotency_keys_do_not_fill_a_capped_disk() {
    churn(&["t", "u"], 1, true);
}

#[test]
fn compaction_near_the_cap_ends_although_blocks_cannot_merge() {
    churn(&[&"n".repeat(200)], 2, false);
}

#[test]
fn among_many_topics_new_ones_share_a_checkpoint() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |_| {});
    let define = |rig: &mut Rig, number: u32| {
        let name = format!("topic {number}").parse().unwrap();
        rig.store.define(&name, service("{}"), rig.now).unwrap();
    };
    let is_indexed = |rig: &mut Rig| {
        let before = rig.disk.read_index().unwrap().len();
        rig.maintain();
        rig.disk.read_index().unwrap().len() > before
    };
    define(&mut rig, 0);
    assert!(is_indexed(&mut rig));
    (1..1000).for_each(|number| define(&mut rig, number));
    assert!(is_indexed(&mut rig));
    define(&mut rig, 1000);
    assert!(!is_indexed(&mut rig));
    rig.now += 30 * SECOND;
    assert!(is_indexed(&mut rig));
}
