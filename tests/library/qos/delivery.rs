//! RELIABILITY, PARTITION, DESTINATION_ORDER, and requested against offered.

use waystation::{
    DestinationOrder, Durability, ErrorKind, GroupQos, History, Liveliness, LivelinessKind,
    Ownership, Policy, Reliability, Timestamp,
};

use super::*;
use crate::support::{eventually, sample_count};

#[test]
fn an_offer_that_falls_short_is_named_at_both_ends_and_delivers_nothing() {
    type Case = (Policy, fn(&mut WriterQos), fn(&mut ReaderQos));
    let cases: [Case; 8] = [
        (Policy::Durability, |w| w.durability = Durability::Transient, |_| ()),
        (Policy::Reliability, |w| w.reliability = Reliability::BestEffort, |_| ()),
        (Policy::Deadline, |w| w.deadline = Some(2 * NEVER), |r| r.deadline = Some(NEVER)),
        (Policy::LatencyBudget, |w| w.latency_budget = Duration::from_micros(1), |_| ()),
        (Policy::Ownership, |w| w.ownership = Ownership::Exclusive, |_| ()),
        (Policy::Liveliness, |w| w.liveliness.lease_duration = None, |_| ()),
        (Policy::Liveliness, |w| w.liveliness.kind = LivelinessKind::Automatic, |_| ()),
        (Policy::DestinationOrder, |w| w.destination_order = DestinationOrder::default(), |_| ()),
    ];
    for (policy, offer, request) in cases {
        let (a, b) = pair(
            r#"{"deadline":"1h","destination_order":"by_source_timestamp",
                "liveliness":{"kind":"manual_by_participant","lease_duration":"1h"}}"#,
        );
        let (short, reader) = (writer(&a, offer), reader(&b, request));
        let better = writer(&a, |qos| {
            qos.liveliness = Liveliness::new(LivelinessKind::ManualByTopic, NEVER / 2);
        });
        for status in [
            status!(short, |it| it.incompatible_total > 0),
            status!(reader, |it| it.incompatible_total > 0),
        ] {
            assert_eq!((status.incompatible_total, status.last_incompatible), (1, Some(policy)));
        }
        write(&short, "short=1");
        short.flush().unwrap();
        write(&better, "better=1");
        assert_eq!(next(&reader, 1), "better=1", "{policy}");
        assert_eq!((short.status().matched, reader.status().matched), (0, 1));
    }
    assert_eq!(Policy::LatencyBudget.to_string(), "LATENCY_BUDGET");
}

#[test]
fn fixed_policies_cannot_change_and_the_others_match_anew() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    let refusals = [
        ("ownership", writer.change_qos(|qos| qos.ownership = Ownership::Exclusive)),
        ("history", reader.change_qos(|qos| qos.history = History::keep_last(1))),
        (
            "presentation",
            a.publisher(GroupQos::default())
                .unwrap()
                .change_qos(|qos| qos.presentation.ordered_access = true),
        ),
    ];
    for (name, refusal) in refusals {
        let error = refusal.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ImmutablePolicy);
        assert!(error.to_string().starts_with(name), "{error}");
    }
    let contradiction =
        reader.change_qos(|qos| (qos.deadline, qos.time_based_filter) = (Some(BRIEF), NEVER));
    assert_eq!(contradiction.unwrap_err().kind(), ErrorKind::InconsistentPolicy);
    assert_eq!(reader.qos(), ReaderQos::default());

    reader.change_qos(|qos| qos.deadline = Some(NEVER)).unwrap();
    assert_eq!(status!(writer, |it| it.matched == 0).last_incompatible, Some(Policy::Deadline));
    writer.change_qos(|qos| qos.deadline = Some(NEVER)).unwrap();
    status!(reader, |it| (it.matched, it.matched_total) == (1, 2));
}

