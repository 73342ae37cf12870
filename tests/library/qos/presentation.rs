//! PRESENTATION. A relay that keeps one topic from the reader stands for any delay between topics.

use waystation::{AccessScope, ErrorKind, GroupQos, Policy, Subscriber};

use super::*;
use crate::support::{eventually, sample_count};

fn presenting(scope: AccessScope, coherent: bool, ordered: bool) -> GroupQos {
    let mut qos = GroupQos::default();
    qos.presentation.access_scope = scope;
    (qos.presentation.coherent_access, qos.presentation.ordered_access) = (coherent, ordered);
    qos
}

fn take_all(subscriber: &Subscriber) -> String {
    show(&subscriber.take(&Select::all()).into_iter().map(|(_, it)| it).collect::<Vec<_>>())
}

/// Writes to the topics `t` and `late`, and gives what a subscriber has before and after `late` can
/// reach it.
fn with_one_topic_late(
    qos: GroupQos,
    requested: GroupQos,
    count: usize,
    act: impl FnOnce(&waystation::Publisher, [&DataWriter; 2]),
) -> [String; 2] {
    let a = start(relay(), &[]);
    let between = start(relay().topics(["t"]), &[&a]);
    let b = start(Participant::builder(), &[&between]);
    let (publisher, subscriber) = (a.publisher(qos).unwrap(), b.subscriber(requested).unwrap());
    let writers = ["t", "late"]
        .map(|topic| a.block_on(publisher.data_writer(topic).key(["k"]).open()).unwrap());
    let readers =
        ["t", "late"].map(|topic| b.block_on(subscriber.data_reader(topic).open()).unwrap());
    act(&publisher, writers.each_ref());
    // Its own queue at the gate is free, so this shows that the reader has seen all before it.
    let elsewhere = a.publisher(publisher.qos()).unwrap();
    let sentinel = a.block_on(elsewhere.data_writer("t").open()).unwrap();
    write(&sentinel, "z=1");
    wait(readers[0].read_condition(Select::all().instance(&key("z"))));
    readers[0].take(&Select::all().instance(&key("z"))).unwrap();
    let before = take_all(&subscriber);
    b.add_peer(a.link_address().unwrap()).unwrap();
    let held = || readers.iter().map(|it| it.read(&Select::all()).unwrap().len()).sum::<usize>();
    b.block_on(eventually(|| held() + before.split_whitespace().count() == count));
    [before, take_all(&subscriber)]
}

#[test]
fn a_group_set_shows_only_once_all_its_topics_have_come() {
    let act = |publisher: &waystation::Publisher, [t, late]: [&DataWriter; 2]| {
        let set = publisher.begin_coherent().unwrap();
        write(t, "a=1");
        write(late, "b=1");
        write(t, "a=2");
        set.commit().unwrap();
    };
    let offer = || presenting(AccessScope::Group, true, true);
    assert_eq!(with_one_topic_late(offer(), offer(), 3, act), ["", "a=1 b=1 a=2"]);
    assert_eq!(
        with_one_topic_late(offer(), presenting(AccessScope::Topic, true, false), 3, act),
        ["a=1 a=2", "b=1"]
    );
}

#[test]
fn group_order_holds_across_topics() {
    let act = |_: &waystation::Publisher, [t, late]: [&DataWriter; 2]| {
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
