//! What hubs remove from the cluster, and what they make of the summaries that are left.

use waystation_schema::model::{GapReason, Lane, Piece, SeqRange};

use super::{Fake, Hub, eager, history, maintain, settings, until, write};
use crate::backbone::message;
use crate::cluster::Cluster;

fn evicting(max_samples: u64) -> String {
    format!(
        r#"{{"durability_service":{{"max_samples":{max_samples},"when_full":"evict_oldest"}}}}"#
    )
}

fn keep_last(depth: u32) -> String {
    format!(r#"{{"durability_service":{{"history_kind":"keep_last","history_depth":{depth}}}}}"#)
}

#[tokio::test(flavor = "multi_thread")]
async fn retention_trims_the_cluster_and_a_hub_that_is_new_or_has_no_index_reads_the_same() {
    for (qos, expected) in [(evicting(90), "[1-40 evicted] 41-130"), (keep_last(45), "41-130")] {
        let cluster = Fake::default();
        let hub = Hub::on(&cluster).await;
        hub.define("t", &qos).await;
        for start in (1..120).step_by(20) {
            write(&hub.node, "t", start..=start + 19, true).await;
            hub.drained().await;
        }
        maintain(&hub.node);
        write(&hub.node, "t", 121..=130, false).await;
        assert_eq!(history(&hub.node, "t").await, expected);
        hub.drained().await;
        until("trimmed", || cluster.rows("t") == 90).await;
        assert_eq!(history(&Hub::on(&cluster).await.node, "t").await, expected);

        hub.node.close().await.unwrap();
        std::fs::remove_dir_all(hub.directory.path().join("index")).unwrap();
        let again = settings(&cluster, &hub.directory).start().await.unwrap();
        assert_eq!(history(&again, "t").await, expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn hubs_that_evict_in_different_orders_leave_the_cluster_a_full_topic() {
    let cluster = Fake::default();
    let hubs = [Hub::on(&cluster).await, Hub::on(&cluster).await];
    hubs[0].define("t", &evicting(5)).await;
    hubs[0].drained().await;
    hubs[1].node.caught_up("t").await.unwrap();
    cluster.hold_feeds(true);
    for hub in &hubs {
        write(&hub.node, "t", 1..=5, false).await;
        hub.drained().await;
    }
    // Each now evicts its own samples for the other's.
    cluster.hold_feeds(false);
    until("trimmed", || cluster.summaries("t") == 2).await;
    assert_eq!(cluster.rows("t"), 5);

    write(&hubs[0].node, "t", 6..=10, false).await;
    hubs[0].drained().await;
    until("trimmed again", || cluster.rows("t") == 5).await;
    assert!(history(&Hub::on(&cluster).await.node, "t").await.contains("6-10"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shed_sample_that_filled_a_hole_is_found_though_a_summary_has_the_hole() {
    let (cluster, directory) = (Fake::default(), tempfile::tempdir().unwrap());
    let hub = Hub { node: eager(&cluster, &directory).start().await.unwrap(), directory };
    for n in 1..=3 {
        write(&hub.node, "t", n..=n, false).await;
        hub.drained().await;
    }
    write(&hub.node, "u", 1..=1, true).await;
    until("shed", || hub.info().shed_samples == 4).await;
    let stream = cluster
        .move_to_the_end(|it| it.stream.lane == Lane::Data && it.pieces[0].range().first == 2);
    let hole = Piece::Gap { range: SeqRange::new(1, 2), reason: GapReason::Unavailable };
    let summary = message::encode(&stream, 1, true, [hole].into_iter()).unwrap();
    cluster.attach(0, 0).await.unwrap().trim(&stream, 0, summary).await.unwrap();
    assert_eq!(history(&hub.node, "t").await, "1-3");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_loss_is_noticed_though_the_messages_that_took_its_numbers_have_been_trimmed() {
    let cluster = Fake::default();
    let (a, b) = (Hub::on(&cluster).await, Hub::on(&cluster).await);
    b.define("u", &keep_last(1)).await;
    write(&b.node, "u", 1..=1, false).await;
    b.drained().await;
    for n in 1..=3 {
        write(&a.node, "t", n..=n, false).await;
        a.drained().await;
    }
    a.node.close().await.unwrap();
    b.node.close().await.unwrap();
    cluster.lose_last_messages();
    let other = Hub::on(&cluster).await;
    other.node.caught_up("u").await.unwrap();
    for n in 1..=6 {
        write(&other.node, "u", n..=n, false).await;
        other.drained().await;
    }
    until("trimmed", || cluster.rows("u") == 3).await;
    let _a = settings(&cluster, &a.directory).start().await.unwrap();
    until("put back", || cluster.rows("t") == 3).await;
}
