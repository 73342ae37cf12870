//! The policies that hold over ports, and the refusal of those that cannot.

use std::time::Duration;

use waystation::ErrorKind::{InconsistentPolicy, InvalidSchema, OutOfResources};
use waystation::{
    Durability, GroupQos, History, Liveliness, LivelinessKind, Ownership, Policy, ReaderQos,
    Reliability, Status, Timestamp, WriterQos,
};

use crate::support::{
    PATIENCE, Setup, channels, instance, padded, reader, refused, row, take, wait, write, writer,
};

const ONE: &[(&str, u32, &str)] = &[("a", 4, "r")];
const TWO: &[(&str, u32, &str)] = &[("b", 4, "r"), ("a", 4, "r")];
const QUASI_STATIC: &str = "discovery = 'quasi_static'";

type Change<Q> = (fn(&mut Q), &'static str);

#[test]
fn a_policy_that_cannot_hold_is_refused_by_name() {
    let system = channels(ONE).system();
    let (a, r) = (system.start("a"), system.start("r"));
    let of_writers: [Change<WriterQos>; 12] = [
        (|qos| qos.user_data = "x".into(), "user_data cannot"),
        (|qos| qos.durability = Durability::TransientLocal, "durability cannot"),
        (|qos| qos.durability_service.max_samples = Some(9), "durability_service cannot"),
        (|qos| qos.history = History::keep_all(), "it must be keep_last 4"),
        (|qos| qos.liveliness = Liveliness::new(LivelinessKind::Automatic, PATIENCE), "liveliness"),
        (|qos| qos.resource_limits.max_samples = Some(9), "resource_limits.max_samples"),
        (|qos| qos.latency_budget = PATIENCE, "latency_budget"),
        (|qos| qos.transport_priority = 1, "transport_priority"),
        (|qos| qos.ownership = Ownership::Exclusive, "without a deadline"),
        (|qos| qos.max_blocking_time = PATIENCE, "blocking = true"),
        (|qos| qos.ownership_strength = 1, "this ownership_strength"),
        (|qos| qos.reliability = Reliability::BestEffort, "with static discovery"),
    ];
    for (change, words) in of_writers {
        refused(writer(&a, change), InconsistentPolicy, words);
        refused(writer(&a, |_| {}).unwrap().change_qos(change), InconsistentPolicy, words);
    }
    let of_readers: [Change<ReaderQos>; 3] = [
        (|qos| qos.user_data = "x".into(), "user_data cannot"),
        (|qos| qos.durability = Durability::Persistent, "durability cannot"),
        (|qos| qos.history = History::keep_last(1), "it must be keep_last 4"),
    ];
    for (change, words) in of_readers {
        refused(reader(&r, change), InconsistentPolicy, words);
    }
    let (change, words) = of_readers[0];
    refused(reader(&r, |_| {}).unwrap().change_qos(change), InconsistentPolicy, words);
    let keyed = a.data_writer("t").key(["k"]).ports(["out1"]);
    refused(a.block_on(keyed.open()), InvalidSchema, "those of the configuration");

    let of_groups: [Change<GroupQos>; 3] = [
        (|qos| qos.group_data = "x".into(), "group_data"),
        (|qos| qos.partition = vec!["x".into()], "partition"),
        (|qos| qos.presentation.ordered_access = true, "presentation"),
    ];
    for (change, words) in of_groups {
        let mut qos = GroupQos::default();
        change(&mut qos);
        let writer = a.publisher(qos.clone()).unwrap().data_writer("t").ports(["out1"]);
        refused(a.block_on(writer.open()), InconsistentPolicy, words);
        let reader = r.subscriber(qos).unwrap().data_reader("t").ports(["in1"]);
        refused(r.block_on(reader.open()), InconsistentPolicy, words);
    }
    let publisher = a.publisher(GroupQos::default()).unwrap();
    let subscriber = r.subscriber(GroupQos::default()).unwrap();
    let _writer = a.block_on(publisher.data_writer("t").ports(["out1"]).open()).unwrap();
    let _reader = r.block_on(subscriber.data_reader("t").ports(["in1"]).open()).unwrap();
    refused(publisher.change_qos(of_groups[1].0), InconsistentPolicy, "partition");
    refused(subscriber.change_qos(of_groups[1].0), InconsistentPolicy, "partition");
}

#[test]
fn of_several_ports_the_strongest_writer_owns_an_instance_until_it_leaves() {
    let qos = "ownership = 'exclusive', deadline = '1h'";
    let setup = Setup { qos, qos_of_a: "ownership_strength = 5", is_keyed: true, ..channels(TWO) };
    let system = setup.system();
    let (strong, weak) = (system.writer("a"), system.writer("b"));
    write(&weak, [1]);
    write(&strong, [2]);
    weak.write(&padded("y", 3, 0)).unwrap();
    let reader = system.reader("r");
    assert_eq!(take(&reader), [2, 3]);
    write(&weak, [4]);
    assert_eq!((take(&reader), reader.status().alive_writers), (vec![], 2));
    strong.unregister(&instance("x")).unwrap();
    write(&weak, [5]);
    assert_eq!(take(&reader), [5]);
}

#[test]
fn both_ends_report_a_missed_deadline() {
    let system = Setup { qos: "deadline = '20ms'", ..channels(ONE) }.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    write(&writer, [1]);
    wait(writer.status_condition(&[Status::DeadlineMissed]));
    wait(reader.status_condition(&[Status::DeadlineMissed]));
}

#[test]
fn lifespan_order_filter_and_limits_hold() {
    let qos = "lifespan = '1h', destination_order = 'by_source_timestamp', resource_limits.max_instances = 1";
    let system = Setup { qos, is_keyed: true, ..channels(ONE) }.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let write_aged = |n, age| writer.write_at(&row(n), Timestamp::from_unix(now - age, 0).unwrap());
    [(1, 7200), (2, 100), (3, 200)].into_iter().for_each(|(n, age)| write_aged(n, age).unwrap());
    refused(writer.write(&padded("y", 4, 0)), OutOfResources, "max_instances");
    assert_eq!(take(&reader), [3, 2]);
    reader.change_qos(|qos| qos.time_based_filter = Duration::from_secs(600)).unwrap();
    write_aged(5, 0).unwrap();
    assert_eq!((take(&reader), reader.ports()[0].messages), (vec![], 4));
}

#[test]
fn a_reader_that_requests_more_than_is_configured_gets_nothing() {
    let system = channels(ONE).system();
    let writer = system.writer("a");
    let reader = reader(&system.start("r"), |qos| qos.deadline = Some(PATIENCE)).unwrap();
    write(&writer, [1]);
    let status = reader.status();
    assert_eq!((status.matched, status.last_incompatible), (0, Some(Policy::Deadline)));
    reader.change_qos(|qos| qos.deadline = None).unwrap();
    write(&writer, [2]);
    assert_eq!((take(&reader), reader.status().matched), (vec![2], 1));
}

#[test]
fn quasi_static_writers_announce_themselves_and_bring_their_own_policies() {
    let qos = "ownership = 'exclusive', deadline = '1h'";
    let system = Setup { system: QUASI_STATIC, qos, ..channels(TWO) }.system();
    let node = system.start("r");
    let early = reader(&node, |_| {}).unwrap();
    assert_eq!(early.status().matched, 0);
    let a = writer(&system.start("a"), |qos| qos.ownership_strength = 2).unwrap();
    let b = writer(&system.start("b"), |qos| qos.ownership_strength = 1).unwrap();
    wait(early.matched_condition(2));
    assert!(take(&early).is_empty());

    // This one has missed the announcements.
    drop(early);
    let reader = reader(&node, |_| {}).unwrap();
    let after = |writer, n| {
        write(writer, [n]);
        take(&reader)
    };
    assert_eq!([after(&a, 1), after(&b, 2)], [vec![1], vec![]]);
    b.change_qos(|qos| qos.ownership_strength = 3).unwrap();
    assert_eq!([after(&b, 3), after(&a, 4)], [vec![3], vec![]]);
    b.change_qos(|qos| qos.deadline = Some(Duration::from_secs(7200))).unwrap();
    assert_eq!([after(&b, 5), after(&a, 6)], [vec![], vec![6]]);
    let found = [reader.status(), b.status()].map(|it| (it.matched, it.last_incompatible));
    assert_eq!(found, [(1, Some(Policy::Deadline)), (0, Some(Policy::Deadline))]);
}
