use std::io::Write;

use serde_json::json;
use waystation_node::Participant;

use crate::support::{Answer, Server, rest_of};

#[test]
fn a_bare_curl_post_creates_the_topic_and_its_key_holds_for_later_writes() {
    let server = Server::start();
    let post = server.request("POST t/samples?key=city").body(r#"{"city":"Seoul","c":3.5}"#);
    let answer = Answer::to(post.header("content-type", "application/x-www-form-urlencoded")).ok();
    assert_eq!((&answer["accepted"], &answer["warnings"]), (&json!(1), &json!([])));

    let answer = server.send("POST t/samples", "city,c,wind\nBusan,7,2\nJeju,9,3\n").ok();
    assert_eq!([&answer["first_seq"], &answer["last_seq"], &answer["schema"]["seq"]], [2, 3, 2]);
    assert_eq!(server.call("GET t/samples").lines()[2]["instance"], json!(["Jeju"]));
}

#[test]
fn a_bad_record_is_placed_and_nothing_of_its_request_is_stored() {
    let server = Server::start();
    let answer = server.send("POST t/samples?key=id", "{\"id\":1}\n{\"id\":2}\n{\"name\":3}\n");
    assert_eq!(answer.refused(422, "missing_key", "line 3")["line"], 3);
    server.send("POST t/samples", "{\"id\":1}\n{\"id\":\n").refused(
        400,
        "malformed_input",
        "line 2",
    );
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));
    assert_eq!(server.call("GET /v1/schemas").ok(), json!([]));
}

#[test]
fn skipping_stores_the_good_records_and_reports_each_bad_one() {
    let server = Server::start();
    let long_key = "k".repeat(100_000);
    let body = format!("{{\"id\":1}}\n{{\"id\":\n{{\"id\":\"{long_key}\"}}\n{{\"id\":4}}\n");
    let answer = server.send("POST t/samples?key=id&on_error=skip", body).ok();
    let lines: Vec<_> = answer["skipped"].as_array().unwrap().iter().map(|e| &e["line"]).collect();
    assert_eq!(lines, [2, 3]);
    assert_eq!(server.data("t/samples"), json!([{"id": 1}, {"id": 4}]));
}

#[test]
fn a_retry_with_the_same_key_stores_nothing_and_gets_the_same_answer() {
    let server = Server::start();
    let post = |query: &str, body: &'static str| {
        let request = server.request(&format!("POST t/samples?{query}"));
        Answer::to(request.header("idempotency-key", "k").body(body))
    };
    let mut first = post("key=a&format=csv", "a,b\n1,2\n3,NA\n").ok();
    assert_eq!(first["warnings"].as_array().unwrap().len(), 1);
    first["repeated"] = true.into();
    assert_eq!(post("format=csv&key=a", "a,b\n1,2\n3,NA\n").ok(), first);

    post("key=a&format=csv", "a,b\n5,6\n").refused(422, "idempotency_key_reused", "different");
    post("key=b&format=csv", "a,b\n1,2\n3,NA\n").refused(
        422,
        "idempotency_key_reused",
        "different",
    );
    assert_eq!(server.call("GET t").ok()["sample_count"], 2);
}

#[test]
fn numbers_come_back_exactly() {
    let server = Server::start();
    let record = r#"{"a":9007199254740993,"b":18446744073709551616,"c":0.10000000000000000001}"#;
    server.send("POST t/samples", record).ok();
    assert!(server.call("GET t/samples").text.ends_with(&format!("\"data\":{record}}}\n")));
}

#[test]
fn a_body_past_the_limit_is_refused_however_it_is_sent() {
    let server = Server::with(Participant::builder(), |http| http.max_request_bytes = 10_000);
    let rows = "{\"a\":1}\n".repeat(5000);
    server.send("POST t/samples", rows.clone()).refused(413, "limit_exceeded", "max_request_bytes");

    let head =
        "POST /v1/topics/t/samples HTTP/1.1\r\nconnection: close\r\ntransfer-encoding: chunked";
    let chunked = server.raw(&format!("{head}\r\n\r\n{:x}\r\n{rows}\r\n0\r\n\r\n", rows.len()));
    assert!(rest_of(chunked).starts_with("HTTP/1.1 413"));

    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(rows.as_bytes()).unwrap();
    server.send("POST t/samples", packed.finish().unwrap()).refused(
        413,
        "limit_exceeded",
        "unpacked",
    );
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));
}

#[test]
fn a_request_that_does_not_fit_a_full_topic_is_refused_whole() {
    let server = Server::start();
    server.send("PUT t", r#"{"qos":{"durability_service":{"max_samples":2}}}"#).ok();
    server.send("POST t/samples", "a\n1\n2\n3\n").refused(409, "topic_full", "max_samples");
    assert_eq!(server.data("t/samples"), json!([]));
}

#[test]
fn a_table_whose_lines_curl_joined_is_told_the_cure() {
    let server = Server::start();
    let post = server.request("POST t/samples").body("Seoul,3.5".repeat(5000));
    let answer = Answer::to(post.header("content-type", "application/x-www-form-urlencoded"));
    answer.refused(413, "limit_exceeded", "--data-binary");
}
