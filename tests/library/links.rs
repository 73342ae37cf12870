//! Catch-up, live delivery and what links refuse.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use waystation::{CatchUp, ErrorKind, Participant, PeerState, Record};

use crate::support::{
    definition, eventually, history, next, noise, patiently, relay, sample_count, sorted, start,
    write,
};

fn failure(node: &Participant) -> Option<String> {
    node.peers().unwrap()[0].error.clone()
}

#[tokio::test]
async fn a_late_subscriber_gets_the_history_from_a_relay_after_its_publisher_is_gone() {
    let directory = tempfile::tempdir().unwrap();
    let hub = start(relay().directory(directory.path()), &[]).await;
    let publisher = start(Participant::builder(), &[&hub]).await;
    write(&publisher, "a=1 b=2").await;
    patiently(publisher.delivered()).await.unwrap();
    drop(publisher);
    hub.close().await.unwrap();
    let hub = start(relay().directory(directory.path()), &[]).await;
    assert_eq!(history(&start(Participant::builder(), &[&hub]).await).await, "a=1 b=2");
}

#[tokio::test]
async fn history_runs_on_into_live_samples_both_ways_over_several_hops() {
    let a = start(relay(), &[]).await;
    write(&a, "a=1").await;
    let b = start(relay(), &[&a]).await;
    let c = start(relay(), &[&b]).await;
    let d = start(relay(), &[&c]).await;
    let mut at_d = d.reader("t").open().await.unwrap();
    assert_eq!(next(&mut at_d, 1).await, "a=1");
    write(&a, "a=2").await;
    assert_eq!(next(&mut at_d, 1).await, "a=2");
    write(&d, "d=1").await;
    assert_eq!(next(&mut a.reader("t").open().await.unwrap(), 3).await, "a=1 a=2 d=1");
    eventually(|| c.peers().unwrap().iter().all(|peer| peer.state == PeerState::Live)).await;
}

#[tokio::test]
async fn a_peer_is_dialled_again_and_both_sides_get_what_they_missed() {
    let directory = tempfile::tempdir().unwrap();
    let hub = start(relay().directory(directory.path()), &[]).await;
    let (site, address) = (start(relay(), &[&hub]).await, hub.link_address().unwrap());
    let mut reader = site.reader("t").open().await.unwrap();
    write(&hub, "h=1").await;
    assert_eq!(next(&mut reader, 1).await, "h=1");
    hub.close().await.unwrap();
    eventually(|| failure(&site).is_some()).await;
    assert_eq!(site.caught_up("t").await, Ok(CatchUp::PeerDown));
    write(&site, "s=1").await;
    let hub = start(relay().directory(directory.path()).listen(address), &[]).await;
    write(&hub, "h=2").await;
    assert_eq!(next(&mut reader, 2).await, "s=1 h=2");
    eventually(|| sample_count(&hub) == 3).await;
    assert_eq!(sorted(&history(&hub).await), "h=1 h=2 s=1");
}

#[tokio::test]
async fn a_node_fetches_only_the_topics_that_it_names_and_still_offers_its_own() {
    let hub = start(relay(), &[]).await;
    for topic in ["plant/1", "plant/2", "office"] {
        hub.writer(topic).unwrap().write(&Record::new().with("n", 1)).await.unwrap();
    }
    let site = start(relay().topics(["plant/*"]), &[&hub]).await;
    let mut unwanted = site.reader("office").once().open().await.unwrap();
    assert!(unwanted.read().await.unwrap().is_none());
    for topic in ["plant/1", "plant/2"] {
        site.caught_up(topic).await.unwrap();
    }
    let held: Vec<_> =
        site.topics().unwrap().iter().map(|t| (t.name.to_string(), t.sample_count)).collect();
    assert_eq!(held, [("plant/1".to_owned(), 1), ("plant/2".to_owned(), 1)]);
    write(&site, "s=1").await;
    patiently(site.delivered()).await.unwrap();
    assert_eq!(history(&hub).await, "s=1");
}

#[tokio::test]
async fn a_history_larger_than_the_window_crosses_whole_and_in_order() {
    let source = start(relay(), &[]).await;
    let writer = source.writer("t").unwrap();
    for seed in 0..48 {
        writer.write(&noise(seed, 256 << 10)).await.unwrap();
    }
    let joiner = start(Participant::builder(), &[&source]).await;
    let mut reader = joiner.reader("t").once().open().await.unwrap();
    assert_eq!(reader.catch_up(), Some(CatchUp::Complete));
    for seq in 1..=48 {
        assert_eq!(reader.read().await.unwrap().unwrap().into_sample().unwrap().seq, seq);
    }
}

