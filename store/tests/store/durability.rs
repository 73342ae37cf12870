//! Restarts, torn writes, damage, and the space that the log takes.

use std::sync::Arc;

use waystation_store::{Directory, Disk, Idempotency, Selection, SimulatedDisk, Store, StoreError};

use crate::rig::{self, DAY, Rig, SECOND, definition, service, small, start, topic};

fn flip(bytes: &mut [u8], text: &str) {
    let at = bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap();
    bytes[at] ^= 1;
}

#[test]
fn a_pause_in_the_writes_brings_the_checkpoint_forward() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |o| o.checkpoint_bytes = 64_000);
    rig.write("a=0");
    rig.maintain();
    let before = rig.disk.read_index().unwrap();
    for _ in 0..100 {
        rig.write("a=1");
        rig.now += SECOND / 10;
        rig.maintain();
    }
    assert_eq!(rig.disk.read_index().unwrap(), before);
    rig.now += SECOND;
    rig.maintain();
    assert_ne!(rig.disk.read_index().unwrap(), before);
}

#[test]
fn numbers_run_on_across_restarts_in_a_later_epoch() {
    let mut rig = Rig::new(1);
    rig.write("a=1 a=2");
    let before = rig.store.origin();
    rig.now -= DAY;
    rig.kill();
    assert_eq!(rig.store.origin().participant, before.participant);
    assert!(rig.store.origin().epoch > before.epoch);
    assert_eq!(rig.write("a=3").stored.seqs.first, 3);
}

#[test]
fn a_tail_cut_at_any_byte_leaves_whole_writes_only() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    rig.sync();
    let synced = rig.disk.log_bytes();
    rig.try_write("a=2 b=1", Some(Idempotency::new(b"key", &[]))).unwrap();
    for size in synced..rig.disk.log_bytes() {
        let disk = rig.disk.after_kill();
        disk.damage(1, |bytes| bytes.truncate(size));
        let mut after = Rig::on(disk, 1, rig.now);
        assert!(!after.try_write("c=1", Some(Idempotency::new(b"key", &[]))).unwrap().repeated);
        after.kill();
        assert_eq!(after.read(), "a=1 c=1", "cut at {size}");
        assert_eq!(after.store.storage_status().damaged_places, 0);
    }
}

/// Its definition and schema take less than half of the first segment.
fn compactable(limits: &str) -> Rig {
    let mut rig = Rig::with_options(Default::default(), 1, |options| options.segment_bytes = 4096);
    rig.define(service(limits));
    rig
}

#[test]
fn an_idempotency_key_outlives_restarts_and_compaction() {
    let mut rig = compactable(r#"{"history_kind":"keep_last"}"#);
    let key = |content: &str| Some(Idempotency::new(b"key", &[content.as_bytes()]));
    rig.try_write("a=1", key("one")).unwrap();
    (0..100).for_each(|_| _ = rig.write("b=1"));
    rig.maintain();
    assert!(!rig.disk.segments().unwrap().contains(&1));
    rig.lose_index();
    let again = rig.try_write("a=1", key("one")).unwrap();
    assert_eq!((again.repeated, again.stored.seqs.first), (true, 1));
    assert!(matches!(rig.try_write("a=2", key("two")), Err(StoreError::KeyReused(_))));
    assert_eq!(rig.read(), "a=1 b=1");
}

#[test]
fn a_cursor_survives_a_restart_but_not_a_restore_or_a_wipe() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    let backup = rig.disk.after_kill();
    rig.write("a=2 a=3");
    let cursor = rig.entries(Selection::default())[1].cursor;
    rig.kill();
    assert_eq!(rig.read_after(cursor.to_string().parse().unwrap()), "a=3");
    for mut other in [Rig::on(backup, 1, rig.now), Rig::new(1)] {
        other.write("b=1 b=2 b=3");
        let opened = other
            .store
            .open_reading(&topic(), Selection { after: Some(cursor), ..Selection::default() });
        assert!(matches!(opened, Err(StoreError::StaleCursor(_))));
    }
}

