use std::process::Stdio;

use serde_json::json;

use crate::process::Node;

fn weather() -> Node {
    let node = Node::start(&[]);
    node.pipe(&["pub", "t", "--key", "city"], "city,c\nSeoul,1\nBusan,2\nSeoul,3\n").ok();
    node
}

fn degrees(node: &Node, flags: &[&str]) -> Vec<u64> {
    let rows = node.run(&[&["sub", "t", "--once"], flags].concat()).rows();
    rows.iter().map(|row| row["c"].as_u64().unwrap()).collect()
}

#[test]
fn each_flag_picks_its_samples() {
    let node = weather();
    assert_eq!(degrees(&node, &["--latest"]), [2, 3]);
    assert_eq!(degrees(&node, &["--where", "c > 1 AND city LIKE 'S%'"]), [3]);
    assert_eq!(degrees(&node, &["--instance", "Seoul"]), [1, 3]);
    assert_eq!(degrees(&node, &["--since", "1d", "--limit", "2"]), [1, 2]);
    assert_eq!(degrees(&node, &["--until", "1d"]), [0; 0]);
    let first = node.run(&["sub", "t", "--meta", "--limit", "1"]).json();
    assert_eq!(degrees(&node, &["--after", first["cursor"].as_str().unwrap()]), [2, 3]);

    node.run(&["sub", "t", "--where", "c >"]).fails(2, "--where");
    node.run(&["sub", "t", "--once", "--where", "x = 1"]).fails(1, "no field `x`");
    node.spawn(&["sub", "t", "--where", "x = 1"]).says("no field `x`");
    node.run(&["sub", "other", "--once"]).fails(1, "no topic \"other\"");
}

#[test]
fn a_follower_prints_each_row_once_across_a_kill() {
    let mut node = weather();
    let mut follower = node.spawn(&["sub", "t", "--limit", "4"]);
    assert_eq!(follower.rows(3)[2]["c"], 3);
    node.restart();
    node.pipe(&["pub", "t"], "city,c\nJeju,4\n").ok();
    assert_eq!(follower.finish().rows(), [json!({"city": "Jeju", "c": 4})]);
}

#[test]
fn a_follower_of_a_wiped_node_fails_and_says_why() {
    let mut node = weather();
    let mut follower = node.spawn(&["sub", "t"]);
    follower.rows(3);
    node.kill();
    std::fs::remove_dir_all(node.data()).unwrap();
    node.restart();
    follower.finish().fails(1, "wiped");
}

#[test]
fn a_durable_subscriber_goes_on_after_what_it_printed() {
    let mut node = weather();
    assert_eq!(degrees(&node, &["--durable", "me", "--limit", "1"]), [1]);
    node.restart();
    assert_eq!(degrees(&node, &["--durable", "me"]), [2, 3]);
    assert_eq!(degrees(&node, &["--durable", "me"]), [0; 0]);
    assert_eq!(node.run(&["topic", "subscribers", "t"]).json()[0]["name"], "me");
    node.run(&["topic", "subscribers", "t", "--remove", "me"]).ok();
    assert_eq!(degrees(&node, &["--durable", "me"]), [1, 2, 3]);
}

#[test]
fn a_closed_pipe_ends_it_quietly_and_acknowledges_nothing() {
    let node = weather();
    let mut command = node.command(&["sub", "t", "--durable", "me"]);
    let mut child = {
        let (_, closed) = std::io::pipe().unwrap();
        command.stdout(closed).stderr(Stdio::piped()).spawn().unwrap()
    };
    let said = std::io::read_to_string(child.stderr.take().unwrap()).unwrap();
    assert_eq!((child.wait().unwrap().code(), &*said), (Some(0), ""));
    assert_eq!(degrees(&node, &["--durable", "me"]), [1, 2, 3]);
}

#[test]
fn every_format_keeps_numbers_exact_and_text_harmless() {
    let node = Node::start(&[]);
    let rows =
        "{\"n\":18446744073709551616}\n{\"n\":0.10000000000000000001,\"s\":\"=\\u001b[2J\"}\n";
    node.pipe(&["pub", "t"], rows).ok();
    let read = |format| node.run(&["sub", "t", "--once", "--format", format]).ok().stdout;
    assert_eq!(read("jsonl"), rows);
    assert_eq!(read("csv"), "n,s\n18446744073709551616,\n0.10000000000000000001,'=\u{1b}[2J\n");
    let table =
        "n                       s\n18446744073709551616\n0.10000000000000000001  =\\u{1b}[2J\n";
    assert_eq!(read("table"), table);
}

#[test]
fn disposes_are_printed_only_with_meta() {
    let node = weather();
    node.run(&["topic", "dispose", "t", "Seoul"]).ok();
    assert_eq!(degrees(&node, &[]), [1, 2, 3]);
    assert_eq!(node.run(&["sub", "t", "--once", "--meta"]).rows()[3]["kind"], "dispose");
    let csv = node.run(&["sub", "t", "--once", "--meta", "--format", "csv"]).ok().stdout;
    let lines: Vec<_> = csv.lines().collect();
    assert!(lines[0].ends_with(",data.city,data.c") && lines[4].starts_with("dispose,"), "{csv}");
}

#[test]
fn a_gap_is_reported_on_stderr() {
    let node = weather();
    degrees(&node, &["--durable", "me", "--limit", "1"]);
    node.run(&["topic", "set", "t", "--max-samples", "1", "--when-full", "evict_oldest"]).ok();
    let outcome = node.run(&["sub", "t", "--once", "--durable", "me"]);
    assert!(
        outcome.stderr.starts_with("gap: ") && outcome.stderr.contains("evicted"),
        "{outcome:?}"
    );
    assert_eq!(outcome.rows(), [json!({"city": "Seoul", "c": 3})]);
}

#[test]
fn a_sample_that_does_not_fit_the_shape_fails_the_read() {
    let node = weather();
    node.pipe(&["pub", "t"], r#"{"city":"Jeju","c":"warm"}"#).ok();
    let outcome = node.run(&["sub", "t", "--as-schema", "1"]).fails(1, "stops after 3 rows");
    assert_eq!(outcome.stdout.lines().count(), 3);
}

#[test]
fn once_waits_for_a_peer_and_warns_when_it_is_down() {
    let mut source = weather();
    let mut relay = Node::start(&["--peer", &source.link]);
    let outcome = relay.run(&["sub", "t", "--once"]);
    assert_eq!(outcome.stderr, "");
    assert_eq!(outcome.rows().len(), 3);

    source.kill();
    relay.restart();
    let outcome = relay.run(&["sub", "t", "--once"]);
    assert!(outcome.stderr.contains("or its backbone, is down"), "{outcome:?}");
    assert_eq!(outcome.rows().len(), 3);
}

#[test]
fn the_tail_is_the_last_samples_and_a_follower_of_it_misses_nothing_across_a_kill() {
    let mut node = weather();
    assert_eq!(degrees(&node, &["--last", "2"]), [2, 3]);
    node.run(&["sub", "t", "--last", "1", "--latest"]).fails(2, "--latest");
    // The filter's warning says that it has connected, and it has printed nothing to go on from.
    let mut follower =
        node.spawn(&["sub", "t", "--last", "0", "--limit", "2", "--where", "c > 0 OR x = 1"]);
    follower.says("warning");
    node.restart();
    node.pipe(&["pub", "t"], "city,c\nJeju,4\nJeju,5\n").ok();
    assert_eq!(follower.finish().rows(), [4, 5].map(|c| json!({"city": "Jeju", "c": c})));
}
