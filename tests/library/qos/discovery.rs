//! The built-in topics, with USER_DATA, TOPIC_DATA and GROUP_DATA, and how far entities are known.

use waystation::{Event, Gateway, GroupQos, Reader};

use super::*;
use crate::support::eventually;

/// The next event that is not a sample without `text`, as JSON.
fn event_with(node: &Participant, reader: &mut Reader, text: &str) -> serde_json::Value {
    loop {
        let (event, mut json): (Event, _) =
            (node.block_on(patiently(reader.read())).unwrap().unwrap(), Vec::new());
        event.write_json(&mut json);
        if str::from_utf8(&json).unwrap().contains(text) {
            return serde_json::from_slice(&json).unwrap();
        }
    }
}

#[test]
fn user_topic_and_group_data_reach_other_nodes_and_follow_changes() {
    let (hub, a) = pair(r#"{"topic_data":"of the topic"}"#);
    let b = start(relay().name("far"), &[&hub]);
    let [mut participants, mut publications, mut subscriptions] =
        ["DCPSParticipant", "DCPSPublication", "DCPSSubscription"]
            .map(|topic| b.block_on(b.reader(topic).open()).unwrap());
    a.set_user_data("of the node").unwrap();
    assert_eq!(
        event_with(&b, &mut participants, "of the node")["data"]["key"],
        a.key().to_string()
    );
    let names: Vec<_> = hub.participants().unwrap().into_iter().map(|it| it.name).collect();
    assert!(names.len() == 3 && names.contains(&"far".to_owned()), "{names:?}");
    assert_eq!(hub.topic("DCPSParticipant").unwrap().instance_count, 3);

    let mut group = GroupQos::default();
    group.group_data = "of the group".into();
    let (publisher, subscriber) =
        (a.publisher(group.clone()).unwrap(), a.subscriber(group).unwrap());
    let writer = a
        .block_on(publisher.data_writer("t").qos(|qos| qos.user_data = "writes".into()).open())
        .unwrap();
    let reader = a
        .block_on(subscriber.data_reader("t").qos(|qos| qos.user_data = "reads".into()).open())
        .unwrap();
    let [published, subscribed] = [&mut publications, &mut subscriptions]
        .map(|it| event_with(&b, it, "of the topic")["data"].take());
    assert_eq!(
        [&published["qos"]["user_data"], &published["publisher"]["group_data"]],
        ["writes", "of the group"]
    );
    assert_eq!(
        [&subscribed["qos"]["user_data"], &subscribed["subscriber"]["group_data"]],
        ["reads", "of the group"]
    );

    publisher.change_qos(|qos| qos.group_data = "regrouped".into()).unwrap();
    assert_eq!(
        event_with(&b, &mut publications, "regrouped")["instance"][0],
        writer.key().to_string()
    );
    let key = reader.key().to_string();
    drop(reader);
    assert_eq!(event_with(&b, &mut subscriptions, "dispose")["instance"][0], key);

    let cached = b.block_on(b.data_reader("DCPSPublication").open()).unwrap();
    wait(cached.history_condition());
    assert_eq!(cached.take(&Select::all()).unwrap().len(), 1);
    assert!(a.set_user_data("x".repeat(2049)).unwrap_err().to_string().contains("may have 2048"));
}

#[test]
fn a_writer_is_known_round_a_cycle_until_its_last_path_has_gone() {
    let mut ring = vec![start(relay(), &[])];
    for _ in 0..3 {
        ring.push(start(relay(), &ring.iter().collect::<Vec<_>>()));
    }
    let site = start(Participant::builder(), &[&ring[0], &ring[1]]);
    let (writer, reader) = (writer(&site, |_| ()), reader(&ring[3], |_| ()));
    matched(&writer, &reader);
    site.remove_peer(ring[0].link_address().unwrap()).unwrap();
    write(&writer, "a=1");
    wait(reader.read_condition(Select::all()));
    matched(&writer, &reader);
    site.remove_peer(ring[1].link_address().unwrap()).unwrap();
    site.block_on(eventually(|| ring.iter().all(|node| node.publications().unwrap().is_empty())));
    status!(writer, |it| it.matched == 0);
}

#[test]
fn a_node_that_does_not_relay_a_topic_makes_no_match_across_itself() {
    let (a, between) =
        (start(relay(), &[]), start(Participant::builder().listen("127.0.0.1:0"), &[]));
    between.add_peer(a.link_address().unwrap()).unwrap();
    let (far, near) = (writer(&a, |_| ()), writer(&between, |_| ()));
    between.block_on(eventually(|| between.publications().unwrap().len() == 2));
    let b = start(Participant::builder(), &[&between]);
    let reader = reader(&b, |_| ());
    matched(&near, &reader);
    assert_eq!((b.publications().unwrap().len(), far.status().matched), (1, 0));
}

#[test]
fn writers_and_readers_match_across_a_gateway_which_names_no_participant() {
    let a = start(relay().domain(1).gateway(Gateway::accept(2)), &[]);
    a.block_on(a.define_topic("t", definition("{}"))).unwrap();
    let b = start(relay().domain(2).gateway(Gateway::dial(a.link_address().unwrap())), &[]);
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    write(&writer, "a=1");
    settle(&a, &writer);
    assert_eq!(take(&reader), "a=1");
    assert_eq!(b.participants().unwrap().len(), 1);
}
