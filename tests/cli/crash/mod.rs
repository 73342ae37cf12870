//! SIGKILL at random moments. `CRASH_SEED` picks other moments, and `CRASH_ROUNDS` more of them.

mod load;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::time::Instant;

use fastrand::Rng;
use serde_json::json;

use crate::process::{Node, eventually, watch};
use load::Load;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn rounds() -> impl Iterator<Item = (u64, Rng)> {
    let mut random = Rng::with_seed(setting("CRASH_SEED", 1));
    (0..setting("CRASH_ROUNDS", 5)).map(move |round| (round, random.fork()))
}

fn await_requests(load: &Load, count: u64) {
    let goal = load.total() + count;
    eventually("the writers have got on", || (load.total() >= goal).then_some(()));
}

fn kill_while_writing(node: &mut Node, load: &Load, requests: u64) {
    load.during(node.url(), || {
        await_requests(load, requests);
        node.kill();
    });
}

#[track_caller]
fn recover(node: &mut Node, load: &Load) {
    assert_eq!(node.verify().json()["problems"], json!([]));
    node.restart();
    load.check(node);
    assert_eq!(node.run(&["status"]).json()["warnings"], json!([]));
}

/// The sizes of the log's files, by name.
fn segments(node: &Node) -> BTreeMap<OsString, u64> {
    let files = fs::read_dir(node.data().join("log")).unwrap().flatten();
    files.filter_map(|file| Some((file.file_name(), file.metadata().ok()?.len()))).collect()
}

#[test]
fn a_kill_during_writing_loses_and_doubles_nothing() {
    let mut node = Node::start(&[]);
    let load = Load::new(&node, 100);
    for (_, mut random) in rounds() {
        kill_while_writing(&mut node, &load, random.u64(1..200));
        recover(&mut node, &load);
    }
}

#[test]
fn a_kill_during_compaction_loses_and_doubles_nothing() {
    /// Under a cap of 16 MiB, only compaction takes the log past this.
    const FULL: u64 = 12 << 20;
    let mut node = Node::start(&["--max-disk", "16MiB"]);
    let load = Load::new(&node, 30_000);
    for (round, mut random) in rounds() {
        load.during(node.url(), || {
            // As samples are about to move, as they move, or as their old segments go.
            let mark =
                if round % 3 == 2 { u64::MAX } else { FULL - 40_000 + random.u64(..300_000) };
            await_requests(&load, 4);
            let mut before = segments(&node);
            watch("the log is compacted", || {
                let now = segments(&node);
                let has_lost_one = before.keys().any(|name| !now.contains_key(name));
                before = now;
                has_lost_one || before.values().sum::<u64>() > mark
            });
            node.kill();
        });
        recover(&mut node, &load);
    }
}

#[test]
fn a_kill_during_recovery_loses_and_doubles_nothing() {
    let mut node = Node::start(&["--max-disk", "16MiB"]);
    let load = Load::new(&node, 10_000);
    for (round, mut random) in rounds() {
        let index = node.data().join("index");
        let lose_index = || _ = (round % 2 == 1).then(|| fs::remove_dir_all(&index));
        kill_while_writing(&mut node, &load, random.u64(100..200));
        let began = Instant::now();
        node.restart();
        let start_up = began.elapsed();

        kill_while_writing(&mut node, &load, random.u64(1..100));
        lose_index();
        (0..4).for_each(|_| node.start_and_kill(start_up.mul_f64(random.f64())));
        recover(&mut node, &load);
    }
}

#[test]
fn a_backup_taken_during_writing_restores_into_a_new_node() {
    let (node, mut restored) = (Node::start(&[]), Node::start(&[]));
    let (load, backup) = (Load::new(&node, 2000), node.file("backup.bundle", ""));
    let before = load.during(node.url(), || {
        await_requests(&load, 600);
        let before = load.acknowledged();
        assert_eq!(node.run(&["bundle", "export", "-o", &backup]).json()["gap_count"], 0);
        before
    });
    assert_eq!(restored.run(&["bundle", "import", &backup]).json()["complete"], true);
    restored.restart();
    load.check_between(&restored, &before, &load.acknowledged());
    let settings = |node: &Node| node.run(&["topic", "show", "state"]).json()["qos"].take();
    assert_eq!(settings(&restored), settings(&node));

    let have = restored.run(&["bundle", "have"]).ok().stdout;
    node.pipe(&["bundle", "export", "--for", "-", "-o", &backup], have).ok();
    restored.run(&["bundle", "import", &backup]).ok();
    load.check(&restored);
}

#[test]
fn a_disposed_key_stays_gone_after_a_kill_and_an_old_backup() {
    for delay in ["0s", "1d"] {
        let mut node = Node::start(&[]);
        node.run(&["topic", "set", "t", "--key", "k", "--service-cleanup-delay", delay]).ok();
        node.pipe(&["pub", "t"], "k\ngone\nkept\n").ok();
        let backup = node.file("backup.bundle", "");
        node.run(&["bundle", "export", "-o", &backup]).ok();
        node.run(&["topic", "dispose", "t", "gone"]).ok();
        for loses_index in [false, true] {
            node.kill();
            if loses_index {
                _ = fs::remove_dir_all(node.data().join("index"));
            }
            node.restart();
            assert_eq!(node.run(&["bundle", "import", &backup]).json()["stored_count"], 0);
            let live = node.run(&["sub", "t", "--once", "--latest"]).rows();
            assert_eq!(live, [json!({"k": "kept"})]);
        }
    }
}
