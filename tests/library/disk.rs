//! Real directories: damage, the disk cap, and `verify`.

use std::fs;
use std::path::{Path, PathBuf};

use waystation::{ErrorKind, Participant, verify};

use crate::support::{
    definition, eventually, history, noise, relay, sample_count, sorted, start, write,
};

const CAP: u64 = 16 << 20;

fn size(path: &Path) -> u64 {
    let entry_size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(metadata) if metadata.is_dir() => size(&entry.path()),
        metadata => metadata.map_or(0, |metadata| metadata.len()),
    };
    fs::read_dir(path).into_iter().flatten().flatten().map(entry_size).sum()
}

/// A stopped node's directory with three writes in it, and a running peer that has them too.
async fn directory_and_peer() -> (tempfile::TempDir, PathBuf, Participant) {
    let (directory, peer) = (tempfile::tempdir().unwrap(), start(relay(), &[]).await);
    let node = start(relay().directory(directory.path()), &[&peer]).await;
    for samples in ["a=first", "a=second a=third", "a=fourth"] {
        write(&node, samples).await;
    }
    node.delivered().await.unwrap();
    node.close().await.unwrap();
    let segment = directory.path().join("log/000000000001.seg");
    (directory, segment, peer)
}

fn edit(segment: &Path, at_text: &str, change: impl FnOnce(&mut Vec<u8>, usize)) {
    let mut bytes = fs::read(segment).unwrap();
    let at = bytes.windows(at_text.len()).position(|window| window == at_text.as_bytes()).unwrap();
    change(&mut bytes, at);
    fs::write(segment, bytes).unwrap();
}

#[tokio::test]
async fn a_flipped_bit_or_a_cut_segment_is_reported_unasked_and_refilled_from_a_peer() {
    type Damage = fn(&mut Vec<u8>, usize);
    let cases: [(Damage, _, _); 2] = [
        (|bytes, at| bytes[at] ^= 1, 2, "a=first [2-3 corrupt] a=fourth"),
        (|bytes, at| bytes.truncate(at), 3, "a=first [2-4 corrupt]"),
    ];
    for (damage, lost, left) in cases {
        let (directory, segment, peer) = directory_and_peer().await;
        let sound = verify(directory.path()).unwrap();
        assert_eq!((sound.sample_count, sound.index_usable, sound.problems), (4, true, vec![]));
        edit(&segment, "second", damage);
        let before = fs::read(&segment).unwrap();
        let found = verify(directory.path()).unwrap();
        assert!(found.problems[0].starts_with("segment 1 "), "{found:?}");
        assert_eq!((found.sample_count, fs::read(&segment).unwrap()), (4 - lost, before));

        let node = start(relay().directory(directory.path()), &[]).await;
        eventually(|| node.topic("t").unwrap().damaged_count == lost).await;
        assert_eq!((history(&node).await.as_str(), node.info().unwrap().warnings.len()), (left, 2));
        assert_eq!(history(&start(Participant::builder(), &[&node]).await).await, left);
        node.add_peer(peer.link_address().unwrap()).unwrap();
        eventually(|| sample_count(&node) == 4).await;
        assert_eq!(
            sorted(&history(&node).await.replace('~', "")),
            "a=first a=fourth a=second a=third"
        );
    }
}

#[tokio::test]
async fn a_damaged_schema_or_a_lost_index_costs_no_sample() {
    for loses_index in [false, true] {
        let (directory, segment, _) = directory_and_peer().await;
        if loses_index {
            fs::remove_dir_all(directory.path().join("index")).unwrap();
            assert!(!verify(directory.path()).unwrap().index_usable);
        } else {
            edit(&segment, "field_count", |bytes, at| bytes[at] ^= 1);
        }
        let node = start(relay().directory(directory.path()), &[]).await;
        assert_eq!(history(&node).await, "a=first a=second a=third a=fourth");
        assert_eq!(verify(directory.path()).unwrap_err().kind(), ErrorKind::DirectoryInUse);
    }
}

#[tokio::test]
async fn at_the_disk_cap_writes_are_refused_reads_go_on_and_a_purge_makes_room() {
    let directory = tempfile::tempdir().unwrap();
    let node = start(relay().directory(directory.path()).max_disk_bytes(CAP), &[]).await;
    let (writer, mut stored) = (node.writer("t").unwrap(), 0);
    let refusal = loop {
        match writer.write(&noise(stored, 200_000)).await {
            Ok(_) => stored += 1,
            Err(error) => break error,
        }
        assert!(size(directory.path()) <= CAP);
    };
    assert!(
        refusal.kind() == ErrorKind::StorageFull && refusal.to_string().contains("max_disk"),
        "{refusal}"
    );
    assert!(stored > 55 && node.info().unwrap().warnings[0].contains("max_disk"));
    assert_eq!(history(&node).await.split(' ').count() as u64, stored);
    node.purge_topic("t").await.unwrap();
    writer.write(&noise(0, 200_000)).await.unwrap();
    eventually(|| size(directory.path()) < CAP / 4).await;
}

#[tokio::test]
async fn a_topic_that_evicts_stays_under_the_disk_cap_and_refuses_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let node = start(relay().directory(directory.path()).max_disk_bytes(CAP), &[]).await;
    node.define_topic("t", definition(r#"{"durability_service":{"when_full":"evict_oldest"}}"#))
        .await
        .unwrap();
    node.writer("kept").unwrap().write(&noise(0, 200_000)).await.unwrap();
    for seed in 1..=250 {
        node.writer("t").unwrap().write(&noise(seed, 200_000)).await.unwrap();
        assert!(size(directory.path()) <= CAP);
    }
    let left = history(&node).await;
    assert!(left.starts_with("[1-") && left.ends_with("noise=249 noise=250"), "{left}");
    assert!(sample_count(&node) > 40);
    assert_eq!(node.topic("kept").unwrap().sample_count, 1);
}

#[tokio::test]
async fn two_running_copies_of_one_directory_are_pointed_out() {
    let directories = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let one = start(relay().directory(directories[0].path()), &[]).await;
    let [from, to] =
        directories.each_ref().map(|directory| directory.path().join("participant.json"));
    fs::copy(from, to).unwrap();
    let two = start(relay().directory(directories[1].path()), &[&one]).await;
    two.caught_up("t").await.unwrap();
    for node in [&one, &two] {
        assert!(node.info().unwrap().warnings[0].contains("a copy of this node's directory"));
    }
}
