use std::collections::BTreeSet;

use serde_json::{Value, json};
use waystation_node::Participant;

use crate::support::{Server, filled};

#[test]
fn the_router_takes_the_described_methods_and_parameters_and_no_others() {
    let server = Server::start();
    let operations = server.operations();
    for (method, path, about) in &operations {
        let target = filled(path, "t");
        let allowed = server.call(&format!("TRACE {target}")).headers["allow"].clone();
        let allowed = allowed.to_str().unwrap().split(',').filter(|&method| method != "HEAD");
        let described =
            operations.iter().filter(|other| other.1 == *path).map(|other| &other.0[..]);
        assert_eq!(allowed.collect::<BTreeSet<_>>(), described.collect(), "{path}");

        let answer = server.call(&format!("{method} {target}?unheard_of=1"));
        let error = answer.refused(400, "invalid_parameter", "this route takes ");
        let (_, taken) = error["message"].as_str().unwrap().split_once("takes ").unwrap();
        let taken: BTreeSet<_> = taken.split(", ").filter(|&name| name != "none").collect();
        let described =
            about["parameters"].as_array().unwrap().iter().filter(|one| one["in"] == "query");
        assert_eq!(taken, described.map(|one| one["name"].as_str().unwrap()).collect(), "{path}");
    }
}

/// A schema, and those that it refers to or is made of.
fn parts<'a>(whole: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    let referred = schema["$ref"].as_str().map(|to| whole.pointer(&to[1..]).expect(to));
    let listed = ["oneOf", "allOf"].into_iter().filter_map(|kind| schema[kind].as_array());
    let inner = listed.flatten().chain(referred).flat_map(|part| parts(whole, part));
    inner.chain([schema]).collect()
}

/// Checks that one of the schemas describes each member of an answer. schemathesis checks types.
fn check(whole: &Value, schemas: Vec<&Value>, answer: &Value, place: &str) {
    let parts: Vec<_> = schemas.into_iter().flat_map(|schema| parts(whole, schema)).collect();
    let under = |name| parts.iter().filter_map(move |part| part.get(name));
    for item in answer.as_array().into_iter().flatten() {
        check(whole, under("items").collect(), item, place);
    }
    for (name, value) in
        answer.as_object().filter(|_| under("properties").count() > 0).into_iter().flatten()
    {
        let described: Vec<_> = under("properties").filter_map(|known| known.get(name)).collect();
        let place = format!("{place}.{name}");
        assert!(!described.is_empty(), "add {place} to a shape in api/src/http/openapi");
        check(whole, described, value, &place);
    }
}

#[test]
fn every_member_of_every_answer_is_described() {
    let peer = Server::with(Participant::builder().listen("127.0.0.1:0"), |_| {});
    let server = Server::start();
    server.add_peer(peer.node.link_address().unwrap());
    server.send("POST t/samples?key=a", r#"{"a":1}"#).ok();
    server.send("POST t/samples", r#"{"a":2,"b":{"c":[true]}}"#).ok();
    let cursor = server.call("GET t/samples").lines()[0]["cursor"].take();
    server.send("PUT t/subscribers/n", json!({"cursor": cursor}).to_string()).ok();

    let _entities = (server.data_writer("u", |_| ()), server.data_reader("t"));
    let whole = server.call("GET /openapi.json").ok();
    let gets = server.operations().into_iter().filter(|(method, ..)| method == "GET");
    let mut requests: Vec<_> = gets.map(|(_, path, _)| ("get", path, "", "")).collect();
    let under = |rest| format!("/v1/topics/{{topic}}{rest}");
    requests.extend([
        ("get", under("/samples"), "?qos", ""),
        ("get", under("/samples"), r#"?qos={"deadline":"1s"}"#, ""),
        ("post", under("/samples"), "", r#"{"a":3}"#),
        ("post", under("/samples"), "?dry_run", r#"{"a":3,"d":1}"#),
        ("patch", under(""), "?dry_run", ""),
        ("delete", under("/instances"), "?instance=[3]", ""),
    ]);
    for (method, path, query, body) in requests {
        let target = filled(&path.replace("{version}", "2"), "t");
        let answer = server.send(&format!("{} {target}{query}", method.to_uppercase()), body);
        let media_type =
            answer.headers["content-type"].to_str().unwrap().split(';').next().unwrap();
        let schema =
            &whole["paths"][&path][method]["responses"]["200"]["content"][media_type]["schema"];
        assert!(schema.is_object(), "{method} {path} gave {answer:?}");
        if media_type.ends_with("json") {
            answer.lines().iter().for_each(|line| check(&whole, vec![schema], line, &path));
        }
    }
}
