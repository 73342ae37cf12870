use serde_json::json;

use crate::support::Server;

#[test]
fn another_nodes_entities_are_listed_counted_and_paged() {
    let (near, far) = Server::pair();
    far.node.set_user_data("line 3").unwrap();
    let strong = far.data_writer("a&b", |qos| qos.ownership_strength = 7);
    let _others = (far.data_writer("a&b", |_| ()), far.data_writer("c", |_| ()));
    let reader = far.data_reader("c");
    let rows = near.await_rows("/v1/publications", 3);
    assert_eq!(rows[0]["key"], strong.key().to_string());
    assert_eq!(rows[0]["qos"]["ownership_strength"], 7);
    assert_eq!(near.await_rows("/v1/subscriptions?topic=c", 1)[0]["key"], reader.key().to_string());
    near.await_rows("/v1/participants", 2);
    let involved = near.await_rows("/v1/participants?topic=c", 1);
    assert_eq!(involved, json!([{"key": far.node.key(), "name": "far", "user_data": "line 3"}]));
    let metrics = near.call("GET /metrics").text;
    assert!(metrics.contains("waystation_publications 3\n"), "{metrics}");
    assert!(metrics.contains("waystation_subscriptions 1\n"), "{metrics}");

    let first = near.call("GET /v1/publications?topic=a%26b&limit=1");
    let next = first.headers["link"].to_str().unwrap().split(['<', '>']).nth(1).unwrap();
    let second = near.call(&format!("GET {next}"));
    assert!(!second.headers.contains_key("link"), "the next page keeps to the topic");
    assert_eq!(second.ok(), json!([rows[1]]));
    near.call("GET /v1/publications?topic=").refused(400, "invalid_parameter", "`topic`");
}

#[test]
fn a_built_in_topic_gives_what_there_is_and_then_its_changes() {
    let (near, far) = Server::pair();
    let writer = far.data_writer("t", |_| ());
    let listed = near.await_rows("/v1/publications", 1);
    assert_eq!(near.data("DCPSPublication/samples"), listed);
    assert_eq!(near.data("DCPSPublication/samples?where=topic_name='u'"), json!([]));
    assert_eq!(near.data("DCPSSubscription/samples"), json!([]));

    let mut changes = near.stream(near.request("GET DCPSPublication/samples?follow"));
    assert_eq!(changes.json().get("cursor"), None);
    writer.change_qos(|qos| qos.user_data = "standby".into()).unwrap();
    assert_eq!(changes.json()["data"]["qos"]["user_data"], "standby");
    drop(writer);
    assert_eq!(changes.until("kind", "dispose")["instance"], json!([listed[0]["key"]]));
}

#[test]
fn a_built_in_topic_offers_no_place_to_resume_from() {
    let server = Server::start();
    let events = server.call("GET DCPSParticipant/samples?format=sse").text;
    assert!(events.starts_with("data: ") && !events.contains("id:"), "{events}");
    server.send("POST t/samples", r#"{"a":1}"#).ok();
    let cursor = server.call("GET t/samples").lines()[0]["cursor"].take();
    for (name, value) in [("after", cursor.as_str().unwrap()), ("durable", "me"), ("last", "1")] {
        let answer = server.call(&format!("GET DCPSParticipant/samples?{name}={value}"));
        answer.refused(400, "invalid_setting", &format!("`{name}` does not apply"));
    }
}
