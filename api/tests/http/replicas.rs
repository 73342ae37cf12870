use std::io::{BufRead, BufReader};

use serde_json::json;
use tempfile::TempDir;
use waystation_node::Participant;

use crate::support::{Answer, Server};

fn keeper() -> (Server, TempDir) {
    let home = tempfile::tempdir().unwrap();
    let node = Participant::builder().directory(home.path()).listen("127.0.0.1:0");
    (Server::with(node, |_| {}), home)
}

#[test]
fn a_time_out_says_what_is_stored_and_a_retry_waits_again() {
    let ((server, _home), (other, _other_home)) = (keeper(), keeper());
    let write = |query: &str| {
        let request = server.request(&format!("POST t/samples?{query}"));
        Answer::to(request.header("idempotency-key", "k").body("n\n1\n2\n"))
    };
    let error = write("replicas=1&replicas_timeout=0s");
    let error = error.refused(504, "not_replicated", "samples 1 to 2 are stored here");
    let members = ["stored", "accepted", "last_seq", "replicas"].map(|name| &error[name]);
    assert_eq!(json!(members), json!([true, 2, 2, 0]));

    server.add_peer(other.node.link_address().unwrap());
    let answer = write("replicas=1").ok();
    assert_eq!(json!([answer["replicas"], answer["repeated"]]), json!([1, true]));
    assert_eq!(other.call("GET t").ok()["sample_count"], 2);
    write("replicas=2&replicas_timeout=0s").refused(504, "not_replicated", "only 1 of the 2");
    assert_eq!(server.call("GET t").ok()["sample_count"], 2);
}

#[test]
fn a_dispose_waits_for_its_copies() {
    let ((server, _home), (other, _other_home)) = (keeper(), keeper());
    server.send("POST t/samples?key=n", "n\n1\n").ok();
    let dispose = "DELETE t/instances?instance=[1]&replicas=1";
    let error = server.call(&format!("{dispose}&replicas_timeout=0s"));
    assert_eq!(error.refused(504, "not_replicated", "the dispose is stored here")["stored"], true);

    server.add_peer(other.node.link_address().unwrap());
    assert_eq!(server.call(dispose).ok()["replicas"], 1);
    assert_eq!(other.call("GET t/instances").ok()[0]["state"], "disposed");
}

#[test]
fn a_waiting_write_holds_no_upload_place_and_is_told_when_the_node_stops() {
    let mut server = Server::with(Participant::builder(), |http| http.max_uploads = 1);
    let body = json!({"a": "x".repeat(100_000)}).to_string();
    let mut follower = server.stream(server.request("GET t/samples?follow=true"));
    let waiting = server.raw(&format!(
        "POST /v1/topics/t/samples?replicas=1&replicas_timeout=1h HTTP/1.1\r\n\
         content-length: {}\r\n\r\n{body}",
        body.len()
    ));
    assert_eq!(follower.json()["seq"], 1);
    assert_eq!(server.send("POST t/samples", body).ok()["first_seq"], 2);

    server.stop();
    let status = BufReader::new(waiting).lines().next().unwrap().unwrap();
    assert_eq!(status, "HTTP/1.1 503 Service Unavailable");
}

#[test]
fn copies_that_could_never_exist_are_refused_before_anything_is_stored() {
    let server = Server::start();
    server.send("PUT t", r#"{"qos":{"durability":"transient"}}"#).ok();
    let write = |query| server.send(&format!("POST t/samples?{query}"), "n\n1\n");
    write("replicas=1").refused(400, "invalid_setting", "not persistent");
    write("replicas=-1").refused(400, "invalid_parameter", "`replicas`");
    write("replicas_timeout=1s").refused(400, "invalid_parameter", "needs `replicas`");
    assert_eq!(server.call("GET t").ok()["sample_count"], 0);
}
