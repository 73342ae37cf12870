//! `waystation bench`, with tiny counts: the shape of its results, and never their timing.

use std::path::Path;

use serde_json::{Value, json};

use crate::process::{Node, Outcome, Process, eventually, waystation};

fn start(directory: &Path, flags: &str) -> Process {
    let words: Vec<_> = ["bench"].into_iter().chain(flags.split(' ')).collect();
    Process::spawn(waystation(&words).current_dir(directory))
}

fn entries(directory: &Path) -> usize {
    directory.read_dir().unwrap().count()
}

fn bench(flags: &str) -> Outcome {
    let directory = tempfile::tempdir().unwrap();
    let outcome = start(directory.path(), flags).finish();
    assert_eq!(entries(directory.path()), 0, "it left a directory behind");
    outcome
}

fn column(rows: &[Value], name: &str) -> Value {
    rows.iter().filter_map(|row| row.get(name).cloned()).collect()
}

#[test]
fn every_experiment_reports_its_counts() {
    let mut rows = bench("--samples 700 --size 40 --keys 7 --trips 20 --links 3 --events 5").rows();
    let mut take = |name| rows.extract_if(.., |row| row["experiment"] == name).collect::<Vec<_>>();
    let (qos, overtake, ports) = (take("qos"), take("overtake"), take("ports"));
    if cfg!(target_os = "linux") {
        let kinds = json!(["raw-tcp", "one-partition", "queuing", "sampling", "blocking"]);
        assert_eq!(
            (column(&ports, "kind"), column(&ports, "trips")),
            (kinds, json!([20, 20, 20, 20, 20]))
        );
    }
    assert_eq!(column(&qos, "priority"), json!([0, 0, 0, 0, 0, 0, 1, 1, 1, 5]));
    assert_eq!(column(&qos, "trips"), json!([20, 20, 20, 20, 20, 20, 16, 16, 16, 16]));
    let cases_with = |name| -> Value {
        qos.iter().filter(|row| row[name].is_number()).map(|row| row["case"].clone()).collect()
    };
    assert_eq!(cases_with("per_second"), json!(["reliable", "budget-100us"]));
    assert_eq!(cases_with("load_mbit_s"), json!(["load-elsewhere", "load-on-link"]));
    assert_eq!(column(&overtake, "priority"), json!([1, 0]));
    assert_eq!(column(&overtake, "events"), json!([5, 5]));
    assert_eq!(
        column(&rows, "experiment"),
        json!([
            "write",
            "catch-up",
            "replay",
            "round-trip",
            "round-trip",
            "round-trip",
            "round-trip",
            "fan-out"
        ])
    );
    assert_eq!(column(&rows, "samples"), json!([700, 700, 700]));
    assert_eq!(column(&rows, "kind"), json!(["raw-tcp", "opaque", "typed", "no-poll"]));
    assert_eq!(column(&rows, "trips"), json!([20, 20, 20, 20]));
    assert_eq!(column(&rows, "links"), json!([3]));
    assert!(rows[1]["link_bytes"].as_u64().unwrap() > 700 * 40, "the payloads were compressed");
}

#[test]
fn keep_last_leaves_fewer_samples_to_fetch() {
    let flags = "write catch-up replay --samples 50 --keys 4 --keep-last 2 --in-flight 1";
    let rows = bench(flags).rows();
    assert_eq!(column(&rows, "samples"), json!([50, 8, 8]));
    assert_eq!(column(&rows, "batch"), json!([1, 1, 1]));
}

#[test]
fn a_running_node_keeps_the_samples_and_is_not_written_to_twice() {
    let node = Node::start(&[]);
    let flags = format!("write --samples 30 --batch 1 --peer {}", node.link);
    bench(&flags).ok();
    bench(&flags).fails(1, "already has a topic");
    node.await_samples("bench", 30);
}

#[test]
fn flags_that_would_have_no_effect_are_refused() {
    bench("round-trip --keep-last 3").fails(2, "--keep-last is only for write");
    bench("overtake --size 8").fails(2, "--size is only for write");
    bench("write --batch 10 --in-flight 5").fails(2, "--batch cannot be more");
    bench("replay --peer 127.0.0.1:0").fails(2, "--peer is only for write");
    bench("write --samples 1 --dir absent").fails(1, "absent");
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_leaves_nothing_behind() {
    let directory = tempfile::tempdir().unwrap();
    let mut run = start(directory.path(), "write --samples 1000000 --size 1 --in-flight 1");
    eventually("the server's files", || {
        (entries(&directory.path().read_dir().ok()?.next()?.ok()?.path()) > 0).then_some(())
    });
    // The server shares its stderr, so this returns only once that has ended too.
    assert_eq!(run.signal(rustix::process::Signal::INT).code, Some(1));
    assert_eq!(entries(directory.path()), 0);
}
