//! DURABILITY, DURABILITY_SERVICE, LIFESPAN, HISTORY and RESOURCE_LIMITS.

use waystation::{
    Durability, ErrorKind, History, HistoryKind, Rejection, Reliability, Timestamp, WhenFull,
};

use super::*;
use crate::support::eventually;

fn history(node: &Participant, durability: Durability) -> String {
    let reader = reader(node, move |qos| qos.durability = durability);
    wait(reader.history_condition());
    take(&reader)
}

#[test]
fn durability_decides_what_a_late_reader_gets() {
    let (a, b) = pair("{}");
    let kinds = [Durability::Volatile, Durability::TransientLocal, Durability::Persistent];
    let writers = kinds.map(|durability| writer(&a, move |qos| qos.durability = durability));
    for (writer, samples) in writers.iter().zip(["volatile=1", "local=1", "persistent=1"]) {
        write(writer, samples);
    }
    assert_eq!(history(&b, Durability::TransientLocal), "local=1 persistent=1");
    assert_eq!(history(&b, Durability::Persistent), "persistent=1");

    let new = reader(&b, |qos| qos.durability = Durability::Volatile);
    write(&writers[0], "volatile=2");
    assert_eq!(next(&new, 1), "volatile=2");
    drop(writers);
    status!(new, |status| status.matched == 0);
    assert_eq!(history(&b, Durability::TransientLocal), "persistent=1");
}

#[test]
fn a_volatile_reader_gets_no_history_from_a_peer_that_comes_later() {
    let (a, b) = (start(relay(), &[]), start(Participant::builder(), &[]));
    let writer = a.block_on(a.data_writer("t").key(["k"]).open()).unwrap();
    write(&writer, "old=1 old=2");
    let reader = reader(&b, |qos| qos.durability = Durability::Volatile);
    b.add_peer(a.link_address().unwrap()).unwrap();
    wait(writer.matched_condition(1));
    write(&writer, "new=1");
    assert_eq!(next(&reader, 1), "new=1");
}

#[test]
fn a_writers_durability_service_limits_its_history_after_it_has_gone() {
    type Limit = fn(&mut waystation::DurabilityService);
    let cases: [(Limit, &str); 7] = [
        (|it| it.history_kind = HistoryKind::KeepLast, "b=1 a=3 c=1 -c"),
        (|it| it.max_samples = Some(2), "a=1 a=2"),
        (|it| it.max_instances = Some(1), "a=1 a=2 a=3"),
        (|it| (it.max_samples, it.when_full) = (Some(2), WhenFull::EvictOldest), "a=3 c=1 -c"),
        (|it| (it.max_instances, it.when_full) = (Some(1), WhenFull::EvictOldest), "c=1 -c"),
        (|it| it.max_samples_per_instance = Some(2), "a=1 a=2 b=1 c=1 -c"),
        (|it| it.service_cleanup_delay = Duration::ZERO, "a=1 a=2 b=1 a=3"),
    ];
    for (limit, left) in cases {
        let (a, b) = pair("{}");
        let writer = writer(&a, move |qos| limit(&mut qos.durability_service));
        write(&writer, "a=1 a=2 b=1 a=3 c=1");
        writer.dispose(&key("c")).unwrap();
        drop(writer);
        assert_eq!(history(&b, Durability::Persistent), left);
    }
}

#[test]
fn a_writer_cannot_promise_more_than_its_topic_keeps() {
    let (_a, b) = pair(r#"{"durability":"transient","lifespan":"1h"}"#);
    let refusal =
        |qos: fn(&mut WriterQos)| b.block_on(b.data_writer("t").qos(qos).open()).unwrap_err();
    let error = refusal(|qos| qos.durability = Durability::Persistent);
    assert_eq!(error.kind(), ErrorKind::InconsistentPolicy);
    assert!(error.to_string().contains("durability is more than its topic keeps"), "{error}");
    assert!(refusal(|qos| qos.lifespan = None).to_string().contains("lifespan is more"));
}

#[test]
fn lifespan_ends_samples_on_their_way_and_in_the_cache() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |qos| qos.lifespan = Some(NEVER)), reader(&b, |_| ()));
    matched(&writer, &reader);
    writer.write_at(&sample("stale=1"), Timestamp::from_unix_nanos(0)).unwrap();
    write(&writer, "fresh=1");
    writer.change_qos(|qos| qos.lifespan = Some(10 * BRIEF)).unwrap();
    write(&writer, "brief=1");
    settle(&a, &writer);
    b.block_on(eventually(|| show(&reader.read(&Select::all()).unwrap()) == "fresh=1"));
}

#[test]
fn history_keeps_the_newest_of_each_instance_at_either_end() {
    let (a, b) = pair("{}");
    let writer = writer(&a, |qos| {
        (qos.durability, qos.history) = (Durability::TransientLocal, History::keep_last(3));
    });
    let early = reader(&b, |qos| {
        (qos.durability, qos.history) = (Durability::Volatile, History::keep_last(2));
    });
    matched(&writer, &early);
    write(&writer, "a=1 b=1 a=2 a=3 a=4");
    settle(&a, &writer);
    assert_eq!(take(&early), "b=1 a=3 a=4");
    assert_eq!(history(&b, Durability::TransientLocal), "b=1 a=2 a=3 a=4");
}

