use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::time::Duration;

use serde_json::json;
use waystation_node::Participant;

use crate::support::{Server, rest_of};

fn post_head(bytes: usize) -> String {
    format!(
        "POST /v1/topics/t/samples HTTP/1.1\r\nconnection: close\r\ncontent-length: {bytes}\r\n\r\n"
    )
}

#[test]
fn a_connection_past_the_limit_is_told_so_until_a_follower_leaves() {
    let server = Server::with(Participant::builder(), |http| http.max_connections = 1);
    let follower = server.raw("GET /v1/topics/t/samples?follow=true HTTP/1.1\r\n\r\n");
    assert_eq!(BufReader::new(&follower).lines().next().unwrap().unwrap(), "HTTP/1.1 200 OK");
    server.call("GET /healthz").refused(503, "busy", "max_connections");

    drop(follower);
    assert!((0..10_000).any(|_| server.call("GET /healthz").status == 200));
}

#[test]
fn a_client_that_stalls_is_let_go_and_stores_nothing() {
    let patience = Duration::from_millis(500);
    let server = Server::with(Participant::builder(), |http| http.request_timeout = patience);
    let in_body = server.raw(&format!("{}a\n1\n", post_head(100)));
    let in_head = ["", "GET /hea", "GET /healthz HTTP/1.1\r\nhost:"].map(|text| server.raw(text));
    assert_eq!(in_head.map(rest_of), ["", "", ""]);
    assert!(rest_of(in_body).contains("request_timeout"));
    assert!(server.node.topics().unwrap().is_empty());
}

#[test]
fn a_body_that_breaks_off_stores_nothing() {
    let server = Server::start();
    let socket = server.raw(&format!("{}a\n1\n", post_head(100)));
    socket.shutdown(Shutdown::Write).unwrap();
    assert!(!rest_of(socket).contains("accepted"));
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));
}

#[test]
fn a_slow_upload_holds_up_no_small_write() {
    let server = Server::with(Participant::builder(), |http| http.max_uploads = 1);
    let start = format!("{{\"a\":\"{}", "x".repeat(100_000));
    let mut slow = server.raw(&format!("{}{start}", post_head(start.len() + 2)));
    assert_eq!(server.send("POST t/samples", r#"{"a":"y"}"#).ok()["first_seq"], 1);
    slow.write_all(b"\"}").unwrap();
    assert!(rest_of(slow).contains(r#""first_seq":2"#));
}

#[test]
fn a_query_is_taken_as_curl_sends_it() {
    let server = Server::start();
    server.send("POST t/samples?key=city", "city,c\n서울,1\n서울,2\nBusan,3\n").ok();
    let line = r#"GET /v1/topics/t/samples?instance=["서울"]&where=c>1&format=csv HTTP/1.0"#;
    assert!(rest_of(server.raw(&format!("{line}\r\n\r\n"))).ends_with("\r\ncity,c\n서울,2\n"));
}

#[test]
fn a_refusal_that_may_leave_a_body_unread_says_that_the_connection_ends() {
    let server = Server::with(Participant::builder(), |http| http.max_request_bytes = 100);
    let closes =
        |line, body: &str| server.send(line, body.to_owned()).headers.contains_key("connection");
    assert!(closes("POST t/samples", &" ".repeat(101)));
    assert!(closes("POST t/samples?unheard_of=1", "{}"));
    assert!(closes("POST /nowhere", "{}"));
    assert!(!closes("POST t/samples", r#"{"a":1}"#));
    assert!(!closes("GET /nowhere", ""));
}
