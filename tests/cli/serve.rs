use serde_json::json;

use crate::process::{Node, Process, Ready, waystation};

const FREE_PORTS: [&str; 5] = ["serve", "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"];

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("node.toml");
    let settings = "data = 'here'\nname = 'file'\ndomain = 1\nmax_fields = 10\ntopics = ['a*', 'b']\ninsecure = false";
    std::fs::write(&file, settings).unwrap();
    let mut serve = waystation(&FREE_PORTS);
    serve.args(["--name", "flag", "--config"]).arg(file);
    let mut node =
        Process::spawn(serve.env("WAYSTATION_NAME", "variable").env("WAYSTATION_DOMAIN", "2"));
    let ready = Ready::parse(&node.line());

    let status =
        Process::spawn(&mut waystation(&["status", "--node", &ready.http])).finish().json();
    let shown =
        json!([status["name"], status["domain"], status["limits"]["max_fields"], status["topics"]]);
    assert_eq!(shown, json!(["flag", 2, 10, ["a*", "b"]]));
    assert_eq!(status["participant"], ready.participant);
    assert!(home.path().join("here").is_dir());
}

#[test]
fn a_wrong_setting_in_the_file_is_named() {
    let home = tempfile::tempdir().unwrap();
    for (text, words) in [
        ("peers = []", "no setting \"peers\""),
        ("domain = 'x'", "`domain` cannot be"),
        ("name = ['a']", "`name` cannot be"),
        ("max_nesting = 1000", "256"),
        ("\nname = ", "line 2"),
    ] {
        std::fs::write(home.path().join("node.toml"), text).unwrap();
        let mut serve = waystation(&FREE_PORTS);
        serve.args(["--config", "node.toml"]).current_dir(&home);
        Process::spawn(&mut serve).finish().fails(2, words);
    }
}

#[test]
fn nothing_listens_beyond_loopback_unless_that_is_allowed() {
    let home = tempfile::tempdir().unwrap();
    for [http, link] in [["0.0.0.0:0", "127.0.0.1:0"], ["127.0.0.1:0", "0.0.0.0:0"]] {
        let mut serve = waystation(&["serve", "--http", http, "--listen", link]);
        Process::spawn(serve.current_dir(&home)).finish().fails(2, "--insecure");
    }
}

#[test]
fn a_second_node_is_told_what_the_first_one_holds() {
    let node = Node::start(&[]);
    let second = |data: &std::path::Path| {
        let mut serve = waystation(&["serve", "--http", &node.http, "--listen", "127.0.0.1:0"]);
        Process::spawn(serve.arg("--data").arg(data)).finish()
    };
    second(&node.data()).fails(1, "in use by another Waystation process");
    second(&node.data().with_file_name("other")).fails(1, "--http");
}

#[cfg(unix)]
#[test]
fn a_signal_stops_it_cleanly_while_it_has_a_follower() {
    use rustix::process::Signal;

    let mut node = Node::start(&[]);
    let mut follower = node.spawn(&["sub", "t"]);
    follower.says("waiting");
    for (n, signal) in [(1, Signal::TERM), (2, Signal::INT)] {
        node.pipe(&["pub", "t"], format!("n\n{n}\n")).ok();
        assert_eq!(follower.rows(1), [json!({"n": n})]);
        assert_eq!(node.process.signal(signal).ok().stdout, "");
        follower.says("the node is stopping");
        node.restart();
    }
}

#[test]
fn the_limits_that_are_set_are_enforced() {
    let flags = "--max-sample-bytes 1kB --max-nesting 2 --max-fields 3 --max-topic-name-bytes 4 \
                 --max-schema-versions 1 --max-memory-bytes 1";
    let node = Node::start(&flags.split(' ').collect::<Vec<_>>());
    node.pipe(&["pub", "t"], json!({"a": "x".repeat(2000)}).to_string()).fails(1, "1000 bytes");
    node.pipe(&["pub", "t"], r#"{"a":[[1]]}"#).fails(1, "limit of 2");
    node.pipe(&["pub", "t"], "a,b,c,d\n1,2,3,4\n").fails(1, "limit of 3");
    node.pipe(&["pub", "longer"], r#"{"a":1}"#).fails(1, "limit of 4");
    node.pipe(&["pub", "t"], r#"{"a":1}"#).ok();
    node.pipe(&["pub", "t"], r#"{"b":1}"#).fails(1, "max_schema_versions");
    node.run(&["topic", "set", "m", "--durability", "transient"]).ok();
    node.pipe(&["pub", "m"], r#"{"a":1}"#).fails(1, "max_memory_bytes");
}
