//! Topic and reader QoS, and the lists of entities.

use std::time::Duration;

use serde_json::{Value, json};
use waystation::{Participant, Record};

use crate::process::{Node, Outcome, eventually};

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn run(node: &Node, line: &str) -> Outcome {
    node.run(&words(line))
}

fn await_rows(node: &Node, line: &str, count: usize) -> Value {
    let is_there = |rows: &Value| rows.as_array().unwrap().len() == count;
    eventually(line, || Some(run(node, line).json()).filter(is_there))
}

const SHARED_FLAGS: &str = "--reliability best_effort --deadline 1s --latency-budget 100us \
    --ownership exclusive --liveliness manual_by_topic --lease-duration 2s --cache-depth 2 \
    --destination-order by_source_timestamp --cache-max-samples 9 --cache-max-instances 3 \
    --cache-max-samples-per-instance 4";

#[track_caller]
fn assert_shared_flags_set(qos: &Value) {
    let expected = json!({"reliability": "best_effort", "deadline": "1s", "latency_budget": "100us",
        "ownership": "exclusive", "liveliness": {"kind": "manual_by_topic", "lease_duration": "2s"},
        "destination_order": "by_source_timestamp", "history": {"kind": "keep_last", "depth": 2},
        "resource_limits": {"max_samples": 9, "max_instances": 3, "max_samples_per_instance": 4}});
    expected.as_object().unwrap().iter().for_each(|(name, set)| assert_eq!(&qos[name], set));
}

#[test]
fn topic_set_reaches_every_policy_and_says_how_to_see_the_owner() {
    let node = Node::start(&[]);
    let set = format!("topic set t {SHARED_FLAGS} --transport-priority -3 --topic-data pumps");
    assert!(run(&node, &set).ok().stderr.contains("sub --topic-qos"));
    let qos = run(&node, "topic show t").json()["qos"].take();
    assert_shared_flags_set(&qos);
    assert_eq!(json!([qos["transport_priority"], qos["topic_data"]]), json!([-3, "pumps"]));
    let qos = run(&node, "topic set t --deadline none --cache-depth none").json()["qos"].take();
    assert_eq!(json!([qos["deadline"], qos["history"]["kind"]]), json!([null, "keep_all"]));
    run(&node, "topic set t --cache-depth 5").fails(1, "history.depth (5) cannot be more");
    run(&node, "topic set t --dry-run").fails(2, "a setting is required");
}

#[test]
fn a_subs_policies_show_on_another_node_until_it_ends() {
    let hub = Node::start(&["--name", "hub"]);
    let site = Node::start(&["--name", "site", "--peer", &hub.link]);
    let own = r#"--partition a,b --user-data u --qos {"group_data":"g","deadline":"9s"}"#;
    let mut sub = site.spawn(&words(&format!("sub t {SHARED_FLAGS} {own}")));
    let listed = await_rows(&hub, "subscriptions --topic t", 1)[0].take();
    assert_shared_flags_set(&listed["qos"]);
    let group = &listed["subscriber"];
    let rest = json!([listed["qos"]["user_data"], group["partition"], group["group_data"]]);
    assert_eq!(rest, json!(["u", ["a", "b"], "g"]));
    assert_eq!(run(&hub, "sub DCPSSubscription --once").rows(), [listed]);
    assert_eq!(await_rows(&hub, "participants --topic t", 1)[0]["name"], "site");
    assert_eq!(run(&hub, "subscriptions --topic other").json(), json!([]));
    sub.kill();
    await_rows(&hub, "subscriptions", 0);
}

#[test]
fn partitions_and_policies_pick_what_sub_prints() {
    let hub = Node::start(&[]);
    hub.pipe(&words("pub t --key k"), "k,n\na,1\n").ok();
    hub.pipe(&words("pub t --partition north"), "k,n\na,2\na,3\n").ok();
    // A node that has only just dialled waits for all that its peer has.
    let site = Node::start(&["--peer", &hub.link]);
    let numbers = |flags: &str| -> Value {
        let rows = run(&site, &format!("sub t --once {flags}")).rows();
        rows.iter().map(|row| row["n"].clone()).collect()
    };
    assert_eq!(numbers(""), json!([1, 2, 3]));
    assert_eq!(numbers("--topic-qos"), json!([1]));
    assert_eq!(numbers("--partition n*"), json!([2, 3]));
    assert_eq!(numbers("--partition north --cache-depth 1"), json!([3]));
    assert_eq!(numbers("--partition north --time-based-filter 1h"), json!([2]));
    assert_eq!(numbers("--durability volatile"), json!([]));

    run(&hub, "topic dispose t a --partition north").ok();
    let site = Node::start(&["--peer", &hub.link]);
    for flags in ["", "--partition north"] {
        let table = run(&site, &format!("sub t --once --meta --format csv {flags}")).ok();
        assert_eq!(table.stderr, "", "one header serves every row");
        let last = table.stdout.lines().last().unwrap();
        assert!(last.starts_with("dispose") && last.contains("north"), "{last}");
    }
    let unmatched = run(&site, "sub t --once --deadline 1s").ok();
    assert!(unmatched.stdout.is_empty() && unmatched.stderr.contains("offer the DEADLINE"));
    run(&site, "sub t --topic-qos --latest").fails(2, "--latest does not apply");
    run(&site, r#"sub t --qos {"dedline":1}"#).fails(1, "dedline");
}

#[test]
fn statuses_are_told_in_words_and_a_run_of_them_sparingly() {
    let (node, runtime) = (Node::start(&[]), tokio::runtime::Runtime::new().unwrap());
    run(&node, "topic set t --key k --deadline 2ms").ok();
    let mut sub = node.spawn(&words("sub t --topic-qos --meta"));
    let program = runtime.block_on(Participant::builder().peer(&node.link).start()).unwrap();
    let writer = runtime.block_on(program.data_writer("t").open()).unwrap();
    sub.says("matched: 1 data writer");
    assert_eq!(await_rows(&node, "publications", 1)[0]["key"], writer.key().to_string());
    let began = std::time::Instant::now();
    writer.write(&Record::new().with("k", "a")).unwrap();
    sub.says(r#"deadline: missed by the instance ["a"]"#);
    assert!(
        sub.rows(100).iter().filter(|row| row["changed"] == json!(["deadline_missed"])).count()
            > 90
    );
    drop(writer);
    sub.says("matched: 0 data writers");
    let told = sub.kill().stderr.matches("deadline:").count() as u32;
    assert!(Duration::from_secs(10) * (told - 1) <= began.elapsed(), "told {told} times");
}

#[test]
fn followers_with_no_cursor_start_afresh_after_a_restart_and_say_so() {
    let mut node = Node::start(&["--name", "hub"]);
    node.pipe(&["pub", "t"], "n\n1\n").ok();
    let mut participants = node.spawn(&["sub", "DCPSParticipant"]);
    let mut reader = node.spawn(&["sub", "t", "--topic-qos"]);
    let first = (participants.line(), reader.line());
    node.restart();
    participants.says("listed afresh");
    reader.says("gets any history again");
    assert_eq!((participants.line(), reader.line()), first);
    assert!(!participants.kill().stderr.contains("waiting for it"));
}
