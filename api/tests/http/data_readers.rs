use std::time::Duration;

use serde_json::{Value, json};
use waystation_node::{DataWriter, GroupQos, PeerInfo, PeerState, ReaderQos};
use waystation_schema::Record;
use waystation_schema::model::{Liveliness, LivelinessKind};

use crate::support::{Answer, Server, Stream};

fn of_kind(lines: &[Value], kind: &str) -> Vec<Value> {
    lines.iter().filter(|line| line["kind"] == kind).cloned().collect()
}

/// The `n` of each sample of a read of `t`.
fn numbers(server: &Server, query: &str) -> Value {
    let samples = of_kind(&server.call(&format!("GET t/samples?{query}")).lines(), "sample");
    samples.iter().map(|sample| sample["data"]["n"].clone()).collect()
}

fn follow(server: &Server, qos: Value) -> Stream {
    server.stream(server.request("GET t/samples?follow").query(&[("qos", qos.to_string())]))
}

fn write(writer: &DataWriter, n: i64) {
    writer.write(&Record::new().with("k", "a").with("n", n)).unwrap();
}

/// Waits for a moment at which `near` has all that `far` has.
fn sync(near: &Server, far: &Server) {
    let (began, is_live) =
        (std::time::Instant::now(), |peer: &PeerInfo| peer.state == PeerState::Live);
    while !(far.node.peers().unwrap().iter().any(is_live)
        && near.node.peers().unwrap().iter().any(is_live))
    {
        assert!(began.elapsed() < Duration::from_secs(60), "the link stays behind");
        std::thread::park_timeout(Duration::from_millis(5));
    }
}

fn with_history() -> Server {
    let server = Server::start();
    server.send("POST t/samples?key=k", "k,n\na,1\nb,2\na,3\nb,4\n").ok();
    server
}

