use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::process::{Node, Process, numbered, waystation};

/// A limit under which a few thousand rows make many parts.
const SMALL_REQUESTS: [&str; 2] = ["--max-request-bytes", "8kB"];

fn stored(node: &Node) -> String {
    node.run(&["sub", "t", "--once"]).ok().stdout
}

fn held(node: &Node) -> Value {
    node.run(&["topic", "show", "t"]).json()["sample_count"].take()
}

#[test]
fn a_file_larger_than_a_request_arrives_whole_and_can_be_published_again() {
    let node = Node::start(&SMALL_REQUESTS);
    let file = node.file("feed.jsonl", numbered(3000));
    for _ in 0..2 {
        let totals = node.run(&["pub", "t", &file]).json();
        assert_eq!(totals, json!({"accepted": 3000, "skipped": 0, "resumed": 0}));
    }
    assert_eq!(stored(&node), numbered(3000).repeat(2));
}

#[test]
fn a_run_that_stops_says_where_and_goes_on_once_the_file_is_mended() {
    let node = Node::start(&SMALL_REQUESTS);
    let first = node.file("first.jsonl", numbered(5));
    let second = node.file("second.jsonl", numbered(3000).replace("\"n\":2500", "\"m\":2500"));
    let command = ["pub", "t", "--key", "n", &first, &second];
    let said = node.run(&command).fails(1, "second.jsonl: line 2500").stderr;
    let count = held(&node).as_u64().unwrap();
    assert!(said.contains(&format!("{count} records are stored")), "{said}");
    assert!(said.contains(&format!("record {0} (line {0})", count - 5)), "{said}");

    node.file("second.jsonl", numbered(3000));
    let totals = node.run(&command).json();
    assert_eq!([&totals["resumed"], &totals["accepted"]], [count, 3005 - count]);
    assert_eq!(stored(&node), numbered(5) + &numbered(3000));
}

#[test]
fn a_file_that_changed_in_what_is_stored_needs_restart() {
    let node = Node::start(&SMALL_REQUESTS);
    let file = node.file("feed.jsonl", numbered(1000) + "{\"m\":1}\n");
    node.run(&["pub", "t", &file, "--key", "n"]).fails(1, "line 1001");
    let before = held(&node);

    node.file("feed.jsonl", "{\"n\":0}\n");
    node.run(&["pub", "t", &file]).fails(1, "differs");
    assert_eq!(held(&node), before);
    assert_eq!(node.run(&["pub", "t", &file, "--restart"]).json()["accepted"], 1);
}

#[test]
fn a_run_after_a_purge_starts_over() {
    let node = Node::start(&SMALL_REQUESTS);
    let file = node.file("feed.jsonl", numbered(1000) + "{\"m\":1}\n");
    node.run(&["pub", "t", &file, "--key", "n"]).fails(1, "records are stored");
    node.run(&["topic", "purge", "t"]).ok();
    node.file("feed.jsonl", numbered(1000));
    node.run(&["pub", "t", &file]).ok();
    assert_eq!(stored(&node), numbered(1000));
}

/// Passes connections on to a node, but hangs up in place of the first answer to a write.
fn forgetful_proxy(node: &Node) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (own, target) = (listener.local_addr().unwrap().to_string(), node.http.clone());
    std::thread::spawn(move || {
        let mut has_dropped = false;
        for mut client in listener.incoming().map(Result::unwrap) {
            let mut server = TcpStream::connect(&target).unwrap();
            let (mut from, mut to) = (client.try_clone().unwrap(), server.try_clone().unwrap());
            std::thread::spawn(move || {
                _ = std::io::copy(&mut from, &mut to);
                to.shutdown(Shutdown::Both)
            });
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = server.read(&mut buffer) {
                if !has_dropped && String::from_utf8_lossy(&buffer[..count]).contains("accepted") {
                    has_dropped = true;
                    break;
                }
                _ = client.write_all(&buffer[..count]);
            }
            _ = client.shutdown(Shutdown::Both);
        }
    });
    own
}

