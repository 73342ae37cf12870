//! DEADLINE, LIVELINESS, LATENCY_BUDGET and TIME_BASED_FILTER.

use waystation::{ErrorKind, Liveliness, LivelinessKind, Timestamp};

use super::*;
use crate::support::{eventually, noise, sample_count, sorted};

#[test]
fn a_missed_deadline_is_reported_at_both_ends_until_the_instance_ends() {
    let (a, b) = pair(r#"{"deadline":"30ms"}"#);
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    write(&writer, "a=1");
    for status in [
        status!(writer, |it| it.deadline_missed_total > 1),
        status!(reader, |it| it.deadline_missed_total > 1),
    ] {
        assert_eq!(status.last_missed_instance, Some(key("a")));
    }
    writer.dispose(&key("a")).unwrap();
    settle(&a, &writer);
    let missed = || [writer.status().deadline_missed_total, reader.status().deadline_missed_total];
    let before = missed();
    // Another writer's misses show that several periods have passed.
    let clock =
        a.block_on(a.data_writer("other").qos(|qos| qos.deadline = Some(BRIEF)).open()).unwrap();
    write(&clock, "a=1");
    status!(clock, |it| it.deadline_missed_total > 2);
    assert_eq!(missed(), before);
}

#[test]
fn a_manual_writer_lapses_in_silence_and_comes_back_with_any_sign() {
    for kind in [LivelinessKind::ManualByTopic, LivelinessKind::ManualByParticipant] {
        let (a, b) = pair("{}");
        let reader = reader(&b, |_| ());
        let writer = writer(&a, move |qos| qos.liveliness = Liveliness::new(kind, 10 * BRIEF));
        matched(&writer, &reader);
        write(&writer, "a=1");
        assert_eq!(next(&reader, 2), "a=1 ^a");
        status!(writer, |it| it.liveliness_lost_total > 0);
        let lapsed = status!(reader, |it| it.alive_writers == 0);
        assert_eq!(lapsed.matched, 1);
        match kind {
            LivelinessKind::ManualByTopic => writer.assert_liveliness(),
            _ => a.assert_liveliness(),
        }
        status!(reader, |it| it.alive_writers == 1
            || it.liveliness_lost_total > lapsed.liveliness_lost_total);
    }
}

#[test]
fn an_automatic_writer_outlives_its_lease_without_writing() {
    let (a, b) = pair("{}");
    let lease =
        |kind| move |qos: &mut WriterQos| qos.liveliness = Liveliness::new(kind, 10 * BRIEF);
    let (automatic, reader) = (writer(&a, lease(LivelinessKind::Automatic)), reader(&b, |_| ()));
    matched(&automatic, &reader);
    for _ in 0..2 {
        let clock = writer(&a, lease(LivelinessKind::ManualByTopic));
        status!(clock, |it| it.liveliness_lost_total > 0);
    }
    status!(reader, |it| (it.matched, it.alive_writers) == (1, 1));
    assert_eq!(automatic.status().liveliness_lost_total, 0);
}

#[test]
fn a_latency_budget_holds_samples_back_until_it_ends_and_no_longer() {
    let (a, b) = pair(r#"{"latency_budget":"1h"}"#);
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    write(&writer, "a=1 a=2 b=1");
    assert_eq!(sample_count(&a), 0);
    writer.flush().unwrap();
    wait(reader.read_condition(Select::all()));
    assert_eq!(take(&reader), "a=1 a=2 b=1", "they come together");

    writer.change_qos(|qos| qos.latency_budget = Duration::from_micros(100)).unwrap();
    for value in ["a=3", "a=4"] {
        write(&writer, value);
        assert_eq!(next(&reader, 1), value);
    }
    writer.change_qos(|qos| qos.latency_budget = NEVER).unwrap();
    write(&writer, "a=5");
    a.block_on(a.close()).unwrap();
    assert!(next(&reader, 3).contains("a=5"), "closing sends what is held back");
    assert_eq!(writer.write(&sample("a=6")).unwrap_err().kind(), ErrorKind::Closed);
}

#[test]
fn a_write_that_fails_after_being_held_back_is_reported() {
    let (a, _b) = pair(r#"{"latency_budget":"1h","durability_service":{"max_samples":1}}"#);
    let writer = writer(&a, |_| ());
    write(&writer, "a=1 a=2");
    let error = writer.flush().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TopicFull);
    assert!(error.to_string().contains("the last 2 writes were not stored"), "{error}");
    write(&writer, "a=3");
    assert_eq!((writer.flush(), sample_count(&a)), (Ok(()), 1));
}

#[test]
fn a_time_based_filter_thins_each_instance_and_still_gives_its_last_value() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |qos| qos.time_based_filter = NEVER));
    matched(&writer, &reader);
    for (text, minute) in
        [("a=0", 0), ("b=1", 1), ("a=59", 59), ("a=60", 60), ("b=60", 60), ("a=119", 119)]
    {
        writer
            .write_at(&sample(text), Timestamp::from_unix_nanos(minute * 60_000_000_000))
            .unwrap();
    }
    settle(&a, &writer);
    assert_eq!(take(&reader), "a=0 b=1 a=60");

    reader.change_qos(|qos| qos.time_based_filter = BRIEF).unwrap();
    for text in ["c=1", "c=2"] {
        writer.write_at(&sample(text), Timestamp::from_unix_nanos(0)).unwrap();
    }
    let held_back = sorted(&next(&reader, 4));
    assert_eq!(held_back, "a=119 b=60 c=1 c=2", "a shorter filter holds for what waits, too");
}

