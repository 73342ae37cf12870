//! A hub's log and its cluster's messages, as version 1 wrote them. After its release they are
//! never written again.
//!
//! `OVERWRITE_FIXTURES=1 cargo test --workspace --lib -- --ignored write_the_hub`

use std::fs;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::fake::Fake;
use super::{Hub, eager, history, maintain, sample, settings, until};
use crate::backbone::message::Body;
use crate::backbone::shard_of;
use crate::cluster::{Appended, Cluster, Within};

const HISTORIES: [(&str, &str); 2] = [("all", "1-150"), ("some", "[1-50 evicted] 51-150")];

fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/formats/v1-hub")
}

fn copy_log(from: &Path, to: &Path) {
    fs::create_dir_all(to.join("log")).unwrap();
    let segments = fs::read_dir(from.join("log")).unwrap().map(|entry| entry.unwrap().file_name());
    for name in segments.map(|name| Path::new("log").join(name)).chain(["participant.json".into()])
    {
        fs::copy(from.join(&name), to.join(name)).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hubs_directory_and_its_cluster_of_version_1_are_read_whole() {
    let cluster = Fake::default();
    let shard = cluster.attach(0, 0).await.unwrap();
    let messages = fs::read(fixture().join("messages")).unwrap();
    for bytes in rmp_serde::from_slice::<Vec<Bytes>>(&messages).unwrap() {
        let Body { stream, is_summary, .. } = Body::decode(&bytes).unwrap().unwrap();
        if is_summary {
            shard.trim(&stream, 0, bytes).await.unwrap();
        } else if let Appended::Refused(last) =
            shard.append(&stream, 0, bytes.clone()).await.unwrap()
        {
            shard.append(&stream, last, bytes).await.unwrap();
        }
    }
    let directory = tempfile::tempdir().unwrap();
    copy_log(&fixture(), directory.path());
    assert!(crate::verify(directory.path()).unwrap().shed_count >= 100);
    let old = Hub { node: settings(&cluster, &directory).start().await.unwrap(), directory };
    for hub in [old, Hub::on(&cluster).await] {
        for (topic, expected) in HISTORIES {
            assert_eq!(history(&hub.node, topic).await, expected);
        }
    }
}

#[test]
fn a_topic_keeps_its_shard() {
    let shards = ["all", "some", "조수/🌊"].map(|name| shard_of(&name.parse().unwrap(), 64));
    assert_eq!(shards, [5, 29, 61]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "it writes into the source tree"]
async fn write_the_hub() {
    if fixture().exists() {
        let may = std::env::var_os("OVERWRITE_FIXTURES").is_some_and(|value| value == "1");
        assert!(may, "the fixtures exist; if their format is unreleased, set OVERWRITE_FIXTURES=1");
        fs::remove_dir_all(fixture()).unwrap();
    }
    let (cluster, directory) = (Fake::default(), tempfile::tempdir().unwrap());
    let hub = Hub { node: eager(&cluster, &directory).start().await.unwrap(), directory };
    for n in 1..=150 {
        for (topic, _) in HISTORIES {
            // The new schema starts a block, and so a place up to which the cluster can be trimmed.
            let record =
                if n > 50 { sample(n, false).with("is_new", true) } else { sample(n, false) };
            hub.node.writer(topic).unwrap().write(&record).await.unwrap();
        }
        hub.drained().await;
    }
    maintain(&hub.node);
    hub.define("some", r#"{"durability_service":{"max_samples":100,"when_full":"evict_oldest"}}"#)
        .await;
    until("trimmed", || cluster.rows("some") == 100).await;
    hub.node.close().await.unwrap();
    copy_log(hub.directory.path(), &fixture());

    let (shard, mut from, mut messages) = (cluster.attach(0, 0).await.unwrap(), 1, Vec::new());
    while let Some(message) = shard.next(Within::Shard, from).await.unwrap() {
        from = message.number + 1;
        messages.push(message.body);
    }
    fs::write(fixture().join("messages"), rmp_serde::to_vec(&messages).unwrap()).unwrap();
}
