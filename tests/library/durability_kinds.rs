//! What a late subscriber gets under each DURABILITY.

use waystation::Participant;

use crate::support::{definition, eventually, history, next, relay, sample_count, start, write};

async fn define(node: &Participant, durability: &str) {
    node.define_topic("t", definition(&format!(r#"{{"durability":"{durability}"}}"#)))
        .await
        .unwrap();
}

#[tokio::test]
async fn volatile_samples_reach_only_the_readers_that_were_there() {
    let publisher = start(relay(), &[]).await;
    define(&publisher, "volatile").await;
    write(&publisher, "a=early").await;
    let subscriber = start(Participant::builder(), &[&publisher]).await;
    let mut reader = subscriber.reader("t").open().await.unwrap();
    subscriber.caught_up("t").await.unwrap();
    write(&publisher, "a=live").await;
    assert_eq!(next(&mut reader, 1).await, "a=live");
    assert_eq!((history(&subscriber).await, history(&publisher).await), Default::default());
}

#[tokio::test]
async fn transient_local_history_lasts_while_its_writer_can_be_reached() {
    let near = start(relay(), &[]).await;
    let far = start(relay(), &[&near]).await;
    // A cycle, in which each relay could go on believing the others.
    let _third = start(relay(), &[&near, &far]).await;
    let publisher = start(Participant::builder(), &[&near]).await;
    define(&publisher, "transient_local").await;
    write(&publisher, "a=1 a=2").await;
    eventually(|| sample_count(&far) == 2).await;
    assert_eq!(history(&start(Participant::builder(), &[&far]).await).await, "a=1 a=2");
    publisher.close().await.unwrap();
    eventually(|| sample_count(&near) + sample_count(&far) == 0).await;
    assert_eq!(history(&start(Participant::builder(), &[&far]).await).await, "");
}

#[tokio::test]
async fn transient_local_history_comes_back_with_its_writer_and_is_not_read_twice() {
    let publisher = start(relay(), &[]).await;
    define(&publisher, "transient_local").await;
    write(&publisher, "a=1").await;
    let bridge = start(relay(), &[&publisher]).await;
    let far = start(relay(), &[&bridge]).await;
    let mut reader = far.reader("t").open().await.unwrap();
    assert_eq!(next(&mut reader, 1).await, "a=1");
    bridge.close().await.unwrap();
    eventually(|| sample_count(&far) == 0).await;
    far.add_peer(publisher.link_address().unwrap()).unwrap();
    eventually(|| sample_count(&far) == 1).await;
    write(&publisher, "a=2").await;
    assert_eq!(next(&mut reader, 1).await, "a=2");
}

#[tokio::test]
async fn transient_history_outlives_its_writer_and_persistent_history_a_restart_too() {
    for (durability, after_restart) in [("transient", ""), ("persistent", "a=1")] {
        let directory = tempfile::tempdir().unwrap();
        let hub = start(relay().directory(directory.path()), &[]).await;
        let publisher = start(Participant::builder(), &[&hub]).await;
        define(&publisher, durability).await;
        write(&publisher, "a=1").await;
        publisher.delivered().await.unwrap();
        publisher.close().await.unwrap();
        assert_eq!(history(&start(Participant::builder(), &[&hub]).await).await, "a=1");
        hub.close().await.unwrap();
        assert_eq!(
            history(&start(relay().directory(directory.path()), &[]).await).await,
            after_restart
        );
    }
}
