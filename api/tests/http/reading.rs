use serde_json::{Value, json};
use waystation_node::Participant;

use crate::support::Server;

fn weather() -> Server {
    let server = Server::with(Participant::builder().listen("127.0.0.1:0"), |_| {});
    server.send("POST t/samples?key=city", "city,c\nSeoul,1\nBusan,2\nSeoul,3\n").ok();
    server
}

fn degrees(server: &Server, query: &str) -> Vec<Value> {
    let data = server.data(&format!("t/samples?{query}"));
    data.as_array().unwrap().iter().map(|row| row["c"].clone()).collect()
}

#[test]
fn each_selection_picks_its_samples() {
    let server = weather();
    assert_eq!(degrees(&server, ""), [1, 2, 3]);
    assert_eq!(degrees(&server, "latest=true"), [2, 3]);
    assert_eq!(degrees(&server, "limit=2"), [1, 2]);
    assert_eq!(degrees(&server, "limit=0"), [0; 0]);
    assert_eq!(degrees(&server, r#"instance=["Seoul"]"#), [1, 3]);
    assert_eq!(degrees(&server, "where=c>1+AND+city+LIKE+'S%25'"), [3]);

    let first = server.call("GET t/samples").lines().remove(0);
    let (cursor, time) =
        (first["cursor"].as_str().unwrap(), first["source_time"].as_str().unwrap());
    assert_eq!(degrees(&server, &format!("after={cursor}")), [2, 3]);
    assert_eq!(degrees(&server, &format!("since={time}")), [1, 2, 3]);
    assert_eq!(degrees(&server, &format!("until={time}")), [0; 0]);
    assert_eq!(degrees(&server, "since=2200-01-01T00:00:00Z"), [0; 0]);
}

#[test]
fn a_misspelt_field_in_a_filter_is_refused() {
    weather().call("GET t/samples?where=ctiy='Seoul'").refused(400, "invalid_parameter", "ctiy");
}

#[test]
fn a_cursor_from_another_node_is_refused() {
    let cursor = weather().call("GET t/samples").lines()[0]["cursor"].take();
    let read = format!("GET t/samples?after={}", cursor.as_str().unwrap());
    weather().call(&read).refused(410, "stale_cursor", "wiped");
}

#[test]
fn a_read_waits_for_what_a_peer_holds_and_says_how_that_ended() {
    let source = weather();
    let peer = source.node.link_address().unwrap();
    let late = Server::with(Participant::builder().peer(peer), |_| {});
    let answer = late.call("GET t/samples?as_schema=1&wait=forever");
    assert_eq!(answer.headers["waystation-catch-up"], "complete");
    assert_eq!(answer.lines().len(), 3);
    late.call("GET other/samples").refused(404, "unknown_topic", "other");

    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    late.add_peer(silent.local_addr().unwrap());
    assert_eq!(late.call("GET t/samples?wait=0s").headers["waystation-catch-up"], "behind");
}

#[test]
fn a_follower_waits_for_the_topic_and_ends_at_its_limit() {
    let server = Server::start();
    let mut stream = server.stream(server.request("GET t/samples?follow=true&limit=2"));
    for n in 1..=2 {
        server.send("POST t/samples", json!({"n": n}).to_string()).ok();
        assert_eq!(stream.json()["data"]["n"], n);
    }
    assert!(stream.0.next().is_none());
}

#[test]
fn server_sent_events_resume_from_the_last_event_id() {
    let server = weather();
    let follow =
        || server.request("GET t/samples?follow=true").header("accept", "text/event-stream");
    let id = server.stream(follow()).line().strip_prefix("id: ").unwrap().to_owned();
    let mut resumed = server.stream(follow().header("last-event-id", id));
    assert!(resumed.line().starts_with("id: "));
    let envelope: Value = serde_json::from_str(&resumed.line()["data: ".len()..]).unwrap();
    assert_eq!(envelope["seq"], 2);
    assert_eq!(resumed.line(), "");
}

#[test]
fn stopping_tells_followers_why_and_cuts_their_streams() {
    let mut server = weather();
    let mut stream = server.stream(server.request("GET t/samples?follow=true&where=c=3"));
    assert_eq!(stream.json()["seq"], 3);
    server.stop();
    assert_eq!(stream.json()["error"]["code"], "closed");
    assert!(stream.is_cut());
}

#[test]
fn a_sample_that_does_not_fit_the_shape_never_gives_a_short_answer() {
    let server = Server::start();
    server.send("POST t/samples", "{\"n\":1}\n".repeat(3000)).ok();
    server.send("POST t/samples", r#"{"n":"many"}"#).ok();
    let mut stream = server.stream(server.request("GET t/samples?as_schema=1"));
    assert!((0..3000).all(|_| stream.json()["data"]["n"] == 1));
    assert_eq!(stream.json()["error"]["code"], "invalid_sample");
    assert!(stream.is_cut());

    server.call("GET t/samples?as_schema=1&where=n=2").refused(
        422,
        "invalid_sample",
        "sample 3001",
    );
}

#[test]
fn csv_has_one_header_for_all_versions_and_no_formula() {
    let server = Server::start();
    server.send("POST t/samples", r#"{"a":-1}"#).ok();
    server.send("POST t/samples", r#"{"a":2,"b":"=1+1"}"#).ok();
    assert_eq!(server.call("GET t/samples?format=csv").text, "a,b\n-1,\n2,'=1+1\n");
    assert_eq!(server.call("GET t/samples?format=csv&where=a=9").text, "a,b\n");
}

#[test]
fn a_gap_is_outside_the_limit_and_csv_passes_it_only_when_asked() {
    let server = weather();
    let cursor = server.call("GET t/samples").lines()[0]["cursor"].take();
    let limits = r#"{"qos":{"durability_service":{"max_samples":1,"when_full":"evict_oldest"}}}"#;
    server.send("PUT t", limits).ok();
    let read = format!("GET t/samples?after={}", cursor.as_str().unwrap());

    let lines = server.call(&format!("{read}&limit=1")).lines();
    assert_eq!(lines.iter().map(|line| &line["kind"]).collect::<Vec<_>>(), ["gap", "sample"]);
    server.call(&format!("{read}&format=csv")).refused(409, "gap", "skip_gaps");
    assert_eq!(server.call(&format!("{read}&format=csv&skip_gaps")).text, "city,c\nSeoul,3\n");
}

#[test]
fn a_durable_subscriber_goes_on_from_what_it_acknowledged() {
    let server = weather();
    let cursor = server.call("GET t/samples?durable=a/b").lines()[1]["cursor"].take();
    server.send("PUT t/subscribers/a%2Fb", json!({"cursor": cursor}).to_string()).ok();
    assert_eq!(degrees(&server, "durable=a/b"), [3]);
    assert_eq!(server.call("GET t/subscribers").ok(), json!([{"name": "a/b", "cursor": cursor}]));

    server.call("DELETE t/subscribers/a%2Fb").ok();
    assert_eq!(degrees(&server, "durable=a/b"), [1, 2, 3]);
    server.call("DELETE t/subscribers/a%2Fb").refused(404, "unknown_subscriber", "a/b");
}

#[test]
fn the_built_in_topics_can_be_read_but_not_written() {
    let server = weather();
    server.send("PUT u", "").ok();
    assert_eq!(server.data("DCPSSchema/samples")[0]["field_names"], json!(["city", "c"]));
    assert_eq!(server.data("DCPSSchema/samples?where=topic_name='u'"), json!([]));
    assert!(server.data("DCPSTopic/samples").to_string().contains(r#""u""#));
    server.send("POST DCPSSchema/samples", "{}").refused(403, "built_in_topic", "DCPS");
}
