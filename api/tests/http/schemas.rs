use serde_json::json;
use waystation_node::Participant;

use crate::support::Server;

const IDL: &str = "module lab { struct Reading { @key string city; double celsius; }; };";

#[test]
fn a_declared_schema_checks_samples() {
    let server = Server::start();
    let record = server.send("POST t/schemas", IDL).ok();
    assert_eq!((&record["schema_seq"], &record["key_fields"]), (&json!(1), &json!(["city"])));
    server.send("POST t/samples", "city,celsius\nSeoul,3\n").ok();
    server.send("POST t/samples", "city,celsius\nSeoul,warm\n").refused(
        422,
        "schema_mismatch",
        "celsius",
    );
    assert_eq!(server.call("GET /v1/schemas").ok(), server.call("GET t/schemas").ok());
}

#[test]
fn every_export_declares_the_same_schema_again() {
    let server = Server::start();
    let original = server.send("POST t/schemas", IDL).ok();
    for format in ["json", "json_schema", "idl"] {
        let text = server.call(&format!("GET t/schemas/latest?format={format}")).text;
        let again = server.send(&format!("POST {format}/schemas"), text).ok();
        assert_eq!(again["fingerprint"], original["fingerprint"], "{format}");
    }
}

#[test]
fn a_dry_run_gives_the_verdict_and_changes_nothing() {
    let server = Server::start();
    server.send("PUT t", r#"{"compatibility":"backward"}"#).ok();
    server.send("POST t/schemas", IDL).ok();
    let with = |field: &str| IDL.replace("celsius;", &format!("celsius; {field};"));
    let answer = server.send("POST t/schemas?dry_run=true", with("@optional long wind")).ok();
    assert_eq!(answer["changes"][0]["path"], "wind");
    server.send("POST t/schemas?dry_run=true", with("long wind")).refused(
        409,
        "incompatible_schema",
        "wind",
    );
    assert_eq!(server.call("GET t").ok()["schema_count"], 1);
}

#[test]
fn a_schema_that_names_no_key_keeps_the_topics() {
    let server = Server::start();
    server.send("POST t/samples?key=city", r#"{"city":"Seoul"}"#).ok();
    let keyless = IDL.replace("@key", "");
    assert_eq!(server.send("POST t/schemas", keyless.clone()).ok()["key_fields"], json!(["city"]));
    let rekeyed = server.send("POST t/schemas?key=celsius,city", keyless).ok();
    assert_eq!(rekeyed["key_fields"], json!(["celsius", "city"]));
}

#[test]
fn one_struct_of_several_must_be_named() {
    let server = Server::start();
    let idl = "module m { struct A { long a; }; struct B { long b; }; };";
    server.send("POST t/schemas", idl).refused(400, "invalid_parameter", "m::A, m::B");
    assert_eq!(server.send("POST t/schemas?struct=B", idl).ok()["field_names"], json!(["b"]));
    server.send("POST t/schemas", "struct A {\nlong;\n};").refused(400, "invalid_schema", "line 2");
}

#[test]
fn a_declared_rename_shows_in_the_diff_and_joins_old_samples_to_new() {
    let server = Server::start();
    server.send("POST t/samples", r#"{"Lat":1.5}"#).ok();
    let renamed = r#"{"fields":[{"name":"latitude","type":"float64","aliases":["Lat"]}]}"#;
    server.send("POST t/schemas", renamed).ok();
    server.send("POST t/samples", r#"{"latitude":2.5}"#).ok();

    let change = json!({"change": "renamed", "path": "latitude", "from": "Lat"});
    assert_eq!(server.call("GET t/schemas/latest/diff").ok()["changes"], json!([change]));
    assert_eq!(server.call("GET t/schemas/2/diff?from=2").ok()["changes"], json!([]));
    let series = server.data("t/samples?as_schema=latest");
    assert_eq!(series, json!([{"latitude": 1.5}, {"latitude": 2.5}]));
    server.call("GET t/samples?as_schema=3").refused(404, "unknown_schema", "3");
}

#[test]
fn a_number_that_two_writers_use_needs_its_key() {
    let one = Server::with(Participant::builder().listen("127.0.0.1:0"), |_| {});
    let other = Server::start();
    let key = one.send("POST t/samples", r#"{"a":1}"#).ok()["schema"]["key"].take();
    other.send("POST t/samples", r#"{"b":1}"#).ok();
    other.add_peer(one.node.link_address().unwrap());

    let key = key.as_str().unwrap();
    other.call("GET t/samples?as_schema=1&wait=forever").refused(400, "invalid_parameter", key);
    assert_eq!(other.call(&format!("GET t/schemas/{key}:1")).ok()["field_names"], json!(["a"]));
}

#[test]
fn one_event_of_a_function_block_is_declared_and_one_without_data_carries_samples() {
    let server = Server::start();
    let block = r#"<FBType Name="B"><InterfaceList>
        <EventInputs><Event Name="REQ"><With Var="SD"/></Event><Event Name="STOP"/></EventInputs>
        <InputVars><VarDeclaration Name="SD" Type="ANY"/></InputVars></InterfaceList></FBType>"#;
    server.send("POST t/schemas", block).refused(400, "invalid_parameter", r#""REQ", "STOP""#);
    server.send("POST t/schemas?struct=REQ", block).refused(400, "invalid_parameter", "`event`");
    server.send("POST t/schemas?tid", "struct A { long a; };").refused(
        400,
        "invalid_parameter",
        "`tid`",
    );
    server.send("POST t/schemas", "<FBType/>").refused(400, "invalid_schema", "line 1");
    let declared = server.send("POST t/schemas?event=REQ&tid=true", block).ok();
    assert_eq!(declared["field_types"], json!(["int32", "any"]));

    assert_eq!(server.send("POST STOP/schemas", block).ok()["field_count"], 0);
    server.send("POST STOP/samples", "[{},{}]").ok();
    assert_eq!(server.data("STOP/samples"), json!([{}, {}]));
}
