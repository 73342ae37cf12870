use serde_json::json;
use waystation_node::Participant;

use crate::support::{Answer, Server};

#[test]
fn every_wrong_request_gets_the_error_shape_and_its_place() {
    let server = Server::start();
    let long_name = format!("PUT {}", "n".repeat(257));
    for (line, status, code, words) in [
        ("GET /v2", 404, "unknown_route", "/v2"),
        ("GET a/b/samples", 404, "unknown_route", "%2F"),
        ("POST /v1/node", 405, "method_not_allowed", "POST"),
        ("GET /v1/topics?all=1", 400, "invalid_parameter", "all"),
        ("GET t/samples?folow=true", 400, "invalid_parameter", "folow"),
        ("GET t/samples?follow=maybe", 400, "invalid_parameter", "`follow`"),
        ("GET t/samples?limit=1&limit=2", 400, "invalid_parameter", "twice"),
        ("GET t/samples?limit=-1", 400, "invalid_parameter", "`limit`"),
        ("GET t/samples?after=here", 400, "invalid_parameter", "`after`"),
        ("GET t/samples?where=a+LIKE+'%'", 400, "invalid_parameter", "%25"),
        ("GET t/samples?since=today", 400, "invalid_parameter", "`since`"),
        ("GET t/samples?skip_gaps=true", 400, "invalid_parameter", "csv"),
        ("POST t/samples?keys=a", 400, "invalid_parameter", "keys"),
        ("POST t/samples?format=yaml", 400, "invalid_option", "yaml"),
        ("GET a%zz", 400, "invalid_path", "a%zz"),
        ("GET a%ff", 400, "invalid_path", "a%ff"),
        ("PUT a%0Ab", 400, "invalid_topic_name", "control"),
        (&long_name, 400, "invalid_topic_name", "256"),
        ("GET t/samples", 404, "unknown_topic", "\"t\""),
        ("GET t/schemas", 404, "unknown_topic", "\"t\""),
        ("GET t/instances", 404, "unknown_topic", "\"t\""),
        ("GET t/subscribers", 404, "unknown_topic", "\"t\""),
        ("DELETE t", 404, "unknown_topic", "\"t\""),
    ] {
        server.call(line).refused(status, code, words);
    }
    assert_eq!(server.call("POST /healthz").headers["allow"], "GET,HEAD");
}

#[test]
fn a_page_of_another_origin_can_neither_write_nor_read() {
    let server = Server::start();
    let post = |origin: &str| {
        Answer::to(server.request("POST t/samples").header("origin", origin).body(r#"{"a":1}"#))
    };
    for origin in ["http://site.example", "null", "http://127.0.0.1:1"] {
        post(origin).refused(403, "forbidden_origin", "origin");
    }
    let script = server.request("GET /v1/topics").header("sec-fetch-site", "cross-site");
    Answer::to(script.header("sec-fetch-dest", "script")).refused(
        403,
        "forbidden_origin",
        "origin",
    );
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));
    assert_eq!(post(&format!("http://{}", server.address)).ok()["accepted"], 1);
}

#[test]
fn a_host_name_that_could_be_rebound_is_refused_unless_allowed() {
    let under =
        |server: &Server, host| Answer::to(server.request("GET /healthz").header("host", host));
    let server = Server::start();
    for host in ["site.example:8470", "localhost.site.example", "127.0.0.1.site.example"] {
        under(&server, host).refused(403, "forbidden_host", host);
    }
    for host in ["localhost:8470", "[::1]:8470", "127.0.0.1"] {
        assert_eq!(under(&server, host).status, 200, "{host}");
    }
    let open = Server::with(Participant::builder(), |http| http.any_host = true);
    assert_eq!(under(&open, "site.example").status, 200);
}