#[test]
fn at_a_resource_limit_a_reliable_reader_waits_and_a_best_effort_one_drops() {
    type Limit = fn(&mut waystation::ResourceLimits);
    let cases: [(Limit, Rejection, &str); 3] = [
        (|it| it.max_samples = Some(2), Rejection::MaxSamples, "a=1 a=2"),
        (|it| it.max_samples_per_instance = Some(1), Rejection::MaxSamplesPerInstance, "a=1 b=1"),
        (|it| it.max_instances = Some(1), Rejection::MaxInstances, "a=1 a=2"),
    ];
    for (limit, rejection, kept) in cases {
        let (a, b) = pair("{}");
        let writer = writer(&a, |_| ());
        let [patient, hasty] =
            [Reliability::Reliable, Reliability::BestEffort].map(|reliability| {
                reader(&b, move |qos| {
                    limit(&mut qos.resource_limits);
                    qos.reliability = reliability;
                })
            });
        write(&writer, "a=1 a=2 b=1");
        for reader in [&patient, &hasty] {
            assert_eq!(status!(reader, |it| it.rejected_total == 1).last_rejected, Some(rejection));
        }
        let held = || show(&hasty.read(&Select::all()).unwrap());
        b.block_on(eventually(|| held() == kept));
        drop(writer);
        let mut all = Vec::new();
        while all.len() < 3 {
            all.extend(Some(next(&patient, 1)).filter(|text| text.contains('=')));
        }
        assert_eq!(all, ["a=1", "a=2", "b=1"]);
    }
}

#[test]
fn a_reader_short_of_memory_still_gets_every_sample_of_many_instances() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |qos| qos.max_memory_bytes = 16 << 10));
    let all = (0..2000).map(|k| format!("{k}=1")).collect::<Vec<_>>().join(" ");
    write(&writer, &all);
    let status = status!(reader, |it| it.rejected_total > 0);
    assert_eq!(status.last_rejected, Some(Rejection::MaxMemoryBytes));
    assert!(reader.read(&Select::all()).unwrap().len() < 64);
    assert_eq!(next(&reader, 2000), all);
}

#[test]
fn disposes_count_against_a_readers_memory() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |qos| qos.max_memory_bytes = 16 << 10));
    write(&writer, "a=1");
    (0..100).for_each(|k| writer.dispose(&key(&k.to_string())).unwrap());
    let status = status!(reader, |it| it.rejected_total > 0);
    assert_eq!(status.last_rejected, Some(Rejection::MaxMemoryBytes));
    assert_eq!(next(&reader, 101).matches('-').count(), 100);
}

#[test]
fn what_a_filter_holds_back_counts_against_a_readers_memory() {
    let (a, b) = pair("{}");
    let writer = writer(&a, |_| ());
    let reader =
        reader(&b, |qos| (qos.max_memory_bytes, qos.time_based_filter) = (16 << 10, NEVER));
    write(&writer, "a=1 b=1 c=1 d=1");
    next(&reader, 4);
    let large = ["a", "b", "c", "d"].map(|k| format!("{k}={}", "x".repeat(8 << 10))).join(" ");
    write(&writer, &large);
    let status = status!(reader, |it| it.rejected_total > 0);
    assert_eq!(status.last_rejected, Some(Rejection::MaxMemoryBytes));
    reader.change_qos(|qos| qos.time_based_filter = Duration::ZERO).unwrap();
    assert!(crate::support::sorted(&next(&reader, 4)) == large);
}

#[test]
fn a_writer_ends_instances_of_which_its_node_has_nothing_left() {
    let (a, b) = pair("{}");
    let (writer, reader) =
        (writer(&a, |qos| qos.resource_limits.max_instances = Some(2)), reader(&b, |_| ()));
    matched(&writer, &reader);
    write(&writer, "a=1 b=1");
    assert_eq!(next(&reader, 2), "a=1 b=1");
    a.block_on(a.purge_topic("t")).unwrap();
    writer.unregister(&key("a")).unwrap();
    writer.dispose(&key("b")).unwrap();
    write(&writer, "c=1");
    assert_eq!(next(&reader, 3), "^a -b c=1");
    let mut latest = b.block_on(b.reader("t").latest().once().open()).unwrap();
    assert_eq!(b.block_on(crate::support::next(&mut latest, usize::MAX)), "a=1 c=1");
}

#[test]
fn a_writers_instance_limit_holds_until_it_unregisters_one() {
    let (a, b) = pair("{}");
    let writer = writer(&a, |qos| qos.resource_limits.max_instances = Some(1));
    let reader = reader(&b, |_| ());
    write(&writer, "a=1 a=2");
    assert_eq!(writer.write(&sample("b=1")).unwrap_err().kind(), ErrorKind::OutOfResources);
    writer.unregister(&key("a")).unwrap();
    write(&writer, "b=2");
    assert_eq!(next(&reader, 4), "a=1 a=2 ^a b=2");
}
