//! A daemon on destination ports, which stores what comes and relays it.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::{Value, json};
use waystation::{DataWriter, Record, Timestamp};

use crate::process::{Node, Process, eventually, watch, waystation};
use crate::support::{Setup, System, channels, instance, padded, row, write};

const QUEUING: &[(&str, u32, &str)] = &[("a", 8, "r")];

fn daemon(system: &System) -> Node {
    Node::start(&["--ports", &system.file(), "--ports-partition", "r"])
}

fn port(node: &Node) -> Value {
    node.run(&["status"]).json()["ports"][0].take()
}

fn numbers(node: &Node) -> Vec<u64> {
    let rows = node.run(&["sub", "t", "--once"]).rows();
    rows.iter().map(|row| row["n"].as_u64().unwrap()).collect()
}

fn insist(writer: &DataWriter, record: &Record) {
    watch("the port has room", || writer.write(record).is_ok());
}

/// The daemon frees a message's room only once that is on disk.
fn await_stored(writer: &DataWriter) {
    eventually("the port is empty", || (writer.ports()[0].waiting == 0).then_some(()));
}

#[test]
fn a_peer_gets_the_samples_with_their_times_and_disposes() {
    let system =
        Setup { qos: "topic_data = 'from ports'", is_keyed: true, ..channels(QUEUING) }.system();
    let writer = system.writer("a");
    let time: Timestamp = "2031-05-06T07:08:09.123456789Z".parse().unwrap();
    writer.write_at(&row(1), time).unwrap();
    writer.write(&padded("y", 2, 0)).unwrap();
    writer.dispose(&instance("never")).unwrap();
    writer.dispose(&instance("x")).unwrap();
    let node = daemon(&system);
    await_stored(&writer);
    let peer = Node::start(&["--peer", &node.link]);
    let rows = peer.spawn(&["sub", "t", "--meta"]).rows(3);
    let seen: Vec<_> = rows.iter().map(|row| json!([row["kind"], row["instance"][0]])).collect();
    assert_eq!(json!(seen), json!([["sample", "x"], ["sample", "y"], ["dispose", "x"]]));
    assert_eq!(rows[0]["source_time"], time.to_string());
    assert_eq!(peer.run(&["topic", "show", "t"]).json()["qos"]["topic_data"], "from ports");

    let port = port(&node);
    assert_eq!(port["locator"], json!({"kind": "arinc653", "channel": 1, "port_name": "out1"}));
    assert_eq!(json!([port["messages"], port["in_use"], port["error"]]), json!([4, true, null]));
    let description =
        crate::process::http_client().build().unwrap().get(node.url() + "/openapi.json");
    let description: Value = description.send().unwrap().json().unwrap();
    let names = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    assert_eq!(names(&port), names(&description["components"]["schemas"]["Port"]["properties"]));
}

#[test]
fn a_daemon_that_is_killed_stores_each_sample_once() {
    let system = Setup { is_keyed: true, ..channels(&[("a", 16, "r"), ("b", 5, "r")]) }.system();
    let (mut node, is_over) = (daemon(&system), AtomicBool::new(false));
    let writers = [system.writer("a"), system.writer("b")];
    let counts = std::thread::scope(|scope| {
        let threads = [0, 1].map(|side: u64| {
            let (writer, is_over) = (&writers[side as usize], &is_over);
            scope.spawn(move || {
                let mut count = 0;
                while !is_over.load(SeqCst) {
                    let k = format!("{side}/{}", count % 3);
                    // A dispose that was stored again would end the instance after this sample.
                    if count % 7 == 6 {
                        watch("the port has room", || writer.dispose(&instance(&k)).is_ok());
                    }
                    insist(writer, &padded(&k, 2 * count + side, 0));
                    count += 1;
                }
                await_stored(writer);
                count
            })
        });
        for run in 0..10 {
            let before = writers[0].ports()[0].messages;
            watch("more has been stored", || writers[0].ports()[0].messages > before + 40 + run);
            node.restart();
        }
        is_over.store(true, SeqCst);
        threads.map(|thread| thread.join().unwrap())
    });
    let stored = numbers(&node);
    for (side, count) in (0..).zip(counts) {
        let own: Vec<_> = stored.iter().filter(|&n| n % 2 == side).map(|n| n / 2).collect();
        assert_eq!(own, (0..count).collect::<Vec<_>>());
    }
    assert_eq!(node.run(&["sub", "t", "--once", "--latest"]).rows().len(), 6);
}

