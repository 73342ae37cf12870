//! Domains joined by gateways.

use waystation::{CatchUp, EndpointState, ErrorKind, Gateway, Participant, ParticipantBuilder};

use crate::support::{
    eventually, history, next, patiently, record, relay, sample_count, start, write,
};

/// A node that holds its own domain's topics, and names none of another's.
async fn site(
    domain: u32,
    builder: impl FnOnce(ParticipantBuilder) -> ParticipantBuilder,
) -> (Participant, tempfile::TempDir) {
    let home = tempfile::tempdir().unwrap();
    let base = Participant::builder().directory(home.path()).listen("127.0.0.1:0").domain(domain);
    (start(builder(base), &[]).await, home)
}

fn to(node: &Participant) -> Gateway {
    Gateway::dial(node.link_address().unwrap())
}

fn states(node: &Participant) -> (Vec<EndpointState>, Vec<EndpointState>) {
    let info = node.gateways().unwrap();
    [info.local, info.remote].map(|rows| rows.iter().map(|row| row.state).collect()).into()
}

#[tokio::test]
async fn a_reader_two_domains_away_gets_the_history_and_then_the_flow_stops() {
    let (first, _first) = site(1, |node| node.gateway(Gateway::accept(2))).await;
    write(&first, "a=1 b=2").await;
    let (second, _second) =
        site(2, |node| node.gateway(to(&first)).gateway(Gateway::accept(3))).await;
    let (third, _third) = site(3, |node| node.gateway(to(&second))).await;
    eventually(|| states(&third).1 == [EndpointState::Virtual]).await;
    let routes = third.gateways().unwrap().routes;
    let route = (routes[0].gateway, &routes[0].path[..], routes[0].address.clone());
    assert_eq!(route, (first.key(), &[2, 1][..], second.link_address().map(|at| at.to_string())));
    assert!(second.topics().unwrap().is_empty());

    let program = start(Participant::builder().domain(3), &[&third]).await;
    assert_eq!(history(&program).await, "a=1 b=2");
    let mut reader = program.reader("t").open().await.unwrap();
    write(&first, "a=3").await;
    assert_eq!(next(&mut reader, 3).await, "a=1 b=2 a=3");
    assert_eq!(states(&first).0, [EndpointState::Real]);

    drop(reader);
    eventually(|| states(&first).0 == [EndpointState::Virtual]).await;
    write(&first, "a=4").await;
    // Word of a later topic travels the same links, so the sample would have come by then.
    first.writer("u").unwrap().write(&record(r#"{"v":1}"#)).await.unwrap();
    eventually(|| third.gateways().unwrap().remote.iter().any(|row| row.topic.as_str() == "u"))
        .await;
    assert_eq!([sample_count(&second), sample_count(&third)], [3, 3]);
}

#[tokio::test]
async fn a_reader_of_the_history_waits_for_a_gateway_that_has_just_started() {
    let (first, _first) = site(1, |node| node.gateway(Gateway::accept(2))).await;
    write(&first, "a=1").await;
    let program = start(Participant::builder().domain(2).gateway(to(&first)), &[]).await;
    let mut reader = patiently(program.reader("t").once().open()).await.unwrap();
    assert_eq!(
        (reader.catch_up(), next(&mut reader, 9).await),
        (Some(CatchUp::Complete), "a=1".into())
    );
}

#[tokio::test]
async fn both_ends_limit_what_crosses_and_named_topics_need_no_reader() {
    let accept = Gateway::accept(2).export(["a", "b"]).import(["up"]);
    let hub = start(relay().domain(1).gateway(accept), &[]).await;
    let site = start(relay().domain(2).gateway(to(&hub).import(["b", "c"])), &[]).await;
    for (node, topic) in [(&hub, "a"), (&hub, "c"), (&hub, "b"), (&site, "down"), (&site, "up")] {
        node.writer(topic).unwrap().write(&record(r#"{"v":1}"#)).await.unwrap();
    }
    let held = |node: &Participant| {
        let topics = node.topics().unwrap().into_iter().filter(|topic| topic.sample_count > 0);
        topics.map(|topic| topic.name.to_string()).collect::<Vec<_>>().join(" ")
    };
    eventually(|| held(&hub) == "a b c up" && held(&site) == "b down up").await;
    assert_eq!([states(&hub).1.len(), states(&site).1.len()], [1, 1]);
}

#[tokio::test]
async fn a_link_of_the_wrong_kind_is_refused_with_the_way_to_mend_it() {
    let hub = start(relay().domain(1).gateway(Gateway::accept(2)), &[]).await;
    let cases = [
        (relay().domain(2).peer(hub.link_address().unwrap()), "dial with --gateway"),
        (relay().domain(3).gateway(to(&hub)), "start it with --accept-domain 3"),
        (relay().domain(1).gateway(to(&hub)), "dial with --peer"),
    ];
    for (builder, advice) in cases {
        let node = start(builder, &[]).await;
        let peer = || node.peers().unwrap().remove(0);
        eventually(|| peer().error.is_some_and(|cause| cause.contains(advice))).await;
        assert_eq!(peer().participant, None);
    }
}

#[tokio::test]
async fn gateways_that_cannot_work_are_refused_at_the_start() {
    let far = || Gateway::dial("127.0.0.1:1");
    let cases = [
        (relay().gateway(Gateway::accept(0)), "own domain"),
        (Participant::builder().gateway(Gateway::accept(1)), "listen"),
        (relay().gateway(Gateway::accept(1).bandwidth(1000)), "no cap"),
        (relay().gateway(far()).gateway(far().export(["a"])), "twice"),
        (relay().gateway(far()).peer("127.0.0.1:1"), "as a peer"),
        (relay().gateway(far().import([""])), "empty"),
        (relay().gateway(far().bandwidth(1)), "at least 100"),
        (relay().gateway(Gateway::dial("nowhere")), "host and link port"),
    ];
    for (builder, words) in cases {
        let error = builder.start().await.unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidSetting && error.to_string().contains(words),
            "{error}"
        );
    }
}
