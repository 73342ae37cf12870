//! PRESENTATION. A relay that keeps one topic from the reader stands for any delay between topics.

use waystation::{AccessScope, ErrorKind, GroupQos, Policy, Publisher, Subscriber};

use super::*;
use crate::support::{eventually, sample_count, sorted};

fn presenting(scope: AccessScope, coherent: bool, ordered: bool) -> GroupQos {
    let mut qos = GroupQos::default();
    qos.presentation.access_scope = scope;
    (qos.presentation.coherent_access, qos.presentation.ordered_access) = (coherent, ordered);
    qos
}

fn take_all(subscriber: &Subscriber) -> String {
    show(&subscriber.take(&Select::all()).into_iter().map(|(_, it)| it).collect::<Vec<_>>())
}

/// Writes to the topics `t`, `late` and `u`, and gives what a subscriber has before and after `late`
/// can reach it. That keeps only two samples.
fn with_one_topic_late(
    qos: GroupQos,
    requested: GroupQos,
    count: usize,
    act: impl FnOnce(&Publisher, [&DataWriter; 3]),
) -> [String; 2] {
    let a = start(relay(), &[]);
    let short = r#"{"durability_service":{"max_samples":2,"when_full":"evict_oldest"}}"#;
    a.block_on(a.define_topic("late", definition(short))).unwrap();
    let between = start(relay().topics(["t", "u"]), &[&a]);
    let b = start(Participant::builder(), &[&between]);
    let (publisher, subscriber) = (a.publisher(qos).unwrap(), b.subscriber(requested).unwrap());
    let topics = ["t", "late", "u"];
    let writers =
        topics.map(|topic| a.block_on(publisher.data_writer(topic).key(["k"]).open()).unwrap());
    let readers = topics.map(|topic| b.block_on(subscriber.data_reader(topic).open()).unwrap());
    wait(writers[0].matched_condition(1));
    wait(writers[2].matched_condition(1));
    act(&publisher, writers.each_ref());
    let _sentinels = [&readers[0], &readers[2]].map(|reader| {
        // Its own queue at the gate is free, so this shows that the reader has seen all before it.
        let elsewhere = a.publisher(publisher.qos()).unwrap();
        let sentinel = elsewhere.data_writer(reader.topic().as_str()).key(["k"]);
        let sentinel = a.block_on(sentinel.open()).unwrap();
        write(&sentinel, "z=1");
        let own = Select::all().instance(&key("z"));
        wait(reader.read_condition(own.clone()));
        reader.take(&own).unwrap();
        sentinel
    });
    let before = take_all(&subscriber);
    b.add_peer(a.link_address().unwrap()).unwrap();
    let held = || readers.iter().map(|it| it.read(&Select::all()).unwrap().len()).sum::<usize>();
    b.block_on(eventually(|| held() + before.split_whitespace().count() >= count));
    [before, take_all(&subscriber)]
}

fn commit(publisher: &Publisher, writes: &[(&DataWriter, &str)]) {
    let set = publisher.begin_coherent().unwrap();
    writes.iter().for_each(|(writer, samples)| write(writer, samples));
    set.commit().unwrap();
}

#[test]
fn a_group_set_shows_only_once_all_its_topics_have_come() {
    let act = |publisher: &Publisher, [t, late, _]: [&DataWriter; 3]| {
        commit(publisher, &[(t, "a=1"), (late, "b=1"), (t, "a=2")]);
    };
    let offer = || presenting(AccessScope::Group, true, true);
    assert_eq!(with_one_topic_late(offer(), offer(), 3, act), ["", "a=1 b=1 a=2"]);
    assert_eq!(
        with_one_topic_late(offer(), presenting(AccessScope::Topic, true, false), 3, act),
        ["a=1 a=2", "b=1"]
    );
}

#[test]
fn a_group_set_waits_while_one_of_its_parts_is_behind_an_earlier_set() {
    let qos = || presenting(AccessScope::Group, true, false);
    let [before, after] = with_one_topic_late(qos(), qos(), 4, |publisher, [t, late, u]| {
        commit(publisher, &[(u, "a=1"), (late, "b=1")]);
        commit(publisher, &[(u, "c=2"), (t, "d=2")]);
    });
    assert_eq!([before, sorted(&after)], ["", "a=1 b=1 c=2 d=2"]);
}

