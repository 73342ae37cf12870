//! Streams that a hub finds in the cluster, and those that it will not touch.

use futures_util::future::join_all;
use serde_json::{Value, json};
use waystation::Backbone;
use waystation_node::cluster::Cluster;

use crate::nats::Nats;
use crate::shard::{FIRST, attach, noise, put, read_all, stream};

/// Makes the first shard's stream as an operator would.
fn create(nats: &Nats, mut config: Value) {
    (config["name"], config["subjects"]) = (FIRST.into(), json!(["waystation.0.0.>"]));
    nats.api(&format!("STREAM.CREATE.{FIRST}"), config);
}

async fn is_refused(backbone: Backbone, words: &str) {
    for outcome in
        join_all((0..backbone.shard_count()).map(|shard| backbone.attach(0, shard))).await
    {
        let refusal = outcome.err().unwrap();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn hubs_that_start_together_agree_and_other_names_and_domains_keep_apart() {
    let nats = Nats::lone("");
    let [one, two] = [0, 1].map(|_| Backbone::new(nats.urls()).shards(2));
    let other = Backbone::new(nats.urls()).name("other").shards(1);
    let all = [one.attach(0, 1), two.attach(0, 1), one.attach(7, 0), other.attach(0, 0)];
    let generations: Vec<_> =
        join_all(all).await.into_iter().map(|shard| shard.unwrap().generation()).collect();
    assert_eq!(generations[0], generations[1]);
    assert_eq!(nats.streams(), ["other_0_0", FIRST, "waystation_0_1", "waystation_7_0"]);
    assert_eq!(nats.total("messages"), 4);
}

#[tokio::test]
async fn a_hub_with_another_shard_count_makes_nothing() {
    let nats = Nats::lone("");
    let with = |shards| Backbone::new(nats.urls()).shards(shards);
    with(2).attach(0, 1).await.unwrap();
    is_refused(with(4), "has 2 shards, and this hub is set to 4").await;
    assert_eq!(nats.streams(), [FIRST, "waystation_0_1"]);
    nats.api(&format!("STREAM.DELETE.{FIRST}"), json!({}));
    is_refused(with(4), "has 2 shards").await;
    assert_eq!(nats.streams(), ["waystation_0_1"]);
}

#[tokio::test]
async fn a_newer_format_is_refused_untouched() {
    let nats = Nats::lone("");
    create(&nats, json!({}));
    for (anchor, words) in [(r#"{"format":2}"#, "has format 2"), ("junk", "not written by a hub")] {
        let number = nats.request("waystation.0.0.anchor", anchor).unwrap()["seq"].take();
        is_refused(Backbone::new(nats.urls()), words).await;
        assert_eq!((nats.streams().len(), nats.total("last_seq")), (1, number.as_u64().unwrap()));
    }
}

#[tokio::test]
async fn a_stream_that_could_lose_messages_is_refused_untouched() {
    let cases = [
        (json!({"max_age": 3_600_000_000_000_u64}), "max_age"),
        (json!({"max_msgs_per_subject": 5}), "max_msgs_per_subject"),
        (json!({"max_bytes": 1 << 20}), "discard old"),
        (json!({"storage": "memory"}), "storage"),
        (json!({"retention": "workqueue"}), "retention"),
        (json!({"deny_purge": true}), "deny_purge"),
        (json!({"persist_mode": "async"}), "persist_mode"),
    ];
    for (config, words) in cases {
        let nats = Nats::lone("");
        create(&nats, config);
        is_refused(Backbone::new(nats.urls()), words).await;
        assert_eq!((nats.streams().len(), nats.total("last_seq")), (1, 0));
    }
    let nats = Nats::lone("");
    let shard = attach(&nats).await;
    is_refused(Backbone::new(nats.urls()).replicas(3), "replicas are 1, not 3").await;
    let mut config = nats.info(FIRST)["config"].take();
    config["sealed"] = true.into();
    nats.api(&format!("STREAM.UPDATE.{FIRST}"), config);
    assert!(shard.end().await.unwrap_err().contains("sealed"));
}

#[tokio::test]
async fn an_operators_own_limits_are_kept_to() {
    let (nats, id) = (Nats::lone(""), stream("t", 1));
    create(&nats, json!({"max_msg_size": 1024, "max_bytes": 100_000, "discard": "new"}));
    let shard = attach(&nats).await;
    let last = put(&*shard, &id, 0, &noise(50_000)).await;
    let held = nats.total("bytes");
    let refusal = shard.append(&id, last, noise(60_000)).await.unwrap_err();
    assert!(refusal.contains("maximum bytes"), "{refusal}");
    assert!(nats.total("bytes") < held + 4096);
    assert_eq!(read_all(&*shard).await, [noise(50_000)]);
}
