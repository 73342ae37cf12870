use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Stdio;

use crate::process::{Node, Process, numbered, waystation};

fn stored(node: &Node) -> String {
    node.run(&["sub", "t", "--once"]).ok().stdout
}

#[test]
fn two_sites_sync_through_files() {
    let (source, target) = (Node::start(&[]), Node::start(&[]));
    let bundle = source.file("stick.bundle", "");
    for (added, total) in [(5, 5), (2, 7)] {
        source.pipe(&["pub", "t"], numbered(added)).ok();
        let have = target.run(&["bundle", "have"]).ok().stdout;
        let report = source.pipe(&["bundle", "export", "--for", "-", "-o", &bundle], have).json();
        let bytes = fs::metadata(&bundle).unwrap().len();
        assert_eq!(
            [&report["topic_count"], &report["sample_count"], &report["bytes"]],
            [1, added, bytes]
        );
        assert_eq!(target.run(&["bundle", "import", &bundle]).json()["stored_count"], added);
        assert_eq!(stored(&target).lines().count(), total);
    }
    assert_eq!(stored(&target), stored(&source));
}

#[test]
fn an_export_pipes_into_an_import() {
    let (source, target) = (Node::start(&["--keep-samples", "3"]), Node::start(&[]));
    (0..2).for_each(|_| _ = source.pipe(&["pub", "t"], numbered(3)).ok());
    let export = source.command(&["bundle", "export", "-o", "-"]).stderr(Stdio::piped()).output();
    let export = export.unwrap();
    let said = String::from_utf8_lossy(&export.stderr);
    assert!(export.status.success() && said.contains("3 samples are in it only as gaps"), "{said}");
    assert_eq!(target.pipe(&["bundle", "import", "-"], export.stdout).json()["stored_count"], 3);
}

#[test]
fn an_incomplete_import_says_what_is_missing() {
    let (source, target) = (Node::start(&[]), Node::start(&[]));
    let bundle = source.file("stick.bundle", "");
    source.pipe(&["pub", "t"], numbered(5)).ok();
    let first = source.run(&["bundle", "export", "-o", &bundle]).json()["bytes"].as_u64().unwrap();
    source.pipe(&["pub", "t"], numbered(3000)).ok();
    source.run(&["bundle", "export", "-o", &bundle]).ok();
    let cut = source.file("cut.bundle", &fs::read(&bundle).unwrap()[..first as usize]);

    let outcome = target.run(&["bundle", "import", &cut]).fails(1, "cut short");
    let outcome = outcome.fails(1, "missing: topic \"t\": samples 6 to 3005");
    assert!(outcome.stdout.contains(r#""complete":false"#), "{}", outcome.stdout);
    assert_eq!(stored(&target), numbered(5));
    assert_eq!(target.run(&["bundle", "import", &bundle]).json()["stored_count"], 3000);
}

/// Answers as a node would, with these bytes for an export of this announced length.
fn exporter_of(bundle: Vec<u8>, length: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let node = br#"{"domain":0}"#.to_vec();
    std::thread::spawn(move || {
        for (length, body) in [(node.len(), node), (length, bundle)] {
            let (mut socket, _) = listener.accept().unwrap();
            BufReader::new(&socket).lines().find(|line| line.as_ref().unwrap().is_empty());
            let head =
                format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
            socket.write_all(&[head.as_bytes(), &body].concat()).unwrap();
        }
    });
    address
}

#[test]
fn a_broken_export_leaves_the_last_backup_as_it_was() {
    let node = Node::start(&[]);
    node.pipe(&["pub", "t"], numbered(100)).ok();
    let backup = node.file("backup.bundle", "");
    node.run(&["bundle", "export", "-o", &backup]).ok();
    let good = fs::read(&backup).unwrap();
    let files = || fs::read_dir(Path::new(&backup).parent().unwrap()).unwrap().count();
    let (files_before, middle) = (files(), good.len() / 2);

    let mut flipped = good.clone();
    flipped[middle] ^= 1;
    for (bytes, length, words) in [
        (good[..middle].to_vec(), good.len(), "broke off"),
        (good[..middle].to_vec(), middle, "cut short"),
        (flipped, good.len(), "damaged"),
    ] {
        let address = exporter_of(bytes, length);
        let mut export = waystation(&["bundle", "export", "-o", &backup, "--node", &address]);
        Process::spawn(&mut export).finish().fails(1, words).fails(1, "left as it was");
        assert_eq!((fs::read(&backup).unwrap(), files()), (good.clone(), files_before));
    }
}

#[test]
fn a_file_of_the_wrong_sort_is_named() {
    let node = Node::start(&[]);
    let (table, out) = (node.file("table.csv", "a\n1\n"), node.file("out.bundle", "old"));
    node.run(&["bundle", "import", &table]).fails(1, "table.csv: cannot use the bundle");
    node.run(&["bundle", "import", "absent.bundle"]).fails(1, "absent.bundle");
    node.run(&["bundle", "export", "--for", &table, "-o", &out]).fails(1, "not a have-file");
    assert_eq!(fs::read_to_string(out).unwrap(), "old");
}
