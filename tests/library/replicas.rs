//! Writes that wait for copies on other nodes.

use std::time::Duration;

use waystation::{ErrorKind, Participant};

use crate::support::{
    definition, eventually, history, next, noise, patiently, record, relay, sample_count, start,
};

const LONG: Duration = Duration::from_secs(60);

#[tokio::test]
async fn a_write_is_acknowledged_once_nodes_at_any_distance_have_it_on_disk() {
    let directories = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let near = start(relay().directory(directories[0].path()), &[]).await;
    let in_memory = start(relay(), &[&near]).await;
    let far = start(relay().directory(directories[1].path()), &[&in_memory]).await;
    let publisher = start(Participant::builder(), &[&near]).await;
    let writer = publisher.writer("t").unwrap().with_key(["k"]).with_replicas(2, LONG);
    assert_eq!(writer.write(&record(r#"{"k":"a","v":1}"#)).await.unwrap().replicas, 2);
    assert_eq!(sample_count(&far), 1);
    writer.dispose(&r#"["a"]"#.parse().unwrap()).await.unwrap();
    drop((writer, publisher, near, in_memory));
    assert_eq!(history(&far).await, r#"a=1 -["a"]"#);
}

#[tokio::test]
async fn a_time_out_says_that_the_write_is_stored_here_and_how_many_copies_exist() {
    let publisher = start(relay(), &[]).await;
    let in_memory = start(relay(), &[&publisher]).await;
    let writer = publisher.writer("t").unwrap().with_replicas(1, Duration::from_millis(1));
    let error = writer.write(&record(r#"{"k":"a","v":1}"#)).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.written().map(|w| (w.count, w.replicas))),
        (ErrorKind::NotReplicated, Some((1, 0)))
    );
    assert!(
        error.to_string().contains("stored here") && error.to_string().contains("0 of the 1"),
        "{error}"
    );
    eventually(|| sample_count(&in_memory) == 1).await;
}

#[tokio::test]
async fn replicas_of_a_topic_that_is_never_on_disk_are_refused_before_anything_is_stored() {
    let node = start(relay(), &[]).await;
    node.define_topic("t", definition(r#"{"durability":"transient"}"#)).await.unwrap();
    let refused =
        node.writer("t").unwrap().with_replicas(1, LONG).write(&record(r#"{"k":1}"#)).await;
    assert_eq!((refused.unwrap_err().kind(), sample_count(&node)), (ErrorKind::InvalidSetting, 0));
}

#[tokio::test]
async fn a_publisher_in_memory_lets_go_of_what_a_relay_has_on_disk() {
    let directory = tempfile::tempdir().unwrap();
    let hub = start(relay().directory(directory.path()), &[]).await;
    let publisher = start(Participant::builder().max_memory_bytes(1 << 20), &[&hub]).await;
    for seed in 0..30 {
        eventually(|| publisher.info().unwrap().storage.memory_bytes < 900_000).await;
        publisher.writer("t").unwrap().write(&noise(seed, 100_000)).await.unwrap();
    }
    patiently(publisher.delivered()).await.unwrap();
    assert_eq!((sample_count(&hub), hub.topic("t").unwrap().missing_count), (30, 0));
}

#[tokio::test]
async fn a_subscriber_in_memory_follows_a_topic_larger_than_its_memory() {
    let hub = start(relay(), &[]).await;
    for seed in 0..30 {
        hub.writer("t").unwrap().write(&noise(seed, 100_000)).await.unwrap();
    }
    let subscriber = start(Participant::builder().max_memory_bytes(1 << 20), &[&hub]).await;
    let expected: Vec<_> = (0..30).map(|seed| format!("noise={seed}")).collect();
    assert_eq!(
        next(&mut subscriber.reader("t").open().await.unwrap(), 30).await,
        expected.join(" ")
    );
}
