//! A node's totals since its start.

use waystation::{Participant, Timestamp};

use crate::support::{definition, eventually, record, relay, sample_count, start, write};

async fn with_qos(qos: &str) -> Participant {
    let node = start(relay(), &[]).await;
    node.define_topic("t", definition(qos)).await.unwrap();
    node
}

#[tokio::test]
async fn evicted_samples_are_counted_here_and_as_gaps_on_a_late_peer() {
    let source =
        with_qos(r#"{"durability_service":{"max_samples":2,"when_full":"evict_oldest"}}"#).await;
    write(&source, "a=1 b=2 c=3 d=4 e=5").await;
    let late = start(relay(), &[&source]).await;
    eventually(|| sample_count(&late) == 2).await;
    let (ours, theirs) = (source.info().unwrap().counters, late.info().unwrap().counters);
    assert_eq!((ours.samples_written, ours.samples_received, ours.samples_evicted), (5, 0, 3));
    assert_eq!((theirs.samples_written, theirs.samples_received), (0, 2));
    assert_eq!((ours.gap_samples.evicted, theirs.gap_samples.evicted), (0, 3));
    source.purge_topic("t").await.unwrap();
    assert_eq!(source.info().unwrap().counters.samples_evicted, 5);
}

#[tokio::test]
async fn a_refused_write_is_counted_once_and_its_samples_not_at_all() {
    let node = with_qos(r#"{"durability_service":{"max_samples":1}}"#).await;
    let records = [record(r#"{"k":1}"#), record(r#"{"k":2}"#)];
    node.writer("t").unwrap().write_all(&records).await.unwrap_err();
    let counters = node.info().unwrap().counters;
    assert_eq!((counters.writes_refused, counters.samples_written), (1, 0));
}

#[tokio::test]
async fn a_sample_past_its_lifespan_is_counted_as_expired() {
    let node = with_qos(r#"{"lifespan":"1h"}"#).await;
    write(&node, "a=1").await;
    let writer = node.writer("t").unwrap();
    let mut batch = writer.batch(node.current_schema("t").unwrap().unwrap().schema());
    let long_ago: Timestamp = "2001-01-01T00:00:00Z".parse().unwrap();
    batch.push_at(&record(r#"{"k":"b","v":"2"}"#), long_ago).unwrap();
    writer.submit(batch).unwrap().await.unwrap();
    assert_eq!((sample_count(&node), node.info().unwrap().counters.samples_expired), (1, 1));
}

#[tokio::test]
async fn syncs_are_timed_and_a_restart_counts_nothing_that_it_replays() {
    let directory = tempfile::tempdir().unwrap();
    let on_disk = || Participant::builder().directory(directory.path());
    let node = start(on_disk(), &[]).await;
    let keep_last = definition(r#"{"durability_service":{"history_kind":"keep_last"}}"#);
    node.define_topic("t", keep_last).await.unwrap();
    write(&node, "a=1 a=2 a=3 b=1").await;
    assert_eq!(node.info().unwrap().counters.samples_superseded, 2);
    eventually(|| node.info().unwrap().counters.syncs.count > 0).await;
    let syncs = node.info().unwrap().counters.syncs;
    assert!(syncs.buckets.is_sorted() && syncs.buckets.iter().all(|&(_, n)| n <= syncs.count));
    node.close().await.unwrap();

    std::fs::remove_dir_all(directory.path().join("index")).unwrap();
    let node = start(on_disk(), &[]).await;
    write(&node, "c=1").await;
    let counters = node.info().unwrap().counters;
    assert_eq!((counters.samples_written, counters.samples_superseded), (1, 0));
}
