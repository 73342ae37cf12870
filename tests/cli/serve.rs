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
fn nothing_listens_beyond_loopback_unless_that_is_allowed() {
    let home = tempfile::tempdir().unwrap();
    for [http, link] in [["0.0.0.0:0", "127.0.0.1:0"], ["127.0.0.1:0", "0.0.0.0:0"]] {
        let mut serve = waystation(&["serve", "--http", http, "--listen", link]);
        Process::spawn(serve.current_dir(&home)).finish().fails(2, "--insecure");
    }
}

#[test]
fn http_beyond_loopback_needs_both_tls_and_tokens() {
    let secrets = crate::tokens::Secrets::new();
    secrets.token("any", &["--read", "*"]);
    let serve = |flags: &[&str]| {
        let mut serve = waystation(&["serve", "--http", "0.0.0.0:0", "--listen", "127.0.0.1:0"]);
        Process::spawn(serve.args(flags).current_dir(&secrets.home))
    };
    let (tls, tokens) =
        (["--http-cert", "cert.pem", "--http-key", "key.pem"], ["--tokens", "tokens.json"]);
    serve(&tls).finish().fails(2, "needs tokens (--tokens FILE");
    serve(&tokens).finish().fails(2, "needs TLS (--http-cert FILE");
    serve(&tls[..2]).finish().fails(2, "both --http-cert and --http-key");
    serve(&["--insecure", "--tokens", "absent.json"]).finish().fails(2, "absent.json");
    serve(&["--insecure", "--tokens", "cert.pem"]).finish().fails(2, "cert.pem: line 1");
    assert!(!secrets.home.path().join("waystation-data").exists());
    Ready::parse(&serve(&[&tls[..], &tokens].concat()).line());
}

#[test]
fn insecure_lets_no_rebound_name_at_a_loopback_node() {
    let node = Node::start(&["--insecure"]);
    let request = crate::process::http_client().build().unwrap().get(node.url() + "/v1/topics");
    assert_eq!(request.header("host", "site.example").send().unwrap().status(), 403);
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

#[test]
fn a_node_keeps_less_than_its_topics_ask_for() {
    let node = Node::start(&["--keep-last", "2", "--keep-samples", "3", "--keep-for", "7d"]);
    let retention = &node.run(&["status"]).json()["storage"]["retention"];
    assert_eq!(*retention, json!({"keep_last": 2, "keep_samples": 3, "keep_for": "7d"}));
    node.pipe(&["pub", "deep", "--key", "k"], "k,n\na,1\na,2\na,3\n").ok();
    node.await_samples("deep", 2);
    for key in 1..=5 {
        node.pipe(&["pub", "wide", "--key", "k"], format!("k\n{key}\n")).ok();
    }
    node.await_samples("wide", 3);
}

#[test]
fn writes_are_refused_at_the_disk_cap() {
    let node = Node::start(&["--max-disk", "16MiB"]);
    assert_eq!(node.run(&["status"]).json()["storage"]["max_disk_bytes"], 16 << 20);
    let mut random = fastrand::Rng::with_seed(1);
    let text: String = std::iter::repeat_with(|| random.alphanumeric()).take(1 << 20).collect();
    let file = node.file("feed.json", json!({"text": text}).to_string());
    let mut runs = (0..30).map(|_| node.run(&["pub", "t", &file]));
    runs.find(|run| run.code != Some(0)).unwrap().fails(1, "max_disk");
    assert!(node.run(&["status"]).json()["warnings"].to_string().contains("max_disk"));
}

#[test]
fn a_peer_s_own_bandwidth_beats_the_node_s() {
    let (first, second) = (Node::start(&[]), Node::start(&[]));
    let peers = format!("{}@64kB,{}", first.link, second.link);
    let node = Node::start(&["--peer", &peers, "--link-bandwidth", "1MB/s"]);
    node.pipe(&["pub", "t", "--replicas", "2"], "n\n1\n").ok();
    let peers = &node.run(&["status"]).json()["peers"];
    assert_eq!([&peers[0]["bandwidth"], &peers[1]["bandwidth"]], [64_000, 1_000_000]);
}

#[test]
fn a_cap_that_cannot_be_kept_is_wrong_usage() {
    let home = tempfile::tempdir().unwrap();
    for (flags, words) in [
        (["--max-disk", "1MB"], "at least 16777216"),
        (["--link-bandwidth", "64kbit"], "bytes a second"),
        (["--peer", "127.0.0.1:1@5"], "at least 100"),
        (["--peer", "@64kB"], "HOST:PORT"),
        (["--keep-last", "0"], "--keep-last"),
        (["--keep-for", "0s"], "keep_for"),
    ] {
        let mut serve = waystation(&FREE_PORTS);
        Process::spawn(serve.args(flags).current_dir(&home)).finish().fails(2, words);
    }
}
