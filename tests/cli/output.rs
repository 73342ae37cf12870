//! What scripts and log collectors can count on.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::authority::Authority;
use crate::process::{Node, Process, numbered, waystation};

#[track_caller]
fn succeeds_unread(command: &mut Command) {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ended = command.stdin(Stdio::null()).stdout(writer).output().unwrap();
    let said = String::from_utf8_lossy(&ended.stderr);
    assert!(ended.status.success() && !said.contains("error"), "{command:?}: {said}");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let mut node = Node::start(&[]);
    let home = node.data().with_file_name("");
    node.file("feed.jsonl", numbered(10));
    node.file("two.idl", "struct A { long id; }; struct B { long id; };");
    let words = |line: &'static str| line.split(' ').collect::<Vec<_>>();
    for line in [
        "pub t feed.jsonl",
        "sub t",
        "sub t --once --format csv",
        "status",
        "topic list",
        "topic show t",
        "schema export t",
        "schema import two.idl",
        "peer list",
        "bundle have",
        "bundle export -o -",
        "bundle export -o all.bundle",
        "bundle import all.bundle",
    ] {
        succeeds_unread(node.command(&words(line)).current_dir(&home));
    }
    node.run(&["schema", "show", "B"]).ok();
    node.kill();
    for line in [
        "--help",
        "--version",
        "completions bash",
        "serve --check",
        "verify --data data",
        "cert init",
        "cert issue hub",
        "cert list",
        "token new ops --admin * --tokens tokens.json",
        "token list --tokens tokens.json",
        "bench write --samples 10",
    ] {
        succeeds_unread(waystation(&words(line)).current_dir(&home));
    }
}

#[test]
fn commands_that_print_something_else_by_default_give_json_when_asked() {
    let (node, authority) = (Node::start(&[]), Authority::new());
    assert_eq!(node.pipe(&["pub", "t", "--json"], numbered(1)).json()["accepted"], 1);
    assert_eq!(node.run(&["sub", "t", "--once", "--json"]).json(), json!({"n": 1}));
    node.run(&["sub", "t", "--json", "--format", "csv"]).fails(2, "cannot be used with");
    assert_eq!(node.run(&["schema", "export", "t", "--json"]).json()["fields"][0]["name"], "n");
    node.run(&["schema", "export", "t", "--json", "--format", "idl"]).fails(2, "cannot be used");

    let serial = authority.cert(&["issue", "hub", "--json"]).json()["certificate"]["serial"].take();
    assert_eq!(authority.cert(&["revoke", "hub", "--json"]).json()["revoked"], json!([serial]));
    let mut token = waystation(&["token", "new", "ops", "--read", "*", "--json", "--tokens"]);
    let made = Process::spawn(token.arg(authority.path("tokens.json"))).finish().json();
    assert!(made["token"].as_str().unwrap().starts_with("wst_"));

    let mut serve =
        waystation(&["serve", "--json", "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"]);
    let mut served = Process::spawn(serve.arg("--data").arg(authority.path("data")));
    let ready = served.rows(1).remove(0);
    let mut status = waystation(&["status", "--node", ready["http"].as_str().unwrap()]);
    assert_eq!(Process::spawn(&mut status).finish().json()["participant"], ready["participant"]);
}

#[test]
fn completions_know_the_flags_of_inner_commands() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Process::spawn(&mut waystation(&["completions", shell])).finish().ok().stdout;
        assert!(script.contains("history-depth"), "{shell}");
    }
}

const FORGED_NAME: &str = "a\" remote=x\n\u{1b}[2J\\ 서울\u{202e}";

/// The log of a node that a peer with that name has joined.
fn log_of_a_visit(flags: &[&str]) -> String {
    let mut hub = Node::start(flags);
    let _site = Node::start(&["--name", FORGED_NAME, "--peer", &hub.link]);
    hub.process.says("link up");
    hub.process.kill().stderr
}

#[test]
fn a_name_in_the_text_log_stays_in_its_field() {
    let log = log_of_a_visit(&[]);
    assert!(log.contains(&format!("link up peer={FORGED_NAME:?} remote=127.0.0.1:")), "{log}");
}

#[test]
fn the_json_log_has_an_object_a_line_and_names_as_they_were_given() {
    let log = log_of_a_visit(&["--log-format", "json", "--log", "debug"]);
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let joined = events.iter().find(|event| event["message"] == "link up").unwrap();
    assert_eq!([&joined["level"], &joined["peer"]], ["info", FORGED_NAME]);
    joined["time"].as_str().unwrap().parse::<waystation::Timestamp>().unwrap();
}

#[test]
fn a_failed_start_is_in_the_json_log_too() {
    let home = tempfile::tempdir().unwrap();
    let mut serve = waystation(&["serve", "--log-format", "json", "--max-disk", "1MB"]);
    let said = Process::spawn(serve.current_dir(&home)).finish().fails(2, "max_disk").stderr;
    assert_eq!(serde_json::from_str::<Value>(&said).unwrap()["level"], "error");
}
