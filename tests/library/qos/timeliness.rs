//! DEADLINE, LIVELINESS, LATENCY_BUDGET and TIME_BASED_FILTER.

use waystation::{ErrorKind, Liveliness, LivelinessKind, Timestamp};

use super::*;
use crate::support::sample_count;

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
    assert_eq!(next(&reader, 2), "c=1 c=2");
}
