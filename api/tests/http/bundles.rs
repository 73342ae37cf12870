use std::time::Duration;

use serde_json::json;
use waystation_node::Participant;

use crate::support::{Server, rest_of};

const IMPORT: &str = "POST /v1/bundle/import";

/// Rows that do not compress away.
fn write_rows(server: &Server, count: usize) {
    let mut random = fastrand::Rng::with_seed(1);
    let row = |_| format!("{{\"a\":{}}}\n", random.u64(..));
    server.send("POST t/samples", (0..count).map(row).collect::<String>()).ok();
}

fn export(server: &Server, have: Option<String>) -> Vec<u8> {
    let request = match have {
        Some(have) => server.request("POST /v1/bundle/export").body(have),
        None => server.request("GET /v1/bundle/export"),
    };
    request.send().unwrap().error_for_status().unwrap().bytes().unwrap().into()
}

#[test]
fn a_bundle_may_be_larger_than_a_request_and_holds_only_what_is_lacking() {
    let source = Server::start();
    let target = Server::with(Participant::builder(), |http| http.max_request_bytes = 1000);
    write_rows(&source, 50_000);
    let whole = export(&source, None);
    assert!(whole.len() > 300_000);
    assert_eq!(target.send(IMPORT, whole.clone()).ok()["stored_count"], 50_000);
    assert_eq!(target.send(IMPORT, whole).ok()["stored_count"], 0);

    write_rows(&source, 2);
    let rest = export(&source, Some(target.call("GET /v1/bundle/have").text));
    assert!(rest.len() < 5000);
    assert_eq!(target.send(IMPORT, rest).ok()["stored_count"], 2);
    assert_eq!(target.data("t/samples"), source.data("t/samples"));
}

#[test]
fn a_damaged_bundle_gives_what_is_intact_and_lists_the_rest() {
    let (source, target) = (Server::start(), Server::start());
    (0..3).for_each(|_| write_rows(&source, 1000));
    let mut bundle = export(&source, None);
    let middle = bundle.len() / 2;
    bundle[middle] ^= 1;
    let error = target.send(IMPORT, bundle).refused(422, "incomplete_import", "damaged");
    let missing = &error["missing"][0];
    assert_eq!(
        [&error["stored_count"], &missing["first_seq"], &missing["last_seq"]],
        [2000, 1001, 2000]
    );
}

#[test]
fn what_is_not_a_bundle_or_have_file_of_this_domain_is_refused() {
    let (server, foreign) =
        (Server::start(), Server::with(Participant::builder().domain(7), |_| {}));
    write_rows(&foreign, 1);
    let mut long = export(&foreign, None);
    long.resize(20 << 20, 0);
    server.send(IMPORT, long).refused(400, "invalid_bundle", "domain 7");
    server.send(IMPORT, "a,b\n1,2\n").refused(400, "invalid_bundle", "not a Waystation bundle");

    let export = |have: String| server.send("POST /v1/bundle/export", have);
    export(String::new()).refused(400, "invalid_bundle", "not a have-file");
    export(foreign.call("GET /v1/bundle/have").text).refused(400, "invalid_bundle", "domain 7");
    let mut have = server.call("GET /v1/bundle/have").ok();
    have["format"] = 1000.into();
    export(have.to_string()).refused(422, "newer_format", "newer release");
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));
}

#[test]
fn an_import_that_stalls_is_let_go() {
    let patience = Duration::from_millis(200);
    let server = Server::with(Participant::builder(), |http| http.request_timeout = patience);
    let socket = server.raw(&format!("{IMPORT} HTTP/1.1\r\ncontent-length: 100\r\n\r\nWAYSTBDL"));
    assert!(rest_of(socket).contains("request_timeout"));
}
