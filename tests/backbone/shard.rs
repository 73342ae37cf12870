//! What a hub relies on a shard to do, against a real server.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{Duration, sleep, timeout};
use waystation::{Backbone, Epoch, ParticipantKey};
use waystation_node::cluster::{Appended, Cluster, Feed, Shard, Within};
use waystation_schema::model::{Lane, Origin, StreamId};

use crate::nats::Nats;

pub const FIRST: &str = "waystation_0_0";

pub fn stream(topic: &str, writer: u8) -> StreamId {
    let (participant, epoch) =
        (ParticipantKey::from_bytes([writer; 16]), Epoch::from_bytes([0; 16]));
    StreamId {
        topic: topic.parse().unwrap(),
        lane: Lane::Data,
        origin: Origin { participant, epoch },
    }
}

pub fn noise(bytes: usize) -> Bytes {
    let mut body = vec![0; bytes];
    fastrand::Rng::with_seed(bytes as u64).fill(&mut body);
    body.into()
}

/// Tries until the cluster is fit, as a hub does.
async fn retried<T, F: Future<Output = Result<T, String>>>(attempt: impl Fn() -> F) -> T {
    let mut cause = String::new();
    let attempts = async {
        loop {
            match attempt().await {
                Ok(answer) => return answer,
                Err(error) => cause = error,
            }
            sleep(Duration::from_millis(100)).await;
        }
    };
    let outcome = timeout(Duration::from_secs(120), attempts).await;
    outcome.unwrap_or_else(|_| panic!("{cause}"))
}

pub async fn attach(nats: &Nats) -> Arc<dyn Shard> {
    let backbone = Backbone::new(nats.urls());
    retried(|| backbone.attach(0, 0)).await
}

pub async fn put(shard: &dyn Shard, stream: &StreamId, after: u64, body: &Bytes) -> u64 {
    match shard.append(stream, after, body.clone()).await.unwrap() {
        Appended::At(number) => number,
        refusal => panic!("{refusal:?}"),
    }
}

async fn read_up_to(feed: &mut dyn Feed, end: u64) -> Vec<Bytes> {
    let mut bodies = Vec::new();
    let reading = async {
        loop {
            let delivery = feed.next().await.unwrap();
            bodies.extend(delivery.messages.into_iter().map(|message| message.body));
            if delivery.read_to >= end {
                return;
            }
        }
    };
    timeout(Duration::from_secs(120), reading).await.unwrap();
    bodies
}

pub async fn read_all(shard: &dyn Shard) -> Vec<Bytes> {
    read_up_to(&mut *shard.follow(0).await.unwrap(), shard.end().await.unwrap()).await
}

#[tokio::test]
async fn of_racing_appends_one_is_stored_and_the_others_leave_no_parts() {
    let (nats, id) = (Nats::cluster(), stream("t", 1));
    let (shard, mut last) = (attach(&nats).await, 0);
    assert_eq!(nats.info(FIRST)["config"]["num_replicas"], 3);
    for body in [noise(9), noise(1 << 20)] {
        let outcomes = join_all((0..8).map(|_| shard.append(&id, last, body.clone()))).await;
        let stale = last;
        last = shard.next(Within::Stream(&id), stale + 1).await.unwrap().unwrap().number;
        let count = |outcome| outcomes.iter().filter(|&found| *found == Ok(outcome)).count();
        assert_eq!(count(Appended::At(last)), 1, "{outcomes:?}");
        assert_eq!(count(Appended::Refused(last)) + count(Appended::Contended), 7, "{outcomes:?}");
        assert_eq!(shard.append(&id, stale, noise(1)).await, Ok(Appended::Refused(last)));
    }
    assert_eq!(read_all(&*shard).await, [noise(9), noise(1 << 20)]);
    // The anchor, the small body, and the large one with its two parts.
    assert_eq!(nats.total("messages"), 5);
}