#[test]
fn samples_of_other_writers_offer_the_topics_policies() {
    let (a, b) = pair(r#"{"deadline":"1h"}"#);
    let (content, demanding) = (reader(&b, |_| ()), reader(&b, |qos| qos.deadline = Some(BRIEF)));
    a.block_on(crate::support::write(&a, "a=1"));
    assert_eq!(next(&content, 1), "a=1");
    assert_eq!(
        status!(demanding, |it| it.incompatible_total == 1).last_incompatible,
        Some(Policy::Deadline)
    );
    assert_eq!(take(&demanding), "");
}

#[test]
fn a_reliable_writer_waits_for_a_full_reader_and_a_best_effort_one_does_not() {
    let (a, b) = pair(r#"{"resource_limits":{"max_samples":2}}"#);
    let (careful, full) = (writer(&a, |qos| qos.max_blocking_time = BRIEF), reader(&b, |_| ()));
    matched(&careful, &full);
    write(&careful, "a=1 a=2");
    settle(&a, &careful);
    write(&careful, "a=3 a=4");
    let error = careful.write(&sample("a=5")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::OutOfResources);
    assert_eq!(a.block_on(careful.write_async(&sample("a=5"))), Err(error));

    let hasty = writer(&a, |qos| {
        (qos.reliability, qos.max_blocking_time) = (Reliability::BestEffort, NEVER)
    });
    write(&hasty, "b=1 b=2 b=3 b=4 b=5");

    let patient = writer(&a, |qos| qos.max_blocking_time = NEVER);
    wait(patient.matched_condition(1));
    let writing = std::thread::spawn(move || write(&patient, "c=1 c=2 c=3 c=4 c=5 c=6"));
    let mut all = Vec::new();
    while all.len() < 10 {
        all.extend(Some(next(&full, 1)).filter(|text| text.contains('=')));
    }
    all.sort();
    assert_eq!(all.join(" "), "a=1 a=2 a=3 a=4 c=1 c=2 c=3 c=4 c=5 c=6");
    writing.join().unwrap();
}

#[test]
fn a_keep_last_writer_is_not_held_up_by_a_full_reader() {
    let (a, b) = pair(r#"{"resource_limits":{"max_samples":2}}"#);
    let writer = writer(&a, |qos| {
        (qos.history, qos.max_blocking_time) = (History::keep_last(1), Duration::ZERO)
    });
    let reader = reader(&b, |_| ());
    matched(&writer, &reader);
    write(&writer, "a=1 a=2 a=3 a=4 a=5 a=6 b=1");
    assert_eq!(writer.write(&sample("c=1")).unwrap_err().kind(), ErrorKind::OutOfResources);
}

#[test]
fn in_a_full_topic_a_best_effort_writer_drops_what_a_reliable_one_is_refused() {
    let (a, b) = pair(r#"{"durability_service":{"max_samples":1}}"#);
    let hasty = writer(&a, |qos| qos.reliability = Reliability::BestEffort);
    write(&hasty, "a=1 a=2 a=3");
    assert_eq!(hasty.status().lost_total, 2);
    assert_eq!(writer(&a, |_| ()).write(&sample("a=4")).unwrap_err().kind(), ErrorKind::TopicFull);
    assert_eq!(next(&reader(&b, |qos| qos.reliability = Reliability::BestEffort), 1), "a=1");
}

#[test]
fn samples_that_are_evicted_before_they_cross_are_counted_as_lost() {
    let (a, b) = pair(r#"{"durability_service":{"max_samples":1,"when_full":"evict_oldest"}}"#);
    let reader = reader(&b, |_| ());
    a.block_on(crate::support::write(&a, "a=1"));
    assert_eq!(next(&reader, 1), "a=1");
    a.block_on(crate::support::write(&a, "a=2 a=3 a=4"));
    assert_eq!(next(&reader, 1), "a=4");
    assert_eq!(reader.status().lost_total, 2);
}

#[test]
fn partitions_part_writers_from_readers_also_in_history_and_can_change() {
    let (a, b) = pair("{}");
    let publisher = a.publisher(GroupQos::in_partition(["line/1"])).unwrap();
    let moving = a.block_on(publisher.data_writer("t").open()).unwrap();
    let open = |names: &[&str]| {
        let subscriber = b.subscriber(GroupQos::in_partition(names.iter().copied())).unwrap();
        (b.block_on(subscriber.data_reader("t").open()).unwrap(), subscriber)
    };
    let (second, subscriber) = open(&["line/2"]);
    write(&moving, "a=1");
    assert_eq!(moving.status().matched_total + moving.status().incompatible_total, 0);
    publisher.change_qos(|qos| qos.partition = vec!["line/2".into()]).unwrap();
    matched(&moving, &second);
    write(&moving, "a=2");
    assert_eq!(next(&second, 1), "a=2");
    subscriber.change_qos(|qos| qos.partition.clear()).unwrap();
    status!(moving, |it| it.matched == 0);
    drop(moving);

    let plain = a.writer("t").unwrap();
    a.block_on(plain.clone().with_partition(["office"]).unwrap().write(&sample("b=1"))).unwrap();
    a.block_on(plain.write(&sample("c=1"))).unwrap();
    b.block_on(eventually(|| sample_count(&b) == 4 && b.publications().unwrap().is_empty()));
    for (names, history) in
        [(&["line/*"][..], "a=1 a=2"), (&["office", "line/1"], "a=1 b=1"), (&[], "c=1")]
    {
        let (late, _) = open(names);
        wait(late.history_condition());
        assert_eq!(take(&late), history);
    }
}

#[test]
fn by_reception_the_samples_of_several_writers_keep_their_order() {
    let (a, b) = pair("{}");
    let writers = [writer(&a, |_| ()), writer(&a, |_| ())];
    for (turn, text) in [(1, "a=1"), (0, "a=2"), (1, "a=3"), (0, "a=4")] {
        write(&writers[turn], text);
    }
    assert_eq!(next(&reader(&b, |_| ()), 4), "a=1 a=2 a=3 a=4");
}

#[test]
fn by_source_timestamp_the_later_sample_wins_whenever_it_came() {
    let (a, b) = pair(r#"{"destination_order":"by_source_timestamp"}"#);
    let writers = [writer(&a, |_| ()), writer(&a, |_| ())];
    let (all, newest) = (reader(&b, |_| ()), reader(&b, |qos| qos.history = History::keep_last(1)));
    let by_reception = reader(&b, |qos| {
        (qos.history, qos.destination_order) = (History::keep_last(1), DestinationOrder::default());
    });
    let write_at = |writer: &DataWriter, time: i64| {
        wait(writer.matched_condition(3));
        writer.write_at(&sample(&format!("a={time}")), Timestamp::from_unix_nanos(time)).unwrap();
        settle(&a, writer);
    };
    write_at(&writers[0], 3);
    write_at(&writers[1], 2);
    assert_eq!([&all, &newest, &by_reception].map(take), ["a=2 a=3", "a=3", "a=2"]);
    write_at(&writers[1], 1);
    assert_eq!([&all, &newest, &by_reception].map(take), ["", "", "a=1"]);
    assert_eq!(all.status().lost_total, 1);
}

#[test]
fn acknowledged_waits_for_a_late_reader_that_is_owed_the_history() {
    let (a, b) = pair("{}");
    let writer = writer(&a, |_| ());
    write(&writer, "a=1 a=2");
    let reader = reader(&b, |qos| qos.resource_limits.max_samples = Some(1));
    matched(&writer, &reader);
    assert!(
        a.block_on(async { tokio::time::timeout(BRIEF, writer.acknowledged()).await }).is_err()
    );
    assert_eq!(next(&reader, 1), "a=1");
    settle(&a, &writer);
    assert_eq!(take(&reader), "a=2");
}