#[test]
fn a_group_set_that_has_lost_all_of_one_topics_part_shows_nothing() {
    let qos = || presenting(AccessScope::Group, true, false);
    let [before, after] = with_one_topic_late(qos(), qos(), 4, |publisher, [t, late, _]| {
        for (first, second) in [("a=1", "b=1"), ("a=2", "b=2"), ("a=3", "b=3")] {
            commit(publisher, &[(t, first), (late, second)]);
        }
    });
    assert_eq!([before, sorted(&after)], ["", "a=2 a=3 b=2 b=3"]);
}

#[test]
fn a_set_cannot_be_committed_without_a_writer_that_has_been_dropped() {
    let (a, _b) = pair("{}");
    let publisher = a.publisher(presenting(AccessScope::Group, true, false)).unwrap();
    let [stays, goes, idle] =
        [(); 3].map(|()| a.block_on(publisher.data_writer("t").open()).unwrap());
    let set = publisher.begin_coherent().unwrap();
    write(&stays, "a=1");
    write(&goes, "b=1");
    drop(goes);
    assert_eq!(set.commit().unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(sample_count(&a), 0);

    let set = publisher.begin_coherent().unwrap();
    write(&stays, "a=2");
    drop(idle);
    assert_eq!((set.commit(), sample_count(&a)), (Ok(()), 1));
}

#[test]
fn a_set_that_is_dropped_leaves_its_writers_instances_as_they_were() {
    let (a, _b) = pair(r#"{"resource_limits":{"max_instances":1}}"#);
    let publisher = a.publisher(presenting(AccessScope::Topic, true, false)).unwrap();
    let writer = a.block_on(publisher.data_writer("t").open()).unwrap();
    commit(&publisher, &[(&writer, "a=1")]);
    let set = publisher.begin_coherent().unwrap();
    writer.unregister(&key("a")).unwrap();
    write(&writer, "b=1");
    drop(set);
    assert_eq!(writer.write(&sample("b=2")).unwrap_err().kind(), ErrorKind::OutOfResources);
    write(&writer, "a=2");
}

#[test]
fn group_order_holds_across_topics() {
    let act = |_: &Publisher, [t, late, _]: [&DataWriter; 3]| {
        write(t, "a=1");
        write(late, "b=1");
        write(t, "a=2");
        write(late, "b=2");
    };
    let offer = || presenting(AccessScope::Group, false, true);
    assert_eq!(with_one_topic_late(offer(), offer(), 4, act), ["a=1", "b=1 a=2 b=2"]);
    assert_eq!(with_one_topic_late(offer(), GroupQos::default(), 4, act), ["a=1 a=2", "b=1 b=2"]);
}

#[test]
fn a_set_that_is_dropped_or_loses_a_sample_shows_nothing() {
    let (a, b) = pair(r#"{"durability_service":{"max_samples":3,"when_full":"evict_oldest"}}"#);
    let qos = || presenting(AccessScope::Topic, true, false);
    let (publisher, subscriber) = (a.publisher(qos()).unwrap(), b.subscriber(qos()).unwrap());
    let writer = a.block_on(publisher.data_writer("t").open()).unwrap();
    let reader = b.block_on(subscriber.data_reader("t").open()).unwrap();
    let set = |samples| {
        let set = publisher.begin_coherent().unwrap();
        write(&writer, samples);
        set
    };
    drop(set("a=1 b=1"));
    assert_eq!(sample_count(&a), 0);
    set("a=2 b=2").commit().unwrap();
    assert_eq!(next(&reader, 2), "a=2 b=2");
    set("a=3 b=3 c=3 d=3").commit().unwrap();
    status!(reader, |it| it.lost_total > 0);
    set("a=4 b=4").commit().unwrap();
    assert_eq!(next(&reader, 2), "a=4 b=4");
    assert_eq!(reader.status().lost_total, 4);
}

#[test]
fn presentation_must_be_offered_to_be_used() {
    let (a, b) = pair("{}");
    let publisher = a.publisher(presenting(AccessScope::Topic, false, true)).unwrap();
    assert_eq!(publisher.begin_coherent().unwrap_err().kind(), ErrorKind::InconsistentPolicy);
    let _writer = a.block_on(publisher.data_writer("t").open()).unwrap();
    for request in
        [presenting(AccessScope::Group, false, false), presenting(AccessScope::Topic, true, false)]
    {
        let reader = b.block_on(b.subscriber(request).unwrap().data_reader("t").open()).unwrap();
        assert_eq!(
            status!(reader, |it| it.incompatible_total > 0).last_incompatible,
            Some(Policy::Presentation)
        );
    }
}