#[tokio::test]
async fn a_scope_holds_only_its_own_messages_whatever_a_topic_is_called() {
    let nats = Nats::lone("");
    let shard = attach(&nats).await;
    let ids = [stream("a.*", 1), stream("a.> b", 1), stream("a.b", 1), stream("a.b", 2)];
    for id in &ids {
        put(&*shard, id, 0, &noise(1)).await;
    }
    shard.trim(&ids[2], 0, noise(2)).await.unwrap();
    put(&*shard, &StreamId { lane: Lane::Definition, ..stream("c", 1) }, 0, &noise(1)).await;
    let first =
        async |scope, from| shard.next(scope, from).await.unwrap().map(|found| found.number);
    assert_eq!(first(Within::Shard, 0).await, Some(2));
    assert_eq!(first(Within::Definitions, 0).await, Some(7));
    assert_eq!(first(Within::Topic(&ids[0].topic), 3).await, None);
    assert_eq!(first(Within::Topic(&ids[2].topic), 0).await, Some(4));
    assert_eq!(first(Within::Topic(&ids[2].topic), 6).await, Some(6));
    assert_eq!(first(Within::Stream(&ids[3]), 0).await, Some(5));
    assert_eq!(first(Within::Stream(&ids[2]), 5).await, None);
}

#[tokio::test]
async fn bodies_of_any_size_come_back_whole_under_a_small_max_payload() {
    let (nats, id) = (Nats::lone("max_payload: 4096"), stream("t", 1));
    let (shard, mut last) = (attach(&nats).await, 0);
    let bodies = [0, 3840, 3841, 4096, 7680, 500_000].map(noise);
    for body in &bodies {
        let from = last + 1;
        last = put(&*shard, &id, last, body).await;
        let found = shard.next(Within::Shard, from).await.unwrap().unwrap();
        assert_eq!((found.number, &found.body), (last, body));
    }
    assert_eq!(read_all(&*shard).await, bodies);
}

#[tokio::test]
async fn a_feed_gives_everything_over_many_pulls_and_passes_numbers_that_are_not_its_own() {
    let nats = Nats::lone("");
    let shard = attach(&nats).await;
    let mut feed = shard.follow(0).await.unwrap();
    assert!(read_up_to(&mut *feed, shard.end().await.unwrap()).await.is_empty());
    // One pull ends at its count of messages, and others at their bytes.
    for (topic, count, bytes) in [("small", 70, 1), ("large", 1, 100_000)] {
        let (shard, body) = (&*shard, &noise(bytes));
        let writers = (0..64).map(async |writer| {
            let mut last = 0;
            for _ in 0..count {
                last = put(shard, &stream(topic, writer), last, body).await;
            }
        });
        join_all(writers).await;
    }
    nats.request("waystation.0.0.stray", "").unwrap();
    let end = shard.end().await.unwrap();
    assert_eq!(read_up_to(&mut *feed, end).await.len(), 64 * 71);
    assert_eq!(read_up_to(&mut *shard.follow(end - 3).await.unwrap(), end).await.len(), 2);
}

#[tokio::test]
async fn a_trim_takes_the_parts_of_what_it_removes_and_no_others() {
    let (nats, id) = (Nats::lone("max_payload: 4096"), stream("t", 1));
    let shard = attach(&nats).await;
    let [one, two, three, summary] = [5001, 5002, 5003, 5004].map(noise);
    let first = put(&*shard, &id, 0, &one).await;
    let second = put(&*shard, &id, first, &two).await;
    let subject =
        nats.api(&format!("STREAM.MSG.GET.{FIRST}"), json!({"seq": first}))["message"]["subject"]
            .take();
    let upload = || nats.request(&format!("{}.feed", subject.as_str().unwrap()), "part").unwrap();
    upload();
    let third = put(&*shard, &id, second, &three).await;
    assert_eq!(shard.summary(&id).await, Ok(None));

    shard.trim(&id, second, noise(1)).await.unwrap();
    assert_eq!(read_all(&*shard).await, [two, three.clone(), noise(1)]);
    shard.trim(&id, third, summary.clone()).await.unwrap();
    // A hub that is behind must not put its summary in place of one that covers more.
    shard.trim(&id, second, noise(2)).await.unwrap();
    assert_eq!(read_all(&*shard).await, [three, summary.clone()]);
    assert_eq!(shard.summary(&id).await, Ok(Some(summary)));
    assert_eq!(nats.total("messages"), 1 + 3 + 3);

    // This one may be of an append that is under way.
    let part = upload()["seq"].take();
    shard.trim(&id, shard.end().await.unwrap() + 1, noise(3)).await.unwrap();
    assert_eq!(nats.total("messages"), 1 + 1 + 1);
    nats.api(&format!("STREAM.MSG.GET.{FIRST}"), json!({"seq": part}));
}