#[test]
fn by_source_timestamp_the_last_of_a_burst_is_the_latest() {
    let (a, b) = pair(r#"{"destination_order":"by_source_timestamp"}"#);
    let (writer, reader) =
        (writer(&a, |_| ()), reader(&b, |qos| qos.time_based_filter = 10 * BRIEF));
    for time in [0, 5, 3] {
        writer.write_at(&sample(&format!("a={time}")), Timestamp::from_unix_nanos(time)).unwrap();
    }
    assert_eq!(next(&reader, 2), "a=0 a=5");
}

#[test]
fn a_writers_deadline_runs_from_the_write_and_not_from_the_end_of_its_budget() {
    let (a, _b) = pair(r#"{"latency_budget":"1h","deadline":"30ms"}"#);
    let writer = writer(&a, |_| ());
    write(&writer, "a=1");
    assert_eq!(
        status!(writer, |it| it.deadline_missed_total > 0).last_missed_instance,
        Some(key("a"))
    );
}

#[test]
fn a_write_that_is_held_back_while_its_participant_closes_is_kept() {
    let directory = tempfile::tempdir().unwrap();
    let open = || start(relay().directory(directory.path()), &[]);
    let a = open();
    let writer = writer(&a, |qos| qos.latency_budget = NEVER);
    // Closing gives this peer time to take a sample that its link is too slow for.
    let b = start(relay().link_bandwidth(10_000), &[&a]);
    a.block_on(a.writer("bulk").unwrap().write(&noise(1, 1 << 20))).unwrap();
    b.block_on(eventually(|| b.topic("bulk").is_ok()));
    write(&writer, "a=1");
    let written = std::thread::scope(|scope| {
        scope.spawn(|| a.block_on(a.close()).unwrap());
        b.block_on(eventually(|| a.peers().is_err() || sample_count(&a) == 1));
        1 + u64::from(writer.write(&sample("a=2")).is_ok())
    });
    assert_eq!(sample_count(&open()), written);
}

#[test]
fn the_longest_and_shortest_periods_work() {
    for period in [Duration::MAX, Duration::from_nanos(1)] {
        let (a, b) = pair("{}");
        let lease = Liveliness::new(LivelinessKind::ManualByTopic, period);
        let writer = writer(&a, move |qos| {
            (qos.deadline, qos.liveliness, qos.latency_budget) = (Some(period), lease, period);
            (qos.lifespan, qos.max_blocking_time) = (Some(Duration::MAX), period);
            (qos.transport_priority, qos.ownership_strength) = (i32::MIN, i32::MIN);
        });
        let reader = reader(&b, move |qos| {
            (qos.deadline, qos.liveliness, qos.latency_budget) = (Some(period), lease, period);
            qos.time_based_filter = period;
        });
        matched(&writer, &reader);
        write(&writer, "a=1 a=2");
        a.block_on(writer.write_async(&sample("b=1"))).unwrap();
        settle(&a, &writer);
        let samples = take(&reader).matches('=').count();
        assert_eq!(samples, if period == Duration::MAX { 2 } else { 3 });
    }
}
