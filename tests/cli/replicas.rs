use serde_json::json;

use crate::process::{Node, numbered};

#[test]
fn a_time_out_leaves_the_whole_file_stored_and_the_next_run_waits_again() {
    let node = Node::start(&["--max-request-bytes", "8kB"]);
    let file = node.file("feed.jsonl", numbered(3000));
    let said = node.run(&["pub", "t", &file, "--replicas", "1", "--replicas-timeout", "0s"]);
    let said = said.fails(1, "only 0 of the 1 copies").fails(1, "all 3000 records are stored");
    said.fails(1, "run the command again");
    assert_eq!(node.run(&["sub", "t", "--once"]).ok().stdout, numbered(3000));

    let mut other = Node::start(&["--peer", &node.link]);
    let totals = node.run(&["pub", "t", &file, "--replicas", "1"]).json();
    assert_eq!(totals, json!({"accepted": 0, "skipped": 0, "resumed": 3000, "replicas": 1}));
    drop(node);
    other.restart();
    assert_eq!(other.run(&["sub", "t", "--once"]).ok().stdout, numbered(3000));
}

#[test]
fn a_time_out_on_a_pipe_says_not_to_send_it_again() {
    let node = Node::start(&[]);
    let mut publisher = node.spawn(&["pub", "t", "--replicas", "2", "--replicas-timeout", "0s"]);
    publisher.feed(numbered(1));
    publisher.says("timed out");
    publisher.feed(numbered(2));
    publisher.finish().fails(1, "all 3 records are stored").fails(1, "do not send them again");
}

#[test]
fn parts_that_had_their_copies_are_passed_over_when_a_run_goes_on() {
    let node = Node::start(&["--max-request-bytes", "8kB"]);
    let other = Node::start(&["--peer", &node.link]);
    let file = node.file("feed.jsonl", numbered(2000) + "{\"m\":1}\n");
    let command = ["pub", "t", &file, "--key", "n", "--replicas", "1"];
    node.run(&command).fails(1, "line 2001");
    let totals = node.run(&[&command[..], &["--on-error", "skip"]].concat()).json();
    assert_eq!([&totals["skipped"], &totals["replicas"]], [1, 1]);
    assert_eq!(other.run(&["topic", "show", "t"]).json()["sample_count"], 2000);

    assert_eq!(node.run(&["topic", "dispose", "t", "7", "--replicas", "1"]).json()["replicas"], 1);
    node.run(&["pub", "t", &file, "--replicas-timeout", "1s"]).fails(2, "--replicas");
}