#[test]
fn a_flipped_bit_costs_one_block_which_a_peer_refills() {
    for keeps_index in [true, false] {
        let (mut rig, mut peer) = (Rig::new(1), Rig::new(2));
        ["a=first", "b=second c=third", "d=fourth"]
            .iter()
            .for_each(|samples| _ = rig.write(samples));
        peer.fetch(&rig);
        rig.sync();
        rig.write("e=fifth");
        let checkpoint = rig.store.checkpoint(rig.now).unwrap().unwrap();
        rig.store.finish(checkpoint.run()).unwrap();
        rig.disk.damage(1, |bytes| flip(bytes, "second"));
        if keeps_index {
            rig.kill()
        } else {
            rig.lose_index()
        }
        assert_eq!(rig.read(), "a=first [2-3 corrupt] d=fourth e=fifth");
        rig.fetch(&peer);
        rig.lose_index();
        assert_eq!(rig.read(), "a=first d=fourth e=fifth b=second~ c=third~");
    }
}

#[test]
fn a_full_disk_refuses_a_write_and_recovers_by_itself() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    rig.disk.set_full(true);
    assert!(matches!(rig.try_write("a=2", None), Err(StoreError::Io { .. })));
    assert_eq!((rig.read(), rig.store.storage_status().is_out_of_space), ("a=1".into(), true));
    rig.disk.set_full(false);
    rig.write("a=3");
    assert!(!rig.store.storage_status().is_out_of_space);
    rig.kill();
    assert_eq!(rig.read(), "a=1 a=3");
}

#[test]
fn a_purge_frees_a_full_disk_although_a_writer_keeps_trying() {
    let mut rig = Rig::new(1);
    rig.write(&format!("a={}", "x".repeat(900)));
    rig.disk.fill_up_to_the_reserve();
    rig.store.purge(&topic()).unwrap();
    assert!(matches!(rig.try_write("a=2", None), Err(StoreError::Io { .. })));
    while let Some(chore) = rig.store.maintain(rig.now).unwrap() {
        // The index cannot be written until there is room.
        _ = rig.store.finish(chore.run());
    }
    rig.write("a=3");
    rig.kill();
    assert!(rig.read().ends_with("a=3"));
}

#[test]
fn after_a_failed_sync_nothing_is_acknowledged_and_reads_stop_at_what_was_synced() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    rig.sync();
    rig.write("a=2");
    rig.disk.set_failing_syncs(true);
    assert!(rig.store.syncer().unwrap().sync().is_err());
    rig.disk.set_failing_syncs(false);
    assert!(rig.store.syncer().unwrap().sync().is_err());
    assert!(matches!(rig.try_write("a=3", None), Err(StoreError::DiskFailed(_))));
    let mut reading = rig.store.open_reading(&topic(), Selection::default()).unwrap();
    rig.store.plan(&mut reading, rig.now).unwrap();
    assert_eq!(rig::show(&reading.load().unwrap()), "a=1");
    assert!(matches!(rig.store.plan(&mut reading, rig.now), Err(StoreError::DiskFailed(_))));
}