#[test]
fn every_policy_of_a_topic_is_put_and_survives_a_patch_of_another() {
    let (near, far) = Server::pair();
    let qos = json!({"reliability": "best_effort", "deadline": "1s", "latency_budget": "100us",
        "transport_priority": -4, "ownership": "exclusive", "topic_data": "pumps",
        "liveliness": {"kind": "manual_by_topic", "lease_duration": "2s"},
        "destination_order": "by_source_timestamp", "history": {"kind": "keep_last", "depth": 2},
        "resource_limits": {"max_samples": 9, "max_instances": 3, "max_samples_per_instance": 4}});
    far.send("PUT t", json!({"qos": qos}).to_string()).ok();
    far.send("PATCH t", r#"{"qos":{"lifespan":"1d"}}"#).ok();
    sync(&near, &far);
    let _reader = follow(&near, json!({"deadline": null, "liveliness": {"kind": "automatic"}}));
    let shown = near.call("GET t").ok();
    qos.as_object().unwrap().iter().for_each(|(name, set)| assert_eq!(&shown["qos"][name], set));
    let own = far.await_rows("/v1/subscriptions", 1)[0]["qos"].take();
    assert_eq!((&own["ownership"], &own["deadline"]), (&qos["ownership"], &Value::Null));
    assert_eq!(own["liveliness"], json!({"kind": "automatic", "lease_duration": "2s"}));
}

#[test]
fn every_policy_of_a_reader_is_reached_and_the_reader_goes_with_its_client() {
    let (near, far) = Server::pair();
    let reader = json!({"user_data": "u", "durability": "volatile", "max_memory_bytes": 9000,
        "history": {"kind": "keep_last", "depth": 2}, "deadline": "1m", "latency_budget": "1ms",
        "resource_limits": {"max_samples": 9, "max_instances": 3, "max_samples_per_instance": 4},
        "ownership": "exclusive", "reliability": "best_effort", "time_based_filter": "1s",
        "liveliness": {"kind": "manual_by_topic", "lease_duration": "2s"},
        "destination_order": "by_source_timestamp"});
    let group = json!({"group_data": "g", "partition": ["a,b", "c"],
        "presentation": {"access_scope": "topic", "coherent_access": true, "ordered_access": true}});
    let count = |policies: &Value| policies.as_object().unwrap().len();
    let known = count(&json!(ReaderQos::default())) + count(&json!(GroupQos::default()));
    let both: Value =
        [&reader, &group].into_iter().flat_map(|it| it.as_object().unwrap().clone()).collect();
    assert_eq!(count(&both), known);

    let stream = follow(&near, both);
    let listed = far.await_rows("/v1/subscriptions", 1);
    assert_eq!((&listed[0]["qos"], &listed[0]["subscriber"]), (&reader, &group));
    drop(stream);
    far.await_rows("/v1/subscriptions", 0);
}

#[test]
fn partitions_part_writes_and_disposes_between_nodes() {
    let (near, far) = Server::pair();
    for (partition, n) in [("", 1), ("north/1", 2), ("south,north/2", 3)] {
        let line = format!("POST t/samples?key=k&partition={partition}");
        far.send(&line, json!({"k": n, "n": n}).to_string()).ok();
    }
    far.call("DELETE t/instances?instance=[3]&partition=south").ok();
    sync(&near, &far);
    let reads = ["", "qos", "partition=north/*", "partition=south,"].map(|it| numbers(&near, it));
    assert_eq!(json!(reads), json!([[1, 2, 3], [1], [2, 3], [1, 3]]));
    let disposes =
        |query| of_kind(&near.call(&format!("GET t/samples?{query}")).lines(), "dispose");
    assert_eq!(disposes("partition=south")[0]["partition"], json!(["south"]));
    assert!(disposes("partition=north/2").is_empty());

    let keyed = |partition| {
        let request = far.request(&format!("POST u/samples?partition={partition}"));
        Answer::to(request.header("idempotency-key", "1").body(r#"{"n":1}"#))
    };
    keyed("a").ok();
    assert_eq!(keyed("b").status, 422);
    keyed(&"x".repeat(2000)).refused(400, "inconsistent_policy", "partition");
}

#[test]
fn an_exclusive_topic_gives_its_owner_and_then_the_standby() {
    let (near, far) = Server::pair();
    far.send("PUT t", r#"{"qos":{"ownership":"exclusive"}}"#).ok();
    sync(&near, &far);
    let primary = far.data_writer("t", |qos| qos.ownership_strength = 2);
    let standby = far.data_writer("t", |qos| qos.ownership_strength = 1);
    let mut stream = follow(&near, json!({}));
    stream.until("matched", 2);
    [(&primary, 1), (&standby, 2), (&primary, 3)].into_iter().for_each(|(by, n)| write(by, n));
    for n in [1, 3] {
        let sample = stream.until("kind", "sample");
        assert_eq!((&sample["data"]["n"], &sample["writer"]), (&json!(n), &json!(primary.key())));
    }
    drop(primary);
    stream.until("matched", 1);
    write(&standby, 4);
    assert_eq!(stream.until("kind", "sample")["data"]["n"], 4);
    assert_eq!(numbers(&near, ""), json!([1, 2, 3, 4]));
}

#[test]
fn statuses_name_the_policy_the_instance_and_the_lapse() {
    let (near, far) = Server::pair();
    let writer = far.data_writer("t", |qos| qos.deadline = Some(Duration::from_millis(20)));
    let refused = follow(&near, json!({"deadline": "10ms"})).until("incompatible_total", 1);
    assert_eq!(refused["kind"], "status");
    assert_eq!(refused["last_incompatible"], "DEADLINE");

    let mut stream = follow(&near, json!({"deadline": "20ms"}));
    stream.until("matched", 1);
    write(&writer, 1);
    stream.until("kind", "sample");
    assert_ne!(stream.until("last_missed_instance", json!(["a"]))["deadline_missed_total"], 0);

    let fitful = far.data_writer("t", |qos| {
        qos.deadline = Some(Duration::from_millis(20));
        qos.liveliness = Liveliness::new(LivelinessKind::ManualByTopic, Duration::from_millis(50));
    });
    // It must be seen alive before it can be seen to lapse.
    let lapsed = (0..2000).find_map(|round| {
        if round % 10 == 0 {
            fitful.assert_liveliness();
        }
        Some(stream.until("kind", "status")).filter(|status| status["liveliness_lost_total"] != 0)
    });
    assert!(lapsed.unwrap()["changed"].as_array().unwrap().contains(&json!("liveliness")));
}

#[test]
fn policies_and_the_reads_own_options_pick_from_the_history() {
    let server = with_history();
    for (query, expected) in [
        ("qos", json!([1, 2, 3, 4])),
        (r#"qos={"history":{"kind":"keep_last"}}"#, json!([3, 4])),
        (r#"qos={"durability":"volatile"}"#, json!([])),
        (r#"qos={"time_based_filter":"1h"}"#, json!([1, 2])),
        (r#"qos={"resource_limits":{"max_samples":1}}&limit=3"#, json!([1, 2, 3])),
        (r#"qos&instance=["b"]"#, json!([2, 4])),
        ("qos&where=n>1&limit=2", json!([2, 3])),
    ] {
        assert_eq!(numbers(&server, query), expected, "{query}");
    }
    server.send("POST t/samples", r#"{"k":"c","n":5,"more":true}"#).ok();
    let shaped = server.data("t/samples?qos&as_schema=1&where=n=5");
    assert_eq!(shaped, json!([{"k": "c", "n": 5}]));
    let events = server.call("GET t/samples?qos&format=sse&limit=1").text;
    assert!(
        events.starts_with(r#"data: {"kind":"sample""#) && events.ends_with("}\n\n"),
        "{events}"
    );
}

#[test]
fn a_history_larger_than_the_cache_comes_whole_and_with_no_rejection() {
    let server = Server::start();
    let rows: String = (0..3000).map(|n| format!("{n},{}\n", "x".repeat(2000))).collect();
    server.send("POST t/samples", format!("n,text\n{rows}")).ok();
    for qos in ["", r#"{"max_memory_bytes":9000}"#] {
        let lines = server.call(&format!("GET t/samples?qos={qos}")).lines();
        assert!(lines.iter().map(|line| line["data"]["n"].as_u64()).eq((0..3000).map(Some)));
    }
}

#[test]
fn a_limit_that_the_client_set_is_reported_and_never_hangs_a_read() {
    let server = with_history();
    let mut qos = json!({"resource_limits": {"max_instances": 1}});
    let mut stuck = server.stream(server.request(&format!("GET t/samples?qos={qos}")));
    stuck.until("last_rejected", "max_instances");
    let last = std::iter::repeat_with(|| stuck.json()).find(|line| line["error"].is_object());
    assert_eq!(last.unwrap()["error"]["code"], "out_of_resources");

    qos["reliability"] = "best_effort".into();
    let lines = server.call(&format!("GET t/samples?qos={qos}")).lines();
    assert_eq!(of_kind(&lines, "status").last().unwrap()["rejected_total"], 2);
    assert_eq!(of_kind(&lines, "sample").len(), 2);
}

#[test]
fn what_cannot_apply_is_refused_by_name() {
    let server = with_history();
    let read = |query: &str| server.call(&format!("GET t/samples?{query}"));
    for name in ["latest", "last", "after", "before", "since", "until", "durable"] {
        let words = format!("`{name}`: it does not apply");
        read(&format!("partition=a&{name}=1")).refused(400, "invalid_parameter", &words);
    }
    for (query, words) in [
        ("qos&format=csv", "`format`"),
        ("qos=[]", "JSON object"),
        (r#"qos={"history":["keep_last",2]}"#, "history: it takes an object"),
        (r#"qos={"ownership":{"shared":null}}"#, "ownership: it takes text"),
        (r#"qos={"dedline":"1s"}"#, r#"unknown member "dedline""#),
        (r#"qos={"presentation":{"scope":1}}"#, r#""presentation.scope""#),
        (r#"qos={"ownership":"mine"}"#, "ownership: unknown variant"),
        (r#"qos={"max_memory_bytes":4194305}"#, "up to 4194304"),
        (r#"qos={"partition":["a"]}&partition=b"#, "`partition`"),
        ("qos&where=x=1", "no field `x`"),
    ] {
        read(query).refused(400, "invalid_parameter", words);
    }
    let resumed = server.request("GET t/samples?qos").header("last-event-id", "1");
    Answer::to(resumed).refused(400, "invalid_parameter", "`Last-Event-ID`: it does not apply");
    let at_odds = r#"qos={"deadline":"1s","time_based_filter":"2s"}"#;
    read(at_odds).refused(400, "inconsistent_policy", "time_based_filter");
    for method in ["PUT", "PATCH"] {
        let answer = server.send(&format!("{method} t"), r#"{"qos":{"resource_limits":[1]}}"#);
        answer.refused(400, "invalid_body", "qos.resource_limits: it takes an object");
    }
    server.call("GET other/samples?qos").refused(404, "unknown_topic", "other");
}
