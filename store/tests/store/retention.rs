//! DURABILITY_SERVICE, LIFESPAN, disposes and purges.

use waystation_store::{Disk, InstanceState, Selection, StoreError};

use crate::rig::{DAY, Rig, SECOND, definition, drain, service, show, topic};

fn refusal(rig: &mut Rig, samples: &str) -> &'static str {
    match rig.try_write(samples, None) {
        Err(StoreError::Full { limit, .. }) => limit.name,
        other => panic!("not refused: {other:?}"),
    }
}

fn states(rig: &Rig, key: &str) -> Vec<(u64, InstanceState)> {
    rig.store.instance(&topic(), key).iter().map(|row| (row.sample_count, row.state)).collect()
}

#[test]
fn keep_last_replaces_the_oldest_sample_and_reports_no_gap() {
    let mut rig = Rig::with(service(r#"{"history_kind":"keep_last","history_depth":2}"#));
    rig.write("a=1 b=1 a=2 a=3");
    rig.write("a=4");
    assert_eq!(rig.read(), "b=1 a=3 a=4");
    assert_eq!(rig.latest(), "b=1 a=4");
}

#[test]
fn depth_counts_per_participant_and_instance() {
    let (mut rig, mut other) = (Rig::with(service(r#"{"history_kind":"keep_last"}"#)), Rig::new(2));
    other.now += SECOND;
    other.write("a=x a=y");
    rig.fetch(&other);
    rig.write("a=1 a=2");
    assert_eq!(rig.read(), "a=y a=2");
    assert_eq!(rig.latest(), "a=y");
}

#[test]
fn each_limit_rejects_a_whole_write_by_name() {
    let limits = r#"{"max_samples":4,"max_instances":2,"max_samples_per_instance":3}"#;
    let mut rig = Rig::with(service(limits));
    rig.write("a=1 a=2 b=1");
    assert_eq!(refusal(&mut rig, "c=1"), "max_instances");
    assert_eq!(refusal(&mut rig, "a=3 a=4"), "max_samples_per_instance");
    assert_eq!(refusal(&mut rig, "a=3 b=2"), "max_samples");
    assert_eq!(rig.write("b=2").stored.seqs.first, 4);
    assert_eq!(rig.read(), "a=1 a=2 b=1 b=2");
}

#[test]
fn a_full_keep_last_topic_still_takes_replacements() {
    let mut rig = Rig::with(service(r#"{"history_kind":"keep_last","max_samples":2}"#));
    rig.write("a=1 b=1");
    rig.write("a=2 a=3 b=2");
    assert_eq!(refusal(&mut rig, "c=1"), "max_samples");
    assert_eq!(rig.read(), "a=3 b=2");
}

#[test]
fn each_limit_can_evict_and_readers_are_told() {
    for (limit, expected) in [
        (r#""max_samples":2"#, "[1-3 evicted] c=1 a=3"),
        (r#""max_instances":2"#, "a=1 [2-2 evicted] a=2 c=1 a=3"),
        (r#""max_samples_per_instance":1"#, "[1-1 evicted] b=1 [3-3 evicted] c=1 a=3"),
    ] {
        let mut rig = Rig::with(service(&format!(r#"{{{limit},"when_full":"evict_oldest"}}"#)));
        rig.write("a=1 b=1 a=2");
        rig.write("c=1 a=3");
        assert_eq!(rig.read(), expected, "{limit}");
    }
}

#[test]
fn a_cursor_is_told_only_of_losses_after_it() {
    let mut rig = Rig::with(service(r#"{"max_samples":2,"when_full":"evict_oldest"}"#));
    rig.write("a=1 a=2");
    let cursor = rig.entries(Selection::default())[1].cursor;
    rig.write("a=3 a=4 a=5 a=6");
    assert_eq!(rig.read_after(cursor), "[3-4 evicted] a=5 a=6");
}

#[test]
fn lifespan_expires_samples_by_their_source_time() {
    let mut rig = Rig::with(definition(r#"{"lifespan":"10s"}"#));
    rig.write("a=1 b=1");
    rig.now += 6 * SECOND;
    rig.write("a=2");
    rig.now += 4 * SECOND;
    assert_eq!(rig.read(), "[1-2 expired] a=2");
    assert_eq!(rig.store.topic_status(&topic(), rig.now).unwrap().instance_count, 1);
}

#[test]
fn a_writers_newest_sample_wins_although_its_clock_stepped_back() {
    let mut rig = Rig::with(definition(r#"{"lifespan":"2h"}"#));
    rig.write("a=old");
    rig.now -= 3600 * SECOND;
    rig.kill();
    rig.write("a=new");
    assert_eq!(rig.latest(), "a=new");
    rig.now += 2 * 3600 * SECOND;
    assert_eq!(rig.latest(), "a=old");
}

#[test]
fn a_disposed_instance_loses_its_samples_after_the_delay_and_its_marker_90_days_later() {
    let mut rig = Rig::new(1);
    rig.write("a=1 b=1");
    rig.dispose("a");
    assert_eq!((rig.read(), rig.latest()), ("a=1! b=1 -a".into(), "b=1".into()));
    assert_eq!(states(&rig, "a"), [(1, InstanceState::Disposed)]);
    rig.now += DAY;
    assert_eq!(rig.read(), "b=1 -a");
    assert_eq!(states(&rig, "a"), [(0, InstanceState::Disposed)]);
    rig.now += 90 * DAY - 1;
    assert_eq!(rig.read(), "b=1 -a");
    rig.now += 1;
    assert_eq!(rig.read(), "b=1");
    assert_eq!(states(&rig, "a"), []);
}

#[test]
fn a_write_revives_a_disposed_instance_with_its_history() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    rig.dispose("a");
    rig.write("a=2");
    rig.now += 2 * DAY;
    assert_eq!((rig.read(), rig.latest()), ("a=1! -a a=2".into(), "a=2".into()));
}

#[test]
fn unregistering_keeps_the_samples_and_the_value() {
    let mut rig = Rig::new(1);
    rig.write("a=1");
    let mark = waystation_store::Mark {
        disposes: false,
        instance: "a",
        time: rig.now,
        label: &[],
        must_be_held: true,
    };
    rig.store.mark(&topic(), mark, rig.now).unwrap();
    rig.now += 200 * DAY;
    assert_eq!((rig.read(), rig.latest()), ("a=1 ^a".into(), "a=1".into()));
    assert_eq!(states(&rig, "a"), [(1, InstanceState::Unregistered)]);
    let unknown = rig.store.dispose(&topic(), "z", rig.now);
    assert!(matches!(unknown, Err(StoreError::UnknownInstance { .. })));
}

#[test]
fn a_lower_depth_applies_to_what_is_already_stored() {
    let mut rig = Rig::new(1);
    rig.write("a=1 a=2 b=1 a=3");
    rig.define(service(r#"{"history_kind":"keep_last"}"#));
    assert_eq!(rig.read(), "b=1 a=3");
}

#[test]
fn a_purge_keeps_the_numbers_and_tells_only_readers_that_were_behind() {
    let mut rig = Rig::new(1);
    rig.write("a=1 a=2");
    let cursor = rig.entries(Selection::default())[0].cursor;
    assert_eq!(rig.store.purge(&topic()).unwrap().0, 2);
    assert_eq!(rig.write("a=3").stored.seqs.first, 3);
    assert_eq!((rig.read(), rig.read_after(cursor)), ("a=3".into(), "[2-2 evicted] a=3".into()));
}

#[test]
fn a_volatile_sample_reaches_only_readers_that_were_there() {
    let mut rig = Rig::with(definition(r#"{"durability":"volatile"}"#));
    rig.write("a=1");
    let follow = Selection { follow: true, ..Selection::default() };
    let [mut prompt, mut slow] =
        [(); 2].map(|()| rig.store.open_reading(&topic(), follow.clone()).unwrap());
    rig.write("a=2");
    assert_eq!(rig.read(), "");
    assert_eq!(show(&drain(&mut rig.store, &mut prompt, rig.now)), "a=2");
    assert_eq!(show(&drain(&mut rig.store, &mut slow, rig.now + 10 * SECOND)), "[2-2 expired]");
    assert_eq!(rig.store.storage_status().memory_bytes, 0);
}

#[test]
fn a_slow_reader_of_a_keep_last_topic_misses_no_instance() {
    let mut rig = Rig::with(service(r#"{"history_kind":"keep_last"}"#));
    (0..200).for_each(|key| _ = rig.write(&format!("{key}=old")));
    let mut reading = rig.store.open_reading(&topic(), Selection::default()).unwrap();
    rig.store.plan(&mut reading, rig.now).unwrap();
    (0..200).for_each(|key| _ = rig.write(&format!("{key}=new")));
    rig.maintain();
    assert_eq!(drain(&mut rig.store, &mut reading, rig.now).len(), 200);
}

#[test]
fn the_tail_is_the_last_samples_of_the_topic_or_of_one_instance() {
    let mut rig = Rig::new(1);
    rig.write("a=1 b=1 a=2");
    rig.dispose("b");
    rig.write("c=1 a=3 c=2");
    let mut tail = |count, key: Option<&str>| {
        show(&rig.entries(Selection {
            last: Some(count),
            instance: key.map(Into::into),
            ..Selection::default()
        }))
    };
    assert_eq!([0, 2, 4].map(|count| tail(count, None)), ["", "a=3 c=2", "a=2 -b c=1 a=3 c=2"]);
    assert_eq!([2, 9].map(|count| tail(count, Some("a"))), ["a=2 a=3", "a=1 a=2 a=3"]);
}

#[test]
fn one_instance_the_latest_values_and_the_tail_are_read_without_the_blocks_between() {
    let mut rig = Rig::new(1);
    let filler = |text: &str| vec![format!("b={text}"); 3000].join(" ");
    for samples in ["a=1", &filler("x"), "b=between", &filler("x"), "a=2 b=end"] {
        rig.write(samples);
        rig.now += SECOND;
    }
    // A reader that touched this block would be told of a gap.
    for segment in rig.disk.segments().unwrap() {
        rig.disk.damage(segment, |bytes| {
            let at = bytes.windows(7).position(|window| window == b"between");
            at.into_iter().for_each(|at| bytes[at] = 0);
        });
    }
    let (all, since) = (Selection::default, Some(rig.now - SECOND));
    assert_eq!(show(&rig.entries(Selection { instance: Some("a".into()), ..all() })), "a=1 a=2");
    for selection in [
        Selection { last: Some(2), ..all() },
        Selection { since, ..all() },
        Selection { latest: true, ..all() },
    ] {
        assert_eq!(show(&rig.entries(selection)), "a=2 b=end");
    }
    assert!(rig.read().contains("[3002-3002 corrupt]"));
}
