//! Hubs on a cluster in memory. `tests/backbone` runs them on real servers.

mod fake;
mod formats;
mod random;
mod trimming;

use std::collections::BTreeSet;
use std::time::Duration;

use tempfile::TempDir;
use waystation_schema::Record;
use waystation_schema::model::{Lane, TopicDefinition};
use waystation_store::Store;

use crate::{
    BackboneInfo, BackboneState, CatchUp, ErrorKind, Event, Participant, ParticipantBuilder,
};
use fake::Fake;

const PATIENCE: Duration = Duration::from_secs(120);

struct Hub {
    node: Participant,
    directory: TempDir,
}

fn settings(cluster: &Fake, directory: &TempDir) -> ParticipantBuilder {
    let builder = Participant::builder().directory(directory.path()).listen("127.0.0.1:0");
    builder.backbone(cluster.clone()).max_disk_bytes(16 << 20).link_timeout(Duration::from_secs(2))
}

/// The settings of a hub that sheds whatever it can.
fn eager(cluster: &Fake, directory: &TempDir) -> ParticipantBuilder {
    let mut builder = settings(cluster, directory);
    (builder.settings.store.sheds_eagerly, builder.settings.store.segment_bytes) = (true, 64 << 10);
    builder
}

/// Runs the chores that are due, without waiting for the housekeeping.
fn maintain(node: &Participant) {
    while node.shared().chore(Store::maintain).unwrap() {}
}

async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let waited = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(PATIENCE, waited).await.unwrap_or_else(|_| panic!("never {what}"));
}