#[tokio::test]
async fn a_full_relay_pauses_the_topic_shows_it_and_resumes_when_there_is_room() {
    let source = start(relay(), &[]).await;
    source
        .define_topic("t", definition(r#"{"durability_service":{"max_samples":2}}"#))
        .await
        .unwrap();
    let hub = start(relay(), &[&source]).await;
    write(&source, "a=1 a=2").await;
    eventually(|| sample_count(&hub) == 2).await;
    source.purge_topic("t").await.unwrap();
    write(&source, "a=3").await;
    eventually(|| {
        hub.topic("t").unwrap().paused.is_some_and(|cause| cause.contains("max_samples (2)"))
    })
    .await;
    assert_eq!(hub.caught_up("t").await, Ok(CatchUp::Behind));
    assert!(hub.info().unwrap().warnings[0].contains("paused"));
    hub.purge_topic("t").await.unwrap();
    eventually(|| {
        hub.topic("t").is_ok_and(|topic| topic.sample_count == 1 && topic.paused.is_none())
    })
    .await;
    assert_eq!(history(&hub).await, "a=3");
}

#[tokio::test]
async fn a_gap_from_a_short_relay_is_filled_by_a_fuller_one_met_later() {
    let full = start(relay(), &[]).await;
    write(&full, "a=1 a=2").await;
    let short = start(relay(), &[&full]).await;
    short.caught_up("t").await.unwrap();
    short.purge_topic("t").await.unwrap();
    write(&full, "a=3").await;
    let joiner = start(Participant::builder(), &[&short]).await;
    let mut reader = joiner.reader("t").open().await.unwrap();
    assert_eq!(next(&mut reader, 2).await, "[1-2 evicted] a=3");
    joiner.add_peer(full.link_address().unwrap()).unwrap();
    assert_eq!(next(&mut reader, 2).await, "a=1~ a=2~");
    assert_eq!(history(&short).await, "a=3");
}

#[tokio::test]
async fn a_dispose_crosses_and_takes_the_instance_out_of_the_latest_values() {
    let a = start(relay(), &[]).await;
    let b = start(relay(), &[&a]).await;
    write(&a, "x=1 y=1").await;
    eventually(|| sample_count(&b) == 2).await;
    b.writer("t").unwrap().dispose(&r#"["x"]"#.parse().unwrap()).await.unwrap();
    patiently(b.delivered()).await.unwrap();
    assert_eq!(history(&a).await, r#"x=1 y=1 -["x"]"#);
    assert_eq!(next(&mut a.reader("t").latest().once().open().await.unwrap(), 9).await, "y=1");
}

#[tokio::test]
async fn links_across_domains_to_itself_and_past_the_limit_are_refused_with_the_reason() {
    let hub = start(relay().domain(1), &[]).await;
    let stranger = start(relay(), &[&hub]).await;
    eventually(|| failure(&stranger).is_some_and(|cause| cause.contains("domain 1"))).await;

    hub.add_peer(hub.link_address().unwrap()).unwrap();
    eventually(|| failure(&hub).is_some_and(|cause| cause.contains("itself"))).await;

    let small = start(relay().max_links(1), &[]).await;
    let first = start(relay(), &[&small]).await;
    first.caught_up("t").await.unwrap();
    let second = start(relay(), &[&small]).await;
    eventually(|| failure(&second).is_some_and(|cause| cause.contains("limit of 1 links"))).await;
}

#[tokio::test]
async fn bytes_of_another_protocol_end_that_link_alone() {
    let hub = start(relay(), &[]).await;
    let mut socket = tokio::net::TcpStream::connect(hub.link_address().unwrap()).await.unwrap();
    socket.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    let mut answer = Vec::new();
    patiently(socket.read_to_end(&mut answer)).await.unwrap();
    assert!(String::from_utf8_lossy(&answer).contains("not a Waystation link"));
    write(&hub, "a=1").await;
    assert_eq!(history(&start(relay(), &[&hub]).await).await, "a=1");
}

#[tokio::test]
async fn unusable_addresses_and_a_directory_in_use_are_refused_at_the_start() {
    let kind =
        async |builder: waystation::ParticipantBuilder| builder.start().await.unwrap_err().kind();
    assert_eq!(kind(relay().listen("0.0.0.0:0")).await, ErrorKind::InvalidSetting);
    assert_eq!(kind(relay().peer("http://127.0.0.1:8470")).await, ErrorKind::InvalidSetting);
    let directory = tempfile::tempdir().unwrap();
    let first = start(relay().directory(directory.path()), &[]).await;
    assert_eq!(kind(relay().directory(directory.path())).await, ErrorKind::DirectoryInUse);
    assert_eq!(kind(relay().listen(first.link_address().unwrap())).await, ErrorKind::CannotListen);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_hundred_joins_during_steady_writing_see_every_sample_once() {
    let hub = start(relay(), &[]).await;
    let writer = hub.writer("t").unwrap();
    let (written, mut progress) = tokio::sync::watch::channel(0);
    let writing = tokio::spawn(async move {
        for n in 1..=2000 {
            writer.write(&Record::new().with("n", n)).await.unwrap();
            written.send_replace(n);
            tokio::task::yield_now().await;
        }
    });
    let mut joins = tokio::task::JoinSet::new();
    for turn in 0..200 {
        let seen = *progress.wait_for(|&n| n >= turn * 9).await.unwrap();
        let mut reader =
            start(Participant::builder(), &[&hub]).await.reader("t").open().await.unwrap();
        joins.spawn(async move {
            for seq in 1..=(seen + 200).min(2000) {
                assert_eq!(reader.read().await.unwrap().unwrap().into_sample().unwrap().seq, seq);
            }
        });
    }
    patiently(joins.join_all()).await;
    writing.await.unwrap();
}

#[tokio::test]
async fn a_reader_that_stops_holds_up_no_other_and_misses_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let hub = start(relay().directory(directory.path()), &[]).await;
    let (mut stopped, mut prompt) =
        (hub.reader("t").open().await.unwrap(), hub.reader("t").open().await.unwrap());
    for seed in 0..40 {
        hub.writer("t").unwrap().write(&noise(seed, 200_000)).await.unwrap();
        assert_eq!(next(&mut prompt, 1).await, format!("noise={seed}"));
    }
    assert_eq!(hub.info().unwrap().storage.memory_bytes, 0);
    assert!(next(&mut stopped, 40).await.ends_with("noise=38 noise=39"));
}

#[tokio::test]
async fn both_ends_keep_to_the_lower_bandwidth_cap() {
    let hub = start(relay().link_bandwidth(9_000_000), &[]).await;
    write(&hub, "a=1").await;
    let site = start(relay().peer_with_bandwidth(hub.link_address().unwrap(), 64_000), &[]).await;
    assert_eq!(history(&site).await, "a=1");
    assert_eq!([&hub, &site].map(|node| node.peers().unwrap()[0].bandwidth), [Some(64_000); 2]);
}

#[tokio::test]
async fn a_peer_that_says_nothing_is_given_up() {
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let builder =
        relay().peer(mute.local_addr().unwrap()).link_timeout(std::time::Duration::from_secs(1));
    let node = start(builder, &[]).await;
    assert_eq!(patiently(node.caught_up("t")).await, Ok(CatchUp::PeerDown));
    assert_eq!(failure(&node).unwrap(), "nothing came from the peer for 1s");
}

#[tokio::test]
async fn a_peer_is_added_capped_and_removed_while_running() {
    let (hub, site) = (start(relay(), &[]).await, start(relay(), &[]).await);
    let address = hub.link_address().unwrap();
    let caps = |node: &Participant| -> Vec<_> {
        node.peers().unwrap().iter().map(|peer| peer.bandwidth).collect()
    };
    site.add_peer(address).unwrap();
    write(&hub, "a=1").await;
    eventually(|| sample_count(&site) == 1).await;

    assert!(site.add_peer_with_bandwidth(address, 1).is_err());
    site.add_peer_with_bandwidth(address, 64_000).unwrap();
    eventually(|| caps(&hub) == [Some(64_000)] && caps(&site) == [Some(64_000)]).await;

    assert_eq!((site.remove_peer(address), site.remove_peer(address)), (Ok(true), Ok(false)));
    eventually(|| caps(&hub).is_empty()).await;
    write(&hub, "a=2").await;
    assert_eq!(history(&site).await, "a=1");
}

#[tokio::test]
async fn a_hub_shows_a_site_as_down_until_it_is_back_removed_or_forgotten() {
    let (hub, home) = (start(relay(), &[]).await, tempfile::tempdir().unwrap());
    let site = || async { start(Participant::builder().directory(home.path()), &[&hub]).await };
    let shows = async |states: &[PeerState]| {
        eventually(|| hub.peers().unwrap().iter().map(|peer| &peer.state).eq(states)).await
    };
    let (first, program) = (site().await, start(relay(), &[&hub]).await);
    shows(&[PeerState::Live; 2]).await;
    program.close().await.unwrap();
    first.close().await.unwrap();
    shows(&[PeerState::Down]).await;
    let down = hub.peers().unwrap().remove(0);
    assert_eq!((down.participant, down.dialled), (Some(first.key()), false));
    assert!(down.last_contact.is_some() && down.error.unwrap().contains("stopping"));

    let second = site().await;
    shows(&[PeerState::Live]).await;
    second.close().await.unwrap();
    shows(&[PeerState::Down]).await;
    assert!(hub.remove_peer(&hub.peers().unwrap()[0].address).unwrap());
    shows(&[]).await;

    let third = site().await;
    shows(&[PeerState::Live]).await;
    third.remove_peer(hub.link_address().unwrap()).unwrap();
    shows(&[]).await;
}