#[test]
fn messages_that_were_stored_but_not_released_are_not_stored_again() {
    let system = Setup { is_keyed: true, ..channels(QUEUING) }.system();
    let writer = system.writer("a");
    write(&writer, 1..=2);
    writer.dispose(&instance("x")).unwrap();
    write(&writer, 3..=4);
    let unreleased = std::fs::read(system.path("shm/channel-1")).unwrap();
    let mut node = daemon(&system);
    await_stored(&writer);
    node.kill();
    let file = std::fs::File::options().write(true).open(system.path("shm/channel-1")).unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, &unreleased, 0).unwrap();
    write(&writer, [5]);
    assert_eq!(writer.ports()[0].waiting, 6);
    node.restart();
    await_stored(&writer);
    let rows = node.run(&["sub", "t", "--once", "--meta"]).rows();
    assert_eq!(
        Value::from_iter(rows.iter().map(|it| it["data"]["n"].clone())),
        json!([1, 2, null, 3, 4, 5])
    );
}

#[test]
fn a_sampling_ports_message_is_stored_once_however_often_the_daemon_starts() {
    let system = channels(&[("a", 1, "r")]).system();
    let (writer, mut node) = (system.writer("a"), daemon(&system));
    write(&writer, [1]);
    node.await_samples("t", 1);
    node.restart();
    eventually("it has come again", || (port(&node)["messages"] == 1).then_some(()));
    write(&writer, [2]);
    eventually("the next is stored", || numbers(&node).contains(&2).then_some(()));
    assert_eq!(numbers(&node), [1, 2]);
}

#[test]
fn only_the_owners_samples_are_stored_and_the_standby_is_not_held_up() {
    let (qos, qos_of_a) = ("ownership = 'exclusive', deadline = '1h'", "ownership_strength = 1");
    let system = Setup { qos, qos_of_a, ..channels(&[("a", 2, "r"), ("b", 2, "r")]) }.system();
    let (owner, standby, node) = (system.writer("a"), system.writer("b"), daemon(&system));
    write(&owner, [1]);
    await_stored(&owner);
    (2..20).for_each(|n| insist(&standby, &row(n)));
    await_stored(&standby);
    assert_eq!(numbers(&node), [1]);
}

#[test]
fn messages_wait_in_their_port_while_the_topic_is_full() {
    let system = Setup { qos: "durability_service.max_samples = 2", ..channels(QUEUING) }.system();
    let (writer, node) = (system.writer("a"), daemon(&system));
    write(&writer, 1..=2);
    await_stored(&writer);
    write(&writer, [3]);
    eventually("it says so", || {
        port(&node)["error"].as_str()?.contains("cannot be stored").then_some(())
    });
    assert_eq!(writer.ports()[0].waiting, 1);
    node.run(&["topic", "purge", "t"]).ok();
    await_stored(&writer);
    assert_eq!((numbers(&node), port(&node)["error"].take()), (vec![3], Value::Null));
}

#[test]
fn a_check_refuses_what_the_daemon_cannot_sit_on() {
    let system = channels(QUEUING).system();
    let check = |flags: &[&str]| {
        Process::spawn(waystation(&["serve", "--check", "--ports", &system.file()]).args(flags))
            .finish()
    };
    check(&["--ports-partition", "r"]).ok();
    check(&[]).fails(2, "need each other");
    check(&["--ports-partition", "a"]).fails(2, "has the source port \"out1\"");
    check(&["--ports-partition", "s"]).fails(2, "has no port");
    check(&["--ports-partition", "q"]).fails(2, "no partition \"q\"");
    assert!(!system.path("shm").exists());
}
