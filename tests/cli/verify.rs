use std::fs;

use serde_json::{Value, json};

use crate::process::{Node, Process, waystation};

#[test]
fn a_flipped_bit_is_found_and_a_backup_mends_it() {
    let mut node = Node::start(&[]);
    for word in ["first", "second", "third"] {
        node.pipe(&["pub", "t"], json!({"word": word}).to_string()).ok();
    }
    let backup = node.file("backup.bundle", "");
    node.run(&["bundle", "export", "-o", &backup]).ok();
    node.verify().fails(1, "in use");
    node.kill();
    let sound = node.verify().json();
    assert_eq!(json!([sound["sample_count"], sound["problems"]]), json!([3, []]));

    let segment = fs::read_dir(node.data().join("log")).unwrap().next().unwrap().unwrap().path();
    let mut bytes = fs::read(&segment).unwrap();
    let at = bytes.windows(6).position(|bytes| bytes == b"second").unwrap();
    bytes[at] ^= 1;
    fs::write(&segment, bytes).unwrap();
    let found: Value =
        serde_json::from_str(&node.verify().fails(1, "bundle import").stdout).unwrap();
    assert_eq!(found["sample_count"], 2);
    assert!(found["problems"].to_string().contains("samples 2 to 2"), "{found}");

    node.restart();
    node.run(&["sub", "t", "--once"]).ok();
    assert_eq!(node.run(&["topic", "show", "t"]).json()["damaged_count"], 1);
    assert!(node.run(&["status"]).json()["warnings"].to_string().contains("damage"));
    assert_eq!(node.run(&["bundle", "import", &backup]).json()["stored_count"], 1);
    assert_eq!(node.run(&["topic", "show", "t"]).json()["damaged_count"], 0);
}

#[test]
fn a_path_that_is_no_data_directory_is_refused_and_left_alone() {
    let home = tempfile::tempdir().unwrap();
    for (path, words) in [("absent", "no directory"), (".", "participant.json")] {
        let mut verify = waystation(&["verify", "--data", path]);
        Process::spawn(verify.current_dir(&home)).finish().fails(1, words);
    }
    assert_eq!(fs::read_dir(&home).unwrap().count(), 0);
}