#[test]
fn one_cold_key_pins_no_space() {
    let mut rig = Rig::with(service(r#"{"history_kind":"keep_last"}"#));
    rig.write("cold=1");
    for round in 0..2000 {
        rig.write(&format!("hot={round}"));
        rig.now += SECOND;
        rig.maintain();
        assert!(rig.disk.log_bytes() < 8 * 2048, "{} bytes in round {round}", rig.disk.log_bytes());
    }
    rig.lose_index();
    assert_eq!(rig.read(), "cold=1 hot=1999");
}

#[test]
fn transient_history_is_gone_after_a_restart_and_its_definition_is_not() {
    let mut rig = Rig::with(definition(r#"{"durability":"transient"}"#));
    rig.write("a=1");
    assert_eq!(rig.read(), "a=1");
    let refused = rig.store.define(&topic(), definition("{}"), rig.now);
    assert!(matches!(refused, Err(StoreError::DurabilityInUse(_))));
    rig.kill();
    assert_eq!(rig.read(), "");
    assert_eq!(rig.store.definition(&topic()), definition(r#"{"durability":"transient"}"#));
    rig.define(definition("{}"));
    rig.write("a=2");
    rig.kill();
    assert_eq!(rig.read(), "a=2");
}

#[test]
fn a_real_directory_is_locked_reopens_and_refuses_a_newer_format_untouched() {
    let directory = tempfile::tempdir().unwrap();
    let open = || Store::open(Arc::new(Directory::open(directory.path())?), small(), start(1, 0));
    let mut store = open().unwrap();
    (0..50).for_each(|_| _ = rig::write(&mut store, "a=1", None, 0).unwrap());
    let checkpoint = store.checkpoint(0).unwrap().unwrap();
    store.finish(checkpoint.run()).unwrap();
    assert!(matches!(open(), Err(StoreError::Locked(_))));
    drop(store);
    assert_eq!(open().unwrap().topic_status(&topic(), 0).unwrap().sample_count, 50);

    std::fs::write(directory.path().join("index/db"), [7; 4096]).unwrap();
    assert_eq!(open().unwrap().topic_status(&topic(), 0).unwrap().sample_count, 50);

    let identity = directory.path().join("participant.json");
    std::fs::write(&identity, r#"{"format":99}"#).unwrap();
    assert!(matches!(open(), Err(StoreError::NewerFormat { found: 99, .. })));
    assert_eq!(std::fs::read_to_string(identity).unwrap(), r#"{"format":99}"#);
}

#[test]
fn a_hundred_thousand_instances_that_come_and_go_cost_no_more_as_time_passes() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |o| o.segment_bytes = 128 << 10);
    rig.define(service(r#"{"service_cleanup_delay":"1h"}"#));
    // The log, the index that start-up reads, and the streams that a join lists.
    let mut costs = Vec::new();
    for month in 0..20 {
        let keys = month * 5000..(month + 1) * 5000;
        rig.write(&keys.clone().map(|key| format!("{key}=1")).collect::<Vec<_>>().join(" "));
        keys.for_each(|key| rig.dispose(&key.to_string()));
        rig.now += 31 * DAY;
        rig.maintain();
        costs.push([
            rig.disk.log_bytes(),
            rig.disk.index_bytes() as usize,
            rig.store.streams(&topic()).len(),
        ]);
    }
    let most = |costs: &[[usize; 3]], of: usize| costs.iter().map(|cost| cost[of]).max().unwrap();
    assert!((0..3).all(|of| most(&costs[10..], of) <= most(&costs[..10], of) * 5 / 4), "{costs:?}");
    rig.lose_index();
    assert_eq!(rig.entries(Selection::default()).len(), 10_000);
}

#[test]
fn a_limit_lifted_on_a_full_disk_stays_lifted_in_replay() {
    let mut rig =
        Rig::with_options(SimulatedDisk::default(), 1, |o| o.retention.keep_last = Some(1));
    rig.write("a=1");
    let disk = rig.disk.after_kill();
    disk.set_full(true);
    let mut rig = Rig::with_options(disk, 1, |_| {});
    rig.disk.set_full(false);
    rig.write("a=2 a=3 a=4");
    rig.sync();
    let live = rig.read();
    rig.kill();
    assert_eq!(rig.read(), live);
}

#[test]
fn damage_to_a_streams_last_block_is_a_gap_although_other_writes_follow() {
    let mut rig = Rig::with_options(SimulatedDisk::default(), 1, |_| {});
    rig.write("a=1");
    rig.write("a=NEEDLE");
    rig.sync();
    for name in ["u", "v"] {
        rig.store.define(&name.parse().unwrap(), definition("{}"), rig.now).unwrap();
        rig.sync();
    }
    rig.disk.damage(1, |bytes| {
        let at = bytes.windows(6).position(|w| w == b"NEEDLE").unwrap();
        bytes[at] ^= 1;
    });
    rig.kill();
    assert_eq!(rig.read(), "a=1 [2-2 corrupt]");
}

#[test]
fn numbers_that_a_compacted_block_lacks_are_a_gap_once_its_ledger_is_lost() {
    let limits = r#"{"max_samples_per_instance":1,"when_full":"evict_oldest"}"#;
    let mut rig = compactable(limits);
    rig.write("a=1 hot=2 b=3");
    for round in 0..300 {
        rig.write(&format!("hot={round}"));
        rig.now += SECOND;
        rig.maintain();
    }
    let (disk, mut ledgers) = (rig.disk.after_kill(), 0);
    for segment in disk.segments().unwrap() {
        disk.damage(segment, |bytes| {
            let marks = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"evict_oldest"));
            for at in marks.collect::<Vec<_>>() {
                bytes[at] ^= 1;
                ledgers += 1;
            }
        });
    }
    assert!(ledgers > 0);
    disk.clear_index().unwrap();
    rig.restart(disk);
    let read = rig.read();
    assert!(read.starts_with("a=1 [2-2 corrupt] b=3"), "{read}");
}