#[tokio::test]
async fn a_message_that_has_lost_a_part_is_passed_over() {
    let (nats, id) = (Nats::lone("max_payload: 4096"), stream("t", 1));
    let shard = attach(&nats).await;
    let first = put(&*shard, &id, 0, &noise(9000)).await;
    let second = put(&*shard, &id, first, &noise(9001)).await;
    nats.api(&format!("STREAM.MSG.DELETE.{FIRST}"), json!({"seq": first - 2}));
    assert_eq!(shard.next(Within::Shard, 0).await.unwrap().unwrap().number, second);
    assert_eq!(read_all(&*shard).await, [noise(9001)]);
}

#[tokio::test]
async fn a_purged_or_remade_shard_fails_every_call_and_has_a_new_generation() {
    let (nats, id) = (Nats::lone(""), stream("t", 1));
    for verb in ["PURGE", "DELETE"] {
        let old = attach(&nats).await;
        let last = put(&*old, &id, 0, &noise(1)).await;
        let mut feed = old.follow(last).await.unwrap();
        nats.api(&format!("STREAM.{verb}.{FIRST}"), json!({}));
        let new = attach(&nats).await;
        assert_ne!(new.generation(), old.generation());
        assert!(old.end().await.is_err() && old.summary(&id).await.is_err());
        assert!(old.next(Within::Shard, 0).await.is_err());
        assert!(old.trim(&id, last, noise(1)).await.is_err());
        for after in [last, 0] {
            assert!(old.append(&id, after, noise(1)).await.is_err());
        }
        timeout(Duration::from_secs(120), async { while feed.next().await.is_ok() {} })
            .await
            .unwrap();
        assert!(read_all(&*new).await.is_empty());
    }
}

#[tokio::test]
async fn an_append_that_timed_out_is_not_stored_twice_and_a_lost_connection_voids_the_shard() {
    let (mut nats, id) = (Nats::lone(""), stream("t", 1));
    let backbone = Backbone::new(nats.urls());
    let shard = backbone.attach(0, 0).await.unwrap();
    nats.freeze(0);
    assert!(shard.append(&id, 0, noise(1)).await.is_err());
    nats.thaw(0);
    let shard = retried(|| backbone.attach(0, 0)).await;
    shard.append(&id, 0, noise(1)).await.unwrap();
    assert_eq!(read_all(&*shard).await, [noise(1)]);

    nats.kill(0);
    nats.revive(0);
    let again = retried(|| backbone.attach(0, 0)).await;
    assert_eq!(again.generation(), shard.generation());
    assert!(shard.end().await.unwrap_err().contains("was lost"));
}

#[tokio::test]
async fn a_hub_that_was_given_one_server_goes_on_with_the_others() {
    let (mut nats, id) = (Nats::cluster(), stream("t", 1));
    put(&*attach(&nats).await, &id, 0, &noise(1)).await;
    let leader = nats.leader(FIRST);
    let backbone = Backbone::new(format!("nats://{}", nats.address(leader)));
    backbone.attach(0, 0).await.unwrap();
    nats.kill(leader);
    let shard = retried(|| backbone.attach(0, 0)).await;
    put(&*shard, &id, 2, &noise(2)).await;
    let mut feed = retried(|| shard.follow(0)).await;
    assert_eq!(read_up_to(&mut *feed, 3).await, [noise(1), noise(2)]);
}
