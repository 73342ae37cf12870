//! A peer that disregards its permit gets no further for that.

use waystation_protocol::{
    Digest, GatewayMessage, LinkError, LinkId, Match, Message, Permit, Repository, Scope, Stored,
    TransferRequest, Want,
};
use waystation_schema::model::{Lane, SeqRange, StreamId};

use crate::mock::{
    ABROAD, HOME, Node, OWN, endpoints, numbers, only, origin, path, stream, topic, transfer,
};

const BOTH: [&str; 2] = ["open", "barred"];

/// Runs a test on a peer of the node's domain, and on a gateway, that may have only `open`.
fn on_either_link(test: impl Fn(&mut Node, LinkId)) {
    for link in [Node::peer, Node::gateway] {
        let mut node = Node::new();
        let link = link(&mut node, 1, only("open"));
        test(&mut node, link);
    }
}

fn named(node: &mut Node, link: LinkId) -> [bool; 2] {
    let said = node.says(link).into_iter().filter(|said| !matches!(said, Message::Join(_)));
    let text = format!("{:?}", said.collect::<Vec<_>>());
    BOTH.map(|name| text.contains(name))
}

#[test]
fn no_question_draws_out_the_name_of_a_barred_topic() {
    on_either_link(|node, link| {
        for name in BOTH {
            let (topic, gateway) = (topic(name), origin(OWN).participant);
            node.replicator.watch(&stream(name, OWN));
            let matches =
                vec![Match { topic: topic.clone(), gateway, serial: Some(1), resumes: false }];
            let questions = [
                Message::Want(vec![Want { topic: topic.clone(), scope: Scope::All }]),
                Message::Digests(vec![Digest { topic: topic.clone(), hash: 0 }]),
                Message::ListRequest(vec![topic]),
                Message::Watch(vec![stream(name, OWN)]),
                Message::Gateway(GatewayMessage::Match(matches)),
            ];
            questions.into_iter().for_each(|question| node.hear(link, question).unwrap());
        }
        assert_eq!(named(node, link), [true, false]);
        assert!(
            node.replicator.endpoints().all(|row| row.topic != &topic("barred") || !row.is_real)
        );
    });
}

#[test]
fn a_request_for_any_lane_of_a_barred_topic_ends_the_link() {
    for lane in [Lane::Definition, Lane::Schema, Lane::Data] {
        on_either_link(|node, link| {
            let [open, barred] = BOTH.map(|name| {
                let (stream, holes) = (StreamId { lane, ..stream(name, OWN) }, Vec::new());
                let handle = name.len() as u32;
                let request =
                    TransferRequest { handle, stream, from: Some(1), holes, afresh: false };
                node.hear(link, Message::TransferRequest(request))
            });
            assert!(matches!((open, barred), (Ok(()), Err(LinkError::Violation(_)))));
        });
    }
}

#[test]
fn nothing_of_a_barred_topic_is_asked_for_or_stored() {
    on_either_link(|node, link| {
        if node.replicator.link_status(link, &node.shelf).unwrap().domain == ABROAD {
            BOTH.iter().for_each(|name| node.replicator.add_reader(&topic(name)));
            node.hear(link, endpoints(path(1), BOTH.map(topic).into())).unwrap();
            assert_eq!(node.remote(), ["open"]);
            node.hear(link, Message::Digested(2)).unwrap();
        }
        BOTH.iter().for_each(|name| node.hear(link, numbers(&stream(name, 1), 1, 1)).unwrap());
        assert_eq!(named(node, link), [true, false]);
        (0..4).for_each(|handle| node.hear(link, transfer(handle, 1)).unwrap());
        assert_eq!(BOTH.map(|name| node.shelf.numbers(&stream(name, 1)).is_some()), [true, false]);
    });
}

#[test]
fn copies_count_only_from_a_peer_of_the_domain_that_may_have_the_topic() {
    let mut node = Node::new();
    let links = [node.peer(1, only("open")), node.gateway(2, Permit::default())];
    let seqs = SeqRange::new(1, 3);
    let copies = BOTH.map(|name| {
        node.replicator.watch(&stream(name, OWN));
        for (link, holder) in links.into_iter().zip([1, 2]) {
            let (stream, holder) = (stream(name, OWN), origin(holder).participant);
            node.hear(link, Message::Stored(vec![Stored { stream, holder, ranges: vec![seqs] }]))
                .unwrap();
        }
        node.replicator.copies(&stream(name, OWN), seqs)
    });
    assert_eq!(copies, [1, 0]);
}

#[test]
fn a_peer_that_says_nothing_holds_up_no_reader_of_a_topic_that_it_may_not_send() {
    for domain in [HOME, ABROAD] {
        let mut node = Node::new();
        node.join(1, domain, only("open"));
        assert_eq!(BOTH.map(|name| node.knows_all_of(name)), [false, true], "domain {domain}");
    }
}

#[test]
fn a_stream_that_was_forged_with_another_start_does_not_end_its_writers_link() {
    let mut node = Node::new();
    let [forger, writer] = [1, 2].map(|key| node.peer(key, Permit::default()));
    node.hear(forger, numbers(&stream("open", 2), 1, 1)).unwrap();
    node.hear(forger, transfer(0, 1)).unwrap();
    node.hear(writer, numbers(&stream("open", 2), 100, 101)).unwrap();
    node.pass(3, |_| ());
    // The writer would take a request from number 2 for a breach of the protocol.
    assert_eq!(node.requests(writer), []);
}