#[test]
fn a_lost_answer_is_retried_and_stores_nothing_twice() {
    let node = Node::start(&[]);
    let mut run = Process::spawn(&mut waystation(&["pub", "t", "--node", &forgetful_proxy(&node)]));
    run.feed(numbered(3));
    run.says("trying again");
    assert_eq!(run.finish().json()["accepted"], 3);
    assert_eq!(stored(&node), numbered(3));
}

#[test]
fn a_part_left_in_doubt_is_not_stored_again_by_the_next_run() {
    let node = Node::start(&[]);
    let (file, proxy) = (node.file("feed.jsonl", numbered(3)), forgetful_proxy(&node));
    let run = || {
        let mut command = waystation(&["pub", "t", &file, "--retry-for", "0s", "--node", &proxy]);
        Process::spawn(command.env("XDG_STATE_HOME", node.data().with_file_name("state"))).finish()
    };
    run().fails(1, "record 1 (line 1) to record 3 (line 3)");

    let journals = node.data().with_file_name("state").join("waystation/pub");
    let journal = std::fs::read_dir(journals).unwrap().next().unwrap().unwrap().path();
    let written = std::fs::read_to_string(&journal).unwrap();
    let newer = written.replace("format 1", "format 2");
    std::fs::write(&journal, &newer).unwrap();
    run().fails(1, "a newer release began");
    assert_eq!(std::fs::read_to_string(&journal).unwrap(), newer);
    std::fs::write(&journal, written).unwrap();

    assert_eq!(run().json(), json!({"accepted": 0, "skipped": 0, "resumed": 3}));
    assert_eq!(stored(&node), numbered(3));
}

#[test]
fn a_slow_pipe_is_sent_as_it_comes_and_outlasts_a_restart() {
    let mut node = Node::start(&[]);
    let mut publisher = node.spawn(&["pub", "t", "--retry-for", "5m"]);
    publisher.feed("{\"n\":1}\n");
    node.await_samples("t", 1);
    node.kill();
    publisher.feed("{\"n\":2}\n");
    publisher.says("trying again");
    node.restart();
    assert_eq!(publisher.finish().json()["accepted"], 2);
    assert_eq!(stored(&node), numbered(2));
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_says_how_far_it_got() {
    let node = Node::start(&[]);
    let mut publisher = node.spawn(&["pub", "t"]);
    publisher.feed(numbered(1));
    node.await_samples("t", 1);
    publisher.signal(rustix::process::Signal::INT).fails(1, "record 1 (line 1)");
}

#[test]
fn warnings_and_skipped_rows_go_to_stderr() {
    let node = Node::start(&[]);
    let file = node.file("feed.csv", "a,b\n1,2\n3,NA\n4,5,6\n7,8\n");
    let outcome = node.run(&["pub", "t", &file, "--on-error", "skip"]);
    assert!(outcome.stderr.contains("warning: ") && outcome.stderr.contains("feed.csv: line 4"));
    assert_eq!(outcome.json(), json!({"accepted": 3, "skipped": 1, "resumed": 0}));
}

#[test]
fn reading_options_reach_the_node() {
    let node = Node::start(&[]);
    let table =
        ["pub", "t", "--columns", "a,b", "--delimiter", ";", "--decimal", "comma", "--text", "a"];
    node.pipe(&table, "1;2,5\n").ok();
    node.pipe(&["pub", "u", "--records", "x.y"], r#"{"x":{"y":[{"a":1},{"a":2}]}}"#).ok();
    node.pipe(&["pub", "v", "--no-infer"], "a,b\n1,\n").ok();
    let read = |topic| node.run(&["sub", topic, "--once"]).rows();
    assert_eq!(read("t"), [json!({"a": "1", "b": 2.5})]);
    assert_eq!(read("u"), [json!({"a": 1}), json!({"a": 2})]);
    assert_eq!(read("v"), [json!({"a": "1", "b": ""})]);
}

#[test]
fn wrong_flags_and_missing_files_are_refused_before_anything_is_stored() {
    let node = Node::start(&[]);
    let file = node.file("feed.jsonl", numbered(1));
    node.run(&["pub", "t", &file, "--format", "yaml"]).fails(2, "yaml");
    node.run(&["pub", "t", &file, "absent.csv"]).fails(1, "absent.csv");
    assert_eq!(node.run(&["topic", "list"]).json(), json!([]));
}
