//! Files and links as the first release wrote them. Every later release must read `v1/` as it is.

mod bundle;
mod directory;
mod link;
mod newer;
mod recording;
mod story;
mod write;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use tempfile::TempDir;
use waystation::{Event, Participant, ParticipantBuilder, Record, Value};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/v1").join(name)
}

/// Every file under a directory, by its path from there.
fn files(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut files, mut directories) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(directory) = directories.pop() {
        for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                directories.push(path);
            } else {
                files.insert(path.strip_prefix(root).unwrap().into(), fs::read(path).unwrap());
            }
        }
    }
    files
}

fn copy(from: &Path, to: &Path) {
    for (path, bytes) in files(from) {
        fs::create_dir_all(to.join(&path).parent().unwrap()).unwrap();
        fs::write(to.join(path), bytes).unwrap();
    }
}

/// A node changes the directory that it opens, so each test has a copy.
fn old_directory() -> TempDir {
    let data = tempfile::tempdir().unwrap();
    copy(&fixture("directory"), data.path());
    data
}

fn on(data: &TempDir) -> ParticipantBuilder {
    Participant::builder().directory(data.path())
}

fn empty() -> ParticipantBuilder {
    Participant::builder().topics(["*"])
}

/// Only so that a broken test fails rather than hangs.
async fn patiently<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), work).await.expect("it never happened")
}

async fn events(node: &Participant, topic: &str) -> Vec<Event> {
    let mut reader = node.reader(topic).once().wait(Duration::ZERO).open().await.unwrap();
    let mut events = Vec::new();
    while let Some(event) = patiently(reader.read()).await.unwrap() {
        events.push(event);
    }
    events
}

fn json(data: &impl Serialize) -> Value {
    serde_json::to_string(data).unwrap().parse().unwrap()
}

/// All that a node shows of its topics, apart from what a later release may pack more tightly.
async fn contents(node: &Participant) -> Record {
    let mut topics = Record::new();
    for info in node.topics().unwrap() {
        let (name, Value::Record(mut about)) = (info.name.as_str(), json(&info)) else { panic!() };
        about.remove("stored_bytes");
        // A long topic is only sampled here. The story has all of its values.
        let events = events(node, name).await;
        let envelopes = events.iter().step_by(1 + events.len() / 20).map(|event| {
            let mut envelope = Vec::new();
            event.write_json(&mut envelope);
            String::from_utf8(envelope).unwrap().parse::<Value>().unwrap()
        });
        let topic = Record::new()
            .with("about", about)
            .with("schemas", json(&node.schemas(name).unwrap()))
            .with(
                "instances",
                json(&node.instances(name).unwrap().map(Result::unwrap).collect::<Vec<_>>()),
            )
            .with("subscribers", json(&node.subscribers(name).unwrap()))
            .with("events", Value::from_iter(envelopes));
        topics.push(name, topic);
    }
    topics
}

/// Checks a node against a file of [`contents`]. A later release may show further members.
async fn assert_contents(node: &Participant, file: &str, skipped: &[&str]) {
    fn compare(found: Option<&Value>, expected: &Value, path: &str, skipped: &[&str]) {
        match (found, expected) {
            (Some(Value::Record(found)), Value::Record(expected)) if !path.ends_with("/data") => {
                for (name, value) in
                    expected.iter().filter(|(name, _)| !skipped.contains(&&***name))
                {
                    compare(found.get(name), value, &format!("{path}/{name}"), skipped);
                }
            }
            (Some(Value::Sequence(found)), Value::Sequence(expected)) => {
                assert_eq!(found.len(), expected.len(), "{path}");
                for (index, value) in expected.iter().enumerate() {
                    compare(found.get(index), value, &format!("{path}/{index}"), skipped);
                }
            }
            _ => assert_eq!(found, Some(expected), "{path}"),
        }
    }
    let expected = fs::read_to_string(fixture(file)).unwrap().parse().unwrap();
    compare(Some(&contents(node).await.into()), &expected, "", skipped);
    story::assert_told(node).await;
}

/// Checks a node that began empty, and has had everything from the old directory.
async fn assert_replica(node: &Participant) {
    assert_contents(node, "replica.json", &["cursor"]).await;
}