impl Hub {
    async fn on(cluster: &Fake) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self { node: settings(cluster, &directory).start().await.unwrap(), directory }
    }

    fn info(&self) -> BackboneInfo {
        self.node.info().unwrap().backbone.unwrap()
    }

    async fn drained(&self) {
        until("drained", || (self.info().state, self.info().backlog) == (BackboneState::Live, 0))
            .await;
    }

    fn site(&self) -> ParticipantBuilder {
        Participant::builder().peer(self.node.link_address().unwrap())
    }

    async fn define(&self, topic: &str, qos: &str) {
        let definition: TopicDefinition =
            serde_json::from_str(&format!(r#"{{"qos":{qos}}}"#)).unwrap();
        self.node.define_topic(topic, definition).await.unwrap();
    }
}

/// A sample whose `n` is also its number. A large one takes 200 KB, and does not compress.
fn sample(n: u64, is_large: bool) -> Record {
    let mut noise = vec![0; if is_large { 200_000 } else { 1 }];
    fastrand::Rng::with_seed(n).fill(&mut noise);
    Record::new()
        .with("n", n)
        .with("key", n % 2)
        .with("noise", waystation_schema::Value::Bytes(noise))
}

async fn write(
    node: &Participant,
    topic: &str,
    numbers: std::ops::RangeInclusive<u64>,
    is_large: bool,
) {
    let writer = node.writer(topic).unwrap().with_key(["key"]);
    for n in numbers {
        writer.write(&sample(n, is_large)).await.unwrap();
    }
}

/// The history as runs: `1-5 [6-7 evicted] 8-9`.
async fn history(node: &Participant, topic: &str) -> String {
    let mut reader = node.reader(topic).once().open().await.unwrap();
    let mut runs = Vec::<(u64, u64, Option<String>)>::new();
    while let Some(event) = reader.read().await.unwrap() {
        let (first, last, reason) = match event {
            Event::Sample(it) => {
                let is_same =
                    |is_large| it.data.get("noise") == sample(it.seq, is_large).get("noise");
                assert!(is_same(false) || is_same(true), "sample {} has changed", it.seq);
                (it.seq, it.seq, None)
            }
            Event::Gap(gap) => (gap.first_seq, gap.last_seq, Some(gap.reason.to_string())),
            _ => continue,
        };
        match runs.last_mut().filter(|run| run.1 + 1 == first && run.2 == reason) {
            Some(run) => run.1 = last,
            None => runs.push((first, last, reason)),
        }
    }
    let show = |(first, last, reason): (u64, u64, Option<String>)| match reason {
        Some(reason) => format!("[{first}-{last} {reason}]"),
        None => format!("{first}-{last}"),
    };
    runs.into_iter().map(show).collect::<Vec<_>>().join(" ")
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_hub_serves_more_than_its_disk_holds_to_readers_sites_and_bundles() {
    let cluster = Fake::default();
    let first = Hub::on(&cluster).await;
    for start in (1..200).step_by(20) {
        write(&first.node, "t", start..=start + 19, true).await;
        first.drained().await;
    }
    first.node.close().await.unwrap();

    let hub = Hub::on(&cluster).await;
    assert_eq!(history(&hub.node, "t").await, "1-200");
    assert!(
        hub.info().shed_samples > 100 && hub.node.info().unwrap().storage.disk_bytes <= 16 << 20
    );
    assert_eq!(history(&hub.site().start().await.unwrap(), "t").await, "1-200");
    let (mut bundle, other) = (Vec::new(), Participant::builder().start().await.unwrap());
    hub.node.export_bundle(None, &mut bundle).await.unwrap();
    assert_eq!(other.import_bundle(&bundle[..]).await.unwrap().stored_count, 200);

    hub.node.close().await.unwrap();
    let alone = Participant::builder().directory(hub.directory.path()).start().await;
    assert_eq!(alone.unwrap_err().kind(), ErrorKind::BadDirectory);
    std::fs::remove_dir_all(hub.directory.path().join("index")).unwrap();
    let again = settings(&cluster, &hub.directory).start().await.unwrap();
    assert_eq!(history(&again, "t").await, "1-200");
    assert_eq!(cluster.rows("t"), 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_site_on_two_hubs_puts_each_sample_in_the_cluster_once_though_answers_are_lost() {
    let cluster = Fake::default();
    cluster.lose_every_third_answer();
    let (a, b) = (Hub::on(&cluster).await, Hub::on(&cluster).await);
    let site = a.site().peer(b.node.link_address().unwrap()).start().await.unwrap();
    write(&site, "t", 1..=300, false).await;
    let writer =
        site.writer("t").unwrap().with_key(["key"]).with_replicas(3, Duration::from_secs(120));
    assert_eq!(writer.write(&sample(301, false)).await.unwrap().replicas, 3);
    for hub in [a, b] {
        hub.drained().await;
        assert_eq!(history(&hub.node, "t").await, "1-301");
    }
    assert_eq!(cluster.rows("t"), 301);
}

#[tokio::test(flavor = "multi_thread")]
async fn with_the_cluster_down_a_hub_relays_keeps_its_backlog_and_drains_it_later() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    hub.define("t", r#"{"durability_service":{"when_full":"evict_oldest"}}"#).await;
    write(&hub.node, "t", 1..=20, true).await;
    hub.drained().await;
    cluster.set_down(true);
    let (writer, mut last) = (hub.node.writer("t").unwrap().with_key(["key"]), 20);
    let refusal = loop {
        match writer.write(&sample(last + 1, true)).await {
            Ok(_) => last += 1,
            Err(refusal) => break refusal,
        }
    };
    assert!(refusal.kind() == ErrorKind::StorageFull && refusal.to_string().contains("backlog"));
    until("down", || hub.info().state == BackboneState::Down).await;
    assert_eq!((hub.info().backlog, hub.info().shed_samples), (last - 20, 20));
    let mut reader = hub.node.reader("t").once().open().await.unwrap();
    assert_eq!(reader.catch_up(), Some(CatchUp::PeerDown));
    assert_eq!(reader.read().await.unwrap_err().kind(), ErrorKind::BackboneUnavailable);
    let site = hub.site().topics(["t"]).start().await.unwrap();
    assert_eq!(history(&site, "t").await, format!("[1-20 unavailable] 21-{last}"));

    cluster.set_down(false);
    hub.drained().await;
    assert_eq!(reader.read().await.unwrap().and_then(Event::into_sample).unwrap().seq, 1);
    until("refilled", || site.topic("t").unwrap().sample_count == last).await;
    assert_eq!(history(&Hub::on(&cluster).await.node, "t").await, format!("1-{last}"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cluster_counts_as_a_replica_only_once_it_has_the_write() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    let writer = |wait| hub.node.writer("t").unwrap().with_replicas(1, Duration::from_millis(wait));
    assert_eq!(writer(120_000).write(&sample(1, false)).await.unwrap().replicas, 1);
    cluster.set_down(true);
    let refusal = writer(50).write(&sample(2, false)).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::NotReplicated);
}

#[tokio::test(flavor = "multi_thread")]
async fn hubs_put_back_what_a_cluster_has_lost() {
    for lose in [Fake::make_anew, Fake::lose_last_messages] {
        let cluster = Fake::default();
        let (a, b) = (Hub::on(&cluster).await, Hub::on(&cluster).await);
        for n in 1..=5 {
            write(&a.node, "t", n..=n, false).await;
            a.drained().await;
        }
        assert_eq!(history(&b.node, "t").await, "1-5");
        a.node.close().await.unwrap();
        b.node.close().await.unwrap();
        lose(&cluster);
        // Another hub takes the numbers of the lost messages.
        let other = Hub::on(&cluster).await;
        for n in 1..=9 {
            write(&other.node, "u", n..=n, false).await;
            other.drained().await;
        }
        assert!(cluster.rows("t") < 5);
        let _b = settings(&cluster, &b.directory).start().await.unwrap();
        until("put back", || cluster.rows("t") == 5).await;
        assert_eq!(history(&other.node, "t").await, "1-5");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn shed_samples_that_a_new_stream_lacks_are_a_gap_until_a_site_brings_them() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    let site = hub.site().topics(["t"]).start().await.unwrap();
    write(&site, "t", 1..=100, true).await;
    site.delivered().await.unwrap();
    hub.drained().await;
    site.remove_peer(hub.node.link_address().unwrap()).unwrap();
    assert!(hub.info().shed_samples > 0);
    cluster.make_anew();
    until("noticed", || hub.node.topic("t").unwrap().missing_count > 0).await;
    assert!(history(&hub.node, "t").await.contains("unavailable"));
    site.add_peer(hub.node.link_address().unwrap()).unwrap();
    until("refilled", || cluster.rows("t") == 100).await;
    let fresh = Hub::on(&cluster).await;
    let mut reader = fresh.node.reader("t").once().open().await.unwrap();
    let mut seqs = BTreeSet::new();
    while let Some(event) = reader.read().await.unwrap() {
        assert!(seqs.insert(event.into_sample().unwrap().seq));
    }
    assert_eq!(seqs.len(), 100);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_hub_does_not_apply_an_old_definition_to_old_samples() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    hub.define("t", r#"{"durability_service":{"max_samples":1,"when_full":"evict_oldest"}}"#).await;
    hub.drained().await;
    hub.define("t", "{}").await;
    write(&hub.node, "t", 1..=3, false).await;
    hub.drained().await;
    cluster.move_to_the_end(|body| body.stream.lane == Lane::Definition);
    assert_eq!(history(&Hub::on(&cluster).await.node, "t").await, "1-3");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_topic_holds_up_no_other_and_goes_on_when_it_has_room() {
    let cluster = Fake::default();
    let (a, b) = (Hub::on(&cluster).await, Hub::on(&cluster).await);
    a.define("t", r#"{"durability_service":{"max_samples":3}}"#).await;
    a.drained().await;
    write(&a.node, "t", 1..=3, false).await;
    a.drained().await;
    assert_eq!(history(&b.node, "t").await, "1-3");
    a.node.purge_topic("t").await.unwrap();
    write(&a.node, "t", 4..=6, false).await;
    write(&a.node, "u", 1..=2, false).await;
    a.drained().await;
    assert_eq!(
        (history(&b.node, "u").await, history(&b.node, "t").await),
        ("1-2".into(), "1-3".into())
    );
    assert!(b.node.topic("t").unwrap().paused.unwrap().contains("max_samples"));

    b.node.close().await.unwrap();
    let b = settings(&cluster, &b.directory).start().await.unwrap();
    a.define("t", "{}").await;
    until("resumed", || b.topic("t").is_ok_and(|it| it.sample_count == 6 && it.paused.is_none()))
        .await;
    assert_eq!(history(&b, "t").await, "1-6");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_topic_that_becomes_persistent_is_exchanged_from_its_start() {
    let cluster = Fake::default();
    cluster.hold_feeds(true);
    let (a, b) = (Hub::on(&cluster).await, Hub::on(&cluster).await);
    a.drained().await;
    b.drained().await;
    b.define("t", r#"{"durability":"transient"}"#).await;
    write(&b.node, "t", 1..=2, false).await;
    write(&a.node, "t", 1..=3, false).await;
    a.drained().await;
    b.drained().await;
    cluster.hold_feeds(false);
    a.node.caught_up("t").await.unwrap();
    assert_eq!(history(&b.node, "t").await, "1-2");

    a.define("t", "{}").await;
    until("taken", || b.node.topic("t").unwrap().sample_count == 5).await;
    until("given", || a.node.topic("t").unwrap().sample_count == 5).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hub_takes_only_its_topics_and_reads_again_when_they_change() {
    let (cluster, directory) = (Fake::default(), tempfile::tempdir().unwrap());
    let hub = Hub::on(&cluster).await;
    for topic in ["t", "u"] {
        write(&hub.node, topic, 1..=2, false).await;
    }
    hub.drained().await;
    let narrow = settings(&cluster, &directory).topics(["t"]).start().await.unwrap();
    assert_eq!(
        (history(&narrow, "t").await, history(&narrow, "u").await),
        ("1-2".into(), "".into())
    );
    narrow.close().await.unwrap();
    assert_eq!(history(&settings(&cluster, &directory).start().await.unwrap(), "u").await, "1-2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_block_that_the_cluster_has_is_no_loss() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    write(&hub.node, "t", 1..=3, true).await;
    hub.drained().await;
    let segment = hub.directory.path().join("log/000000000001.seg");
    let file = std::fs::OpenOptions::new().write(true).open(segment).unwrap();
    std::os::unix::fs::FileExt::write_at(&file, b"rot", 300_000).unwrap();
    assert_eq!((history(&hub.node, "t").await.as_str(), hub.info().shed_samples), ("1-3", 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn garbage_in_a_shard_is_passed_over_and_a_newer_format_is_not() {
    let cluster = Fake::default();
    let hub = Hub::on(&cluster).await;
    cluster.plant(b"junk".to_vec());
    write(&hub.node, "t", 1..=2, false).await;
    hub.drained().await;
    assert_eq!(history(&Hub::on(&cluster).await.node, "t").await, "1-2");
    cluster.plant([&[2][..], &crc32fast::hash(&[2]).to_le_bytes()].concat());
    until("refused", || hub.info().error.is_some_and(|it| it.contains("use a newer release")))
        .await;
}

#[tokio::test]
async fn settings_that_would_lose_samples_are_refused() {
    let (cluster, directory) = (Fake::default(), tempfile::tempdir().unwrap());
    let mut retention = crate::NodeRetention::default();
    retention.keep_samples = Some(5);
    let capped = settings(&cluster, &directory).retention(retention);
    for (builder, cause) in
        [(Participant::builder().backbone(cluster), "directory"), (capped, "keep_samples")]
    {
        assert!(builder.check().await.unwrap_err().to_string().contains(cause));
    }
}
