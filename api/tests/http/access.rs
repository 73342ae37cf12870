use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;
use waystation_api::http::Role::{Admin, Read, Write};
use waystation_api::http::{Grants, Role, TokenFile, Tokens};
use waystation_node::Participant;

use crate::support::{Answer, Server, filled, rest_of};

/// A node with tokens, and a sample in each of the topics `mine` and `secret`.
struct Guarded {
    server: Server,
    root: String,
    file: PathBuf,
    _home: TempDir,
}

impl Guarded {
    fn start() -> Self {
        let home = tempfile::tempdir().unwrap();
        let file = home.path().join("tokens.json");
        let root = TokenFile::add(&file, "root", Grants::default().with(Admin, "*")).unwrap();
        let node = Participant::builder().topics(["mine*", "secret*"]).listen("127.0.0.1:0");
        let server = Server::with(node, |http| http.tokens = Some(Tokens::open(&file).unwrap()));
        let guarded = Self { server, root, file, _home: home };
        guarded.write("mine");
        guarded.write("secret");
        guarded
    }

    fn write(&self, topic: &str) {
        let request = self.server.request(&format!("POST {topic}/samples"));
        Answer::to(request.bearer_auth(&self.root).body(r#"{"a":1}"#)).ok();
    }

    /// Its name is the role and the pattern.
    fn token(&self, role: Role, pattern: &str) -> String {
        let grants = Grants::default().with(role, pattern);
        TokenFile::add(&self.file, &format!("{role} {pattern}"), grants).unwrap()
    }

    fn call(&self, token: &str, line: &str) -> Answer {
        Answer::to(self.server.request(line).bearer_auth(token))
    }
}

#[test]
fn every_route_is_walked_with_no_token_and_with_each_role() {
    let node = Guarded::start();
    let holders =
        ["*", "mine*", "other"].map(|pattern| [Read, Write, Admin].map(|role| (role, pattern)));
    let holders: Vec<_> =
        holders.concat().into_iter().map(|(role, on)| (role, on, node.token(role, on))).collect();
    for (method, path, about) in node.server.operations() {
        let (line, access) = (format!("{method} {}", filled(&path, "mine")), &about["x-access"]);
        for stranger in [node.server.call(&line), node.call("wst_0", &line)] {
            assert_eq!(stranger.status, if access == "no token" { 200 } else { 401 }, "{line}");
        }
        for (role, pattern, token) in &holders {
            let has = |needed: &str| *role == Admin || role.to_string() == needed;
            let is_allowed = match access.as_str().unwrap().split_once(" on ") {
                None => true,
                Some(("any role", "the topic")) => *pattern != "other",
                Some((needed, "the topic")) => *pattern != "other" && has(needed),
                Some((needed, "*")) => *pattern == "*" && has(needed),
                Some(other) => panic!("{other:?}"),
            };
            let answer = node.call(token, &line);
            assert_eq!(
                answer.status == 403,
                !is_allowed,
                "{line} by {role} on {pattern}: {answer:?}"
            );
            assert!(answer.status != 401 && answer.status < 500, "{line}: {answer:?}");
            assert!(*pattern == "*" || !answer.text.contains("secret"), "{line}: {answer:?}");
        }
    }
}

/// The walk shows that the table is kept to, and this that the table is the one that was meant.
#[test]
fn the_manual_gives_each_route_the_access_that_it_has() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/http.md"));
    let manual = manual.unwrap();
    for (method, path, about) in Server::start().operations() {
        let (path, access) = (path.replace("/v1/topics/{topic}", "T"), &about["x-access"]);
        let row =
            format!("| `{method} {path}` | {} |", access.as_str().unwrap().replace('*', "`*`"));
        assert!(manual.contains(&row), "docs/http.md lacks the row {row}");
    }
}

#[test]
fn a_pattern_hides_other_topics_and_whether_they_exist() {
    let node = Guarded::start();
    let token = node.token(Admin, "mine*");
    let names = |line, member: &str| -> Value {
        node.call(&token, line)
            .ok()
            .as_array()
            .unwrap()
            .iter()
            .map(|row| row[member].clone())
            .collect()
    };
    assert_eq!(names("GET /v1/topics", "name"), json!(["mine"]));
    assert_eq!(names("GET /v1/schemas", "topic_name"), json!(["mine"]));
    assert!(!node.call(&token, "GET /v1/topics?limit=1").headers.contains_key("link"));
    let [there, absent] =
        ["secret", "absent"].map(|topic| node.call(&token, &format!("GET {topic}")));
    assert_eq!((there.status, there.text.replace("secret", "absent")), (403, absent.text));

    let shown = node.call(&token, "GET /v1/node").ok();
    assert_eq!([&shown["topic_count"], &shown["topics"]], [&json!(1), &json!(["mine*"])]);
    assert!(shown.get("storage").or(shown.get("counters")).is_none());
    let own =
        json!({"name": "admin mine*", "grants": {"read": [], "write": [], "admin": ["mine*"]}});
    assert_eq!(node.call(&token, "GET /v1/access").ok(), own);
    assert_eq!(Server::start().call("GET /v1/access").ok()["grants"]["admin"], json!(["*"]));
}

#[test]
fn a_warning_is_shown_only_to_those_who_may_see_its_topic() {
    let (node, rival) = (Guarded::start(), Server::start());
    for topic in ["mine", "secret"] {
        let define = node.server.request(&format!("PUT {topic}")).body(r#"{"key":["a"]}"#);
        Answer::to(define.bearer_auth(&node.root)).ok();
        rival.send(&format!("PUT {topic}"), r#"{"key":["b"]}"#).ok();
    }
    let bundle = rival.request("GET /v1/bundle/export").send().unwrap().bytes().unwrap();
    Answer::to(node.server.request("POST /v1/bundle/import").bearer_auth(&node.root).body(bundle))
        .ok();
    let warnings = |token: &str| node.call(token, "GET /v1/node").ok()["warnings"].to_string();
    assert!(warnings(&node.root).contains("secret"));
    let own = warnings(&node.token(Read, "mine"));
    assert!(own.contains("mine") && !own.contains("secret"), "{own}");
}

#[test]
fn only_a_role_on_every_topic_opens_the_built_in_ones() {
    let node = Guarded::start();
    let [near, exact, all] = ["*S*", "DCPS*", "*"].map(|pattern| node.token(Read, pattern));
    for line in ["GET DCPSSchema/samples", "GET %44CPSSchema/instances", "GET DCPSTopic"] {
        node.call(&near, line).refused(403, "forbidden", "every topic");
        node.call(&exact, line).refused(403, "forbidden", "every topic");
        assert_eq!(node.call(&all, line).status, 200);
    }
}

#[test]
fn revoking_a_token_ends_its_streams_and_no_others() {
    let node = Guarded::start();
    let token = node.token(Read, "mine");
    let follow = |token| node.server.request("GET mine/samples?follow=true").bearer_auth(token);
    let [mut revoked, mut other] =
        [&token, &node.root].map(|token| node.server.stream(follow(token)));
    assert_eq!([revoked.json()["seq"].take(), other.json()["seq"].take()], [1, 1]);

    TokenFile::revoke(&node.file, "read mine").unwrap();
    assert!(revoked.is_cut());
    node.call(&token, "GET mine").refused(401, "unauthorized", "revoked");
    node.write("mine");
    assert_eq!(other.json()["seq"], 2);
}

#[test]
fn a_broken_file_lets_nobody_in_until_it_is_mended() {
    let node = Guarded::start();
    let sound = std::fs::read_to_string(&node.file).unwrap();
    let pasted = format!("{{\"tokens\": \"{}\"}}", node.root);
    for broken in ["", "{}", &sound[..40], &sound.replace("admin", "admn"), &pasted] {
        std::fs::write(&node.file, broken).unwrap();
        node.call(&node.root, "GET mine").refused(503, "tokens_unusable", "its log");
        assert_eq!(node.server.call("GET mine").status, 401);
        assert!(!Tokens::open(&node.file).unwrap_err().to_string().contains(&node.root));
    }
    std::fs::remove_file(&node.file).unwrap();
    assert_eq!(node.call(&node.root, "GET mine").status, 503);
    std::fs::write(&node.file, r#"{"tokens": []}"#).unwrap();
    assert_eq!(node.call(&node.root, "GET mine").status, 401);
    std::fs::write(&node.file, sound).unwrap();
    node.call(&node.root, "GET mine").ok();
}

#[test]
fn with_tokens_any_host_name_will_do_but_no_other_origin() {
    let node = Guarded::start();
    let named = || node.server.request("GET mine").header("host", "relay.example");
    Answer::to(named().bearer_auth(&node.root)).ok();
    assert_eq!(Answer::to(named()).headers["www-authenticate"], "Bearer");
    let foreign = named().bearer_auth(&node.root).header("origin", "http://site.example");
    Answer::to(foreign).refused(403, "forbidden_origin", "origin");
}

#[test]
fn a_stranger_gets_one_answer_a_connection() {
    let node = Guarded::start();
    for request in ["GET /healthz HTTP/1.1\r\n\r\n", "GET /v1/topics HTTP/1.1\r\n\r\n"] {
        assert_eq!(rest_of(node.server.raw(&request.repeat(3))).matches("HTTP/1.1").count(), 1);
    }
}

#[test]
fn a_pattern_hides_the_writers_and_readers_of_other_topics() {
    let node = Guarded::start();
    let open = |topic| (node.server.data_writer(topic, |_| ()), node.server.data_reader(topic));
    let (token, _secret) = (node.token(Read, "mine*"), open("secret_too"));
    assert_eq!(node.call(&token, "GET /v1/participants").ok(), json!([]));
    let _mine = open("mine_too");
    assert_eq!(node.call(&token, "GET /v1/participants").ok().as_array().unwrap().len(), 1);
    for list in ["publications", "subscriptions"] {
        let rows = node.call(&token, &format!("GET /v1/{list}")).ok();
        assert_eq!((&rows[0]["topic_name"], &rows[1]), (&json!("mine_too"), &Value::Null));
    }
    for list in ["participants", "publications", "subscriptions"] {
        let line = format!("GET /v1/{list}?topic=secret_too");
        assert_eq!(node.call(&token, &line).ok(), json!([]));
        assert_eq!(node.call(&node.root, &line).ok().as_array().unwrap().len(), 1);
    }
    let lookalike = node.token(Read, "DCPS*");
    for topic in waystation_api::http::ENTITY_TOPICS {
        for query in ["", "?qos"] {
            let line = format!("GET {topic}/samples{query}");
            node.call(&lookalike, &line).refused(403, "forbidden", "every topic");
            assert!(!node.call(&node.root, &line).lines().is_empty(), "{line}");
        }
    }
}
